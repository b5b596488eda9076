"""xlsx files."""

import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.content import Content
from indexsmith.ingest.files.grid import Row, cell_text
from indexsmith.ingest.files.limits import MAX_SHEET_ROWS, check_field_count, check_unpacked_size


def spreadsheet_rows(content: Content) -> Iterator[Row]:
    try:
        with content.open_for_seeking() as file:
            for number, values in enumerate(_only_sheet(content, file).iter_rows(values_only=True), start=1):
                if number > MAX_SHEET_ROWS:
                    raise InputError(f"{content.path}: has more than the limit of {MAX_SHEET_ROWS:,} rows in a sheet")
                cells = [cell_text(value) for value in values]
                while cells and not cells[-1]:
                    cells.pop()
                check_field_count(content.path, number, len(cells))
                yield number, cells
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its XML and zip readers' errors through as they are.
        raise InputError(f"{content.path}: cannot be read as a spreadsheet ({error})") from None


def _only_sheet(content: Content, file: IO[bytes]) -> Any:
    import openpyxl

    with zipfile.ZipFile(file) as archive:
        check_unpacked_size(content.path, sum(each.file_size for each in archive.infolist()), content.packed_bytes)
    # It warns of styles and extensions that it lacks, which hold no data.
    with warnings.catch_warnings(action="ignore"):
        sheets: list[Any] = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    for sheet in sheets:
        # Some programs state too small a size, and the rows beyond it would be lost.
        sheet.reset_dimensions()
    filled = [sheet for sheet in sheets if any(islice(sheet.iter_rows(values_only=True), 1, MAX_SHEET_ROWS))]
    if len(filled) > 1:
        raise InputError(f"{content.path}: has {len(filled)} sheets with data; save the one to read by itself")
    return (filled or sheets)[0]
