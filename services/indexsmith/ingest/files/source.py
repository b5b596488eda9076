"""A file whose kind is known, and whose rows can be read whole or in chunks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.containers import Container
from indexsmith.ingest.files.conventions import Conventions
from indexsmith.ingest.files.grid import Grid, joined
from indexsmith.ingest.files.layouts import DAILY, TRADES, Layout, squeezed
from indexsmith.ingest.files.limits import MAX_MARKET_ROWS, MAX_REFERENCE_ROWS
from indexsmith.ingest.files.options import FileOptions, for_file
from indexsmith.ingest.files.shapes import Shape, ShapeFinder


class Source:
    def __init__(self, path: Path, layouts: Sequence[Layout], options: FileOptions) -> None:
        self.path, self.options = path, options
        self._finder = ShapeFinder(path, layouts, options)
        with within_memory(path):
            self._container = Container(path, options.encoding)
            first = next(self.grids())
        if first.misfits and not (options.reject_bad_rows and first.header):
            raise InputError(f"{path}: row {first.misfits[0].row}: {first.misfits[0].cause}")
        self.header = first.header
        self.shape = self._finder.shape_of(first, self._container.content.member)
        if not (first.row_numbers or first.misfits):
            raise InputError(f"{path}: has a header but no rows")
        self.conventions = Conventions(lambda: map(self.shape.columns_of, self.grids()), first, options)

    def grids(self) -> Iterator[Grid]:
        return self._container.grids(self._finder.score, self._finder.name_columns)

    def whole(self) -> Grid:
        layout, grids, count = self.shape.layout, [], 0
        limit = MAX_MARKET_ROWS if layout in (DAILY, TRADES) else MAX_REFERENCE_ROWS
        with within_memory(self.path):
            for grid in self.grids():
                grids.append(grid)
                if (count := count + len(grid.row_numbers) + len(grid.misfits)) > limit:
                    raise InputError(f"{self.path}: has more than the limit of {limit:,} rows of {layout.kind}")
            return joined(grids)


class Shaped(Protocol):
    path: Path
    header: list[str]
    shape: Shape


def refuse_idle_options(files: Sequence[Shaped], options: FileOptions) -> None:
    """A mistyped option would leave another column to be read in place of the one that was meant."""
    for key, theirs in options.columns.items():
        if not any(
            squeezed(cell) == squeezed(theirs) and name == file.shape.layout.names([ours])[0] in file.shape.known
            for file in files
            for ours in for_file(file.path, {key: theirs})
            for cell, name in zip(file.header, file.shape.names, strict=True)
        ):
            raise InputError(f"--column {key}={theirs}: no file has a column {theirs!r} that can be read as {key}")
    for key, value in options.constants.items():
        if not any(
            name in file.shape.constants and (name not in file.shape.names or name == "symbol")
            for file in files
            for name in file.shape.layout.names(list(for_file(file.path, {key: value})))
        ):
            raise InputError(f"--set {key}={value}: no daily or trades file lacks such a column")


@contextmanager
def within_memory(subject: object) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"{subject}: too large for the memory at hand") from None
