"""Any other exchange that ccxt can stream, which needs the extra `indexsmith[ccxt]`."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from indexsmith.core.errors import InputError
from indexsmith.core.times import HOUR_NS, MILLISECOND_NS
from indexsmith.ingest.live.rest import SHAPE_ERRORS, FeedError
from indexsmith.ingest.venues.base import MAX_PAGES, Candle, Malformed, Message, Pair, Trade, Venue, estimated, trade

# Where ccxt's default candles do not start at midnight UTC.
_OPTIONS = {"okx": {"fetchOHLCV": {"timezone": "UTC"}}}
_MAX_WAITING = 10_000
_LOOK_BACK_MS = 30 * 60_000


class CcxtVenue(Venue):
    def __init__(self, name: str, **config: Any) -> None:
        try:
            import ccxt.pro
        except ImportError:
            raise InputError(
                f"the exchange {name!r} is not built in; install indexsmith[ccxt] to reach others"
            ) from None
        if name not in ccxt.pro.exchanges:
            raise InputError(f"unknown exchange {name!r}: it is not built in, and ccxt has no stream for it")
        self.name, self._failures = name, (ccxt.BaseError,)
        self._exchange = getattr(ccxt.pro, name)(
            {"options": _OPTIONS.get(name, {}), "aiohttp_trust_env": True, **config}
        )

    async def close(self) -> None:
        await self._exchange.close()

    async def pairs(self) -> list[Pair]:
        with self._as_feed_errors():
            markets = await self._exchange.load_markets(reload=True)
        return [
            Pair(symbol, symbol, each["base"], each["quote"])
            for symbol, each in markets.items()
            if each["spot"] and each["active"] is not False
        ]

    async def stream(self, pairs: Sequence[Pair], stall_s: float) -> AsyncGenerator[list[Message], None]:
        """ccxt keeps the heartbeat itself, and fails the watch when that stops."""
        frames: asyncio.Queue[list[Message] | FeedError] = asyncio.Queue(_MAX_WAITING)

        async def watch(pair: Pair) -> None:
            try:
                with self._as_feed_errors():
                    while True:
                        await frames.put([_message(pair, row) for row in await self._exchange.watch_trades(pair.name)])
            except FeedError as error:
                await frames.put(error)

        watchers = [asyncio.create_task(watch(pair)) for pair in pairs]
        try:
            while not isinstance(frame := await frames.get(), FeedError):
                yield frame
            raise frame
        finally:
            for watcher in watchers:
                watcher.cancel()
            await asyncio.gather(*watchers, return_exceptions=True)

    async def trades_since(self, pair: Pair, since_ns: int, before_id: int | None) -> AsyncIterator[list[Trade]]:
        """Some exchanges give only their latest trades, so a fill counts only if it shows one from before the gap."""
        cursor, seen = since_ns // MILLISECOND_NS - _LOOK_BACK_MS, set[str]()
        for _ in range(MAX_PAGES):
            with self._as_feed_errors():
                page = [_trade(pair, row) for row in await self._exchange.fetch_trades(pair.name, cursor)]
            yield page
            if page and not seen and min(each.time_ns for each in page) > since_ns:
                raise FeedError("the exchange's history may not reach back to the start of the gap")
            if seen.issuperset(each.trade_id for each in page):
                return
            seen.update(each.trade_id for each in page)
            cursor = max(each.time_ns for each in page) // MILLISECOND_NS
        raise FeedError(f"there are more than {MAX_PAGES} pages")

    async def candles(self, pair: Pair, span_ns: int) -> list[Candle]:
        with self._as_feed_errors():
            rows = await self._exchange.fetch_ohlcv(pair.name, "1h" if span_ns == HOUR_NS else "1d", limit=100)
        return [
            estimated(start * MILLISECOND_NS, quantity or 0, first, last) for start, first, _, _, last, quantity in rows
        ]

    @contextmanager
    def _as_feed_errors(self) -> Iterator[None]:
        try:
            yield
        except (*self._failures, *SHAPE_ERRORS) as error:
            raise FeedError(f"{type(error).__name__}: {error}"[:200]) from None


def _trade(pair: Pair, row: Any) -> Trade:
    """Its ids need not be numbers. A trade with none cannot be told from its repeat."""
    if row["id"] is None:
        raise ValueError("a trade has no id")
    return trade(pair.name, 0, row["timestamp"] * MILLISECOND_NS, row["price"], row["amount"])._replace(
        trade_id=str(row["id"])
    )


def _message(pair: Pair, row: Any) -> Message:
    try:
        return _trade(pair, row)
    except SHAPE_ERRORS as error:
        return Malformed(f"{pair.name}: {error}")
