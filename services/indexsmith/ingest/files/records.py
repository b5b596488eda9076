"""Reads the small files, whose rows each become one message."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from indexsmith.ingest.files.table import BadRowsError, Table

Record = TypeVar("Record")
Parsers = Mapping[str, Callable[[str], Any]]
# A table, and a position in it.
Place = tuple[Table, int]


class Conflicts:
    """Rows that share a key and differ. None is better than another, so all go or none does."""

    def __init__(self) -> None:
        self._causes: dict[Table, dict[int, str]] = {}

    def add(self, first: Place, second: Place, every: Iterable[Place], cause: str, advice: str = "") -> None:
        if not (first[0].may_skip_rows and second[0].may_skip_rows):
            second[0].fail(second[1], f"{cause} than {first[0].place(first[1])}{advice}")
        for table, position in every:
            self._causes.setdefault(table, {})[position] = f"{cause} than another row{advice}"

    def raise_any(self) -> None:
        if self._causes:
            raise BadRowsError(self._causes)


def read_columns(table: Table, parsers: Parsers, numbers: Sequence[str] = ()) -> list[dict[str, Any]]:
    """Each row's cells by column. Absent columns and empty numbers are left out."""
    columns: dict[str, list[Any]] = {name: table.parse(name, parsers[name]).rows() for name in parsers if name in table}
    for name in (name for name in numbers if name in table):
        cells = zip(table.parse(name, str).rows(), table.numbers(name).tolist(), strict=True)
        columns[name] = [number if text else None for text, number in cells]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def distinct(
    tables: Sequence[Table],
    records_of: Callable[[Table], Sequence[Record]],
    key_of: Callable[[Record], tuple[Any, ...]],
    conflict: str,
) -> list[Record]:
    """In order of their keys. Two that differ and share a key are a fault, worded by `conflict` from the key."""
    found: dict[tuple[Any, ...], list[tuple[Record, Place]]] = {}
    for table in tables:
        for position, record in enumerate(records_of(table)):
            found.setdefault(key_of(record), []).append((record, (table, position)))
    conflicts = Conflicts()
    for key, rows in found.items():
        if other := next((place for record, place in rows if record != rows[0][0]), None):
            conflicts.add(rows[0][1], other, (place for _, place in rows), conflict.format(*key))
    conflicts.raise_any()
    return [found[key][0][0] for key in sorted(found)]


def remarks_on(table: Table) -> list[str]:
    remarks = [f"{table.path.name}: row {row} is a total, and is not read." for row in table.totals[:1]]
    if table.encoding_is_guessed and ("name" in table or "reason" in table):
        remarks.append(f"{table.path.name}: is not UTF-8, and is read as cp1252; --encoding names another code page.")
    return remarks


def warn_of_unread_columns(tables: Sequence[Table], warnings: list[str]) -> None:
    """A misspelt column would otherwise pass as an absent one."""
    for table in tables:
        if table.ignored_columns:
            warnings.append(f"{table.path.name}: columns not read: {', '.join(table.ignored_columns)}.")
