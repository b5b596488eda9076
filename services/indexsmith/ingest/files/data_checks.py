"""Looks for the usual defects of vendors' daily data. It only reports: no figure is changed."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexsmith.ingest.files.findings import MIGRATION, STALE_PRICE, SUPPLY_JUMP, Finding

# Up by half, or down by a third.
_JUMP_RATIO = 1.5
_STALE_ROWS = 7
# Two assets are one if their prices stay this close around the days on which supply leaves one for the other.
_SAME_PRICE = 0.02
_MIGRATION_DAYS = 15
_MIN_SHARED_DAYS = 5
_MAX_MOVED_RATIO = 3


class History(NamedTuple):
    """One entry a row, by asset and then by date. Zero is unknown."""

    assets: Sequence[str]
    asset_codes: NDArray[np.int64]
    ordinals: NDArray[np.int64]
    prices: NDArray[np.float64]
    supplies: NDArray[np.float64]

    def finding(self, check: str, row: int, detail: str, other: str = "") -> Finding:
        day, asset = date.fromordinal(self.ordinals[row]).isoformat(), self.assets[self.asset_codes[row]]
        return Finding(check, day, asset + other, detail, float(self.prices[row] * self.supplies[row]))

    def prices_around(self, row: int, ordinal: int) -> dict[int, float]:
        near = np.arange(max(0, row - 2 * _MIGRATION_DAYS), min(len(self.prices), row + 2 * _MIGRATION_DAYS))
        is_own = (self.asset_codes[near] == self.asset_codes[row]) & (self.prices[near] > 0)
        near = near[is_own & (abs(self.ordinals[near] - ordinal) <= _MIGRATION_DAYS)]
        return dict(zip(self.ordinals[near].tolist(), self.prices[near].tolist(), strict=True))


def check_history(history: History) -> list[Finding]:
    follows = np.diff(history.asset_codes) == 0
    before, after = history.supplies[:-1], history.supplies[1:]
    comparable = follows & (np.diff(history.ordinals) == 1) & (before > 0) & (after > 0)
    rises = np.flatnonzero(comparable & (after > before * _JUMP_RATIO)) + 1
    falls = np.flatnonzero(comparable & (before > after * _JUMP_RATIO)) + 1
    jumps = [_jump(history, row) for row in (*rises.tolist(), *falls.tolist())]
    return sorted([*jumps, *_stale_prices(history, follows), *_migrations(history, rises, falls)])


def _jump(history: History, row: int) -> Finding:
    before, after = history.supplies[row - 1 : row + 1].tolist()
    finding = history.finding(
        SUPPLY_JUMP, row, f"supply goes from {before:.6g} to {after:.6g}: {after / before - 1:+.0%}"
    )
    # By the smaller supply, or one absurd figure would make a small asset the largest.
    return finding._replace(size=float(history.prices[row]) * min(before, after))


def _stale_prices(history: History, follows: NDArray[np.bool_]) -> Iterator[Finding]:
    prices = history.prices
    # A dollar stablecoin is meant to stay put.
    same = follows & (prices[1:] == prices[:-1]) & (prices[1:] > 0) & (abs(prices[1:] - 1) > _SAME_PRICE)
    edges = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2)
    for first, last in edges[edges[:, 1] - edges[:, 0] + 1 >= _STALE_ROWS].tolist():
        yield history.finding(STALE_PRICE, first, f"price stays at {prices[first]:.6g} for {last - first + 1} rows")


def _migrations(history: History, rises: NDArray[np.int64], falls: NDArray[np.int64]) -> Iterator[Finding]:
    rises = rises[np.argsort(history.ordinals[rises], kind="stable")]
    days, gains = history.ordinals[rises], history.supplies[rises] - history.supplies[rises - 1]
    reported = set()
    for fall in falls.tolist():
        day, price, loss = history.ordinals[fall], history.prices[fall], -np.diff(history.supplies[fall - 1 : fall + 1])
        near = slice(*np.searchsorted(days, [day - _MIGRATION_DAYS, day + _MIGRATION_DAYS + 1]))
        alike = (gains[near] < loss * _MAX_MOVED_RATIO) & (loss < gains[near] * _MAX_MOVED_RATIO)
        alike &= abs(history.prices[rises[near]] - price) < price / 2
        for rise in rises[near][alike].tolist():
            old, new = history.asset_codes[[fall, rise]].tolist()
            if old != new and (old, new) not in reported and _move_together(history, fall, rise):
                reported.add((old, new))
                detail = "supply moves from the first to the second, and their prices agree"
                yield history.finding(MIGRATION, fall, detail, f" with {history.assets[new]}")


def _move_together(history: History, fall: int, rise: int) -> bool:
    old, new = (history.prices_around(row, history.ordinals[fall]) for row in (fall, rise))
    if len(days := sorted(old.keys() & new.keys())) < _MIN_SHARED_DAYS:
        return False
    # Any two stablecoins have one price.
    is_pegged = all(abs(old[day] - 1) <= _SAME_PRICE for day in days)
    return not is_pegged and bool(np.median([abs(new[day] / old[day] - 1) for day in days]) <= _SAME_PRICE)
