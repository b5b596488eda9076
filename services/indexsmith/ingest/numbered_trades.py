"""Remembers trades whose ids are numbers, exactly and in about six bytes each.

An hour of a busy market is millions of trades, and every snapshot of ingest holds them.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

Integers = NDArray[np.int64]
ABSENT = -1
# Packing this many holds up a tick for a few milliseconds.
_SEGMENT_ROWS = 1 << 15


class Rows(NamedTuple):
    markets: Integers
    ids: Integers
    seconds: Integers
    # 32 bits of its price and quantity, which tell a repeat from another trade with its id.
    marks: Integers

    def take(self, rows: Integers | NDArray[np.bool_]) -> "Rows":
        return Rows._make(column[rows] for column in self)


def no_rows() -> Rows:
    return Rows._make(np.zeros(0, np.int64) for _ in Rows._fields)


def marks_of(prices: NDArray[np.float64], quantities: NDArray[np.float64]) -> Integers:
    mixed = prices.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) + quantities.view(np.uint64)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    marks: Integers = (mixed >> np.uint64(32)).astype(np.int64)
    return marks


class _Index:
    def __init__(self, rows: Rows) -> None:
        self._ids, ranks = np.unique(rows.ids, return_inverse=True)
        keys = rows.markets * len(self._ids) + ranks
        order = np.argsort(keys, kind="stable")
        self._keys, self._marks = keys[order], rows.marks[order]

    def find(self, markets: Integers, ids: Integers) -> Integers:
        """Of two with one id, the later."""
        if not len(self._ids):
            return np.full(len(ids), ABSENT)
        ranks = np.searchsorted(self._ids, ids, "right") - 1
        keys = markets * len(self._ids) + ranks
        places = np.searchsorted(self._keys, keys, "right") - 1
        return np.where((self._ids[ranks] == ids) & (self._keys[places] == keys), self._marks[places], ABSENT)


@dataclass
class Segment:
    """Rows in order of market, so that their differences pack to almost nothing."""

    differences: bytes
    marks: bytes
    last_second: int
    # By market number: its lowest and highest id here.
    lowest: Integers
    highest: Integers
    # How many were packed before it, where that is known.
    number: int = ABSENT

    def __post_init__(self) -> None:
        # Built when a repeat is first looked for, which is seldom.
        self.index: _Index | None = None

    @classmethod
    def of(cls, rows: Rows, number: int = ABSENT) -> "Segment":
        size = int(rows.markets.max()) + 1
        rows = rows.take(np.argsort(rows.markets.astype(np.min_scalar_type(size)), kind="stable"))
        starts = np.flatnonzero(np.diff(rows.markets, prepend=-1))
        lowest, highest = np.full(size, np.iinfo(np.int64).max), np.full(size, ABSENT)
        lowest[rows.markets[starts]] = np.minimum.reduceat(rows.ids, starts)
        highest[rows.markets[starts]] = np.maximum.reduceat(rows.ids, starts)
        # Byte by byte, as most of a difference's bytes are zero.
        planes = [np.diff(each, prepend=0).astype("<i8").view(np.uint8).reshape(-1, 8).T for each in rows[:3]]
        packed = isal_zlib.compress(b"".join(np.ascontiguousarray(each).data for each in planes), 1)
        return cls(packed, rows.marks.astype("<u4").tobytes(), int(rows.seconds.max()), lowest, highest, number)

    def rows(self) -> Rows:
        planes = np.frombuffer(isal_zlib.decompress(self.differences), np.uint8).reshape(3, 8, -1)
        columns = planes.transpose(0, 2, 1).copy().view("<i8").reshape(3, -1).cumsum(axis=1)
        return Rows._make([*columns, np.frombuffer(self.marks, "<u4").astype(np.int64)])

    def may_hold(self, markets: Integers, ids: Integers) -> Integers:
        listed = np.minimum(markets, len(self.lowest) - 1)
        return np.flatnonzero((listed == markets) & (self.lowest[listed] <= ids) & (ids <= self.highest[listed]))


@dataclass
class NumberedTrades:
    # By market number.
    markets: list[str] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    recent: Rows = field(default_factory=no_rows)
    first_second: int = 0
    packed_count: int = 0

    def __post_init__(self) -> None:
        self._numbers = {market: number for number, market in enumerate(self.markets)}
        # By market number. An id above its market's highest is new, and nearly all are.
        self._highest = np.full(len(self.markets), ABSENT)
        np.maximum.at(self._highest, self.recent.markets, self.recent.ids)
        packed, self.segments = self.segments, []
        self.extend(packed)

    def extend(self, segments: list[Segment]) -> None:
        self.segments += segments
        for each in segments:
            np.maximum(own := self._highest[: len(each.highest)], each.highest, out=own)

    def numbers_of(self, markets: list[str]) -> Integers:
        if not all(map(self._numbers.__contains__, markets)):
            new = [each for each in dict.fromkeys(markets) if each not in self._numbers]
            self._numbers |= {market: number for number, market in enumerate(new, len(self.markets))}
            self.markets += new
            self._highest = np.append(self._highest, np.full(len(new), ABSENT))
        return np.fromiter(map(self._numbers.__getitem__, markets), np.int64, len(markets))

    def find(self, markets: Integers, ids: Integers) -> Integers:
        """The mark of each that is remembered, and otherwise ABSENT."""
        marks, doubtful = np.full(len(ids), ABSENT), np.flatnonzero(ids <= self._highest[markets])

        def look(index: _Index, rows: Integers) -> None:
            found = index.find(markets[rows], ids[rows])
            marks[rows] = np.where(found == ABSENT, marks[rows], found)

        if len(doubtful):
            for segment in self.segments:
                if len(within := segment.may_hold(markets[doubtful], ids[doubtful])):
                    segment.index = segment.index or _Index(self._kept(segment.rows()))
                    look(segment.index, doubtful[within])
            look(_Index(self.recent.take(np.isin(self.recent.ids, ids[doubtful]))), doubtful)
        return marks

    def add(self, rows: Rows) -> None:
        np.maximum.at(self._highest, rows.markets, rows.ids)
        self.recent = Rows._make(map(np.concatenate, zip(self.recent, rows, strict=True)))
        if len(self.recent.ids) >= _SEGMENT_ROWS:
            self.segments.append(Segment.of(self.recent, self.packed_count))
            self.recent, self.packed_count = no_rows(), self.packed_count + 1

    def forget(self, before_second: int) -> None:
        self.first_second, self.recent = before_second, self.recent.take(self.recent.seconds >= before_second)
        self.segments = [each for each in self.segments if each.last_second >= before_second]
        for each in self.segments:
            each.index = None

    def _kept(self, rows: Rows) -> Rows:
        return rows.take(rows.seconds >= self.first_second)
