"""Bitstamp. Its trade ids run over all pairs, so a gap shows only as a break in the stream."""

from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any, ClassVar, Literal

from indexsmith.core.times import SECOND_NS
from indexsmith.ingest.venues import bursts
from indexsmith.ingest.venues.base import (
    Candle,
    Message,
    Pair,
    Reconnect,
    Refusal,
    SocketVenue,
    Trade,
    estimated,
    trade,
)

_CHANNEL = "live_trades_"
_CANDLES = 200


class _Trade(bursts.Plain):
    id: bursts.Whole
    microtimestamp: bursts.Whole
    price_str: float
    amount_str: float


class _Frame(bursts.Plain):
    event: Literal["trade"]
    channel: str
    data: _Trade


class Bitstamp(SocketVenue):
    name = "bitstamp"
    rest_url = "https://www.bitstamp.net"
    stream_url = "wss://ws.bitstamp.net"
    requests_per_s = 5
    ping: ClassVar = {"event": "bts:heartbeat"}
    plain = _Frame

    async def pairs(self) -> list[Pair]:
        return [
            Pair(each["market_symbol"], each["market_symbol"], each["base_currency"], each["counter_currency"])
            for each in await self.rest.get("/api/v2/markets/")
            if each["trading"] == "Enabled" and each.get("market_type", "SPOT") == "SPOT"
        ]

    def subscriptions(self, pairs: Sequence[Pair]) -> list[dict[str, Any]]:
        return [{"event": "bts:subscribe", "data": {"channel": _CHANNEL + each.name}} for each in pairs]

    @staticmethod
    def parse(frame: Any) -> Iterator[Message]:
        match frame["event"]:
            case "trade":
                pair, data = frame["channel"].removeprefix(_CHANNEL), frame["data"]
                # The plain price and amount are rounded.
                yield trade(pair, data["id"], int(data["microtimestamp"]) * 1000, data["price_str"], data["amount_str"])
            case "bts:request_reconnect":
                yield Reconnect()
            case "bts:error":
                yield Refusal(frame.get("channel", "").removeprefix(_CHANNEL), str(frame["data"].get("message")))

    @staticmethod
    def columns_of(frames: list[Any]) -> bursts.Columns:
        trades = [frame.data for frame in frames]
        return bursts.Columns(
            bursts.pairs_of(frames, "channel", _CHANNEL),
            bursts.integers_of(trades, "id"),
            bursts.epoch_times_of(trades, "microtimestamp", 1000),
            bursts.floats_of(trades, "price_str"),
            bursts.floats_of(trades, "amount_str"),
        )

    async def trades_since(self, pair: Pair, since_ns: int, before_id: int | None) -> AsyncIterator[list[Trade]]:
        """One reply holds the last hour, to the second, and no older trade can be used."""
        rows = await self.rest.get(f"/api/v2/transactions/{pair.rest_name}/", time="hour")
        yield [trade(pair.name, row["tid"], int(row["date"]) * SECOND_NS, row["price"], row["amount"]) for row in rows]

    async def candles(self, pair: Pair, span_ns: int) -> list[Candle]:
        reply = await self.rest.get(f"/api/v2/ohlc/{pair.rest_name}/", step=span_ns // SECOND_NS, limit=_CANDLES)
        rows = reply["data"]["ohlc"]
        return [estimated(int(row["timestamp"]) * SECOND_NS, row["volume"], row["open"], row["close"]) for row in rows]
