"""Options of the commands that read a store."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli.options import STORE_HELP, parsed
from indexsmith.core.errors import InputError
from indexsmith.core.times import LATEST_NS, day_end_ns, day_start_ns
from indexsmith.ingest.files.values import parse_moment

if TYPE_CHECKING:
    from indexsmith.audit.record import Record
    from indexsmith.ledger.history import Period, View

StoreOption = Annotated[str, typer.Option("--store", metavar="S", help=STORE_HELP)]
Since = Annotated[str | None, typer.Option("--from", metavar="TIME", help="A time, or the start of a date.")]
Until = Annotated[str | None, typer.Option("--to", metavar="TIME", help="A time, or the end of a date.")]
KnownAt = Annotated[str | None, typer.Option(metavar="TIME", help="As it was known then, and not as it is known now.")]
FirstPublished = Annotated[bool, typer.Option("--first-published", help="As first published, whatever was restated.")]
PrivateKeyOption = Annotated[Path, typer.Option("--key", metavar="F", help="Your private Ed25519 key.")]


def moment(option: str, text: str) -> date | int:
    return parsed(option, text, parse_moment)


def end_of(option: str, text: str) -> int:
    found = moment(option, text)
    return found if isinstance(found, int) else day_end_ns(found) - 1


def period_of(since: str | None, until: str | None) -> "Period":
    from indexsmith.ledger.history import Period

    first = moment("--from", since) if since else 0
    period = Period(
        first if isinstance(first, int) else day_start_ns(first), end_of("--to", until) if until else LATEST_NS
    )
    if period.first_ns > period.last_ns:
        raise InputError(f"--from {since} is after --to {until}")
    return period


def view_of(first_published: bool, known_at: str | None, every_revision: bool = False) -> "View":
    from indexsmith.ledger.history import View

    if first_published + bool(known_at) + every_revision > 1:
        raise InputError("choose one view of the past")
    return View(first_published, end_of("--known-at", known_at) if known_at else 0, every_revision)


@contextmanager
def open_record(location: str) -> Iterator["Record"]:
    from indexsmith.audit.record import Record
    from indexsmith.ledger.reader import MissingEventError, Reader
    from indexsmith.ledger.sharing import open_for_reading

    with open_for_reading(location) as store:
        try:
            yield Record(Reader(store))
        except MissingEventError as missing:
            raise InputError(f"{store.name}: lacks event {missing}; see `indexsmith verify`") from None
