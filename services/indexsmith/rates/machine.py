"""One shard of the rates service."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexsmith.core.actions import REDENOMINATE, Agenda, time_of
from indexsmith.core.machine import Machine, kind_of
from indexsmith.core.markets import BLENDED_SETTLEMENT, prices_usdc, shard_of
from indexsmith.core.rate_columns import write_rates
from indexsmith.rates.engine import RateEngine
from indexsmith.rates.markets import AssetRates, Integers, no_integers
from indexsmith.rates.redenomination import Redenomination
from indexsmith.rates.vwap import Vwap
from indexsmith.v1.clock_pb2 import Close, Tick
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.rates_pb2 import (
    RATE_STATUS_OK,
    RATE_STATUS_STALE,
    RATE_STATUS_WARMING,
    RateColumns,
    Rates,
    Settlement,
)
from indexsmith.v1.run_pb2 import RateRules, RunStarted


@dataclass
class Shard:
    settings: RunStarted
    engine: RateEngine
    rules: RateRules | None = None
    agenda: Agenda = field(default_factory=Agenda)


@dataclass
class RatesState:
    # Absent until the run has started.
    shard: Shard | None = None


class _Own(NamedTuple):
    """Of a table's `assets`, those that a shard publishes, in order."""

    assets: list[str]
    names: NDArray[np.object_]
    numbers: Integers


class RatesMachine(Machine[RatesState]):
    """Reads one trade partition, whose order alone decides which trades a tick sees."""

    def __init__(self, number: int) -> None:
        super().__init__(f"rates-{number}", RatesState())
        self._number, self._own = number, _Own([], np.zeros(0, object), no_integers())

    def _apply(self, event: Event) -> None:
        shard = self.state.shard
        match kind_of(event):
            case "run_started":
                settings = event.run_started
                self.state.shard = Shard(settings, RateEngine(Vwap(settings.tick_interval_ns)))
            case "rate_rules" if shard:
                shard.rules = event.rate_rules
                shard.engine.set_exchanges(event.rate_rules.exchanges, event.rate_rules.contributors)
            case "coverage" if shard:
                shard.engine.cover(event.coverage, lambda market: prices_usdc(market) or self.owns(market.asset))
            case "instruction" if shard and event.instruction.action.kind == REDENOMINATE:
                shard.agenda.put(event.instruction)
            case "trades" if shard:
                shard.engine.add(event.trades)
            case "tick" if shard:
                self._tick(shard, event.tick)
            case "close" if shard:
                self._settle(shard, event.close)

    def _tick(self, shard: Shard, tick: Tick) -> None:
        if tick.resumed:
            shard.engine.forget_held_rates()
        _redenominate(shard, tick.time_ns)
        rates = shard.engine.tick(tick.time_ns, [window.close_ns for window in tick.windows])
        wanted = shard.rules.spot_methods if shard.rules else shard.settings.methods
        published = self._emit(tick.time_ns, rates=Rates(tick=tick, shard=self._number)).rates
        self._fill(published, shard, tick.time_ns, rates, wanted)
        shard.engine.take_in_candles()

    def _settle(self, shard: Shard, close: Close) -> None:
        engine = shard.engine
        _redenominate(shard, close.time_ns)
        wanted = shard.rules.settlement_methods if shard.rules else {BLENDED_SETTLEMENT} & set(shard.settings.methods)
        published = self._emit(close.time_ns, settlement=Settlement(close=close, shard=self._number)).settlement
        self._fill(published, shard, close.time_ns, engine.closing_rates(close.time_ns), wanted)
        for columns in published.methods if shard.rules else ():
            counts = dict(zip(engine.table.assets, engine.exchange_counts(close.time_ns, columns.method), strict=True))
            columns.exchange_counts.extend(int(counts[asset]) for asset in columns.assets)

    def owns(self, asset: str) -> bool:
        shard = self.state.shard
        return shard is not None and shard_of(asset, shard.settings.shard_count) == self._number

    def _fill(
        self, out: Rates | Settlement, shard: Shard, time_ns: int, rates: dict[str, AssetRates], wanted: Collection[str]
    ) -> None:
        table = shard.engine.table
        if self._own.assets != table.assets:
            # Every shard works out USDC, but only its own publishes it.
            own = sorted((asset, number) for number, asset in enumerate(table.assets) if self.owns(asset))
            names, numbers = np.array([each[0] for each in own], object), np.array([each[1] for each in own], np.int64)
            self._own = _Own(list(table.assets), names, numbers)
        for method in (each for each in rates if each in wanted):
            _write(out.methods.add(method=method), self._own, rates[method], shard.engine.warming(time_ns, method))


def _redenominate(shard: Shard, before_ns: int) -> None:
    for action in (each.action for each in shard.agenda.take_timed(before_ns)):
        shard.engine.redenominate(Redenomination(action.asset, time_of(action), action.ratio))


def _write(columns: RateColumns, own: _Own, rates: AssetRates, warming: set[str]) -> None:
    is_priced = ~np.isnan(rates.values[own.numbers])
    numbers, assets = own.numbers[is_priced], own.names[is_priced].tolist()
    values, statuses = rates.values[numbers], np.full(len(numbers), RATE_STATUS_OK)
    if warming:
        statuses[list(map(warming.__contains__, assets))] = RATE_STATUS_WARMING
    statuses[rates.stale[numbers]] = RATE_STATUS_STALE
    write_rates(columns, assets, values, statuses)
