"""Tells a trade that has been recorded before, by its market and id."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from indexsmith.core.times import MINUTE_NS, SECOND_NS
from indexsmith.core.trade_arrays import MarketNames, TradeArrays, names_of
from indexsmith.ingest.numbered_trades import ABSENT, Integers, NumberedTrades, Rows, marks_of
from indexsmith.v1.market_pb2 import Market

_FORGET_EVERY_NS = 10 * MINUTE_NS
# Written in just one way, so that no two ids are one number.
_NUMBER, NUMBER_LIMIT = re.compile(r"0|[1-9][0-9]{0,17}"), 10**18
_NUMBERS = msgspec.json.Decoder(list[int])
Booleans = NDArray[np.bool_]


@dataclass
class RecentTrades:
    # By market and an id that is no number: the time, price and quantity. Others pass through it on their way.
    seen: dict[str, dict[str, tuple[int, float, float]]] = field(default_factory=dict)
    forgotten_before_ns: int = 0
    numbered: NumberedTrades = field(default_factory=NumberedTrades)

    def __post_init__(self) -> None:
        self._is_sorted_out = False

    def know(self, market: Market, trade_id: str, figures: tuple[int, float, float]) -> None:
        self.seen.setdefault(_key_of(names_of(market)), {})[trade_id] = figures
        self._is_sorted_out = False

    def forget(self, before_ns: int) -> None:
        if before_ns >= self.forgotten_before_ns + _FORGET_EVERY_NS:
            self._sort_out()
            self.forgotten_before_ns = before_ns
            self.numbered.forget(before_ns // SECOND_NS)
            for market, trades in self.seen.items():
                self.seen[market] = {key: trade for key, trade in trades.items() if trade[0] >= before_ns}

    def screen(self, trades: TradeArrays, is_sound: Booleans) -> tuple[Booleans, Booleans]:
        """Which repeat an id, and which of those have other figures. It remembers the rest, if they are sound."""
        self._sort_out()
        keys, ids = list(map(_key_of, trades.markets)), _numbers_in(trades.trade_ids.tolist())
        markets = self.numbered.numbers_of(keys)[trades.market_indexes]
        rows = Rows(markets, ids, trades.times_ns // SECOND_NS, marks_of(trades.prices, trades.quantities))
        earlier, numbered = np.full(len(ids), ABSENT), np.flatnonzero(ids != ABSENT)
        earlier[numbered] = self.numbered.find(markets[numbered], ids[numbered])
        _find_within(rows, numbered[earlier[numbered] == ABSENT], is_sound, earlier)
        repeats = earlier != ABSENT
        differs = repeats & (earlier != rows.marks)
        self.numbered.add(rows.take((ids != ABSENT) & is_sound & ~repeats))

        others = np.flatnonzero(ids == ABSENT)
        columns = (each.tolist() for each in (others, is_sound[others], *trades.take(others)[1:]))
        for row, sound, index, time_ns, price, quantity, trade_id in zip(*columns, strict=True):
            if figures := self.seen.setdefault(keys[index], {}).get(trade_id):
                repeats[row], differs[row] = True, figures[1:] != (price, quantity)
            elif sound and trade_id:
                self.seen[keys[index]][trade_id] = time_ns, price, quantity
        return repeats, differs

    def _sort_out(self) -> None:
        """Moves the numbered trades that `know`, or an earlier version, has left in `seen`."""
        for market, trades in () if self._is_sorted_out else self.seen.items():
            if names := list(filter(_NUMBER.fullmatch, trades)):
                times_ns, prices, quantities = map(np.array, zip(*map(trades.pop, names), strict=True))
                markets = self.numbered.numbers_of([market]).repeat(len(names))
                marks = marks_of(prices.astype(np.float64), quantities.astype(np.float64))
                self.numbered.add(Rows(markets, _numbers_in(names), times_ns // SECOND_NS, marks))
        self._is_sorted_out = True


@lru_cache(maxsize=1 << 15)
def _key_of(market: MarketNames) -> str:
    exchange, base, quote, _ = market
    return f"{exchange} {base}/{quote}"


def number_of(trade_id: str) -> int:
    """ABSENT for an id that is none."""
    return int(trade_id) if _NUMBER.fullmatch(trade_id) else ABSENT


def _numbers_in(ids: list[str]) -> Integers:
    text = ",".join(ids).encode()
    # JSON allows no leading zero.
    with suppress(msgspec.DecodeError, OverflowError):
        if not text.translate(None, b"0123456789,") and len(listed := _NUMBERS.decode(b"[%b]" % text)) == len(ids):
            numbers = np.fromiter(listed, np.int64, len(ids))
            return np.where(numbers < NUMBER_LIMIT, numbers, ABSENT)
    return np.array(list(map(number_of, ids)), np.int64)


def _find_within(rows: Rows, unknown: Integers, is_sound: Booleans, earlier: Integers) -> None:
    """Sets the earlier mark of those that repeat a sound trade of their own batch."""
    # Equal trades have equal sums. Others seldom do, and that only costs time.
    sums = np.sort(rows.ids[unknown] + rows.markets[unknown] * 0x2545F4914F6CDD1D)
    if (sums[1:] == sums[:-1]).any():
        firsts: dict[tuple[int, int], int] = {}
        for row, market, number, _, mark in zip(
            *(each.tolist() for each in (unknown, *rows.take(unknown))), strict=True
        ):
            earlier[row] = firsts.get((market, number), ABSENT)
            if is_sound[row]:
                firsts.setdefault((market, number), mark)
