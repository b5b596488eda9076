"""Back-tests from Python, on files, data frames or Arrow tables."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa
from pydantic import ValidationError

from indexsmith.backtest import tables
from indexsmith.backtest.history import calculate, read_history, write_data_checks
from indexsmith.backtest.results import Results
from indexsmith.core.errors import InputError
from indexsmith.ingest.files import layouts
from indexsmith.ingest.files.containers import arrow_grid
from indexsmith.ingest.files.findings import COLUMNS, Finding
from indexsmith.ingest.files.options import NO_OPTIONS, FileOptions
from indexsmith.ingest.files.table import Table, read_table, table_of
from indexsmith.ingest.files.values import parse_date
from indexsmith.methodology.catalogue import catalogue_with, cause_of, files_in
from indexsmith.methodology.definition import Definition
from indexsmith.methodology.symbols import chosen_symbols

__all__ = ["Backtest", "FileOptions", "InputError", "backtest"]

# A path, or whatever `pyarrow.table` takes: an Arrow table, a pandas or Polars frame, or a dict of columns.
Source = Any


class Backtest:
    """The results. Each table is an Arrow table with the columns of the file of the same name."""

    def __init__(self, results: Results, warnings: Sequence[str], findings: Sequence[Finding] = ()) -> None:
        self._results, self._findings = results, findings
        self.assumptions = tables.assumptions_of(results)
        self.notices = tables.notices_of(results)
        # Doubts about the input, and why an index has no levels.
        self.warnings = list(warnings)

    @cached_property
    def levels(self) -> pa.Table:
        return self._table("levels")

    @cached_property
    def constituents(self) -> pa.Table:
        return self._table("constituents")

    @cached_property
    def decisions(self) -> pa.Table:
        return self._table("decisions")

    @cached_property
    def changes(self) -> pa.Table:
        return self._table("changes")

    @cached_property
    def flags(self) -> pa.Table:
        return self._table("flags")

    @cached_property
    def data_checks(self) -> pa.Table:
        columns = {name: pa.array([getattr(each, name) for each in self._findings], pa.string()) for name in COLUMNS}
        return pa.table(columns | {"date": columns["date"].cast(pa.date32())})

    def write(self, folder: str | PathLike[str]) -> None:
        """The files and the report that `indexsmith backtest` writes."""
        from indexsmith.backtest.files import write_files

        write_files(self._results, Path(folder))
        write_data_checks(self._findings, Path(folder))

    def _table(self, name: str) -> pa.Table:
        kinds = {"index": "text"} | tables.TABLES[name].columns
        columns = list(zip(*tables.TABLES[name].rows(self._results), strict=True)) or [()] * len(kinds)
        arrays = {}
        for (column, kind), cells in zip(kinds.items(), columns, strict=True):
            array = pa.array(cells, pa.float64() if kind == "number" else pa.string())
            arrays[column] = array.cast(pa.date32()) if kind == "date" else array
        return pa.table(arrays)


def backtest(
    daily: Source,
    assets: Source,
    index: str | Iterable[str] = "all",
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    definitions: str | PathLike[str] | Mapping[str, Any] | Iterable[Mapping[str, Any]] = (),
    exchanges: Source = None,
    members: Source = None,
    actions: Source = None,
    inputs: Source = None,
    store: str | PathLike[str] | None = None,
    options: FileOptions = NO_OPTIONS,
) -> Backtest:
    """Calculates indices over daily history, as `indexsmith backtest` does.

    `daily` may be a list of sources. `options` says how to read them all.
    `definitions` is a YAML file, a folder of them, or dicts of the same shape. Bad input raises InputError.
    """
    catalogue = _catalogue(definitions)
    symbols = chosen_symbols([index] if isinstance(index, str) else list(index), list(catalogue))
    optional = (
        (layouts.EXCHANGES, exchanges),
        (layouts.MEMBERS, members),
        (layouts.ACTIONS, actions),
        (layouts.INPUTS, inputs),
    )
    sources = [(layouts.DAILY, each) for each in (daily if isinstance(daily, list | tuple) and daily else [daily])]
    sources += [(layouts.ASSETS, assets), *(each for each in optional if each[1] is not None)]
    first, last = _date("start", start), _date("end", end)
    data = read_history([_read(layout, source, options) for layout, source in sources], catalogue, first, last, options)
    results, missing = calculate(data, catalogue, symbols, first, str(store) if store else None)
    return Backtest(results, missing + data.warnings, data.findings)


def _catalogue(definitions: Any) -> dict[str, Definition]:
    if isinstance(definitions, str | PathLike):
        path = Path(definitions)
        return catalogue_with([path] if path.is_file() else files_in(path))
    entries = [definitions] if isinstance(definitions, Mapping) else definitions
    try:
        return catalogue_with([], [Definition.model_validate(entry) for entry in entries])
    except ValidationError as error:
        raise InputError(f"definitions: {cause_of(error)}") from None


def _date(name: str, day: date | str | None) -> date | None:
    try:
        return None if day is None else parse_date(str(day))
    except ValueError as error:
        raise InputError(f"{name} {str(day)!r} {error}") from None


def _read(layout: layouts.Layout, source: Source, options: FileOptions) -> Table:
    if isinstance(source, str | PathLike):
        return read_table(Path(source), [layout], options)
    try:
        table = pa.table(source)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"{layout.kind}: is not a path, a data frame or an Arrow table ({error})") from None
    # pandas keeps an unnamed index as a column.
    table = table.drop_columns([name for name in table.column_names if name.startswith("__index_level_")])
    return table_of(Path(layout.kind), arrow_grid(table), [layout], options)
