"""The rates of a close. `blended-settlement` is the hour's blended ticks, weighted by what traded in each."""

from dataclasses import dataclass, field

import numpy as np

from indexsmith.methodology.calendar import SETTLEMENT_WINDOW_NS
from indexsmith.rates.blended import Blend
from indexsmith.rates.markets import AssetRates, Floats, MarketTable, Trades, no_floats, widened


@dataclass
class SettlementHour:
    close_ns: int
    # By asset number.
    values: Floats = field(default_factory=no_floats)
    quantities: Floats = field(default_factory=no_floats)
    # The last blended rates up to the close, for an asset with no trades in the hour.
    fallback: Floats = field(default_factory=no_floats)
    # By method: the last spot rates up to the close.
    spots: dict[str, AssetRates] = field(default_factory=dict)
    # The same hour over the wider set of exchanges.
    extended: "SettlementHour | None" = None

    def grow(self, table: MarketTable) -> None:
        count = len(table.assets)
        self.values = widened(self.values, count)
        self.quantities = widened(self.quantities, count)
        self.fallback = widened(self.fallback, count, fill=np.nan)
        for method, (values, stale) in self.spots.items():
            self.spots[method] = AssetRates(widened(values, count, fill=np.nan), np.pad(stale, (0, count - len(stale))))
        if self.extended:
            self.extended.grow(table)

    def tick(self, time_ns: int, trades: Trades, blend: Blend, table: MarketTable) -> None:
        """A trade's stamp decides whether it is in the hour, so a late one counts during the grace period."""
        in_hour = (trades.times_ns >= self.close_ns - SETTLEMENT_WINDOW_NS) & (trades.times_ns < self.close_ns)
        trades = trades.where(in_hour & blend.contributing[trades.markets])
        quantities = np.bincount(table.asset_numbers[trades.markets], trades.quantities, len(table.assets))
        self.values += np.where(quantities > 0, blend.rates.values * quantities, 0)
        self.quantities += quantities
        if time_ns <= self.close_ns:
            self.fallback = blend.rates.values

    def tick_extended(self, time_ns: int, trades: Trades, blend: Blend, table: MarketTable) -> None:
        if self.extended is None:
            self.extended = SettlementHour(self.close_ns)
            self.extended.grow(table)
        self.extended.tick(time_ns, trades, blend, table)

    def restate(self, asset: int, ratio: float, start_afresh: bool) -> None:
        """Sums that already mix old and new units cannot be parted, so they are dropped."""
        self.quantities[asset] *= 0 if start_afresh else ratio
        self.values[asset] *= not start_afresh
        for last_rates in (self.fallback, *(rates.values for rates in self.spots.values())):
            last_rates[asset] = np.nan if start_afresh else last_rates[asset] / ratio
        if self.extended:
            self.extended.restate(asset, ratio, start_afresh)

    def rates(self) -> AssetRates:
        traded = self.quantities > 0
        return AssetRates(np.divide(self.values, self.quantities, out=self.fallback.copy(), where=traded), ~traded)
