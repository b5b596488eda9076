"""Gemini's market data v2, whose trades come with the order book."""

from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any, Literal

import numpy as np

from indexsmith.core.markets import USD, USDC
from indexsmith.core.times import HOUR_NS, MILLISECOND_NS, MINUTE_NS
from indexsmith.ingest.live.rest import FeedError
from indexsmith.ingest.venues import bursts
from indexsmith.ingest.venues.base import (
    MAX_PAGES,
    Candle,
    Message,
    Pair,
    Refusal,
    SocketVenue,
    Trade,
    estimated,
    trade,
)

_PAGE = 500
# A trade from before a gap shows that a full page holds the oldest trades asked for, and not the latest.
_LOOK_BACK_NS = 10 * MINUTE_NS


class _Frame(bursts.Plain):
    type: Literal["trade"]
    symbol: str
    event_id: bursts.Whole
    timestamp: bursts.Whole
    price: float
    quantity: float
    tid: bursts.Whole = 0


class Gemini(SocketVenue):
    name = "gemini"
    rest_url = "https://api.gemini.com"
    stream_url = "wss://api.gemini.com/v2/marketdata"
    requests_per_s = 1
    plain = _Frame

    async def pairs(self) -> list[Pair]:
        """It lists only joined names, so these are the ones that end in a quote which the rates use."""
        names = [name.upper() for name in await self.rest.get("/v1/symbols")]
        return [
            Pair(name, name.lower(), name.removesuffix(quote), quote)
            for name in names
            for quote in (USD, USDC)
            if name.endswith(quote)
        ]

    def subscriptions(self, pairs: Sequence[Pair]) -> list[dict[str, Any]]:
        return [{"type": "subscribe", "subscriptions": [{"name": "l2", "symbols": [each.name for each in pairs]}]}]

    @staticmethod
    def parse(frame: Any) -> Iterator[Message]:
        """The first frame of each book replays old trades. Those are passed over, as REST gives them whole."""
        if frame.get("result") == "error":
            yield Refusal("", str(frame.get("reason")))
        elif frame["type"] == "trade":
            time_ns = int(frame["timestamp"]) * MILLISECOND_NS
            yield trade(
                frame["symbol"], frame.get("tid") or frame["event_id"], time_ns, frame["price"], frame["quantity"]
            )

    @staticmethod
    def columns_of(frames: list[Any]) -> bursts.Columns:
        return bursts.Columns(
            bursts.pairs_of(frames, "symbol"),
            np.array([int(each.tid or each.event_id) for each in frames], np.int64),
            bursts.epoch_times_of(frames, "timestamp", MILLISECOND_NS),
            bursts.floats_of(frames, "price"),
            bursts.floats_of(frames, "quantity"),
        )

    async def trades_since(self, pair: Pair, since_ns: int, before_id: int | None) -> AsyncIterator[list[Trade]]:
        """Only the first page goes by time. The others go by id, as many trades can share a millisecond."""
        cursor = {"timestamp": (since_ns - _LOOK_BACK_NS) // MILLISECOND_NS}
        for _ in range(MAX_PAGES):
            rows = await self.rest.get(f"/v1/trades/{pair.rest_name}", limit_trades=_PAGE, **cursor)
            page = [
                trade(pair.name, row["tid"], int(row["timestampms"]) * MILLISECOND_NS, row["price"], row["amount"])
                for row in rows
            ]
            yield page
            if "timestamp" in cursor and len(page) >= _PAGE and min(each.time_ns for each in page) >= since_ns:
                raise FeedError("the first page is full, and may not reach back to the start of the gap")
            newest = max((int(each.trade_id) for each in page), default=0)
            if newest <= cursor.get("since_tid", 0):
                return
            cursor = {"since_tid": newest}
        raise FeedError(f"there are more than {MAX_PAGES} pages")

    async def candles(self, pair: Pair, span_ns: int) -> list[Candle]:
        rows = await self.rest.get(f"/v2/candles/{pair.rest_name}/{'1hr' if span_ns == HOUR_NS else '1day'}")
        return [
            estimated(int(start) * MILLISECOND_NS, quantity, first, last) for start, first, _, _, last, quantity in rows
        ]
