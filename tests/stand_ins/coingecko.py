"""CoinGecko, with a market whose prices have never moved."""

import time
from typing import NamedTuple

from aiohttp import web

from tests.stand_ins.server import StandIn

DAY_MS = 86_400_000


class Coin(NamedTuple):
    id: str
    symbol: str
    price: float
    market_cap: float
    categories: tuple = ()


def market(count=24):
    """Largest first. Bitcoin and ether are far over CD20's caps, and no other is near them."""
    return [
        Coin("bitcoin", "BTC", 60_000, 1.2e12, ("proof-of-work-pow",)),
        Coin("ethereum", "ETH", 3_000, 4e11, ("smart-contract-platform",)),
        Coin("usd-coin", "USDC", 1, 6e10, ("stablecoins",)),
        Coin("wrapped-bitcoin", "WBTC", 60_000, 2e10, ("wrapped-tokens",)),
        *(Coin(f"coin-{number}", f"C{number}X", 2.0 + number, 1e10 - number * 1e7) for number in range(count - 4)),
    ]


class CoinGecko(StandIn):
    def __init__(self, coins, now_ms=None, history_days=365):
        super().__init__()
        self.coins, self.now_ms, self.history_days = coins, now_ms, history_days
        self.price_on = lambda coin, time_ms: coin.price
        self.unknown = set()

    def routes(self):
        return {
            "/coins/markets": self._markets,
            "/coins/{coin}/market_chart": self._chart,
            "/exchanges/{exchange}/tickers": self._tickers,
        }

    def _markets(self, request):
        if (category := request.query.get("category")) in self.unknown:
            return web.json_response({"error": "Not Found"}, status=404)
        rows = [
            {"id": coin.id, "symbol": coin.symbol.lower(), "name": coin.id.title(), "market_cap": coin.market_cap}
            for coin in self.coins
            if category in (None, *coin.categories)
        ]
        return _page(rows, request, int(request.query["per_page"]))

    def _tickers(self, request):
        names = {"BTC": "XBT"} if request.match_info["exchange"] == "kraken" else {}
        rows = [
            {"coin_id": coin.id, "base": names.get(coin.symbol, coin.symbol), "target": target}
            for coin in self.coins
            for target in ("USD", "EUR")
        ]
        return {"tickers": _page(rows, request, 100)}

    def _chart(self, request):
        days, now_ms = int(request.query["days"]), self.now_ms or int(time.time() * 1000)
        if days > self.history_days:
            return web.json_response({"error": {"status": {"error_code": 10012}}}, status=401)
        coin = next((each for each in self.coins if each.id == request.match_info["coin"]), None)
        if coin is None:
            return web.json_response({"error": "coin not found"}, status=404)
        times = [*((now_ms // DAY_MS - back) * DAY_MS for back in reversed(range(days))), now_ms | 1]
        return {
            "prices": [[each, self.price_on(coin, each)] for each in times],
            "market_caps": [[each, coin.market_cap] for each in times],
            "total_volumes": [[each, coin.market_cap / 20] for each in times],
        }


def _page(rows, request, size):
    return rows[(int(request.query["page"]) - 1) * size :][:size]
