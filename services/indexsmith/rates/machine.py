"""One shard of the rates service."""

import math
from dataclasses import dataclass

from indexsmith.core.decimals import exact_text
from indexsmith.core.machine import Machine, kind_of
from indexsmith.core.markets import BLENDED_SETTLEMENT, shard_of
from indexsmith.rates.engine import RateEngine
from indexsmith.rates.markets import AssetRates
from indexsmith.rates.vwap import Vwap
from indexsmith.v1.clock_pb2 import Close, Tick
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.rates_pb2 import RATE_STATUS_OK, RATE_STATUS_STALE, RateColumns, Rates, Settlement
from indexsmith.v1.run_pb2 import RunStarted


@dataclass
class Shard:
    settings: RunStarted
    engine: RateEngine


@dataclass
class RatesState:
    # Absent until the run has started.
    shard: Shard | None = None


class RatesMachine(Machine[RatesState]):
    """Reads one trade partition, whose order alone decides which trades a tick sees."""

    def __init__(self, number: int) -> None:
        super().__init__(f"rates-{number}", RatesState())
        self._number = number

    def _apply(self, event: Event) -> None:
        shard = self.state.shard
        match kind_of(event):
            case "run_started":
                settings = event.run_started
                self.state.shard = Shard(settings, RateEngine(Vwap(settings.tick_interval_ns)))
            case "trades" if shard:
                shard.engine.add(event.trades)
            case "tick" if shard:
                self._tick(shard, event.tick)
            case "close" if shard:
                self._settle(shard, event.close)

    def _tick(self, shard: Shard, tick: Tick) -> None:
        if tick.resumed:
            shard.engine.forget_held_rates()
        rates = shard.engine.tick(tick.time_ns, [window.close_ns for window in tick.windows])
        self._emit(tick.time_ns, rates=Rates(tick=tick, shard=self._number, methods=self._columns(shard, rates)))

    def _settle(self, shard: Shard, close: Close) -> None:
        methods = self._columns(shard, {BLENDED_SETTLEMENT: shard.engine.settle(close.time_ns)})
        self._emit(close.time_ns, settlement=Settlement(close=close, shard=self._number, methods=methods))

    def _columns(self, shard: Shard, rates_by_method: dict[str, AssetRates]) -> list[RateColumns]:
        # Every shard works out USDC, but only its own publishes it.
        own = sorted(
            (asset, number)
            for number, asset in enumerate(shard.engine.table.assets)
            if shard_of(asset, shard.settings.shard_count) == self._number
        )
        return [
            _to_columns(method, own, rates)
            for method, rates in rates_by_method.items()
            if method in shard.settings.methods
        ]


def _to_columns(method: str, assets: list[tuple[str, int]], rates: AssetRates) -> RateColumns:
    values, stale = rates.values.tolist(), rates.stale.tolist()
    priced = [(asset, number) for asset, number in assets if not math.isnan(values[number])]
    return RateColumns(
        method=method,
        assets=[asset for asset, _ in priced],
        values=[values[number] for _, number in priced],
        texts=[exact_text(values[number]) for _, number in priced],
        statuses=[RATE_STATUS_STALE if stale[number] else RATE_STATUS_OK for _, number in priced],
    )
