"""One market's trades so far: which are repeats, and which are missing."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from indexsmith.core.trade_arrays import names_of
from indexsmith.ingest.repeats import number_of
from indexsmith.ingest.venues.base import Pair, Trade
from indexsmith.v1.market_pb2 import Market


class Hole(NamedTuple):
    """Trades that may be missing from a time on. Where the exchange counts them, exactly these ids."""

    since_ns: int
    ids: range | None = None


@dataclass
class Tape:
    pair: Pair
    market: Market
    # The highest id that the stream has shown, and a time no later than that trade.
    last_id: int | None = None
    last_time_ns: int = 0
    # True once the stream has been open for it, and its earlier trades have been asked for.
    has_started: bool = False

    def __post_init__(self) -> None:
        self.names = names_of(self.market)
        # Nearly every id is a number above all before it. Those are kept in order, with their times.
        self.highest, self._rising, self._rising_ns = -1, array("q"), array("q")
        self._others_ns: dict[str, int] = {}

    def is_new(self, trade: Trade) -> bool:
        """Remembers it too. An update to a trade is a repeat."""
        if (number := number_of(trade.trade_id)) > self.highest:
            self.highest = number
            self._rising.append(number)
            self._rising_ns.append(trade.time_ns)
        elif self._has_risen(number) or trade.trade_id in self._others_ns:
            return False
        else:
            self._others_ns[trade.trade_id] = trade.time_ns
        return True

    def remember_rising(self, ids: bytes, times_ns: bytes) -> None:
        """As 64-bit integers. Each id must be above the one before, and the first above `highest`."""
        self._rising.frombytes(ids)
        self._rising_ns.frombytes(times_ns)
        self.highest = self._rising[-1]

    def hole_up_to(self, last_id: int, time_ns: int) -> Hole | None:
        """The stream has shown that the trades up to an id exist, and that any later one is from `time_ns` on."""
        known, since_ns = self.last_id, self.last_time_ns
        if known is None or last_id >= known:
            self.last_id, self.last_time_ns = last_id, time_ns if time_ns > since_ns else since_ns
        if last_id - 1 == known and self._has(last_id):
            return None
        hole = Hole(since_ns, range(known + 1, last_id + 1)) if known is not None and last_id > known else None
        return hole if hole and self.missing(hole) else None

    def missing(self, hole: Hole) -> int:
        """How many of its ids have not come."""
        ids, others = hole.ids or range(0), self._others_ns
        size = ids.stop - ids.start
        rising = bisect_left(self._rising, ids.stop) - bisect_left(self._rising, ids.start)
        if size < len(others):
            return size - rising - sum(str(each) in others for each in ids)
        return size - rising - sum(int(each) in ids for each in others)

    def first_missing(self, ids: Iterable[int]) -> str:
        return next((str(each) for each in ids if not self._has(each)), "")

    def forget(self, before_ns: int) -> None:
        ids, times_ns = np.array(self._rising, np.int64), np.array(self._rising_ns, np.int64)
        self._rising, self._rising_ns = (array("q", each[times_ns >= before_ns].tobytes()) for each in (ids, times_ns))
        self._others_ns = {trade_id: time_ns for trade_id, time_ns in self._others_ns.items() if time_ns >= before_ns}

    def _has(self, number: int) -> bool:
        return self._has_risen(number) or str(number) in self._others_ns

    def _has_risen(self, number: int) -> bool:
        place = bisect_left(self._rising, number)
        return place < len(self._rising) and self._rising[place] == number
