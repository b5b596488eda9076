"""Keeps names and reasons from other people as text, wherever they are shown."""

import io
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import IO

from indexsmith.core.decimals import exact_text

Rows = Iterable[Sequence[object]]
_FORMULA = re.compile(r"\s*[=+@-]|\t")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def printable(text: str) -> str:
    """A control code could hide what stands beside it on a terminal, or begin another header in a mail."""
    return text if text.isprintable() else "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def write_csv(target: Path | IO[str], header: Sequence[str], rows: Rows) -> None:
    if isinstance(target, Path):
        with target.open("w", encoding="utf-8", newline="") as file:
            return write_csv(file, header, rows)
    # The csv module looks at each character, and takes three times as long.
    target.write(_line(list(map(_quoted, header))))
    return target.writelines(_line(list(map(_cell, row))) for row in rows)


def csv_text(header: Sequence[str], rows: Rows) -> str:
    write_csv(text := io.StringIO(), header, rows)
    return text.getvalue()


def _line(cells: list[str]) -> str:
    return '""\n' if cells == [""] else ",".join(cells) + "\n"


def _cell(cell: object) -> str:
    if isinstance(cell, str):
        return _as_text(cell)
    if isinstance(cell, float):
        return exact_text(cell)
    return "" if cell is None else _quoted(str(cell))


@lru_cache(maxsize=1 << 13)
def _as_text(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from taking text for a formula."""
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return _quoted(f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text)


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if "," in text or '"' in text or "\n" in text else text
