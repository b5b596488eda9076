"""The `daily` file."""

import math
from collections.abc import Callable, Sequence
from datetime import date
from itertools import groupby, pairwise
from typing import NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from indexsmith.ingest.files.table import Table
from indexsmith.ingest.files.values import parse_date, parse_name
from indexsmith.v1.market_pb2 import MarketDay

# The figures of a row are its price, market cap, supply and volume.
_VOLUME = 3
Key = TypeVar("Key", str, date)


def read_days(tables: Sequence[Table], warnings: list[str]) -> list[MarketDay]:
    """In order of date, each ordered by asset."""
    if not tables:
        return []
    rows = _Rows(tables, warnings)
    order = rows.distinct_in_order()
    starts = [*np.flatnonzero(np.diff(rows.date_codes[order], prepend=-1)), len(order)]
    return [rows.market_day(order[start:end]) for start, end in pairwise(starts)]


class _Rows:
    """The rows of all the files, with dates, assets and exchanges as codes that sort as they do."""

    def __init__(self, tables: Sequence[Table], warnings: list[str]) -> None:
        self._tables = tables
        self.dates, self.date_codes = self._coded("date", parse_date)
        assets, self.asset_codes = self._coded("asset", parse_name)
        self.assets = np.array(assets, dtype=object)
        self.exchanges, self.exchange_codes = self._coded("exchange", str.lower)
        self.figures = np.concatenate([_figures(table, warnings) for table in tables], axis=1)

    def _coded(self, name: str, parser: Callable[[str], Key]) -> tuple[list[Key], NDArray[np.int64]]:
        columns = [table.parse(name, parser) for table in self._tables]
        values = sorted({value for column in columns for value in column.values})
        codes = {value: code for code, value in enumerate(values)}
        return values, np.concatenate([np.array([codes[each] for each in one.values])[one.codes] for one in columns])

    def distinct_in_order(self) -> NDArray[np.int64]:
        keys = (self.date_codes * len(self.assets) + self.asset_codes) * len(self.exchanges) + self.exchange_codes
        order = np.argsort(keys, kind="stable")
        repeats = np.flatnonzero(np.diff(keys[order]) == 0)
        differing = repeats[(self.figures[:, order[repeats]] != self.figures[:, order[repeats + 1]]).any(axis=0)]
        if len(differing):
            self._conflict(order[differing[0]], order[differing[0] + 1], "")
        return np.delete(order, repeats + 1)

    def market_day(self, rows: NDArray[np.int64]) -> MarketDay:
        day = MarketDay(date=self.dates[self.date_codes[rows[0]]].isoformat())
        if any(self.exchanges):
            groups = [list(group) for _, group in groupby(rows.tolist(), key=self.asset_codes.__getitem__)]
            figures = np.array([self._merge_venues(day, group) for group in groups]).T
            rows = np.array([group[0] for group in groups])
        else:
            figures = self.figures[:, rows]
        day.assets.extend(self.assets[self.asset_codes[rows]].tolist())
        for column, values in zip((day.prices, day.market_caps, day.supplies, day.volumes_usd), figures, strict=True):
            column.extend(values.tolist())
        return day

    def _merge_venues(self, day: MarketDay, rows: list[int]) -> list[float]:
        """One asset's figures. Its volume is the sum over its exchanges, and a row without one gives the rest."""
        venues = [row for row in rows if self.exchanges[self.exchange_codes[row]]]
        for row in venues:
            day.venues.assets.append(self.assets[self.asset_codes[row]])
            day.venues.exchanges.append(self.exchanges[self.exchange_codes[row]])
            day.venues.volumes_usd.append(self.figures[_VOLUME, row])
        merged = []
        for figure in self.figures[:_VOLUME]:
            given = [row for row in rows if figure[row]]
            others = [row for row in given if figure[row] != figure[given[0]]]
            if others and given[0] in venues:
                self._conflict(given[0], others[0], "; put the asset's own figures in a row with no exchange")
            merged.append(figure[given[0]] if given else 0.0)
        return [*merged, math.fsum(self.figures[_VOLUME, venues or rows])]

    def _conflict(self, first: int, second: int, advice: str) -> NoReturn:
        subject = f"{self.assets[self.asset_codes[first]]!r} on {self.dates[self.date_codes[first]]}"
        (table, position), (other, other_position) = self._locate(second), self._locate(first)
        table.fail(position, f"has other figures for {subject} than {other.place(other_position)}{advice}")

    def _locate(self, row: int) -> tuple[Table, int]:
        for table in self._tables:
            if row < len(table):
                break
            row -= len(table)
        return table, row


def _figures(table: Table, warnings: list[str]) -> NDArray[np.float64]:
    # Vendors' volumes are sometimes negative. The row's price is still good, and a gap in it would cost more.
    volumes = table.numbers("volume_usd", negative_ok=True)
    if len(negative := np.flatnonzero(volumes < 0)):
        first = f"the first in row {table.row_numbers[int(negative[0])]}"
        warnings.append(f"{table.path.name}: negative volume is read as none ({len(negative)} found, {first}).")
    prices = table.numbers("price")
    return np.stack([prices, table.numbers("market_cap"), table.numbers("supply"), np.maximum(volumes, 0)])
