"""The folder of an embedded store, which one process at a time may hold."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from indexsmith.core.errors import InputError

# Marks a folder as a store, and is locked while a process has it open.
_MARKER = "indexsmith.lock"
# `is_in_use` takes the lock for a moment, and so does a gateway's request.
_LOCK_ATTEMPTS, _LOCK_RETRY_S = 40, 0.05


@contextmanager
def claim_folder(folder: Path, create: bool) -> Iterator[Path]:
    marker = folder / _MARKER
    if "?" in str(folder.resolve()):
        # The engine would take the rest as options, and open another folder.
        raise InputError(f"{folder}: the path of a store cannot hold a question mark")
    try:
        if not marker.exists():
            if not create:
                raise InputError(f"{folder}: holds no indexsmith store")
            folder.mkdir(parents=True, exist_ok=True)
            if any(folder.iterdir()):
                raise InputError(f"{folder}: holds other files; a new store needs an empty folder")
        lock = marker.open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a store ({error.strerror})") from None
    with lock:
        for _ in range(_LOCK_ATTEMPTS):
            if _takes(lock, fcntl.LOCK_EX):
                yield folder.resolve()
                return
            time.sleep(_LOCK_RETRY_S)
        raise InputError(f"{folder}: is in use by another process; stop that one first")


def is_in_use(folder: Path) -> bool:
    """Raises OSError if it is no store."""
    with (folder / _MARKER).open() as lock:
        return not _takes(lock, fcntl.LOCK_SH)


def _takes(lock: IO[str], mode: int) -> bool:
    try:
        fcntl.flock(lock, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
