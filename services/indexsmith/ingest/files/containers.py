"""Opens a file of any supported format as a header and columns. The content decides, not the name."""

import codecs
import csv
import gzip
import io
import json
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from indexsmith.core.decimals import exact_text
from indexsmith.core.errors import InputError

# A title may stand above the header.
_HEADER_SEARCH_ROWS = 20
_DELIMITERS = ",;\t|"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# Rates a row by how much it looks like the header that is wanted.
HeaderScore = Callable[[Sequence[str]], int]
_Row = tuple[int, list[str]]


class Grid(NamedTuple):
    header: list[str]
    columns: list[pa.Array]
    # As an editor or spreadsheet numbers them.
    row_numbers: Sequence[int]
    header_row: int = 1
    delimiter: str = ","


def read_grid(path: Path, score: HeaderScore) -> Grid:
    content = _unpacked(path)
    if content.startswith(b"PAR1"):
        return _parquet(path, content)
    if content.startswith(b"PK\x03\x04"):
        return _from_rows(path, _spreadsheet_rows(path, content), score)
    text = _decoded(path, content)
    if text.lstrip().startswith("{"):
        return _json_lines(path, text)

    def fit(delimiter: str) -> int:
        lines = islice(io.StringIO(text[:100_000], newline=None), _HEADER_SEARCH_ROWS)
        return max((score(line.split(delimiter)) for line in lines), default=0)

    delimiter = max(_DELIMITERS, key=fit)
    return _from_rows(path, _delimited_rows(path, text, delimiter), score)._replace(delimiter=delimiter)


def cell_text(value: object) -> str:
    if isinstance(value, list):
        return ";".join(map(cell_text, value))
    if isinstance(value, float):
        return exact_text(value).removesuffix(".0")
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None else str(value)


def _unpacked(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    try:
        if content.startswith(b"\x1f\x8b"):
            return gzip.decompress(content)
        if not content.startswith(b"PK\x03\x04"):
            return content
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return content
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if len(names) != 1:
                raise InputError(f"{path}: holds {len(names)} files; unpack it and name the ones to read")
            return archive.read(names[0])
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot be unpacked ({error})") from None


def _decoded(path: Path, content: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: row {row}: is not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}: row {row}: holds a zero byte; save the file as UTF-8")
    return text.rstrip("\x1a")


def _delimited_rows(path: Path, text: str, delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: row {number}: a quoted field is malformed ({error})") from None


def _spreadsheet_rows(path: Path, content: bytes) -> Iterator[_Row]:
    import openpyxl

    try:
        sheets = openpyxl.load_workbook(io.BytesIO(content), data_only=True).worksheets
        filled = [sheet for sheet in sheets if sheet.max_row > 1] or sheets[:1]
        rows = [[cell_text(value) for value in row] for row in filled[0].iter_rows(values_only=True)]
    except Exception as error:  # openpyxl lets its XML and zip readers' errors through as they are.
        raise InputError(f"{path}: cannot be read as a spreadsheet ({error})") from None
    if len(filled) > 1:
        raise InputError(f"{path}: has {len(filled)} sheets with data; save the one to read by itself")
    return enumerate(rows, start=1)


def _from_rows(path: Path, rows: Iterable[_Row], score: HeaderScore) -> Grid:
    filled = [row for row in rows if "".join(row[1]).strip()]
    if not filled:
        raise InputError(f"{path}: is empty")
    position = max(range(min(len(filled), _HEADER_SEARCH_ROWS)), key=lambda each: score(filled[each][1]))
    (header_row, header), body = filled[position], filled[position + 1 :]
    if not score(header):
        return Grid(header, [], [], header_row)
    while not header[-1].strip():
        header.pop()
    width = len(header)
    for number, cells in body:
        if len(cells) < width or "".join(cells[width:]).strip():
            raise InputError(f"{path}: row {number}: has {len(cells)} fields, but the header has {width}")
    columns = [pa.array([cells[column] for _, cells in body], pa.string()) for column in range(width)]
    return Grid(header, columns, [number for number, _ in body], header_row)


def _json_lines(path: Path, text: str) -> Grid:
    records = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip():
            continue
        try:
            # Numbers stay text, so that a long trade id or a time with nanoseconds loses no digit.
            record = json.loads(line, parse_float=str, parse_int=str, parse_constant=str)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise InputError(f"{path}: row {number}: is not a JSON object; JSON Lines has one on each line")
        records[number] = record
    header = list(dict.fromkeys(key for record in records.values() for key in record))
    cells = ([cell_text(record.get(key)).encode(errors="replace") for record in records.values()] for key in header)
    return Grid(header, [pa.array(column, pa.string()) for column in cells], list(records))


def _parquet(path: Path, content: bytes) -> Grid:
    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read()
        table.validate(full=True)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as Parquet ({str(error).splitlines()[0]})") from None
    return arrow_grid(table)


def arrow_grid(table: pa.Table) -> Grid:
    columns = [column.combine_chunks() for column in table.columns]
    return Grid(table.column_names, columns, range(1, table.num_rows + 1))
