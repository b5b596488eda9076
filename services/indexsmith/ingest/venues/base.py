"""What a connector needs from an exchange."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable, Iterator, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar, NamedTuple

import aiohttp
import msgspec
import numpy as np
from numpy.typing import NDArray

from indexsmith.core.times import EARLIEST_NS, LATEST_NS
from indexsmith.ingest.checks import LARGEST, SMALLEST
from indexsmith.ingest.live.rest import MAX_MESSAGE_BYTES, SHAPE_ERRORS, FeedError, Rest
from indexsmith.ingest.live.sockets import SocketReader
from indexsmith.ingest.venues.bursts import Columns, Frame, Plain, read_plain

# With the page sizes of these exchanges, that is far more than an hour of their busiest market.
MAX_PAGES = 1_000
_MAX_QUOTED = 120
# Fewer frames are quicker to read one by one.
_MIN_BURST = 64
_decode = msgspec.json.Decoder().decode


class Pair(NamedTuple):
    # Its names on the stream and over REST.
    name: str
    rest_name: str
    base: str
    quote: str


class Trade(NamedTuple):
    pair: str
    trade_id: str
    time_ns: int
    price: float
    quantity: float


class Head(NamedTuple):
    """The id of a pair's latest trade, which shows whether any were missed."""

    pair: str
    last_id: int


class Refusal(NamedTuple):
    # Empty where the exchange does not say which.
    pair: str
    reason: str


class Malformed(NamedTuple):
    cause: str


class Reconnect(NamedTuple):
    """The exchange is about to close the connection."""


class Candle(NamedTuple):
    start_ns: int
    quantity: float
    value: float


Message = Trade | Head | Refusal | Malformed | Reconnect


@dataclass
class Burst:
    """The messages of many frames. Its trades can be taken as columns instead."""

    frames: Sequence[Frame]
    read: Callable[[Frame], list[Message]]
    trades: Columns
    # Each trade's frame.
    origins: NDArray[np.int64]

    def __iter__(self) -> Iterator[Message]:
        return chain.from_iterable(map(self.read, self.frames))

    def besides(self, is_taken: NDArray[np.bool_]) -> Iterator[Message]:
        """Those of each frame but the ones whose trades have all been taken."""
        is_left = np.ones(len(self.frames), np.bool_)
        is_left[self.origins] = False
        is_left[self.origins[~is_taken]] = True
        return chain.from_iterable(self.read(self.frames[place]) for place in np.flatnonzero(is_left).tolist())


def trade(pair: str, trade_id: Any, time_ns: int, price: Any, quantity: Any) -> Trade:
    """From an exchange's own fields. Raises one of SHAPE_ERRORS for what cannot be a trade."""
    price, quantity = float(price), float(quantity)
    if not (SMALLEST <= price <= LARGEST and SMALLEST <= quantity <= LARGEST):
        raise ValueError("a price or quantity is not a positive number")
    if not EARLIEST_NS <= time_ns < LATEST_NS:
        raise ValueError("a time is out of range")
    # A named tuple's own constructor takes three times as long.
    return tuple.__new__(Trade, (pair.strip(), str(int(trade_id)), time_ns, price, quantity))


def estimated(start_ns: int, quantity: Any, first_price: Any, last_price: Any) -> Candle:
    """Where an exchange gives no value, it is the quantity at the mean of the open and the close."""
    return Candle(start_ns, float(quantity), float(quantity) * (float(first_price) + float(last_price)) / 2)


class Venue(ABC):
    name: str
    # True where each pair's trades are numbered with no gaps.
    counts_trades: ClassVar[bool] = False
    # True where the stream gives each pair's latest id by itself, so that no loss can go unseen.
    announces_heads: ClassVar[bool] = False
    min_reconnect_s: ClassVar[float] = 1

    def symbol_of(self, symbol: str) -> str:
        """One spelling, where the exchange has several for an asset."""
        return symbol

    @abstractmethod
    async def pairs(self) -> list[Pair]:
        """The spot pairs that are open."""

    @abstractmethod
    def stream(self, pairs: Sequence[Pair], stall_s: float) -> AsyncGenerator[Iterable[Message], None]:
        """Subscribes, and yields as frames come. Raises FeedError once the connection ends or falls silent."""

    @abstractmethod
    def trades_since(self, pair: Pair, since_ns: int, before_id: int | None) -> AsyncIterator[list[Trade]]:
        """Pages with every trade from a time on, and perhaps more. Those from `before_id` on are not needed."""

    @abstractmethod
    async def candles(self, pair: Pair, span_ns: int) -> list[Candle]:
        """Recent UTC hours or days, the running one included."""

    async def close(self) -> None:  # noqa: B027
        """For a venue that has connections of its own."""


class SocketVenue(Venue):
    """One that speaks JSON over a WebSocket and over REST."""

    rest_url: ClassVar[str]
    stream_url: ClassVar[str]
    requests_per_s: ClassVar[float]
    # Sent when the stream is quiet, for an exchange that has no heartbeat of its own.
    ping: ClassVar[dict[str, str] | None] = None
    plain: ClassVar[type[Plain] | None] = None

    def __init__(self, session: aiohttp.ClientSession, rest: str = "", stream: str = "", per_s: float = 0) -> None:
        """The last three replace the exchange's own addresses and pace."""
        self._session, self._stream_url = session, stream or self.stream_url
        self.rest = Rest(session, rest or self.rest_url, per_s or self.requests_per_s, is_throttled=self.is_throttled)

    @staticmethod
    def is_throttled(reply: Any) -> bool:
        return False

    @abstractmethod
    def subscriptions(self, pairs: Sequence[Pair]) -> list[dict[str, Any]]: ...

    @staticmethod
    @abstractmethod
    def parse(frame: Any) -> Iterable[Message]: ...

    @classmethod
    def read_frame(cls, data: str | bytes) -> list[Message]:
        try:
            return [*cls.parse(_decode(data))]
        except (msgspec.DecodeError, *SHAPE_ERRORS) as error:
            return [Malformed(f"{type(error).__name__} in {data[:_MAX_QUOTED]!r}")]

    @classmethod
    def read_frames(cls, frames: Sequence[Frame]) -> Iterable[Message]:
        if cls.plain and len(frames) >= _MIN_BURST and (found := read_plain(frames, cls.plain, cls.columns_of)):
            return Burst(frames, cls.read_frame, *found)
        return [message for frame in frames for message in cls.read_frame(frame)]

    @staticmethod
    def columns_of(frames: list[Any]) -> Columns:
        """For a venue with a `plain` form: the trades that `parse` finds in frames of that form."""
        raise NotImplementedError

    async def stream(self, pairs: Sequence[Pair], stall_s: float) -> AsyncGenerator[Iterable[Message], None]:
        try:
            async with asyncio.timeout(stall_s):
                limit = aiohttp.ClientWSTimeout(ws_close=1)
                socket = await self._session.ws_connect(self._stream_url, max_msg_size=MAX_MESSAGE_BYTES, timeout=limit)
            async with socket, aclosing(SocketReader(socket, self.ping, stall_s).bursts()) as bursts:
                for request in self.subscriptions(pairs):
                    await socket.send_json(request)
                async for frames in bursts:
                    yield self.read_frames(frames)
        except TimeoutError:
            raise FeedError(f"nothing came for {stall_s:g} s") from None
        except (aiohttp.ClientError, OSError) as error:
            raise FeedError(str(error)) from None
