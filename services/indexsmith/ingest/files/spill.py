"""Sorts more rows than memory holds: sorted runs go to a temporary file, and are merged as they are read."""

import heapq
import marshal
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO, Any, Generic, TypeVar

from indexsmith.core.errors import InputError

# Plain tuples of numbers and text.
Row = TypeVar("Row", bound=tuple[Any, ...])
RUN_ROWS = 30_000
_BLOCK_ROWS = 250
# One block of each run is held during a merge.
_MAX_MERGED_RUNS = 100
_SIZE_BYTES = 8


class Sorter(Generic[Row]):
    def __init__(self, run_rows: int | None = RUN_ROWS) -> None:
        """With no `run_rows`, all stays in memory."""
        self._run_rows, self._count = run_rows, 0
        self._rows: list[Row] = []
        self._runs: list[tuple[int, int]] = []
        self._file: IO[bytes] | None = None

    def __len__(self) -> int:
        return self._count

    def add(self, row: Row) -> None:
        self._rows.append(row)
        self._count += 1
        if len(self._rows) == self._run_rows:
            self._spill()

    def finish(self) -> None:
        """Does all the writing that is left, so that a full disk shows before any row is used."""
        if self._runs and self._rows:
            self._spill()
        self._rows.sort()
        while len(self._runs) > _MAX_MERGED_RUNS:
            merged, self._runs = self._runs[:_MAX_MERGED_RUNS], self._runs[_MAX_MERGED_RUNS:]
            self._write(heapq.merge(*map(self._read, merged)))

    def __iter__(self) -> Iterator[Row]:
        self.finish()
        return heapq.merge(self._rows, *map(self._read, self._runs))

    def _spill(self) -> None:
        self._rows.sort()
        self._write(iter(self._rows))
        self._rows = []

    def _write(self, rows: Iterable[Row]) -> None:
        try:
            if self._file is None:
                # It has no name, so even a killed process leaves nothing behind.
                self._file = tempfile.TemporaryFile(prefix="indexsmith-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            start = self._file.tell()
            while block := list(islice(rows, _BLOCK_ROWS)):
                packed = marshal.dumps(block)
                self._file.write(len(packed).to_bytes(_SIZE_BYTES) + packed)
            self._file.flush()
            self._runs.append((start, self._file.tell()))
        except OSError as error:
            raise InputError(f"cannot sort in the temporary folder ({error.strerror}); set TMPDIR to another") from None

    def _read(self, run: tuple[int, int]) -> Iterator[Row]:
        offset, end = run
        while self._file and offset < end:
            size = int.from_bytes(os.pread(self._file.fileno(), _SIZE_BYTES, offset))
            yield from marshal.loads(os.pread(self._file.fileno(), size, offset + _SIZE_BYTES))
            offset += _SIZE_BYTES + size
