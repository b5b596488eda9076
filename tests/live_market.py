"""Stand-ins for CoinGecko and the four exchanges, trading by the wall clock."""

import json
import os
import threading
import time
from contextlib import ExitStack, contextmanager
from itertools import count

from indexsmith.core.times import MINUTE_NS, SECOND_NS
from tests.stand_ins.coingecko import CoinGecko, market
from tests.stand_ins.exchanges import EXCHANGES, Print

# Since the last daily row. At CD20's caps of 30% and 20%, 1000 becomes 1000 + 30 - 10 + 5.
MOVES, OTHERS_MOVE, LEVEL = {"BTC": 1.1, "ETH": 0.95, "USDC": 1}, 1.01, "1025.00"
_MAX_ROUNDS = 1_000


class LiveMarket:
    def __init__(self):
        self.coins = market()
        self.source = CoinGecko(self.coins)
        self.exchanges = {name: kind(f"{coin.symbol}/USD" for coin in self.coins) for name, kind in EXCHANGES.items()}
        self._ids = count(1)

    def trade_all(self, time_ns):
        number = next(self._ids)
        for exchange in self.exchanges.values():
            exchange.book += [
                Print(f"{coin.symbol}/USD", number, time_ns, coin.price * MOVES.get(coin.symbol, OTHERS_MOVE))
                for coin in self.coins
            ]

    @property
    def settings(self):
        return {
            "INDEXSMITH_COINGECKO_URL": self.source.url,
            "INDEXSMITH_COINGECKO_PER_MINUTE": "600000",
            "INDEXSMITH_VENUES": json.dumps({name: each.addresses for name, each in self.exchanges.items()}),
            "INDEXSMITH_TICK_S": "1",
        }

    @property
    def environment(self):
        return os.environ | self.settings


@contextmanager
def trading():
    """Every pair has traded each ten minutes for the last 40, and goes on each second."""
    live, stop = LiveMarket(), threading.Event()
    for minutes in (40, 30, 20, 10):
        live.trade_all(_now_ns() - minutes * MINUTE_NS)

    def trade():
        for _ in range(_MAX_ROUNDS):
            live.trade_all(_now_ns())
            if stop.wait(1):
                return

    thread = threading.Thread(target=trade)
    with ExitStack() as stack:
        for server in (live.source, *live.exchanges.values()):
            stack.enter_context(server)
        thread.start()
        try:
            yield live
        finally:
            stop.set()
            thread.join()


def _now_ns():
    return time.time_ns() // SECOND_NS * SECOND_NS
