"""Kraken's WebSocket v2. Its REST interface has older names for pairs, and reports errors in good replies."""

from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any, Literal

from indexsmith.core.times import MINUTE_NS, SECOND_NS
from indexsmith.ingest.files.pairs import KRAKEN_SYMBOLS
from indexsmith.ingest.files.values import parse_time_ns
from indexsmith.ingest.live.rest import FeedError
from indexsmith.ingest.venues import bursts
from indexsmith.ingest.venues.base import MAX_PAGES, Candle, Message, Pair, Refusal, SocketVenue, Trade, trade

_THROTTLED = ("EGeneral:Too many requests", "EAPI:Rate limit exceeded", "EService:Unavailable", "EService:Busy")


class _Trade(bursts.Plain):
    symbol: str
    trade_id: bursts.Whole
    timestamp: str
    price: float
    qty: float


class _Frame(bursts.Plain):
    channel: Literal["trade"]
    data: list[_Trade]


class Kraken(SocketVenue):
    name = "kraken"
    rest_url = "https://api.kraken.com"
    stream_url = "wss://ws.kraken.com/v2"
    requests_per_s = 1
    counts_trades = True
    # About 150 connections in ten minutes bring a ban.
    min_reconnect_s = 5
    plain = _Frame

    def symbol_of(self, symbol: str) -> str:
        return KRAKEN_SYMBOLS.get(symbol, symbol)

    @staticmethod
    def is_throttled(reply: Any) -> bool:
        return any(error in _THROTTLED for error in reply["error"])

    async def pairs(self) -> list[Pair]:
        pairs = []
        for each in (await self._get("AssetPairs")).values():
            if "wsname" in each and each.get("status", "online") == "online":
                base, quote = map(self.symbol_of, each["wsname"].split("/"))
                pairs.append(Pair(f"{base}/{quote}", each["altname"], base, quote))
        return pairs

    def subscriptions(self, pairs: Sequence[Pair]) -> list[dict[str, Any]]:
        wanted = {"channel": "trade", "symbol": [each.name for each in pairs], "snapshot": False}
        return [{"method": "subscribe", "params": wanted}]

    @staticmethod
    def parse(frame: Any) -> Iterator[Message]:
        if frame.get("success") is False:
            yield Refusal(str(frame.get("symbol", "")), str(frame.get("error")))
        elif frame.get("channel") == "trade":
            for each in frame["data"]:
                yield trade(
                    each["symbol"], each["trade_id"], parse_time_ns(each["timestamp"]), each["price"], each["qty"]
                )

    @staticmethod
    def columns_of(frames: list[Any]) -> bursts.Columns:
        trades = [each for frame in frames for each in frame.data]
        return bursts.Columns(
            bursts.pairs_of(trades, "symbol"),
            bursts.integers_of(trades, "trade_id"),
            bursts.iso_times_of(trades, "timestamp"),
            bursts.floats_of(trades, "price"),
            bursts.floats_of(trades, "qty"),
            [len(frame.data) for frame in frames],
        )

    async def trades_since(self, pair: Pair, since_ns: int, before_id: int | None) -> AsyncIterator[list[Trade]]:
        """Each page starts a nanosecond early, so that trades which share the stamp at a page's end are not skipped."""
        cursor = since_ns - 1
        for _ in range(MAX_PAGES):
            result = await self._get("Trades", pair=pair.rest_name, since=cursor)
            last_ns = int(result.pop("last"))
            (rows,) = result.values()
            yield (page := [trade(pair.name, row[6], round(float(row[2]) * 1e6) * 1000, *row[:2]) for row in rows])
            if not page or (before_id is not None and int(page[-1].trade_id) >= before_id - 1):
                return
            # A page that ends where the last one did holds only that stamp, so the next starts after it.
            cursor = last_ns if last_ns - 1 <= cursor else last_ns - 1
        raise FeedError(f"there are more than {MAX_PAGES} pages")

    async def candles(self, pair: Pair, span_ns: int) -> list[Candle]:
        result = await self._get("OHLC", pair=pair.rest_name, interval=span_ns // MINUTE_NS)
        (rows,) = (rows for name, rows in result.items() if name != "last")
        return [Candle(int(row[0]) * SECOND_NS, float(row[6]), float(row[6]) * float(row[5])) for row in rows]

    async def _get(self, method: str, **query: str | int) -> Any:
        reply = await self.rest.get(f"/0/public/{method}", **query)
        if reply["error"]:
            raise FeedError(f"{method}: {reply['error'][0]}")
        return reply["result"]
