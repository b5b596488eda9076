"""The `daily` file."""

import math
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from indexsmith.core import wire
from indexsmith.core.errors import InputError
from indexsmith.ingest.files.daily_columns import dates_of, figures_of, has_prices
from indexsmith.ingest.files.data_checks import History, check_history
from indexsmith.ingest.files.findings import Finding
from indexsmith.ingest.files.identities import Identities
from indexsmith.ingest.files.records import Conflicts
from indexsmith.ingest.files.symbol_book import SymbolBook
from indexsmith.ingest.files.table import Coded, Table
from indexsmith.v1.market_pb2 import MarketDay

# The figures of a row are its price, market cap, supply and volume.
_VOLUME = 3
_FIGURE_FIELDS = [
    MarketDay.DESCRIPTOR.fields_by_name[name].number for name in ("prices", "market_caps", "supplies", "volumes_usd")
]
Key = TypeVar("Key", str, date)


def read_days(
    tables: Sequence[Table],
    warnings: list[str],
    identities: Identities | None = None,
    findings: list[Finding] | None = None,
) -> list[MarketDay]:
    """In order of date, each ordered by asset. `findings` takes what the data checks find."""
    if not tables:
        return []
    if not any(map(has_prices, tables)):
        raise InputError(f"{tables[0].path}: has only volumes; give it together with a daily file that has prices")
    rows = _Rows(tables, warnings, identities or Identities(SymbolBook([]), {}))
    order = rows.with_a_close(rows.distinct_in_order(), warnings)
    firsts, figures = rows.merge_venues(order)
    rows.keep_only_volumes()
    if findings is not None:
        findings += check_history(rows.history(firsts, figures))
    spans = zip(_spans(rows.date_codes[order]), _spans(rows.date_codes[firsts]), strict=True)
    return [rows.market_day(order[every], firsts[merged], figures[:, merged]) for every, merged in spans]


def _spans(codes: NDArray[np.int64]) -> list[slice]:
    return [slice(*ends) for ends in pairwise([*np.flatnonzero(np.diff(codes, prepend=-1)), len(codes)])]


def _coded(columns: Sequence[Coded[Key]]) -> tuple[list[Key], NDArray[np.int64]]:
    values = sorted({value for column in columns for value in column.values})
    codes = {value: code for code, value in enumerate(values)}
    return values, np.concatenate([np.array([codes[each] for each in one.values])[one.codes] for one in columns])


class _Rows:
    """The rows of all the files, with dates, assets and exchanges as codes that sort as they do."""

    def __init__(self, tables: Sequence[Table], warnings: list[str], identities: Identities) -> None:
        self._tables, self._conflicts = tables, Conflicts()
        dates = [dates_of(table) for table in tables]
        self.dates, self.date_codes = _coded(dates)
        assets, self.asset_codes = _coded(identities.assets_of(tables, dates))
        self.assets = np.array(assets, dtype=object)
        self.exchanges, self.exchange_codes = _coded([table.parse("exchange", str.lower) for table in tables])
        self._is_venue = np.array([bool(each) for each in self.exchanges])[self.exchange_codes]
        figures = [figures_of(table, warnings) for table in tables]
        self.figures = np.concatenate(figures, axis=1) if figures[1:] else figures[0]
        for table in (table for table in tables if not has_prices(table)):
            table.refuse("exchange", ~np.array(table.parse("exchange", bool).rows()), "is empty")

    def distinct_in_order(self) -> NDArray[np.int64]:
        keys = (self.date_codes * len(self.assets) + self.asset_codes) * len(self.exchanges) + self.exchange_codes
        order = np.argsort(keys, kind="stable")
        ordered_keys = keys[order]
        repeats = np.flatnonzero(np.diff(ordered_keys) == 0)
        differing = repeats[(self.figures[:, order[repeats]] != self.figures[:, order[repeats + 1]]).any(axis=0)]
        for at in differing[np.unique(ordered_keys[differing], return_index=True)[1]]:
            group = order[slice(*np.searchsorted(ordered_keys, [ordered_keys[at], ordered_keys[at] + 1]))]
            self._conflict(order[at], order[at + 1], group.tolist(), "")
        self._conflicts.raise_any()
        return np.delete(order, repeats + 1)

    def with_a_close(self, order: NDArray[np.int64], warnings: list[str]) -> NDArray[np.int64]:
        """Volumes alone must not make a day, on which every price would be carried."""
        is_priced = np.concatenate([np.full(len(table), has_prices(table)) for table in self._tables])
        if is_priced.all():
            return order
        keys = self.date_codes * len(self.assets) + self.asset_codes
        kept = np.isin(keys[order], keys[is_priced])
        if len(lost := order[~kept]):
            first = self._subject(lost[0])
            warnings.append(f"Volumes with no row of prices are left out: {len(lost):,}, the first for {first}.")
        return order[kept]

    def merge_venues(self, order: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The first row of each asset on each date, and the asset's figures."""
        starts = np.flatnonzero(
            np.diff(self.date_codes[order] * len(self.assets) + self.asset_codes[order], prepend=-1)
        )
        ends, figures = np.append(starts[1:], len(order)), self.figures.take(order[starts], axis=1)
        for group in np.flatnonzero(ends - starts > 1):
            figures[:, group] = self._merged(order[starts[group] : ends[group]].tolist())
        self._conflicts.raise_any()
        return order[starts], figures

    def keep_only_volumes(self) -> None:
        """Once the venues are merged. The days that follow take as much memory again."""
        self._volumes = self.figures[_VOLUME].copy() if self._is_venue.any() else np.zeros(0)
        del self.figures

    def market_day(self, rows: NDArray[np.int64], firsts: NDArray[np.int64], figures: NDArray[np.float64]) -> MarketDay:
        day = MarketDay(date=self.dates[self.date_codes[rows[0]]].isoformat())
        if len(venues := rows[self._is_venue[rows]]):
            day.venues.assets.extend(self.assets[self.asset_codes[venues]].tolist())
            day.venues.exchanges.extend(self.exchanges[code] for code in self.exchange_codes[venues])
            day.venues.volumes_usd.extend(self._volumes[venues].tolist())
        day.assets.extend(self.assets[self.asset_codes[firsts]].tolist())
        day.MergeFromString(b"".join(map(wire.doubles, _FIGURE_FIELDS, figures)))
        return day

    def history(self, firsts: NDArray[np.int64], figures: NDArray[np.float64]) -> History:
        by_asset = np.argsort(self.asset_codes[firsts].astype(np.min_scalar_type(len(self.assets))), kind="stable")
        rows, (prices, caps, supplies) = firsts[by_asset], figures[:_VOLUME].take(by_asset, axis=1)
        np.divide(caps, prices, out=supplies, where=(supplies == 0) & (prices > 0))
        ordinals = np.array([day.toordinal() for day in self.dates])[self.date_codes[rows]]
        return History(self.assets.tolist(), self.asset_codes[rows], ordinals, prices, supplies)

    def _merged(self, rows: list[int]) -> list[float]:
        """One asset's figures. Its volume is the sum over its exchanges, and a row without one gives the rest."""
        venues = [row for row in rows if self._is_venue[row]]
        merged = []
        for figure in self.figures[:_VOLUME]:
            given = [row for row in rows if figure[row]]
            others = [row for row in given if figure[row] != figure[given[0]]]
            if others and given[0] in venues:
                self._conflict(given[0], others[0], given, "; put the asset's own figures in a row with no exchange")
            merged.append(figure[given[0]] if given else 0.0)
        return [*merged, math.fsum(self.figures[_VOLUME, venues])]

    def _conflict(self, first: int, second: int, rows: list[int], advice: str) -> None:
        cause = f"has other figures for {self._subject(first)}"
        self._conflicts.add(self._locate(first), self._locate(second), map(self._locate, rows), cause, advice)

    def _subject(self, row: int) -> str:
        return f"{self.assets[self.asset_codes[row]]!r} on {self.dates[self.date_codes[row]]}"

    def _locate(self, row: int) -> tuple[Table, int]:
        for table in self._tables:
            if row < len(table):
                break
            row -= len(table)
        return table, int(row)
