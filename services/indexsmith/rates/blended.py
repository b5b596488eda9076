"""`blended`: each market's last price, weighted by its day's quantity and the age of its last trade."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from indexsmith.core.times import HOUR_NS, MINUTE_NS
from indexsmith.rates.markets import (
    AssetRates,
    Booleans,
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
from indexsmith.rates.outliers import Prints, find_outliers

# The running hour and the 23 whole UTC hours before it.
HOURS = 24
PENALTY_STEP_NS = 5 * MINUTE_NS
PENALTIES = np.array([1, 0.8, 0.6, 0.4, 0.2, 0.001])
# A rate is stale when all of its markets have the lowest weight for age.
STALE_AGE_NS = PENALTY_STEP_NS * (len(PENALTIES) - 1)


class Blend(NamedTuple):
    rates: AssetRates
    # By market number.
    contributing: Booleans
    # The rate at which USDC prices were converted.
    usdc: float = np.nan
    # By market number, before the screen for outliers.
    weights: Floats = no_floats()


@dataclass
class Blended:
    # A ring of hours: [hour, market].
    quantities: Floats = field(default_factory=lambda: np.zeros((HOURS, 0)))
    last_hour: int = 0
    last_prices: Floats = field(default_factory=no_floats)
    last_times_ns: Integers = field(default_factory=no_integers)
    # The previous rate of each asset.
    held: Floats = field(default_factory=no_floats)
    held_extended: Floats = field(default_factory=no_floats)

    def grow(self, table: MarketTable) -> None:
        self.quantities = widened(self.quantities, len(table.keys), axis=1)
        self.last_prices = widened(self.last_prices, len(table.keys))
        self.last_times_ns = np.pad(self.last_times_ns, (0, len(table.keys) - len(self.last_times_ns)))
        self.held = widened(self.held, len(table.assets), fill=np.nan)
        self.held_extended = widened(self.held_extended, len(table.assets), fill=np.nan)

    def tick(self, time_ns: int, trades: Trades, table: MarketTable, eligible: Booleans | bool = True) -> Blend:
        """`trades` are those that this tick is the first to see."""
        self._record(time_ns // HOUR_NS, trades)
        weights, ages_ns = self._weights(time_ns, eligible)
        blend = self._rates(weights, ages_ns, table, self._usdc(weights, ages_ns, table), self.held)
        self.held = blend.rates.values.copy()
        return blend

    def extended(self, time_ns: int, table: MarketTable, eligible: Booleans, serve_us: Booleans, usdc: float) -> Blend:
        """The same tick over more exchanges, for each asset that one open to U.S. customers trades."""
        weights, ages_ns = self._weights(time_ns, eligible)
        in_us = np.bincount(table.asset_numbers[serve_us & (weights > 0)], minlength=len(table.assets)) > 0
        blend = self._rates(weights * in_us[table.asset_numbers], ages_ns, table, usdc, self.held_extended)
        self.held_extended = blend.rates.values.copy()
        return blend

    def _weights(self, time_ns: int, eligible: Booleans | bool) -> tuple[Floats, Integers]:
        ages_ns = time_ns - self.last_times_ns
        penalties = PENALTIES[np.minimum(ages_ns // PENALTY_STEP_NS, len(PENALTIES) - 1)]
        # Candles can give a market weight before it has traded.
        has_price = self.last_times_ns > 0
        return column_sums(self.quantities) * penalties * (eligible & has_price), ages_ns

    def _rates(self, weights: Floats, ages_ns: Integers, table: MarketTable, usdc: float, held: Floats) -> Blend:
        prices = np.where(table.in_usdc, self.last_prices * usdc, self.last_prices)
        values, used = _blend((weights > 0) & ~np.isnan(prices), prices, weights, ages_ns, table, held)
        fresh = np.zeros(len(values), np.bool_)
        fresh[table.asset_numbers[used[ages_ns[used] < STALE_AGE_NS]]] = True
        contributing = np.zeros(len(weights), np.bool_)
        contributing[used] = True
        return Blend(AssetRates(np.where(np.isnan(values), held, values), ~fresh), contributing, usdc, weights)

    def _record(self, hour: int, trades: Trades) -> None:
        trades = add_to_ring(self.quantities, HOUR_NS, self.last_hour, hour, trades)
        self.last_hour = hour
        keep_latest(self.last_times_ns, self.last_prices, trades)

    def _usdc(self, weights: Floats, ages_ns: Integers, table: MarketTable) -> float:
        """This tick's rate of USDC, or NaN. A held rate does not count, and neither does par."""
        usable = table.prices_usdc & (weights > 0)
        if not (table.in_usdc.any() and usable.any()):
            return np.nan
        values, _ = _blend(usable, self.last_prices, weights, ages_ns, table, self.held)
        # Should the symbol have passed to another asset, the one that traded last is USDC.
        markets = table.order[usable[table.order]]
        return float(values[table.asset_numbers[markets[ages_ns[markets].argmin()]]])


def _blend(
    usable: Booleans, prices: Floats, weights: Floats, ages_ns: Integers, table: MarketTable, previous: Floats
) -> tuple[Floats, Integers]:
    """The rate of each asset, or NaN, and the markets that made the rates."""
    used = table.order[usable[table.order]]
    prints = Prints(table.asset_numbers[used], table.exchange_numbers[used], prices[used], ages_ns[used])
    used = used[~find_outliers(prints, previous)]
    assets, count = table.asset_numbers[used], len(table.assets)
    totals = np.bincount(assets, weights[used], count)
    # Measured from the lowest price, so that markets which agree give exactly their price.
    lowest = np.full(count, np.nan)
    np.fmin.at(lowest, assets, prices[used])
    above = np.bincount(assets, (prices[used] - lowest[assets]) * (weights[used] / totals[assets]), count)
    return lowest + above, used
