"""Coinbase Exchange. Its stream can drop messages, so gaps are found by trade id and by the heartbeat."""

from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any, Literal

from indexsmith.core.times import SECOND_NS
from indexsmith.ingest.files.values import parse_time_ns
from indexsmith.ingest.live.rest import FeedError
from indexsmith.ingest.venues import bursts
from indexsmith.ingest.venues.base import (
    MAX_PAGES,
    Candle,
    Head,
    Message,
    Pair,
    Refusal,
    SocketVenue,
    Trade,
    estimated,
    trade,
)


class _Frame(bursts.Plain):
    type: Literal["match"]
    product_id: str
    trade_id: bursts.Whole
    time: str
    price: float
    size: float


class Coinbase(SocketVenue):
    name = "coinbase"
    rest_url = "https://api.exchange.coinbase.com"
    stream_url = "wss://ws-feed.exchange.coinbase.com"
    requests_per_s = 5
    counts_trades = announces_heads = True
    plain = _Frame

    async def pairs(self) -> list[Pair]:
        return [
            Pair(each["id"], each["id"], each["base_currency"], each["quote_currency"])
            for each in await self.rest.get("/products")
            if each["status"] == "online"
            and not each.get("trading_disabled")
            # An auction's book has the currencies of the real one, under another id.
            and each["id"] == f"{each['base_currency']}-{each['quote_currency']}"
        ]

    def subscriptions(self, pairs: Sequence[Pair]) -> list[dict[str, Any]]:
        return [
            {"type": "subscribe", "product_ids": [each.name for each in pairs], "channels": ["matches", "heartbeat"]}
        ]

    @staticmethod
    def parse(frame: Any) -> Iterator[Message]:
        match frame["type"]:
            case "match":
                yield _trade(frame["product_id"], frame)
            case "last_match":
                # This is an old trade, sent on subscribing.
                yield Head(frame["product_id"].strip(), int(frame["trade_id"]))
            case "heartbeat":
                yield Head(frame["product_id"].strip(), int(frame["last_trade_id"]))
            case "error":
                yield Refusal("", f"{frame.get('message')}: {frame.get('reason')}")

    @staticmethod
    def columns_of(frames: list[Any]) -> bursts.Columns:
        return bursts.Columns(
            bursts.pairs_of(frames, "product_id"),
            bursts.integers_of(frames, "trade_id"),
            bursts.iso_times_of(frames, "time"),
            bursts.floats_of(frames, "price"),
            bursts.floats_of(frames, "size"),
        )

    async def trades_since(self, pair: Pair, since_ns: int, before_id: int | None) -> AsyncIterator[list[Trade]]:
        """It pages back in time: `after` means older than."""
        cursor = {} if before_id is None else {"after": before_id}
        for _ in range(MAX_PAGES):
            rows = await self.rest.get(f"/products/{pair.rest_name}/trades", limit=1000, **cursor)
            yield (page := [_trade(pair.name, row) for row in rows])
            oldest = min(page, key=lambda each: int(each.trade_id), default=None)
            if oldest is None or oldest.time_ns < since_ns or oldest.trade_id == "1":
                return
            cursor = {"after": int(oldest.trade_id)}
        raise FeedError(f"there are more than {MAX_PAGES} pages")

    async def candles(self, pair: Pair, span_ns: int) -> list[Candle]:
        rows = await self.rest.get(f"/products/{pair.rest_name}/candles", granularity=span_ns // SECOND_NS)
        return [estimated(int(start) * SECOND_NS, quantity, first, last) for start, _, _, first, last, quantity in rows]


def _trade(pair: str, fields: Any) -> Trade:
    return trade(pair, fields["trade_id"], parse_time_ns(fields["time"]), fields["price"], fields["size"])
