"""Sets bad rows aside, where the user has asked for that."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from indexsmith.ingest.files.grid import Misfit
from indexsmith.ingest.files.spill import Sorter
from indexsmith.ingest.files.table import BadRowsError, Table
from indexsmith.v1.submission_pb2 import BadRow

Result = TypeVar("Result")
_MAX_TEXT = 300


def sifted(tables: Sequence[Table], read: Callable[[Sequence[Table]], Result]) -> Result:
    """Reads again without the rows that a check refuses. Each refuses all of its own at once, so this ends soon."""
    while True:
        try:
            return read([table for table in tables if len(table)])
        except BadRowsError as error:
            if not all(table.may_skip_rows for table in error.causes):
                raise
            for table, causes in error.causes.items():
                table.set_aside(causes)


class BadRows:
    """By file and row. A file can be bad throughout, so they are not held in memory."""

    def __init__(self) -> None:
        self._rows = Sorter[tuple[str, int, str, str]]()

    def add(self, path: Path, misfit: Misfit) -> None:
        self._rows.add((_plain(path.name), misfit.row, _plain(misfit.cause), _plain(misfit.text)))

    def take_from(self, table: Table) -> None:
        for misfit in table.misfits:
            self.add(table.path, misfit)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[BadRow]:
        return (BadRow(file=file, row=row, cause=cause, text=text) for file, row, cause, text in self._rows)

    def warnings(self) -> list[str]:
        if not (first := next(iter(self), None)):
            return []
        return [f"Bad rows set aside: {len(self):,}. The first is {first.file}: row {first.row}: {first.cause}."]


def _plain(text: str) -> str:
    return text[:_MAX_TEXT].encode(errors="replace").decode()
