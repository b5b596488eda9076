"""How a file writes its numbers and dates. One cell can settle it for all, wherever in the file it stands."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import pyarrow as pa

from indexsmith.ingest.files.dates import as_iso, has_year_last, order_shown
from indexsmith.ingest.files.grid import Grid, cell_text
from indexsmith.ingest.files.options import FileOptions
from indexsmith.ingest.files.values import UnsettledError, decimal_mark, parse_number, tidy

NUMBER_COLUMNS = (
    *("price", "quantity", "market_cap", "supply", "volume_usd", "open", "close"),
    *("ratio", "weight", "score", "value"),
)
DATE_COLUMNS = ("date", "time", "effective_from", "known_from", "effective_date", "until", "new_date", "time_open")
_ROWS_AT_A_TIME = 1_000
Columns = Mapping[str, pa.Array]


class Conventions:
    def __init__(self, chunks: Callable[[], Iterable[Columns]], grid: Grid, options: FileOptions) -> None:
        """`chunks` reads the file from its start, and is followed only as far as the first cell that settles it."""
        self._chunks, self._options = chunks, options
        self._delimiter, self._is_delimited = grid.delimiter, grid.is_delimited

    @cached_property
    def decimal_mark(self) -> str | None:
        given = self._options.decimal_mark
        if given and self._is_delimited:
            return given
        has_commas = False
        for cell in self._cells(NUMBER_COLUMNS):
            if ("." in cell or "," in cell) and (shown := decimal_mark([cell])):
                return shown
            has_commas = has_commas or "," in cell
        # Semicolons suggest a locale in which 1.250 is over a thousand; elsewhere a point is a decimal point.
        return (given or None) if self._delimiter == ";" or has_commas else "."

    def number(self, text: str) -> float:
        try:
            return parse_number(text, self.decimal_mark) if text else 0.0
        except ValueError as error:
            # Were such rows set aside, their place in the file would decide how all the others are read.
            if decimal_mark([text]) and not (self._options.decimal and self._is_delimited):
                raise UnsettledError(f"{error}; the file has both decimal marks, so give --decimal") from None
            raise

    def iso(self, text: str) -> str:
        if given := self._options.date_order:
            return as_iso(text, given, order_is_given=True)
        return as_iso(text, self._date_order if has_year_last(text) else "")

    @cached_property
    def _date_order(self) -> str:
        return next(filter(None, map(order_shown, self._cells(DATE_COLUMNS))), "")

    def _cells(self, names: Sequence[str]) -> Iterator[str]:
        for chunk in self._chunks():
            columns = [chunk[name] for name in names if name in chunk]
            for start in range(0, len(columns[0]) if columns else 0, _ROWS_AT_A_TIME):
                rows = zip(*(column.slice(start, _ROWS_AT_A_TIME).to_pylist() for column in columns), strict=True)
                yield from (tidy(cell_text(cell)) for row in rows for cell in row)
