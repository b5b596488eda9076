"""Daily volume by exchange, and each quarter's choice of the exchanges behind `vwap-60m`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from indexsmith.core.exchanges import Eligibility
from indexsmith.core.markets import USD, VWAP
from indexsmith.core.times import DAY_NS, day_end_ns
from indexsmith.core.trade_arrays import TradeArrays, in_order_of_first_use
from indexsmith.core.trades import TradeColumns
from indexsmith.v1.feed_pb2 import Coverage
from indexsmith.v1.market_pb2 import MarketDay
from indexsmith.v1.restatement_pb2 import TradeCorrection
from indexsmith.v1.run_pb2 import ContributingExchanges

SEATS = 3
WINDOW_DAYS = 90
CHALLENGE = 1.2
# A window, and the quarter at whose first tick it is read.
KEPT_DAYS = WINDOW_DAYS + 93

# By the number of a UTC day, asset and exchange, in U.S. dollars.
Volumes = dict[int, dict[str, dict[str, float]]]


def choose(volumes: Mapping[str, float], incumbents: Sequence[str]) -> list[str]:
    """Open seats go to the largest. A challenger takes the smallest one's seat only with 1.2 times its volume."""
    ranked = sorted((each for each in volumes if volumes[each]), key=lambda each: (-volumes[each], each))
    seated = [each for each in ranked if each in incumbents][:SEATS]
    for challenger in [each for each in ranked if each not in seated]:
        if len(seated) < SEATS or volumes[challenger] >= CHALLENGE * volumes[seated[-1]]:
            seated = sorted([*seated[: SEATS - 1], challenger], key=ranked.index)
    return seated


@dataclass
class Contributors:
    """A daily file's figure comes first, and then the larger of the recorded trades and the exchange's candle."""

    reported: Volumes = field(default_factory=dict)
    traded: Volumes = field(default_factory=dict)
    candles: Volumes = field(default_factory=dict)
    quarter: date = date.min
    chosen: list[ContributingExchanges] = field(default_factory=list)

    def add_rows(self, rows: MarketDay) -> None:
        day, venues = day_end_ns(date.fromisoformat(rows.date)) // DAY_NS - 1, rows.venues
        for asset, exchange, volume in zip(venues.assets, venues.exchanges, venues.volumes_usd, strict=True):
            _on(self.reported, day, asset)[exchange] = volume

    def add_trades(self, trades: TradeArrays | TradeColumns) -> None:
        trades = TradeArrays.of(trades)
        markets, values = trades.markets, trades.prices * trades.quantities
        for day, rows in trades.by_day():
            used, places = in_order_of_first_use(trades.market_indexes[rows], len(markets))
            # This adds one after another, in the order of the trades.
            sums, by_asset = np.bincount(places, values[rows]).tolist(), self.traded.get(day, {})
            for (exchange, _, quote, asset), value in zip(map(markets.__getitem__, used.tolist()), sums, strict=True):
                if quote == USD:
                    volumes = by_asset.get(asset) or _on(self.traded, day, asset)
                    volumes[exchange] = volumes.get(exchange, 0) + value

    def correct(self, trade: TradeCorrection) -> None:
        for figures, sign in ((trade.standing, -1), (trade.corrected, 1)):
            if figures.time_ns and trade.market.quote == USD:
                volumes, exchange = (
                    _on(self.traded, figures.time_ns // DAY_NS, trade.market.asset),
                    trade.market.exchange,
                )
                volumes[exchange] = max(0, volumes.get(exchange, 0) + sign * figures.price * figures.quantity)

    def add_candles(self, coverage: Coverage) -> None:
        for each in (each for each in coverage.markets if each.market.quote == USD):
            for start_ns, value in zip(each.days.starts_ns, each.days.values, strict=True):
                _on(self.candles, start_ns // DAY_NS, each.market.asset)[each.market.exchange] = value

    def review(self, quarter: date, eligibility: Eligibility) -> None:
        """An asset whose volumes do not reach back through the window keeps the choice that it has, or none."""
        self.quarter, end = quarter, day_end_ns(quarter) // DAY_NS - 1
        sources, start = (self.reported, self.traded, self.candles), end - WINDOW_DAYS
        chosen = {each.asset: each for each in self.chosen}
        for asset in {asset for source in sources for day in source if day <= start for asset in source[day]}:
            days = [self._volumes_on(day, asset) for day in range(start, end)]
            exchanges = {each for day in days for each in day if eligibility.admits(each, VWAP)}
            volumes = {each: math.fsum(day.get(each, 0) for day in days) for each in exchanges}
            seated = choose(volumes, chosen.pop(asset, ContributingExchanges()).exchanges)
            if seated:
                chosen[asset] = ContributingExchanges(
                    asset=asset, exchanges=seated, volumes_usd=map(volumes.__getitem__, seated)
                )
        self.chosen = [chosen[asset] for asset in sorted(chosen)]

    def _volumes_on(self, day: int, asset: str) -> dict[str, float]:
        reported, traded, candles = (
            each.get(day, {}).get(asset, {}) for each in (self.reported, self.traded, self.candles)
        )
        return {each: max(traded.get(each, 0), candles.get(each, 0)) for each in traded | candles} | reported


def _on(volumes: Volumes, day: int, asset: str) -> dict[str, float]:
    if day not in volumes:
        for old in [each for each in volumes if each < day - KEPT_DAYS]:
            del volumes[old]
    return volumes.setdefault(day, {}).setdefault(asset, {})


def quarter_of(day: date) -> date:
    return date(day.year, day.month - (day.month - 1) % 3, 1)
