"""A file's columns, read as the types wanted, with errors that name the file, row and cause."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, NamedTuple, NoReturn, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from indexsmith.core.errors import InputError
from indexsmith.ingest.checks import LARGEST, SMALLEST
from indexsmith.ingest.files.containers import Grid, cell_text, read_grid
from indexsmith.ingest.files.layouts import Layout
from indexsmith.ingest.files.values import decimal_mark, parse_number, tidy

Value = TypeVar("Value")
_NUMBER_COLUMNS = ("price", "quantity", "market_cap", "supply", "volume_usd", "ratio", "weight", "score", "value")
_MAX_QUOTED = 40


class Coded(NamedTuple, Generic[Value]):
    """A column as its distinct cells, each parsed once, and the position of each row's cell among them."""

    values: list[Value]
    codes: NDArray[np.int64]

    def rows(self) -> list[Value]:
        return [self.values[code] for code in self.codes.tolist()]


class Table:
    def __init__(self, path: Path, layout: Layout, grid: Grid) -> None:
        self.path, self.layout = path, layout
        self.row_numbers = grid.row_numbers
        self._delimiter, self._header_row = grid.delimiter, grid.header_row
        names = layout.names(grid.header)
        if repeated := sorted(name for name in layout.known if names.count(name) > 1):
            self.fail_header(f"the column {repeated[0]} is there twice")
        self._columns = {name: column for name, column in zip(names, grid.columns, strict=True) if name in layout.known}
        self._parsed: dict[tuple[str, Callable[[str], Any]], Coded[Any]] = {}
        self.ignored_columns = [name for name in names if name and name not in layout.known]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def place(self, position: int) -> str:
        return f"{self.path}: row {self.row_numbers[position]}"

    def fail(self, position: int, cause: str) -> NoReturn:
        raise InputError(f"{self.place(position)}: {cause}")

    def fail_header(self, cause: str) -> NoReturn:
        raise InputError(f"{self.path}: row {self._header_row}: {cause}")

    def refuse(self, name: str, bad: NDArray[np.bool_], cause: str) -> None:
        """Fails at the first row where `bad` holds."""
        if bad.any():
            position = int(bad.argmax())
            cell = self._columns[name][position].as_py()
            text = repr(cell) if isinstance(cell, float) else cell_text(cell).strip()
            self.fail(position, f"{name} {text[:_MAX_QUOTED]!r} {cause}" if text else f"{name} is empty")

    def parse(self, name: str, parser: Callable[[str], Value]) -> Coded[Value]:
        """An absent column reads as empty cells. A column is parsed once, however many checks look at it."""
        if (name, parser) not in self._parsed:
            self._parsed[name, parser] = self._parse(name, parser)
        return self._parsed[name, parser]

    def _parse(self, name: str, parser: Callable[[str], Value]) -> Coded[Value]:
        if name not in self:
            return Coded([parser("")], np.zeros(len(self), np.int64))
        column = self._columns[name]
        if pa.types.is_nested(column.type) or pa.types.is_null(column.type) or pa.types.is_dictionary(column.type):
            column = pa.array([cell_text(cell) for cell in column.to_pylist()], pa.string())
        encoded = pc.dictionary_encode(column, null_encoding="encode")
        codes, values = encoded.indices.to_numpy().astype(np.int64), []
        for code, cell in enumerate(encoded.dictionary.to_pylist()):
            try:
                values.append(parser(tidy(cell_text(cell))))
            except ValueError as error:
                self.refuse(name, codes == code, str(error))
        return Coded(values, codes)

    def numbers(self, name: str, negative_ok: bool = False) -> NDArray[np.float64]:
        """An empty cell or an absent column reads as zero."""
        values = self._plain_numbers(name)
        if values is None:
            parsed = self.parse(name, lambda text: parse_number(text, self._decimal_mark) if text else 0.0)
            values = np.array(parsed.values, np.float64)[parsed.codes]
        self.refuse(name, ~np.isfinite(values), "is not a number")
        self.refuse(name, (values < 0) & (not negative_ok), "is negative")
        self.refuse(name, (values > LARGEST) | ((values > 0) & (values < SMALLEST)), "is out of range")
        return values + 0.0  # Turns -0.0 into 0.0.

    def _plain_numbers(self, name: str) -> NDArray[np.float64] | None:
        """The quick way, for a column that needs no interpreting."""
        column = self._columns.get(name)
        if column is None:
            return None
        typed = pa.types.is_float64(column.type) or pa.types.is_integer(column.type)
        if typed or (pa.types.is_string(column.type) and self._decimal_mark == "."):
            with suppress(pa.ArrowInvalid):
                return np.asarray(pc.cast(column, pa.float64(), safe=False).fill_null(0.0), np.float64)
        return None

    @cached_property
    def _decimal_mark(self) -> str | None:
        columns = [self._columns[name] for name in _NUMBER_COLUMNS if name in self]
        cells = (tidy(cell_text(cell.as_py())) for row in zip(*columns, strict=True) for cell in row)
        # Semicolons suggest a locale in which 1.250 is over a thousand; elsewhere a point is a decimal point.
        return decimal_mark(cells) or (None if self._delimiter == ";" or self._has_commas(columns) else ".")

    @staticmethod
    def _has_commas(columns: list[pa.Array]) -> bool:
        return any("," in cell_text(cell) for column in columns for cell in column.to_pylist())


def read_table(path: Path, layouts: Sequence[Layout]) -> Table:
    """Reads the file as the first of `layouts` that its header fits."""
    grid = read_grid(path, lambda header: max(_known_columns(layout, header) for layout in layouts))
    return table_of(path, grid, layouts)


def _known_columns(layout: Layout, header: Sequence[str]) -> int:
    return len(layout.known.intersection(layout.names(header)))


def table_of(path: Path, grid: Grid, layouts: Sequence[Layout]) -> Table:
    """`path` names the rows in errors, and need not be a file."""
    for layout in layouts:
        if layout.fits(grid.header):
            if not grid.row_numbers:
                raise InputError(f"{path}: has a header but no rows")
            return Table(path, layout, grid)
    nearest = max(layouts, key=lambda layout: _known_columns(layout, grid.header))
    missing = "; ".join(nearest.missing(grid.header))
    cause = f"lacks these columns: {missing}" if missing else "has the columns of another kind of file"
    raise InputError(f"{path}: row {grid.header_row}: as the header of the {nearest.kind} file, it {cause}")
