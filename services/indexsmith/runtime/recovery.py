"""What `run` keeps beside its ledger so as to resume: a snapshot of the machines, and every submission since."""

import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from indexsmith.core.errors import InputError
from indexsmith.core.files import replace_file
from indexsmith.v1.submission_pb2 import Submission

RECOVERY_FORMAT = 1
FOLDER_NAME = "recovery"
# The format, and the number of the journal that follows the snapshot.
_HEADER = struct.Struct(">BQ")
# The length and the checksum of a submission.
_ENTRY = struct.Struct(">II")


class Recovery:
    def __init__(self, store: Path) -> None:
        self._folder = store / FOLDER_NAME
        self._folder.mkdir(exist_ok=True)
        self._number = 0

    @property
    def _journal(self) -> Path:
        return self._folder / f"journal-{self._number}"

    def last_snapshot(self) -> bytes | None:
        path = self._folder / "snapshot"
        if not path.exists():
            return None
        content = path.read_bytes()
        try:
            version, self._number = _HEADER.unpack_from(content)
            if version != RECOVERY_FORMAT:
                raise InputError(f"{path}: has format {version}, which needs a later indexsmith")
            return zlib.decompress(content[_HEADER.size :])
        except (struct.error, zlib.error):
            raise InputError(
                f"{path}: is damaged. The ledger can still be read and replayed; go on in a new store"
            ) from None

    def submissions_since(self) -> Iterator[Submission]:
        """An entry that a crash cut short was never acted on, so it is dropped."""
        content, start = self._journal.read_bytes() if self._journal.exists() else b"", 0
        while start + _ENTRY.size <= len(content):
            length, checksum = _ENTRY.unpack_from(content, start)
            body = content[start + _ENTRY.size : start + _ENTRY.size + length]
            if not body or len(body) != length or zlib.crc32(body) != checksum:
                break
            start += _ENTRY.size + length
            yield Submission.FromString(body)
        if start < len(content):
            os.truncate(self._journal, start)

    def append(self, submissions: Sequence[Submission]) -> None:
        """On the disk before they are acted on, so that whatever was shown comes out the same after a crash."""
        with self._journal.open("ab") as file:
            for body in filter(None, (each.SerializeToString() for each in submissions)):
                file.write(_ENTRY.pack(len(body), zlib.crc32(body)) + body)
            file.flush()
            os.fsync(file.fileno())

    def save(self, snapshot: bytes) -> None:
        """The ledger must already hold all that came before it."""
        self._number += 1
        replace_file(
            self._folder / "snapshot", _HEADER.pack(RECOVERY_FORMAT, self._number) + zlib.compress(snapshot, 1)
        )
        for old in self._folder.glob("journal-*"):
            old.unlink()
