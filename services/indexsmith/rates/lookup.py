"""The rates at one moment, from trades that are all at hand."""

import math
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable
from itertools import chain
from typing import NamedTuple

from indexsmith.core.markets import BLENDED_SETTLEMENT, PRINCIPAL_MARKET, USDC, VWAP
from indexsmith.core.times import HOUR_NS, TICK_INTERVAL_NS
from indexsmith.core.trades import TradeColumns
from indexsmith.methodology.calendar import SETTLEMENT_WINDOW_NS
from indexsmith.rates.blended import HOURS
from indexsmith.rates.engine import RateEngine
from indexsmith.rates.vwap import Vwap
from indexsmith.v1.facts_pb2 import ExchangeFacts


class Rate(NamedTuple):
    asset: str
    value: float | None
    status: str


def rates_at(
    trades: TradeColumns,
    method: str,
    time_ns: int,
    track: Callable[[list[int]], Iterable[int]] = iter,
    exchanges: Collection[ExchangeFacts] = (),
) -> list[Rate]:
    """Ticks up to `time_ns`, which for a settlement is the close. `trades` are in order of time.

    `track` wraps the ticks, for a progress display.
    """
    engine = RateEngine(Vwap(TICK_INTERVAL_NS), exchanges=list(exchanges), with_principal=method == PRINCIPAL_MARKET)
    trades = trades.slice(0, bisect_left(trades.times_ns, time_ns))
    added, rates = 0, {}
    for tick_ns in track(_ticks_that_matter(trades, method, time_ns)):
        due = bisect_left(trades.times_ns, tick_ns)
        if due > added:
            engine.add(trades.slice(added, due).to_batch())
            added = due
        rates = engine.tick(tick_ns, [time_ns] if tick_ns > time_ns - SETTLEMENT_WINDOW_NS else [])
    result = engine.settle(time_ns) if method == BLENDED_SETTLEMENT else rates[method]

    found = {
        asset: Rate(asset, value, "stale" if stale else "ok")
        for asset, value, stale in zip(engine.table.assets, result.values.tolist(), result.stale, strict=True)
        if not math.isnan(value)
    }
    assets = sorted({market.asset for market in trades.markets})
    return [found.get(asset, Rate(asset, None, "missing")) for asset in assets]


def _ticks_that_matter(trades: TradeColumns, method: str, time_ns: int) -> list[int]:
    """Those within a window of each market's last trade, so that years of trades need not be ticked through.

    The ticks after that trade settle the value that is held once the window is empty.
    The ticks before it give the blended rate a previous rate to screen against.
    """
    if method == VWAP:
        before_ns, after_ns = 0, HOUR_NS
    elif method == PRINCIPAL_MARKET and all(market.quote != USDC for market in trades.markets):
        # With no USDC to convert it needs no blended rate, and no earlier tick can change it.
        before_ns, after_ns = 0, TICK_INTERVAL_NS
    else:
        before_ns, after_ns = (HOURS + 1) * HOUR_NS, HOURS * HOUR_NS
    last_trades_ns = dict(zip(trades.market_indexes, trades.times_ns, strict=True)).values()
    spans = (
        range(
            max(0, (time_ns - last_ns - after_ns) // TICK_INTERVAL_NS),
            (time_ns - max(last_ns - before_ns, trades.times_ns[0])) // TICK_INTERVAL_NS + 1,
        )
        for last_ns in last_trades_ns
    )
    return [time_ns - back * TICK_INTERVAL_NS for back in sorted({0, *chain.from_iterable(spans)}, reverse=True)]
