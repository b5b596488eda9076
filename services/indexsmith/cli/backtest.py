"""`backtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli import file_options as reading
from indexsmith.cli.options import (
    STORE_HELP,
    Definitions,
    ExchangesFile,
    Format,
    FormatOption,
    StartDate,
    chosen_symbols,
    optional_date,
)
from indexsmith.cli.output import print_table, progress, tracked, warn

if TYPE_CHECKING:
    from indexsmith.backtest.results import Results


def backtest(
    daily: Annotated[
        list[Path],
        typer.Option(metavar="F", help="Daily prices, market caps or supplies, and volumes. May be repeated."),
    ],
    assets: Annotated[Path, typer.Option(metavar="F", help="Asset facts.")],
    index: Annotated[list[str], typer.Option(metavar="SYMBOL", help="An index, or `all`. May be repeated.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    start: StartDate = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last date to use.")] = None,
    definitions: Definitions = None,
    store: Annotated[str | None, typer.Option(metavar="S", help=f"Record the run, for replay. {STORE_HELP}")] = None,
    style: FormatOption = Format.TABLE,
    exchanges: ExchangesFile = None,
    members: Annotated[Path | None, typer.Option(metavar="F", help="Publishers' lists of members.")] = None,
    actions: Annotated[Path | None, typer.Option(metavar="F", help="Changes between reconstitutions.")] = None,
    inputs: Annotated[Path | None, typer.Option(metavar="F", help="The inputs of return series.")] = None,
    column: reading.Columns = None,
    constant: reading.Constants = None,
    header: reading.Header = "",
    symbol: reading.Symbols = None,
    date_order: reading.DateOrder = "",
    decimal: reading.Decimal = "",
    encoding: reading.Encoding = "",
    reject_bad_rows: reading.RejectBadRows = False,
) -> None:
    """Calculate indices over daily history."""
    from indexsmith.backtest.history import DATA_CHECKS_FILE, calculate, read_history, write_data_checks
    from indexsmith.core.files import check_writable
    from indexsmith.ingest.feed import rows_in
    from indexsmith.ingest.files.layouts import ACTIONS, ASSETS, DAILY, EXCHANGES, INPUTS, MEMBERS
    from indexsmith.ingest.files.table import read_table
    from indexsmith.methodology.catalogue import load_catalogue

    catalogue = load_catalogue(definitions)
    symbols = chosen_symbols(index, list(catalogue))
    start_date, end_date = optional_date("--from", start), optional_date("--to", end)
    options = reading.file_options(column, constant, header, symbol, date_order, decimal, encoding, reject_bad_rows)
    check_writable(out)
    files = [
        *((DAILY, path) for path in daily),
        (ASSETS, assets),
        (EXCHANGES, exchanges),
        (MEMBERS, members),
        (ACTIONS, actions),
        (INPUTS, inputs),
    ]
    with progress("Reading"):
        tables = [read_table(path, [layout], options) for layout, path in files if path]
        data = read_history(tables, catalogue, start_date, end_date, options)
    # The files' columns are large, and the run has no more use for them.
    del tables
    results, missing = calculate(
        data, catalogue, symbols, start_date, store, lambda each: tracked(each, "Calculating", data.row_count, rows_in)
    )
    data.days = ()
    with progress("Writing"):
        # Only now, so that the charts' libraries do not add to the peak of memory.
        from indexsmith.backtest.files import write_files

        write_files(results, out)
        write_data_checks(data.findings, out)
    warn(missing + data.warnings)
    if data.findings:
        warn([f"All that the data checks found is in {out / DATA_CHECKS_FILE}."])
    _print_summary(results, out, style)


def _print_summary(results: "Results", out: Path, style: Format) -> None:
    from indexsmith.backtest.tables import assumptions_of

    rows = []
    for symbol, index in results.indices.items():
        first, last = index.settlements[0], index.settlements[-1]
        carried_days = sum(bool(level.flagged_assets) for level in index.settlements)
        rows.append((symbol, first.date, first.text, last.date, last.text, len(index.reconstitutions), carried_days))
    header = ("index", "first_date", "first_level", "last_date", "last_level", "reconstitutions", "carried_days")
    print_table(header, rows, style)
    if style == Format.TABLE:
        print("\nAssumptions:", *(f"  {line}" for line in assumptions_of(results)), sep="\n")
        print(f"\nNotices to read: {len(results.notices)}, in {out / 'notes.txt'}")
        print(f"Results: {out}\nReport: {out / 'report.html'}")
