"""A header and columns, whatever file they came from."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from indexsmith.core.decimals import exact_text
from indexsmith.core.errors import InputError
from indexsmith.ingest.files.limits import CHUNK_CELLS, check_field_count

# A title may stand above the header.
HEADER_SEARCH_ROWS = 20
_TOTAL = re.compile(r"(Grand |GRAND )?(Totals?|TOTALS?|Subtotal|Sum|SUM):?|Grand total:?")
_FIGURE = re.compile(r"[-+\d\s.,'eE]*|=.*")

# Rates a row by how much it looks like the header that is wanted.
HeaderScore = Callable[[Sequence[str]], int]
# Gives the header of a file that has none, from its first row. Empty if the row is of no known layout.
ColumnNamer = Callable[[Sequence[str]], Sequence[str]]
Row = tuple[int, list[str]]


class Misfit(NamedTuple):
    """A row that cannot be read."""

    row: int
    cause: str
    text: str


class Grid(NamedTuple):
    header: list[str]
    columns: list[pa.Array]
    # As an editor or spreadsheet numbers them.
    row_numbers: Sequence[int]
    header_row: int = 1
    delimiter: str = ","
    misfits: Sequence[Misfit] = ()
    # The numbers of rows that only sum the others.
    totals: Sequence[int] = ()
    # In the other formats, a number has no decimal mark to be in doubt about.
    is_delimited: bool = False
    encoding_is_guessed: bool = False


def cell_text(value: object) -> str:
    if isinstance(value, list):
        return ";".join(map(cell_text, value))
    if isinstance(value, float):
        return exact_text(value).removesuffix(".0")
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None else str(value)


def arrow_grid(table: pa.Table) -> Grid:
    columns = [column.combine_chunks() for column in table.columns]
    return Grid(table.column_names, columns, range(1, table.num_rows + 1))


def joined(grids: Sequence[Grid]) -> Grid:
    """The chunks of one file as a whole."""
    if len(grids) == 1:
        return grids[0]
    numbers: Sequence[int] = range(1, sum(len(grid.row_numbers) for grid in grids) + 1)
    if not isinstance(grids[0].row_numbers, range):
        numbers = [number for grid in grids for number in grid.row_numbers]
    return grids[0]._replace(
        columns=[pa.concat_arrays(parts) for parts in zip(*(grid.columns for grid in grids), strict=True)],
        row_numbers=numbers,
        misfits=[misfit for grid in grids for misfit in grid.misfits],
        totals=[row for grid in grids for row in grid.totals],
    )


def grids_of_rows(
    path: Path, rows: Iterable[Row], score: HeaderScore, name_columns: ColumnNamer, ragged: bool = False
) -> Iterator[Grid]:
    """At least one. With `ragged`, a row may leave out its last cells, as a spreadsheet's does."""
    filled = (row for row in rows if "".join(row[1]).strip())
    head = list(islice(filled, HEADER_SEARCH_ROWS))
    if not head:
        raise InputError(f"{path}: is empty")
    position = max(range(len(head)), key=lambda each: score(head[each][1]))
    (header_row, header), body = head[position], chain(head[position + 1 :], filled)
    if not score(header):
        position = next((each for each, (_, cells) in enumerate(head) if not _is_title(cells)), 0)
        if not (names := name_columns(head[position][1])):
            yield Grid(header, [], [], header_row)
            return
        header_row, header, body = head[position][0], list(names), chain(head[position:], filled)
    while len(header) > 1 and not header[-1].strip():
        header.pop()
    size = max(1, CHUNK_CELLS // len(header))
    chunk = list(islice(body, size))
    while True:
        yield _grid(path, header, header_row, chunk, ragged)
        if not (chunk := list(islice(body, size))):
            return


def _is_title(cells: list[str]) -> bool:
    return not "".join(cells[1:]).strip() and not cells[0][:1].isdigit()


def _grid(path: Path, header: list[str], header_row: int, rows: list[Row], ragged: bool) -> Grid:
    width, numbers, sound, misfits, totals = len(header), [], [], [], []
    for number, cells in rows:
        if ragged:
            cells += [""] * (width - len(cells))
        if _TOTAL.fullmatch(cells[0].strip()) and _only_sums(cells[1:], width - 1):
            totals.append(number)
        elif len(cells) != width and (len(cells) < width or "".join(cells[width:]).strip()):
            check_field_count(path, number, len(cells))
            misfits.append(Misfit(number, f"has {len(cells)} fields, but the header has {width}", ",".join(cells)))
        elif cells[:width] != header:  # Files that were joined end to end repeat it.
            numbers.append(number)
            sound.append(cells)
    columns = [pa.array([cells[column] for cells in sound], pa.string()) for column in range(width)]
    return Grid(header, columns, numbers, header_row, misfits=misfits, totals=totals)


def _only_sums(cells: list[str], width: int) -> bool:
    """A row of an asset named TOTAL has a date, or words, or every cell filled."""
    has_gap = sum(bool(cell.strip()) for cell in cells) < width or not width
    return has_gap and all(_FIGURE.fullmatch(cell) and not re.search(r"\d-\d|^\d{8}$", cell) for cell in cells)
