"""Prices as reconstitution and calculation see them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from indexsmith.core.listings import prices_of
from indexsmith.core.markets import NEW_YORK
from indexsmith.v1.market_pb2 import MarketDay
from indexsmith.v1.rates_pb2 import RATE_STATUS_STALE, RATE_STATUS_WARMING, Rates, Settlement


class Quotes(NamedTuple):
    """The prices of one moment, and which of them are stale."""

    prices: dict[str, float]
    stale: set[str]


def rate_quotes(shards: Iterable[Rates | Settlement], method: str) -> Quotes:
    quotes = Quotes({}, set())
    for columns in (columns for shard in shards for columns in shard.methods if columns.method == method):
        # A slice of a repeated field is a list, and quicker to make than to iterate.
        assets, statuses = columns.assets[:], columns.statuses[:]
        quotes.prices.update(zip(assets, columns.values[:], strict=True))
        if RATE_STATUS_STALE in statuses:
            quotes.stale.update(
                each for each, status in zip(assets, statuses, strict=True) if status == RATE_STATUS_STALE
            )
    return quotes


def warming_assets(shards: Iterable[Rates | Settlement], method: str) -> frozenset[str]:
    found = (
        each
        for shard in shards
        for each in shard.methods
        if each.method == method and RATE_STATUS_WARMING in each.statuses[:]
    )
    return frozenset(
        asset
        for each in found
        for asset, status in zip(each.assets, each.statuses, strict=True)
        if status == RATE_STATUS_WARMING
    )


def daily_quotes(day: MarketDay) -> Quotes:
    return Quotes(prices_of(day), set())


def substitutes(quotes: Quotes, fallback: Quotes) -> set[str]:
    """The assets whose own rate is missing, or is stale while the fallback is not."""
    return (fallback.prices.keys() - quotes.prices.keys()) | (quotes.stale & (fallback.prices.keys() - fallback.stale))


def with_fallback(quotes: Quotes, fallback: Quotes) -> Quotes:
    assets = substitutes(quotes, fallback)
    prices = quotes.prices | {asset: fallback.prices[asset] for asset in assets}
    return Quotes(prices, (quotes.stale - assets) | (fallback.stale & assets))


def closing_method(method: str, close_name: str) -> str:
    """Keeps the closes of one place apart from those of another."""
    return method if close_name == NEW_YORK else f"{method} {close_name}"


@dataclass
class LastCloses:
    """Each asset's latest closing price, which is carried forward where a price is missing."""

    daily: dict[str, float] = field(default_factory=dict)
    # By `closing_method`; only the settlements that are newer than the asset's last daily close.
    settled: dict[str, dict[str, float]] = field(default_factory=dict)

    def record_day(self, quotes: Quotes) -> None:
        self.daily.update(quotes.prices)
        for prices in self.settled.values():
            for asset in prices.keys() & quotes.prices.keys():
                del prices[asset]

    def record_settlement(self, shards: Iterable[Settlement]) -> None:
        for shard in shards:
            for columns in shard.methods:
                prices = self.settled.setdefault(closing_method(columns.method, shard.close.name), {})
                prices.update(zip(columns.assets, columns.values, strict=True))

    def redenominate(self, asset: str, ratio: float) -> None:
        for prices in (self.daily, *self.settled.values()):
            if asset in prices:
                prices[asset] /= ratio

    def get(self, asset: str, method: str) -> float | None:
        return self.settled.get(method, {}).get(asset) or self.daily.get(asset)
