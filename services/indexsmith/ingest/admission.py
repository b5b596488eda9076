"""Decides which trades enter the record, and which shards read them."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from indexsmith.core.markets import is_usdc_pair, shard_of
from indexsmith.core.times import DAY_NS, EARLIEST_NS, HOUR_NS, LATEST_NS, MINUTE_NS
from indexsmith.core.trade_arrays import MarketNames, TradeArrays, in_order_of_first_use
from indexsmith.core.trades import TradeColumns
from indexsmith.ingest.checks import LARGEST, SMALLEST
from indexsmith.ingest.repeats import Booleans, RecentTrades
from indexsmith.ingest.symbols import SymbolTable
from indexsmith.v1.market_pb2 import TradeBatch
from indexsmith.v1.restatement_pb2 import TradeCorrection

# An older trade is outside every VWAP and settlement to come. The limit bounds the memory of trade ids.
MAX_LATE_NS = HOUR_NS
MAX_EARLY_NS = 10 * MINUTE_NS
# A batch is at most one tick of a file, so this is about a month of them.
_MAX_BATCHES = 500_000
_OTHER_FIGURES = "trades that repeat an id with another price or quantity"


class Admitted(NamedTuple):
    # Each market names its asset.
    trades: TradeArrays
    repeats: int
    # By reason.
    refused: dict[str, TradeArrays]


@dataclass
class Admission(RecentTrades):
    # The digests of imported batches, oldest first. They tell a repeated file once its trade ids are forgotten.
    batches: dict[int, None] = field(default_factory=dict)

    def remember_whole(self, digest: int) -> None:
        self.batches[digest] = None
        if len(self.batches) > _MAX_BATCHES:
            self.batches = dict.fromkeys(list(self.batches)[_MAX_BATCHES // 10 :])

    def remember(self, added: TradeCorrection) -> None:
        """A trade that a restatement has added must not count again if it comes late."""
        figures = added.corrected
        self.know(added.market, added.trade_id, (figures.time_ns, figures.price, figures.quantity))

    def admit(
        self, batch: TradeBatch | TradeArrays, now_ns: int, live: bool, symbols_on: Callable[[int], SymbolTable]
    ) -> Admitted:
        """`symbols_on` takes the number of a UTC day, as a symbol can pass from one asset to another."""
        given, earliest_ns = TradeArrays.of(batch), max(now_ns - MAX_LATE_NS, EARLIEST_NS)
        self.forget(earliest_ns)
        figures, times_ns = np.stack([given.prices, given.quantities]), given.times_ns
        faults = {
            "trades whose price or quantity is not a positive number": ~(
                (figures >= SMALLEST) & (figures <= LARGEST)
            ).all(0),
            "trades stamped more than an hour behind the platform's clock": times_ns < earliest_ns,
            "trades stamped more than ten minutes ahead of the platform's clock": times_ns
            >= (now_ns + MAX_EARLY_NS if live else LATEST_NS),
        }
        named, ambiguities = _named(given, ~np.any(list(faults.values()), axis=0), symbols_on)
        faults |= ambiguities
        repeats, differs = self.screen(given, ~np.any(list(faults.values()), axis=0))
        refused, is_left = {_OTHER_FIGURES: differs}, ~repeats
        for reason, applies in faults.items():
            refused[reason], is_left = applies & is_left, is_left & ~applies
        in_order = sorted((int(rows.argmax()), reason) for reason, rows in refused.items() if rows.any())
        return Admitted(
            named if is_left.all() else named.take(is_left),
            int((repeats & ~differs).sum()),
            {why: given.take(refused[why]) for _, why in in_order},
        )


def digest_of(batch: TradeBatch) -> int:
    return int.from_bytes(hashlib.blake2b(batch.SerializeToString(), digest_size=8).digest())


def shard_batches(trades: TradeArrays | TradeColumns, shard_count: int, batch_size: int) -> Iterator[TradeBatch]:
    return (part.to_batch(shards) for part, shards in by_shard(TradeArrays.of(trades), shard_count, batch_size))


def by_shard(trades: TradeArrays, shard_count: int, batch_size: int) -> Iterator[tuple[TradeArrays, tuple[int, ...]]]:
    """Batches with their readers. Each asset's trades keep their order, which is all that a rate depends on."""
    for own, shards in _by_readers(trades, shard_count) if shard_count > 1 else [(trades, (0,))]:
        for start in range(0, len(own.prices), batch_size):
            yield own.take(slice(start, start + batch_size)), shards


def _by_readers(trades: TradeArrays, shard_count: int) -> Iterator[tuple[TradeArrays, tuple[int, ...]]]:
    in_use = np.bincount(trades.market_indexes, minlength=len(trades.markets)).nonzero()[0].tolist()
    markets = [trades.markets[index] for index in in_use]
    usdc = {asset for _, base, quote, asset in markets if is_usdc_pair(base, quote)}
    # By market: its shard, or one more for all of them.
    choices = [*((each,) for each in range(shard_count)), tuple(range(shard_count))]
    readers = np.zeros(len(trades.markets), np.int64)
    readers[in_use] = [shard_count if each[3] in usdc else shard_of(each[3], shard_count) for each in markets]
    by_row = readers[trades.market_indexes]
    for choice in sorted(set(readers[in_use].tolist()), key=choices.__getitem__):
        yield trades.take(by_row == choice), choices[choice]


def _named(
    trades: TradeArrays, is_sound: Booleans, symbols_on: Callable[[int], SymbolTable]
) -> tuple[TradeArrays, dict[str, Booleans]]:
    """With each sound trade's asset in its market. Also gives, by reason, the rows whose symbol is that of several."""
    if all(asset for _, _, _, asset in trades.markets) and len(set(trades.markets)) == len(trades.markets):
        return trades, {}
    positions: dict[MarketNames, int] = {}
    indexes, days, ambiguous = np.zeros(len(is_sound), np.int64), trades.times_ns // DAY_NS, dict[str, Booleans]()
    for day in np.unique(days[is_sound]).tolist():
        rows = (is_sound & (days == day)).nonzero()[0]
        used, places = in_order_of_first_use(trades.market_indexes[rows], len(trades.markets))
        found: list[int] = []
        for names in map(trades.markets.__getitem__, used.tolist()):
            exchange, base, quote, asset = names
            if not asset:
                assets = symbols_on(day).assets_of(base, exchange)
                names = exchange, base, quote, assets[0]
                if len(assets) > 1:
                    marked = ambiguous.setdefault(_ambiguity(base, assets), np.zeros_like(is_sound))
                    marked[rows[places == len(found)]] = True
            found.append(positions.setdefault(names, len(positions)))
        indexes[rows] = np.array(found)[places]
    return trades._replace(markets=list(positions), market_indexes=indexes), ambiguous


def _ambiguity(symbol: str, assets: list[str]) -> str:
    return f"trades in {symbol}, which is the symbol of {' and '.join(assets)} (choose with --symbol {symbol}=ASSET)"
