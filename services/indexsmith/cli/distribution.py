"""`files` and `mail`."""

import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli import past
from indexsmith.cli.options import names_all, optional_date
from indexsmith.cli.output import warn
from indexsmith.core.errors import InputError
from indexsmith.core.times import day_start_ns

if TYPE_CHECKING:
    from indexsmith.audit.record import Record
    from indexsmith.distribution.mail import Post

Indices = Annotated[list[str] | None, typer.Option("--index", metavar="SYMBOL", help="May be repeated. [default: all]")]


def files(
    store: past.StoreOption,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the five files.")],
    index: Indices = None,
    date: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="[default: that of the last close]")
    ] = None,
) -> None:
    """Write a date's files for fund operations: levels, close, next open, pro-forma and coming events."""
    from indexsmith.core.files import check_writable, staged
    from indexsmith.distribution.closes import closes_on, last_date, restated_since
    from indexsmith.distribution.files import files_of

    day = optional_date("--date", date)
    check_writable(out)
    with past.open_record(store) as record:
        symbols = _symbols(record, index)
        closes = closes_on(record, symbols, day or last_date(record, symbols))
        contents, closed = files_of(record, closes), {each.event.level.index for each in closes}
        warn(restated_since(record, closes))
    if lacking := [each for each in symbols if each not in closed]:
        warn([f"These have no close on {closes[0].event.level.date}: {', '.join(lacking)}."])
    with staged(out) as staging:
        for name, content in contents.items():
            (staging / name).write_bytes(content.encode())
    print(*(out / name for name in contents), sep="\n")


def mail(
    store: past.StoreOption,
    to: Annotated[list[str], typer.Option(metavar="ADDRESS", help="May be repeated.")],
    state: Annotated[Path, typer.Option(metavar="F", help="Where it keeps how far it has come; one for each list.")],
    index: Indices = None,
    since: Annotated[
        str | None, typer.Option("--since", metavar="DATE", help="For a new --state. [default: that of the last close]")
    ] = None,
    every: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0.1, help="Keep running, and look this often.")
    ] = None,
) -> None:
    """Mail each close with its files, each announcement and each restatement that has not been sent.

    The server is INDEXSMITH_SMTP_URL, and the sender INDEXSMITH_MAIL_FROM.
    """
    from indexsmith.distribution.mail import Post
    from indexsmith.runtime.settings import load_settings

    settings, first_day = load_settings(), optional_date("--since", since)
    if not (settings.smtp_url.get_secret_value() and settings.mail_from):
        raise InputError("set INDEXSMITH_SMTP_URL and INDEXSMITH_MAIL_FROM")
    post = Post(settings.smtp_url.get_secret_value(), settings.mail_from, to)
    since_ns = day_start_ns(first_day) if first_day else None
    if every is None:
        return _send(store, index, post, state, since_ns)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    while not stop.is_set():
        try:
            _send(store, index, post, state, since_ns)
        except InputError as error:
            warn([f"{error}; it will be tried again"])
        stop.wait(every)
    return None


def _send(store: str, index: list[str] | None, post: "Post", state: Path, since_ns: int | None) -> None:
    from indexsmith.distribution.closes import last_date
    from indexsmith.distribution.letters import Cursor
    from indexsmith.distribution.mail import read_cursor, send_due

    with past.open_record(store) as record:
        symbols, run = _symbols(record, index), record.settings.run
        cursor = read_cursor(state, run) or Cursor(
            run, since_ns or day_start_ns(last_date(record, symbols)), restatement=len(record.restatements())
        )
        for letter, refused in send_due(record, symbols, post, cursor, state):
            print(letter.subject, flush=True)
            warn(f"The server refused {each}." for each in refused)


def _symbols(record: "Record", given: list[str] | None) -> list[str]:
    is_all = not given or names_all(given)
    return sorted(record.catalogue if is_all else {record.symbol(each) for each in given or ()})
