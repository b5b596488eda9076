"""`principal-market`: the last trade on the exchange that leads by score, volume and recency."""

import math
from dataclasses import dataclass, field

import numpy as np

from indexsmith.core.times import DAY_NS, SECOND_NS
from indexsmith.rates.blended import STALE_AGE_NS
from indexsmith.rates.markets import (
    AssetRates,
    Floats,
    Integers,
    MarketTable,
    Trades,
    add_to_ring,
    column_sums,
    keep_latest,
    no_floats,
    no_integers,
    widened,
)

# The running UTC day and the 29 before it.
DAYS = 30
HALF_LIFE_NS = 300 * SECOND_NS
_LN_2 = 0.6931471805599453
_TERMS = [1 / math.factorial(power) for power in reversed(range(18))]
_MAX_HALVINGS = 2000


@dataclass
class Principal:
    # A ring of days: [day, market].
    quantities: Floats = field(default_factory=lambda: np.zeros((DAYS, 0)))
    last_day: int = 0
    last_prices: Floats = field(default_factory=no_floats)
    last_times_ns: Integers = field(default_factory=no_integers)
    held: Floats = field(default_factory=no_floats)

    def __post_init__(self) -> None:
        # Of the last tick: the markets, their assets and their merits.
        self._judged = no_integers(), no_integers(), no_floats()

    @property
    def standings(self) -> tuple[Integers, Floats]:
        """For `explain`: the markets of the last tick, best first within each asset, and their merits."""
        markets, assets, merits = self._judged
        best_first = np.lexsort((-merits, assets))
        return markets[best_first], merits[best_first]

    def grow(self, table: MarketTable) -> None:
        self.quantities = widened(self.quantities, len(table.keys), axis=1)
        self.last_prices = widened(self.last_prices, len(table.keys), fill=np.nan)
        self.last_times_ns = np.pad(self.last_times_ns, (0, len(table.keys) - len(self.last_times_ns)))
        self.held = widened(self.held, len(table.assets), fill=np.nan)

    def tick(self, time_ns: int, trades: Trades, table: MarketTable, scores: Floats, usdc: float) -> AssetRates:
        """`scores` are by market, and zero for one that does not count. `usdc` is this tick's rate, or NaN."""
        self._record(time_ns // DAY_NS, trades)
        prices = np.where(table.in_usdc, self.last_prices * usdc, self.last_prices)
        volumes = column_sums(self.quantities) * scores
        markets = table.order[((volumes > 0) & ~np.isnan(prices))[table.order]]
        assets, times_ns = table.asset_numbers[markets], self.last_times_ns[markets]

        # An exchange's USD and USDC markets count together, and the later of their trades is its last.
        listings = table.listing_numbers[markets]
        newest_ns = np.zeros(len(table.assets), np.int64)
        np.maximum.at(newest_ns, assets, times_ns)
        # Shares of one total, and decay from one moment, rank as the volumes and the gaps between trades do.
        merits = np.bincount(listings, volumes[markets])[listings] * _decay(newest_ns[assets] - times_ns)
        self._judged, highest = (markets, assets, merits), np.zeros(len(table.assets))
        np.maximum.at(highest, assets, merits)
        # The markets are in order of their keys, so a tie goes by the exchange's name.
        best = (merits == highest[assets]).nonzero()[0]
        firsts = best[np.diff(assets[best], prepend=-1) != 0]
        priced, leaders = assets[firsts], markets[firsts]

        self.held[priced] = prices[leaders]
        stale = np.ones(len(table.assets), np.bool_)
        stale[priced] = time_ns - self.last_times_ns[leaders] >= STALE_AGE_NS
        return AssetRates(self.held.copy(), stale)

    def _record(self, day: int, trades: Trades) -> None:
        trades = add_to_ring(self.quantities, DAY_NS, self.last_day, day, trades)
        self.last_day = day
        keep_latest(self.last_times_ns, self.last_prices, trades)


def _decay(ages_ns: Integers) -> Floats:
    """A half for each half-life. It is a series, as `exp` rounds differently from one processor to another."""
    halvings, rest_ns = np.divmod(ages_ns, HALF_LIFE_NS)
    decay: Floats = np.ldexp(np.polyval(_TERMS, rest_ns / HALF_LIFE_NS * -_LN_2), -np.minimum(halvings, _MAX_HALVINGS))
    return decay
