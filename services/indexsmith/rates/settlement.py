"""`blended-settlement`: the blended ticks of the hour before a close, weighted by what traded in each."""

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

    def grow(self, table: MarketTable) -> None:
        self.values = widened(self.values, len(table.assets))
        self.quantities = widened(self.quantities, len(table.assets))
        self.fallback = widened(self.fallback, len(table.assets), fill=np.nan)

    def tick(self, time_ns: int, trades: Trades, blend: Blend, table: MarketTable) -> None:
        """A trade's stamp decides whether it is in the hour, so a late one counts during the grace period."""
        in_hour = (trades.times_ns >= self.close_ns - SETTLEMENT_WINDOW_NS) & (trades.times_ns < self.close_ns)
        trades = trades.where(in_hour & blend.contributing[trades.markets])
        quantities = np.bincount(table.asset_numbers[trades.markets], trades.quantities, len(table.assets))
        self.values += np.where(quantities > 0, blend.rates.values * quantities, 0)
        self.quantities += quantities
        if time_ns <= self.close_ns:
            self.fallback = blend.rates.values

    def rates(self) -> AssetRates:
        traded = self.quantities > 0
        return AssetRates(np.divide(self.values, self.quantities, out=self.fallback.copy(), where=traded), ~traded)
