"""Gives ids to the rows of vendors' daily files, which have only a symbol or a name."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from indexsmith.ingest.files.findings import KEPT_APART, RENAMED, Finding
from indexsmith.ingest.files.layouts import squeezed
from indexsmith.ingest.files.symbol_book import SymbolBook, shared_symbol
from indexsmith.ingest.files.table import Coded, Table
from indexsmith.ingest.files.values import parse_name

# Between two snapshots, across a change of name.
_MAX_SUPPLY_RATIO = 1.25


class _Sighting(NamedTuple):
    day: date
    name: str
    supply: float


class Identities:
    def __init__(self, book: SymbolBook, chosen: Mapping[str, str]) -> None:
        """`chosen` is the user's word, by `SYMBOL` or `SYMBOL:NAME`."""
        self._book, self._chosen = book, chosen
        self.findings: list[Finding] = []

    def assets_of(self, tables: Sequence[Table], days: Sequence[Coded[date]]) -> list[Coded[str]]:
        """All tables are looked at together, as a symbol can pass to another asset between two files."""
        keyed = {table: dates.rows() for table, dates in zip(tables, days, strict=True) if table.shape.keyed_by}
        rows = {
            table: list(zip(table.parse("asset", parse_name).rows(), _sightings(table, dates), strict=True))
            for table, dates in keyed.items()
        }
        by_symbol: dict[str, set[_Sighting]] = defaultdict(set)
        for symbol, sighting in (row for each in rows.values() for row in each):
            if sighting.name and not self._choice(symbol, sighting.name):
                by_symbol[symbol].add(sighting)
        all_days = sorted({day for dates in keyed.values() for day in dates})
        holders = {symbol: self._holders(symbol, sorted(seen), all_days) for symbol, seen in sorted(by_symbol.items())}
        found = {}
        # The date on which each asset first had the name.
        by_name: dict[str, dict[str, date]] = defaultdict(dict)
        for table, each in rows.items():
            assets = [self._asset(table, position, *row, holders.get(row[0], [])) for position, row in enumerate(each)]
            found[table] = Coded(assets, np.arange(len(assets)))
            for asset, (_, seen) in zip(assets, each, strict=True):
                by_name[seen.name][asset] = min(seen.day, by_name[seen.name].get(asset, seen.day))
        for name, since in sorted(by_name.items()):
            if name and len(since) > 1:
                detail = f"{name} has several symbols, and is read as {' and '.join(sorted(since))}"
                self.findings.append(Finding(KEPT_APART, max(since.values()).isoformat(), name, detail))
        return [found[table] if table in found else table.parse("asset", parse_name) for table in tables]

    def _choice(self, symbol: str, name: str) -> str:
        return self._chosen.get(f"{symbol}:{name}".upper()) or self._chosen.get(symbol.upper(), "")

    def _holders(self, symbol: str, sightings: list[_Sighting], all_days: list[date]) -> list[list[str]]:
        """The names of each asset that had the symbol. A new name takes over where the old one's supply goes on."""
        holders: list[list[str]] = []
        names_on: dict[date, list[_Sighting]] = defaultdict(list)
        for seen in sightings:
            names_on[seen.day].append(seen)
        for seen in sightings:
            if any(seen.name in names for names in holders):
                continue
            position = all_days.index(seen.day)
            before = names_on[all_days[position - 1]] if position else []
            respelt = [name for names in holders for name in names if squeezed(name) == squeezed(seen.name)]
            old = next(iter(respelt + [each.name for each in before if _continues(each, seen)]), None)
            names = next((names for names in holders if old in names), None)
            if names and not any(_meet(names, seen.name, each) for each in names_on.values()):
                names.append(seen.name)
                detail = f"{old} and {seen.name} are read as one asset"
                self.findings.append(Finding(RENAMED, seen.day.isoformat(), symbol, detail))
                continue
            if holders:
                detail = f"{holders[-1][-1]} and {seen.name} are read as two assets, as nothing shows them to be one"
                self.findings.append(Finding(KEPT_APART, seen.day.isoformat(), symbol, detail))
            holders.append([seen.name])
        return holders

    def _asset(self, table: Table, position: int, label: str, seen: _Sighting, holders: list[list[str]]) -> str:
        if chosen := self._choice(label, seen.name):
            return chosen
        names = next((names for names in holders if seen.name in names), [])
        if table.shape.keyed_by == "name":
            candidates = sorted(self._book.assets_named(label)) or [_slug(label)]
        else:
            candidates = self._book.assets_of(label, seen.day.isoformat())
        named = [asset for asset in candidates if any(asset in self._book.assets_named(name) for name in names)]
        if len(holders) > 1:
            rivals = (name for each in holders if each is not names for name in each)
            if len(named) != 1 or any(named[0] in self._book.assets_named(name) for name in rivals):
                return f"{label}-{_slug(names[0])}"
        if len(named or candidates) > 1:
            table.fail(position, shared_symbol(label, candidates))
        return (named or candidates)[0]


def _sightings(table: Table, dates: list[date]) -> list[_Sighting]:
    return list(map(_Sighting, dates, table.parse("name", str).rows(), table.numbers("supply").tolist()))


def _continues(old: _Sighting, new: _Sighting) -> bool:
    return 0 < max(old.supply, new.supply) <= _MAX_SUPPLY_RATIO * min(old.supply, new.supply)


def _meet(names: list[str], name: str, on_one_day: list[_Sighting]) -> bool:
    listed = {each.name for each in on_one_day}
    return name in listed and not listed.isdisjoint(names)


def _slug(name: str) -> str:
    return re.sub(r"[\W_]+", "-", name.lower()).strip("-") or name
