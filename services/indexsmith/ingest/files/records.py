"""Reads the small files, whose rows each become one message."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from indexsmith.ingest.files.table import Table

Record = TypeVar("Record")
Parsers = Mapping[str, Callable[[str], Any]]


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
    found: dict[tuple[Any, ...], tuple[Record, Table, int]] = {}
    for table in tables:
        for position, record in enumerate(records_of(table)):
            earlier, other, other_position = found.setdefault(key_of(record), (record, table, position))
            if earlier != record:
                table.fail(position, f"{conflict.format(*key_of(record))} than {other.place(other_position)}")
    return [found[key][0] for key in sorted(found)]


def warn_of_unread_columns(tables: Sequence[Table], warnings: list[str]) -> None:
    """A misspelt column would otherwise pass as an absent one."""
    for table in tables:
        if table.ignored_columns:
            warnings.append(f"{table.path.name}: columns not read: {', '.join(table.ignored_columns)}.")
