"""`backtest`."""

from contextlib import nullcontext
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli.options import (
    STORE_HELP,
    Definitions,
    Format,
    FormatOption,
    StartDate,
    chosen_symbols,
    optional_date,
)
from indexsmith.cli.output import print_table, progress, tracked, warn
from indexsmith.core.errors import InputError

if TYPE_CHECKING:
    from indexsmith.backtest.results import Results
    from indexsmith.ingest.feed import MarketData


def backtest(
    daily: Annotated[Path, typer.Option(metavar="F", help="Daily prices, market caps or supplies, and volumes.")],
    assets: Annotated[Path, typer.Option(metavar="F", help="Asset facts.")],
    index: Annotated[list[str], typer.Option(metavar="SYMBOL", help="An index, or `all`. May be repeated.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    start: StartDate = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last date to use.")] = None,
    definitions: Definitions = None,
    store: Annotated[str | None, typer.Option(metavar="S", help=f"Record the run, for replay. {STORE_HELP}")] = None,
    style: FormatOption = Format.TABLE,
) -> None:
    """Calculate indices over daily history."""
    from indexsmith.backtest.files import check_writable, write_files
    from indexsmith.backtest.run import run_history
    from indexsmith.ingest.feed import rows_in
    from indexsmith.ledger.store import open_store
    from indexsmith.methodology.catalogue import load_catalogue

    catalogue = load_catalogue(definitions)
    symbols = chosen_symbols(index, list(catalogue))
    start_date = optional_date("--from", start)
    check_writable(out)
    data = _read(daily, assets, start_date, optional_date("--to", end))
    with open_store(store) if store else nullcontext() as ledger:
        results = run_history(
            data,
            catalogue,
            symbols,
            start_date,
            ledger,
            lambda each: tracked(each, "Calculating", data.row_count, rows_in),
        )
    _drop_indices_without_levels(results, data)
    write_files(results, out)
    warn(data.warnings)
    _print_summary(results, out, style)


def _read(daily: Path, assets: Path, start: date | None, end: date | None) -> "MarketData":
    from indexsmith.ingest.files.layouts import ASSETS, DAILY
    from indexsmith.ingest.files.reader import read_market_data
    from indexsmith.ingest.files.table import read_table

    if start and end and start > end:
        raise InputError(f"--from {start} is after --to {end}")
    with progress("Reading"):
        data = read_market_data([read_table(daily, [DAILY]), read_table(assets, [ASSETS])])
    span = f"{daily}: runs from {data.days[0].date} to {data.days[-1].date}"
    if start and start.isoformat() > data.days[-1].date:
        raise InputError(f"{span}, so it ends before --from {start}")
    data.days = [day for day in data.days if end is None or day.date <= end.isoformat()]
    if not data.days:
        raise InputError(f"{span}, so it begins after --to {end}")
    return data


def _drop_indices_without_levels(results: "Results", data: "MarketData") -> None:
    causes = []
    for symbol in [symbol for symbol, index in results.indices.items() if not index.settlements]:
        del results.indices[symbol]
        notices = [notice.message for notice in results.notices if notice.index == symbol]
        span = f"No reconstitution takes effect in the period, which ends on {data.days[-1].date}."
        causes.append(f"{symbol} has no levels. {notices[-1] if notices else span}")
    if not results.indices:
        raise InputError(" ".join(causes))
    warn(causes)


def _print_summary(results: "Results", out: Path, style: Format) -> None:
    from indexsmith.backtest.files import assumptions_of

    rows = []
    for symbol, index in results.indices.items():
        first, last = index.settlements[0], index.settlements[-1]
        carried_days = sum(bool(level.flagged_assets) for level in index.settlements)
        rows.append((symbol, first.date, first.text, last.date, last.text, len(index.rebalances), carried_days))
    header = ("index", "first_date", "first_level", "last_date", "last_level", "reconstitutions", "carried_days")
    print_table(header, rows, style)
    if style == Format.TABLE:
        print("\nAssumptions:", *(f"  {line}" for line in assumptions_of(results)), sep="\n")
        print(f"\nNotices to read: {len(results.notices)}, in {out / 'notes.txt'}")
        print(f"Results and a chart: {out}")
