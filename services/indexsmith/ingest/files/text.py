"""A text file's encoding and lines."""

import codecs
import io
from collections.abc import Iterator
from functools import partial
from itertools import count

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.content import Content
from indexsmith.ingest.files.limits import MAX_LINE_LENGTH, MIB

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LIKELIEST_CODE_PAGE = "cp1252"


class Text:
    def __init__(self, content: Content, encoding: str = "") -> None:
        """`encoding` serves where the bytes do not show theirs."""
        self._content = content
        marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.head.startswith(mark)), "")
        self._encoding = marked or _unmarked_utf16(content.head) or encoding or "utf-8"
        self.is_guessed = False
        if row := self._first_undecodable_row():
            if marked or encoding or self._encoding != "utf-8":
                raise InputError(f"{content.path}: row {row}: is not {self._encoding.upper()} text; save it as UTF-8")
            self._encoding, self.is_guessed = _LIKELIEST_CODE_PAGE, True

    def lines(self) -> Iterator[str]:
        """Each with its line end."""
        path = self._content.path
        with self._content.open() as file, io.TextIOWrapper(file, self._encoding, "replace", newline="") as text:
            for number in count(1):
                if not (line := text.readline(MAX_LINE_LENGTH + 1)):
                    return
                if "\0" in line:
                    raise InputError(f"{path}: row {number}: holds a zero byte; save the file as UTF-8")
                if len(line) > MAX_LINE_LENGTH:
                    raise InputError(f"{path}: row {number}: is over the limit of {MAX_LINE_LENGTH:,} characters")
                # Files that were joined end to end have a byte-order mark in the middle. DOS ended files with ^Z.
                yield line.removeprefix("\ufeff").rstrip("\x1a")

    def _first_undecodable_row(self) -> int:
        decoder, row = codecs.getincrementaldecoder(self._encoding)(), 1
        with self._content.open() as file:
            try:
                for block in iter(partial(file.read, MIB), b""):
                    row += decoder.decode(block).count("\n")
                decoder.decode(b"", final=True)
            except UnicodeDecodeError as error:
                return row + error.object.count(b"\n", 0, error.start)
            except UnicodeError:
                return row
        return 0


def _unmarked_utf16(head: bytes) -> str:
    """Digits and Latin letters leave every other byte zero."""
    even, odd, most = head[::2].count(0), head[1::2].count(0), len(head) / 4
    if (even > most) == (odd > most):
        return ""
    return "utf-16-be" if even > most else "utf-16-le"
