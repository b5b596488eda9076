"""Opens a file of any supported format as a header and columns. The content decides, not the name."""

import csv
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.content import ZIP_MARK, Content
from indexsmith.ingest.files.grid import HEADER_SEARCH_ROWS, ColumnNamer, Row, grids_of_rows, joined
from indexsmith.ingest.files.grid import Grid as Grid
from indexsmith.ingest.files.grid import HeaderScore as HeaderScore
from indexsmith.ingest.files.grid import arrow_grid as arrow_grid
from indexsmith.ingest.files.grid import cell_text as cell_text
from indexsmith.ingest.files.json_lines import json_grids
from indexsmith.ingest.files.limits import MAX_FIELDS, check_field_count
from indexsmith.ingest.files.parquet import parquet_grids
from indexsmith.ingest.files.spreadsheet import spreadsheet_rows
from indexsmith.ingest.files.text import Text

_DELIMITERS = ",;\t|"


class Container:
    def __init__(self, path: Path, encoding: str = "") -> None:
        self.path, self.content, self._encoding = path, Content(path), encoding

    def grids(self, score: HeaderScore, name_columns: ColumnNamer = lambda _: ()) -> Iterator[Grid]:
        """The file in chunks with one header: at least one, and afresh on each call."""
        if self.content.head.startswith(b"PAR1"):
            return parquet_grids(self.content)
        if self.content.head.startswith(ZIP_MARK):
            return grids_of_rows(self.path, spreadsheet_rows(self.content), score, name_columns, ragged=True)
        text = self._text
        head = list(islice((line for line in text.lines() if line.strip()), HEADER_SEARCH_ROWS))
        if head and head[0].lstrip().startswith("{"):
            return (grid._replace(encoding_is_guessed=text.is_guessed) for grid in json_grids(self.path, text))
        delimiter = _delimiter(head, score)
        return (
            grid._replace(delimiter=delimiter, is_delimited=True, encoding_is_guessed=text.is_guessed)
            for grid in grids_of_rows(self.path, self._delimited_rows(delimiter), score, name_columns)
        )

    @cached_property
    def _text(self) -> Text:
        return Text(self.content, self._encoding)

    def _delimited_rows(self, delimiter: str) -> Iterator[Row]:
        reader = csv.reader(self._text.lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
        number = 1
        try:
            for cells in reader:
                check_field_count(self.path, number, len(cells))
                yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.path}: row {number}: a quoted field is malformed ({error})") from None


def read_grid(path: Path, score: HeaderScore) -> Grid:
    grid = joined(list(Container(path).grids(score)))
    for misfit in grid.misfits:
        raise InputError(f"{path}: row {misfit.row}: {misfit.cause}")
    return grid


def _delimiter(lines: Sequence[str], score: HeaderScore) -> str:
    fits = {each: max((score(line.split(each, MAX_FIELDS)) for line in lines), default=0) for each in _DELIMITERS}
    if any(fits.values()):
        return max(fits, key=fits.__getitem__)
    # With no header to go by, commas come last, as they may be decimal ones.
    return next((each for each in "\t;|" if 2 * sum(each in line for line in lines) > len(lines)), ",")
