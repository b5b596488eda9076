"""A file's bytes, unpacked as they are read, so that it can be read many times and is never held whole."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.limits import MIB, check_unpacked_size

ZIP_MARK = b"PK\x03\x04"
_GZIP_MARK = b"\x1f\x8b"
_HEAD_BYTES = 4096
_UNPACKING_ERRORS = (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Content:
    def __init__(self, path: Path) -> None:
        self.path = path
        # The name of the one file in a zip archive.
        self.member = ""
        try:
            # A pipe can be read only once.
            self._piped = None if path.is_file() else path.read_bytes()
            with self._packed() as file:
                self.head, self.packed_bytes = file.read(_HEAD_BYTES), file.seek(0, io.SEEK_END)
        except OSError as error:
            raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
        self._gzipped = self.head.startswith(_GZIP_MARK)
        try:
            if self.head.startswith(ZIP_MARK):
                self.member = self._only_member()
            if self._gzipped or self.member:
                self._try_unpacking()
        except (*_UNPACKING_ERRORS, OverflowError) as error:
            raise InputError(f"{path}: cannot be unpacked ({error})") from None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            file = stack.enter_context(self._packed())
            if self._gzipped:
                file = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file)))
            elif self.member:
                file = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(self.member))
            yield file

    @contextmanager
    def open_for_seeking(self) -> Iterator[IO[bytes]]:
        """Each step back in a packed stream would unpack it again from the start."""
        with self.open() as file:
            yield io.BytesIO(file.read()) if self._gzipped or self.member else file

    def _packed(self) -> IO[bytes]:
        return self.path.open("rb") if self._piped is None else io.BytesIO(self._piped)

    def _only_member(self) -> str:
        """None in a spreadsheet, which is a zip archive too."""
        with self._packed() as file, zipfile.ZipFile(file) as archive:
            check_unpacked_size(self.path, sum(each.file_size for each in archive.infolist()), self.packed_bytes)
            if "xl/workbook.xml" in archive.namelist():
                return ""
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if len(names) != 1:
            raise InputError(f"{self.path}: holds {len(names)} files; unpack it and name the ones to read")
        return names[0]

    def _try_unpacking(self) -> None:
        """To the end, where the checksum is, so that no later reading can fail halfway."""
        with self.open() as file:
            self.head = file.read(_HEAD_BYTES)
            while file.read(MIB):
                check_unpacked_size(self.path, file.tell(), self.packed_bytes)
