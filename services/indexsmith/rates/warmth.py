"""Until when each live market leaves a method's window part empty, and the candles that fill it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from indexsmith.core import markets
from indexsmith.core.times import DAY_NS, HOUR_NS
from indexsmith.rates.blended import HOURS, STALE_AGE_NS
from indexsmith.rates.markets import Booleans, Floats, Integers
from indexsmith.rates.principal import DAYS
from indexsmith.v1.feed_pb2 import Candles, MarketCoverage

_VWAP, _BLENDED, _PRINCIPAL = range(3)
_WINDOWS = {
    **dict.fromkeys((markets.VWAP, markets.VWAP_CLOSE), _VWAP),
    **dict.fromkeys((markets.PRINCIPAL_MARKET, markets.PRINCIPAL_MARKET_CLOSE), _PRINCIPAL),
}


@dataclass
class Warmth:
    # By market number: the time at which each of the three windows is full.
    warm_at_ns: dict[int, tuple[int, int, int]] = field(default_factory=dict)
    # These wait for a tick to take in the trades that came before them.
    waiting: list[tuple[int, MarketCoverage]] = field(default_factory=list)

    def __post_init__(self) -> None:
        # `warm_at_ns` as arrays, until it changes.
        self._columns: tuple[Integers, Integers] | None = None

    def cover(self, market: int, coverage: MarketCoverage) -> None:
        """With candles for its weight, a market needs trades only as far back as one counts as fresh."""
        since_ns, self._columns = coverage.trades_from_ns, None
        self.warm_at_ns[market] = (
            since_ns + HOUR_NS,
            since_ns + (STALE_AGE_NS if coverage.HasField("hours") else HOURS * HOUR_NS),
            since_ns + (STALE_AGE_NS if coverage.HasField("days") else DAYS * DAY_NS),
        )

    def restart(self, time_ns: int, is_affected: Callable[[int], bool] = lambda _: True) -> None:
        self.waiting = [each for each in self.waiting if not is_affected(each[0])]
        for market in filter(is_affected, self.warm_at_ns):
            self.cover(market, MarketCoverage(trades_from_ns=time_ns))

    def drop(self, market: int) -> None:
        self.warm_at_ns.pop(market, None)
        self._columns = None
        self.waiting = [each for each in self.waiting if each[0] != market]

    def cold_markets(self, method: str, time_ns: int, counts: Booleans) -> Integers:
        if self._columns is None:
            times_ns = np.array(list(self.warm_at_ns.values()), np.int64).reshape(-1, 3)
            self._columns = np.array(list(self.warm_at_ns), np.int64), times_ns.T.copy()
        markets, times_ns = self._columns
        cold: Integers = markets[(time_ns < times_ns[_WINDOWS.get(method, _BLENDED)]) & counts[markets]]
        return cold


def raise_to_candles(ring: Floats, newest: int, span_ns: int, market: int, candles: Candles) -> None:
    """A span's quantity is the larger of the exchange's total and our own, so that no trade counts twice."""
    spans, quantities = np.array(candles.starts_ns, np.int64) // span_ns, np.array(candles.quantities)
    inside = (spans <= newest) & (spans > newest - len(ring))
    np.maximum.at(ring[:, market], spans[inside] % len(ring), quantities[inside])
