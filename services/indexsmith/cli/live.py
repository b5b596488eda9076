"""`fetch`, `run` and `volumes`: the commands for live data."""

import signal
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli.options import STORE_HELP, Definitions, Format, FormatOption, chosen_symbols
from indexsmith.cli.output import print_table, progress, warn
from indexsmith.cli.past import open_record
from indexsmith.core.errors import InputError
from indexsmith.core.times import format_time

if TYPE_CHECKING:
    from indexsmith.methodology.definition import Catalogue
    from indexsmith.runtime.feeds import FeedPlan
    from indexsmith.v1.event_pb2 import Event

DATA_FOLDER = Path("market-data")
DEFAULT_INDEX = "CD20"
Venues = Annotated[
    list[str] | None,
    typer.Option(
        "--venue", metavar="NAME", help="An exchange to follow. May be repeated. [default: the four built in]"
    ),
]
NoFetch = Annotated[
    bool, typer.Option("--no-fetch", help="Do not bring the folder up to date from CoinGecko each day.")
]


def fetch(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to fill, or to bring up to date.")] = DATA_FOLDER,
    top: Annotated[
        int | None, typer.Option(min=1, max=5000, help="How many of the largest coins. [default: 300]")
    ] = None,
    days: Annotated[int | None, typer.Option(min=1, max=6000, help="How many days back. [default: 365]")] = None,
) -> None:
    """Get daily prices, supplies and volumes from CoinGecko, and draft an assets file.

    It can be stopped and run again. A free key in INDEXSMITH_COINGECKO_KEY makes it over three times as quick.
    """
    import asyncio

    from indexsmith.ingest.coingecko.fetch import refresh
    from indexsmith.runtime.settings import load_settings

    access = load_settings().coingecko
    print(
        f"Fetching at {access.calls_a_minute:g} calls a minute: one for each coin, and about 100 more.", file=sys.stderr
    )
    with progress("Fetching") as report:
        warn(asyncio.run(refresh(out, access, time.time_ns(), top or 0, days or 0, report)))
    print(f"Daily rows: {out / 'daily.csv'}")
    print(f"A draft of the asset facts, from {out / 'mapping.yaml'}: {out / 'assets.csv'}")


def run(
    data: Annotated[Path, typer.Option(metavar="DIR", help="The folder that `fetch` made.")] = DATA_FOLDER,
    store: Annotated[
        str, typer.Option(metavar="DIR", help="The folder of the record, to make or resume.")
    ] = "live-store",
    index: Annotated[
        list[str] | None, typer.Option(metavar="SYMBOL", help="An index, or `all`. May be repeated. [default: CD20]")
    ] = None,
    venue: Venues = None,
    definitions: Definitions = None,
    no_fetch: NoFetch = False,
) -> None:
    """Run the whole platform in this process on live exchanges, until it is stopped.

    It prints each level as: time, series, level, flags.
    """
    import threading

    from indexsmith.audit.restatement.restater import attending
    from indexsmith.methodology.catalogue import load_catalogue
    from indexsmith.runtime.monitoring.logs import start_logging
    from indexsmith.runtime.settings import load_settings
    from indexsmith.runtime.standalone import run_standalone

    if "://" in store:
        raise InputError("`run` keeps its record in a folder; for a ClickHouse server, use `indexsmith serve`")
    settings, catalogue, stop = load_settings(), load_catalogue(definitions), threading.Event()
    symbols = chosen_symbols(index or [DEFAULT_INDEX], list(catalogue))
    start = settings.start_submission(catalogue, symbols, wall_clock=True)
    start_logging(settings.log_level, settings.log_format, "run")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    plan = feed_plan(venue, data, no_fetch, catalogue, symbols)
    try:
        run_standalone(Path(store), plan, settings, start, _printer(symbols), stop, attending)
    except OSError as error:
        raise InputError(f"stopped, as a write failed ({error.strerror}); the next run goes on from {store}") from None


def feed_plan(
    venues: Sequence[str] | None, folder: Path | None, no_fetch: bool, catalogue: "Catalogue", symbols: Sequence[str]
) -> "FeedPlan":
    from indexsmith.methodology.links import needed_for
    from indexsmith.runtime.data_folder import read_folder
    from indexsmith.runtime.feeds import FeedPlan

    plan = FeedPlan(list(dict.fromkeys(each.lower() for each in venues))) if venues else FeedPlan()
    if folder is None:
        return plan
    in_run = set(needed_for(catalogue, symbols))
    return plan._replace(folder=folder, read=lambda: read_folder(folder, catalogue, in_run), fetches=not no_fetch)


def _printer(symbols: Sequence[str]) -> "Callable[[Event], None]":
    """Levels from trades go to standard output, and what a person should know to standard error."""
    from indexsmith.core.labels import describe_gap, flag_names

    def show(event: "Event") -> None:
        level, notice = event.level, event.notice
        if level.index in symbols and "daily" not in (flags := flag_names(level)):
            revision = [f"revision-{level.revision}"] * bool(level.revision)
            print(format_time(level.time_ns), level.series, level.text, *flags, *revision, flush=True)
        elif event.HasField("restated"):
            warn([f"Restatement {event.restated.number} is published: {event.restated.reason}"])
        elif notice.message and notice.index in ("", *symbols):
            warn([f"{notice.index}: {notice.message}".removeprefix(": ")])
        elif event.HasField("gap"):
            warn([describe_gap(event.gap)])
        elif event.HasField("rejection"):
            warn([f"rejected: {event.rejection.reason}"])

    return show


def volumes(
    store: Annotated[str, typer.Option(metavar="S", help=STORE_HELP)], style: FormatOption = Format.TABLE
) -> None:
    """Add up the recorded trades in USD into daily volume by exchange, as rows for a daily file."""
    from indexsmith.core.decimals import exact_text
    from indexsmith.ledger.volumes import traded_volumes

    with open_record(store) as record:
        rows = [(*row[:3], exact_text(row[3])) for row in traded_volumes(record.store)]
        warn(
            f"These are the trades as first recorded, and restatement {each.restatement.number} corrects some."
            for each in record.restatements()
            if each.restatement.corrections.trades
        )
    print_table(("date", "asset", "exchange", "volume_usd"), rows, style)
