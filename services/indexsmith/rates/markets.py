"""The markets that a shard has seen, numbered so that the methods can work on arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexsmith.core.markets import USD, USDC, is_usdc_pair
from indexsmith.core.trade_arrays import MarketNames, names_in
from indexsmith.v1.market_pb2 import Market

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]

IGNORED = -1


def no_floats() -> Floats:
    return np.zeros(0)


def no_integers() -> Integers:
    return np.zeros(0, np.int64)


def no_booleans() -> Booleans:
    return np.zeros(0, np.bool_)


class Trades(NamedTuple):
    """Columns, in the order of arrival."""

    markets: Integers
    times_ns: Integers
    prices: Floats
    quantities: Floats

    def where(self, mask: Booleans) -> "Trades":
        if mask.all():
            return self
        return Trades(self.markets[mask], self.times_ns[mask], self.prices[mask], self.quantities[mask])


class AssetRates(NamedTuple):
    """By asset number. NaN is no rate."""

    values: Floats
    stale: Booleans


def widened(array: Floats, size: int, axis: int = 0, fill: float = 0.0) -> Floats:
    """`array` with room for `size` markets or assets."""
    padding = [(0, size - length if each == axis else 0) for each, length in enumerate(array.shape)]
    return np.pad(array, padding, constant_values=fill)


def add_at(array: Floats, places: Integers, values: Floats) -> None:
    """One after another, at places in the flattened array. With one index and not two, NumPy is ten times as quick."""
    assert array.flags.c_contiguous, "flattening must not copy it"
    np.add.at(array.reshape(-1), places, values)


def column_sums(ring: Floats) -> Floats:
    """Row after row, for any number of columns. NumPy would sum a lone column in pairs."""
    sums: Floats = ring.sum(axis=0) if ring.shape[1] > 1 else ring.cumsum(axis=0)[-1]
    return sums


def keep_latest(last_times_ns: Integers, last_prices: Floats, trades: Trades) -> None:
    """The latest stamp gives a market's last price; of equal stamps, the one that arrived last."""
    np.maximum.at(last_times_ns, trades.markets, trades.times_ns)
    latest, rows = (trades.times_ns == last_times_ns[trades.markets]).nonzero()[0], np.full(len(last_prices), -1)
    np.maximum.at(rows, trades.markets[latest], latest)
    markets = (rows >= 0).nonzero()[0]
    last_prices[markets] = trades.prices[rows[markets]]


@dataclass
class MarketTable:
    assets: list[str] = field(default_factory=list)
    # By market number: (asset, exchange, quote).
    keys: list[tuple[str, str, str]] = field(default_factory=list)
    asset_numbers: Integers = field(default_factory=no_integers)
    exchange_numbers: Integers = field(default_factory=no_integers)
    in_usdc: Booleans = field(default_factory=no_booleans)
    prices_usdc: Booleans = field(default_factory=no_booleans)
    # Market numbers sorted by key. Sums run in this order, whichever market was seen first.
    order: Integers = field(default_factory=no_integers)

    def __post_init__(self) -> None:
        self._numbers = {key: number for number, key in enumerate(self.keys)}
        self._by_names: dict[MarketNames, int] = {}

    @cached_property
    def listing_numbers(self) -> Integers:
        """By market number. An asset's markets on one exchange share one."""
        return np.unique(self.asset_numbers * len(self.keys) + self.exchange_numbers, return_inverse=True)[1]

    def number(self, market: Market) -> int:
        return int(self.numbers([market])[0])

    def numbers(self, markets: Iterable[Market]) -> Integers:
        """Adds those that are new. One that no method reads is IGNORED."""
        listed = names_in(markets)
        if not all(map(self._by_names.__contains__, listed)):
            self._add(listed)
        return np.fromiter(map(self._by_names.__getitem__, listed), np.int64, len(listed))

    def _add(self, markets: list[MarketNames]) -> None:
        known, is_usdc_price = self._numbers, []
        for names in markets:
            exchange, base, quote, asset = names
            if quote not in (USD, USDC) or base == quote:
                self._by_names[names] = IGNORED
                continue
            if (key := (asset, exchange, quote)) not in known:
                known[key] = len(self.keys)
                self.keys.append(key)
                is_usdc_price.append(is_usdc_pair(base, quote))
            self._by_names[names] = known[key]
        if is_usdc_price:
            self._number_afresh(is_usdc_price)

    def exchange_counts(self, markets: Booleans) -> Integers:
        """By asset number, among those markets."""
        return count_exchanges(self.asset_numbers[markets], self.exchange_numbers[markets], len(self.assets))

    def _number_afresh(self, is_usdc_price: list[bool]) -> None:
        """After markets have been added. An exchange has the number of its first market."""
        assets, exchanges = dict[str, int](), dict[str, int]()
        self.asset_numbers = np.array([assets.setdefault(asset, len(assets)) for asset, _, _ in self.keys])
        self.exchange_numbers = np.array([exchanges.setdefault(key[1], number) for number, key in enumerate(self.keys)])
        self.assets, self.in_usdc = list(assets), np.array([quote == USDC for _, _, quote in self.keys])
        self.prices_usdc = np.append(self.prices_usdc, is_usdc_price)
        vars(self).pop("listing_numbers", None)
        self.order = np.array(sorted(range(len(self.keys)), key=self.keys.__getitem__))


def count_exchanges(assets: Integers, exchanges: Integers, asset_count: int) -> Integers:
    """By asset number, given those two for each of some markets."""
    width = int(exchanges.max(initial=0)) + 1
    listings = np.sort(assets * width + exchanges)
    is_first = np.ones(len(listings), np.bool_)
    is_first[1:] = listings[1:] != listings[:-1]
    return np.bincount(listings[is_first] // width, minlength=asset_count)


def add_to_ring(ring: Floats, span_ns: int, last: int, newest: int, trades: Trades) -> Trades:
    """Turns a ring of quantities, [span, market], on from span `last`. Returns the trades that fall in it."""
    size = len(ring)
    if newest > last:
        ring[np.arange(max(last, newest - size) + 1, newest + 1) % size] = 0
    trades = trades.where(trades.times_ns >= (newest - size + 1) * span_ns)
    add_at(ring, trades.times_ns // span_ns % size * ring.shape[1] + trades.markets, trades.quantities)
    return trades
