"""Where the gateway's answers come from."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from indexsmith.audit.record import Record
from indexsmith.core.errors import InputError, NotFoundError
from indexsmith.ledger.reader import MissingEventError, Reader
from indexsmith.ledger.sharing import open_for_reading
from indexsmith.methodology.definition import SETTLEMENT_SUFFIX

logger = logging.getLogger(__name__)
# More at once would be no quicker, and would take the interpreter from the streams.
_MAX_READINGS = 2
_WARN_EVERY_S = 30


class UnavailableError(Exception):
    """Its text is safe to show to anyone. The cause is in the log."""


class Source:
    """Opens the store for each request, so that it never keeps a ledger from a folder or outlives one's process."""

    def __init__(self, location: str) -> None:
        self._location, self._turn, self._queue = location, threading.Lock(), threading.Semaphore(_MAX_READINGS)
        self._quiet_until = 0.0

    @contextmanager
    def reading(self, queued: bool = True) -> Iterator[Record]:
        try:
            with self._queue if queued else nullcontext(), open_for_reading(self._location, self._turn) as store:
                yield Record(Reader(store))
        except NotFoundError:
            raise
        except (InputError, MissingEventError) as error:
            if time.monotonic() >= self._quiet_until:
                self._quiet_until = time.monotonic() + _WARN_EVERY_S
                logger.warning("%s", error)
            raise UnavailableError("the store cannot be read") from None


def series_named(record: Record, given: str) -> str:
    if not given.upper().endswith(SETTLEMENT_SUFFIX):
        return record.symbol(given)
    return record.symbol(given[: -len(SETTLEMENT_SUFFIX)]) + SETTLEMENT_SUFFIX
