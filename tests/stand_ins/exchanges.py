"""The four exchanges. Each plays a script to each connection in turn, and then streams what joins its book."""

import asyncio
import json
import time
from contextlib import suppress
from typing import NamedTuple

from aiohttp import web

from indexsmith.core.times import SECOND_NS, format_time
from tests.stand_ins.server import StandIn

DROP, STALL = object(), object()
_BEAT_S = 0.05
_MAX_BEATS = 12_000


class Print(NamedTuple):
    # By the stream's names: "BTC/USD".
    pair: str
    id: int
    time_ns: int
    price: float
    quantity: float = 1


class Exchange(StandIn):
    page_size = 1000
    requests_per_s = 500

    def __init__(self, pairs, book=(), scripts=()):
        """`book` is what REST knows, oldest first."""
        super().__init__()
        self.pairs, self.book, self.scripts = list(pairs), list(book), list(scripts)
        self.received, self.has_played = [], False

    @property
    def addresses(self):
        stream = self.url.replace("http", "ws") + "/stream"
        return {"rest": self.url, "stream": stream, "requests_per_s": self.requests_per_s}

    def heartbeats(self, sent):
        return [{"type": "heartbeat", "channel": "heartbeat", "event": "bts:heartbeat"}]

    def of(self, request):
        name = request.match_info.get("pair") or request.query["pair"]
        (pair,) = (each for each in self.pairs if self.rest_name(each) == name)
        return [each for each in self.book if each.pair == pair]

    def spans(self, span_s):
        """The starts of recent candles. Each has 10 units, from a price of 90 to one of 110."""
        return [(int(time.time()) // span_s - back) * span_s for back in range(190 if span_s > 3600 else 30)]

    async def stream(self, request):
        socket, sent = web.WebSocketResponse(), len(self.book)
        await socket.prepare(request)
        self.received.append(await socket.receive_json())
        listening = asyncio.create_task(self._listen(socket))
        try:
            with suppress(ConnectionError):
                await self._play(socket, sent)
        finally:
            listening.cancel()
        return socket

    async def _listen(self, socket):
        async for message in socket:
            self.received.append(message.json())

    async def _play(self, socket, sent):
        for frame in self.scripts.pop(0) if self.scripts else ():
            if frame in (DROP, STALL):
                await asyncio.sleep(30 if frame is STALL else 0)
                return
            await self._send(socket, frame)
        self.has_played = not self.scripts
        for _ in range(_MAX_BEATS):
            new = self.book[sent:]
            sent += len(new)
            for frame in (*new, *self.heartbeats(sent)):
                await self._send(socket, frame)
            await asyncio.sleep(_BEAT_S)

    async def _send(self, socket, frame):
        frame = self.frame(frame) if isinstance(frame, Print) else frame
        await socket.send_str(frame if isinstance(frame, str) else json.dumps(frame))


class Coinbase(Exchange):
    def rest_name(self, pair):
        return pair.replace("/", "-")

    def routes(self):
        return {
            "/stream": self.stream,
            "/products": lambda _: [
                {"id": self.rest_name(pair), "status": "online"}
                | dict(zip(("base_currency", "quote_currency"), pair.split("/"), strict=True))
                for pair in self.pairs
            ],
            "/products/{pair}/trades": lambda request: [
                self._row(each)
                for each in reversed(self.of(request))
                if each.id < int(request.query.get("after", 1e18))
            ][: self.page_size],
            "/products/{pair}/candles": lambda request: [
                [start, 80, 130, 90, 110, 10] for start in self.spans(int(request.query["granularity"]))
            ],
        }

    def _row(self, each):
        return {"trade_id": each.id, "price": str(each.price), "size": str(each.quantity), "time": _iso(each.time_ns)}

    def frame(self, each):
        return {"type": "match", "product_id": self.rest_name(each.pair), **self._row(each)}

    def heartbeats(self, sent):
        last_ids = dict.fromkeys(self.pairs, 0) | {each.pair: each.id for each in self.book[:sent]}
        return [
            {"type": "heartbeat", "product_id": self.rest_name(pair), "last_trade_id": last_id}
            for pair, last_id in last_ids.items()
        ]


class Kraken(Exchange):
    def rest_name(self, pair):
        return pair.replace("BTC", "XBT").replace("/", "")

    def routes(self):
        return {
            "/stream": self.stream,
            "/0/public/AssetPairs": lambda _: _result(
                {
                    f"X{self.rest_name(pair)}": {"altname": self.rest_name(pair), "wsname": pair.replace("BTC", "XBT")}
                    for pair in self.pairs
                }
            ),
            "/0/public/Trades": self._trades,
            "/0/public/OHLC": lambda request: _result(
                {
                    "X": [
                        [start, "90", "130", "80", "110", "104", "10", 5]
                        for start in self.spans(60 * int(request.query["interval"]))
                    ],
                    "last": 0,
                }
            ),
        }

    def _trades(self, request):
        since_ns = int(request.query["since"])
        page = [each for each in self.of(request) if each.time_ns > since_ns][: self.page_size]
        rows = [[str(each.price), str(each.quantity), each.time_ns / 1e9, "b", "l", "", each.id] for each in page]
        return _result({f"X{request.query['pair']}": rows, "last": str(page[-1].time_ns if page else since_ns)})

    def frame(self, each):
        row = {"symbol": each.pair, "price": each.price, "qty": each.quantity, "trade_id": each.id}
        return {"channel": "trade", "type": "update", "data": [row | {"timestamp": _iso(each.time_ns)}]}


class Bitstamp(Exchange):
    def rest_name(self, pair):
        return pair.replace("/", "").lower()

    def routes(self):
        return {
            "/stream": self.stream,
            "/api/v2/markets/": lambda _: [
                {"market_symbol": self.rest_name(pair), "trading": "Enabled", "market_type": "SPOT", "name": pair}
                | dict(zip(("base_currency", "counter_currency"), pair.split("/"), strict=True))
                | {"base_decimals": 8, "counter_decimals": 8, "minimum_order_value": "10", "description": "A / B"}
                for pair in self.pairs
            ],
            "/api/v2/transactions/{pair}/": lambda request: [
                {"tid": str(id_), "date": str(time_ns // SECOND_NS), "price": str(price), "amount": str(quantity)}
                for _, id_, time_ns, price, quantity in reversed(self.of(request))
            ],
            "/api/v2/ohlc/{pair}/": lambda request: {
                "data": {
                    "ohlc": [
                        {"timestamp": str(start), "open": "90", "high": "130", "low": "80", "close": "110"}
                        | {"volume": "10"}
                        for start in self.spans(int(request.query["step"]))
                    ]
                }
            },
        }

    def frame(self, each):
        data = {"id": each.id, "microtimestamp": str(each.time_ns // 1000), "type": 0}
        data |= {"price": each.price, "amount": each.quantity}
        data |= {"price_str": str(each.price), "amount_str": str(each.quantity)}
        return {"event": "trade", "channel": f"live_trades_{self.rest_name(each.pair)}", "data": data}


class Gemini(Exchange):
    page_size = 500

    def rest_name(self, pair):
        return pair.replace("/", "").lower()

    def routes(self):
        return {
            "/stream": self.stream,
            "/v1/symbols": lambda _: [self.rest_name(pair) for pair in self.pairs],
            "/v1/trades/{pair}": self._trades,
            "/v2/candles/{pair}/{span}": lambda request: [
                [start * 1000, 90, 130, 80, 110, 10]
                for start in self.spans({"1hr": 3600, "1day": 86400}[request.match_info["span"]])
            ],
        }

    def _trades(self, request):
        since_id, since_ms = (int(request.query.get(name, 0)) for name in ("since_tid", "timestamp"))
        page = [each for each in self.of(request) if each.id > since_id and each.time_ns // 10**6 > since_ms]
        return [
            {"tid": id_, "timestampms": time_ns // 10**6, "price": str(price), "amount": str(quantity)}
            for _, id_, time_ns, price, quantity in reversed(page[: self.page_size])
        ]

    def frame(self, each):
        frame = {"type": "trade", "symbol": each.pair.replace("/", ""), "event_id": each.id}
        return frame | {"timestamp": each.time_ns // 10**6, "price": str(each.price), "quantity": str(each.quantity)}


EXCHANGES = {each.__name__.lower(): each for each in (Coinbase, Kraken, Bitstamp, Gemini)}


def _result(content):
    return {"error": [], "result": content}


def _iso(time_ns):
    return f"{format_time(time_ns - time_ns % SECOND_NS).removesuffix('Z')}.{time_ns % SECOND_NS // 1000:06}Z"
