"""Takes trades and ticks, and works out every method."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from indexsmith.core.markets import BLENDED, VWAP
from indexsmith.rates.blended import Blended
from indexsmith.rates.markets import IGNORED, AssetRates, MarketTable, Trades, no_floats, no_integers
from indexsmith.rates.settlement import SettlementHour
from indexsmith.rates.vwap import Vwap
from indexsmith.v1.market_pb2 import TradeBatch

_NO_TRADES = Trades(no_integers(), no_integers(), no_floats(), no_floats())


@dataclass
class RateEngine:
    vwap: Vwap
    blended: Blended = field(default_factory=Blended)
    table: MarketTable = field(default_factory=MarketTable)
    # Trades that no tick has seen, as they came after the last one or are stamped after it.
    waiting: list[Trades] = field(default_factory=list)
    # By closing time.
    hours: dict[int, SettlementHour] = field(default_factory=dict)

    def add(self, batch: TradeBatch) -> None:
        known = len(self.table.keys)
        numbers = np.array([self.table.number(market) for market in batch.markets], np.int64)
        if len(self.table.keys) > known:
            self.vwap.grow(self.table)
            self.blended.grow(self.table)
            for hour in self.hours.values():
                hour.grow(self.table)
        trades = Trades(
            numbers[np.array(batch.market_indexes, np.int64)],
            np.array(batch.times_ns, np.int64),
            np.array(batch.prices, np.float64),
            np.array(batch.quantities, np.float64),
        )
        self.waiting.append(trades.where(trades.markets != IGNORED))

    def forget_held_rates(self) -> None:
        self.vwap.held[:] = self.blended.held[:] = np.nan

    def tick(self, time_ns: int, closes_ns: Collection[int] = ()) -> dict[str, AssetRates]:
        """The spot rates by method. `closes_ns` are the closes whose settlement this tick is part of."""
        trades = self._take_due(time_ns)
        blend = self.blended.tick(time_ns, trades, self.table)
        self.hours = {close_ns: self._hour(close_ns) for close_ns in closes_ns}
        for hour in self.hours.values():
            hour.tick(time_ns, trades, blend, self.table)
        return {VWAP: self.vwap.tick(time_ns, trades, self.table), BLENDED: blend.rates}

    def settle(self, close_ns: int) -> AssetRates:
        return self._hour(close_ns).rates()

    def _hour(self, close_ns: int) -> SettlementHour:
        if close_ns in self.hours:
            return self.hours[close_ns]
        hour = SettlementHour(close_ns, fallback=self.blended.held)
        hour.grow(self.table)
        return hour

    def _take_due(self, time_ns: int) -> Trades:
        if not self.waiting:
            return _NO_TRADES
        trades = Trades._make(np.concatenate(column) for column in zip(*self.waiting, strict=True))
        due = trades.times_ns < time_ns
        self.waiting = [] if due.all() else [trades.where(~due)]
        return trades.where(due)
