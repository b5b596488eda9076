"""Restates in an asset's new units all that the methods remember from before it was redenominated."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from indexsmith.core.times import DAY_NS, HOUR_NS
from indexsmith.rates.markets import Floats, Integers, MarketTable, Trades

if TYPE_CHECKING:
    from indexsmith.rates.engine import RateEngine


class Redenomination(NamedTuple):
    asset: str
    time_ns: int
    # New units for each old one.
    ratio: float

    def restate_trades(self, trades: Trades, table: MarketTable) -> Trades:
        if self.asset not in table.assets:
            return trades
        old = (table.asset_numbers[trades.markets] == table.assets.index(self.asset)) & (trades.times_ns < self.time_ns)
        ratios = np.where(old, self.ratio, 1)
        return trades._replace(prices=trades.prices / ratios, quantities=trades.quantities * ratios)

    def restate_memory(self, engine: "RateEngine") -> None:
        """Goes by stamps, as word of the change can come after trades in the new units."""
        if self.asset not in engine.table.assets:
            return
        asset = engine.table.assets.index(self.asset)
        markets = np.flatnonzero(engine.table.asset_numbers == asset)
        vwap, blended, principal = engine.vwap, engine.blended, engine.principal
        has_traded_since = bool((blended.last_times_ns[markets] >= self.time_ns).any())

        slots = self._old_slots(vwap.sums, vwap.last_tick_ns // vwap.interval_ns - 1, vwap.interval_ns)
        vwap.scale_quantities(slots, asset, self.ratio)
        for method, last, span_ns in ((blended, blended.last_hour, HOUR_NS), (principal, principal.last_day, DAY_NS)):
            method.quantities[np.ix_(self._old_slots(method.quantities, last, span_ns), markets)] *= self.ratio
            method.last_prices[markets[method.last_times_ns[markets] < self.time_ns]] /= self.ratio
        for held in engine.held_rates:
            held[asset] = np.nan if has_traded_since else held[asset] / self.ratio
        for hour in engine.hours.values():
            hour.restate(asset, self.ratio, start_afresh=has_traded_since)

    def _old_slots(self, ring: Floats, last: int, span_ns: int) -> Integers:
        """Those that began before the change. `last` numbers the newest."""
        numbers = np.arange(last - len(ring) + 1, last + 1)
        return numbers[numbers * span_ns < self.time_ns] % len(ring)
