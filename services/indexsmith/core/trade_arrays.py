"""Trades as arrays, for the paths that every trade takes."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from indexsmith.core import wire
from indexsmith.core.times import DAY_NS
from indexsmith.core.trades import TradeColumns
from indexsmith.v1.market_pb2 import Market, TradeBatch

# A market's exchange, base, quote and asset. Reading a message's fields costs ten times as much.
MarketNames = tuple[str, str, str, str]
Rows = NDArray[np.int64] | NDArray[np.bool_] | slice

names_of = attrgetter("exchange", "base", "quote", "asset")


class TradeArrays(NamedTuple):
    markets: Sequence[MarketNames]
    market_indexes: NDArray[np.int64]
    times_ns: NDArray[np.int64]
    prices: NDArray[np.float64]
    quantities: NDArray[np.float64]
    trade_ids: NDArray[np.object_]

    @classmethod
    def from_batch(cls, batch: TradeBatch) -> Self:
        return cls(
            names_in(batch.markets),
            np.array(batch.market_indexes, np.int64),
            np.array(batch.times_ns, np.int64),
            np.array(batch.prices, np.float64),
            np.array(batch.quantities, np.float64),
            np.fromiter(batch.trade_ids[:], object, len(batch.trade_ids)),
        )

    @classmethod
    def of(cls, trades: "TradeArrays | TradeColumns | TradeBatch") -> "TradeArrays":
        if isinstance(trades, TradeArrays):
            return trades
        return cls.from_batch(trades if isinstance(trades, TradeBatch) else trades.to_batch())

    @classmethod
    def joined(cls, parts: Sequence["TradeArrays"]) -> Self:
        positions: dict[MarketNames, int] = {}
        numbers = ([positions.setdefault(each, len(positions)) for each in part.markets] for part in parts)
        indexes = np.concatenate([np.take(own, part.market_indexes) for own, part in zip(numbers, parts, strict=True)])
        columns = zip(*(part[2:] for part in parts), strict=True)
        return cls._make([list(positions), indexes, *map(np.concatenate, columns)])

    def by_day(self) -> Iterator[tuple[int, Rows]]:
        """The number of each UTC day, and its rows."""
        days = self.times_ns // DAY_NS
        if len(days) and days.min() == days.max():
            yield int(days[0]), slice(None)
        else:
            yield from ((day, days == day) for day in np.unique(days).tolist())

    def take(self, rows: Rows) -> "TradeArrays":
        return TradeArrays._make([self.markets, *(column[rows] for column in self[1:])])

    def to_batch(self, shards: Sequence[int] = ()) -> TradeBatch:
        self.write_to(batch := TradeBatch(shards=shards))
        return batch

    def write_to(self, batch: TradeBatch) -> None:
        """Into one that has no trades. It lists only the markets in use, in order of their first trade."""
        used, positions = in_order_of_first_use(self.market_indexes, len(self.markets))
        fields = [
            *map(_listing, map(self.markets.__getitem__, used.tolist())),
            wire.small_integers(batch.MARKET_INDEXES_FIELD_NUMBER, positions),
            wire.fixed_integers(batch.TIMES_NS_FIELD_NUMBER, self.times_ns),
            wire.doubles(batch.PRICES_FIELD_NUMBER, self.prices),
            wire.doubles(batch.QUANTITIES_FIELD_NUMBER, self.quantities),
        ]
        batch.MergeFromString(b"".join(fields))
        batch.trade_ids.extend(self.trade_ids.tolist())


def names_in(markets: Iterable[Market]) -> list[MarketNames]:
    """A market that has been met before gives the same tuple, which is quick to look up."""
    return list(map(_names_from, map(Market.SerializeToString, markets)))


@lru_cache(maxsize=1 << 15)
def _names_from(message: bytes) -> MarketNames:
    return cast(MarketNames, names_of(Market.FromString(message)))


def in_order_of_first_use(codes: NDArray[np.int64], count: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Of codes below `count`, the distinct ones, and each code's position among those."""
    firsts = np.full(count, len(codes))
    np.minimum.at(firsts, codes, np.arange(len(codes)))
    used = codes[np.sort(firsts[firsts < len(codes)])]
    firsts[used] = np.arange(len(used))
    return used, firsts[codes]


@lru_cache(maxsize=1 << 15)
def _listing(names: MarketNames) -> bytes:
    exchange, base, quote, asset = names
    return TradeBatch(markets=[Market(exchange=exchange, base=base, quote=quote, asset=asset)]).SerializeToString()
