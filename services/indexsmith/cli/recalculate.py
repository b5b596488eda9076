"""`recalculate`."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli import file_options as reading
from indexsmith.cli import past
from indexsmith.cli.options import Exchange, Format, FormatOption
from indexsmith.cli.output import print_table, progress, warn
from indexsmith.core.errors import InputError

if TYPE_CHECKING:
    from indexsmith.audit.recalculation.assessment import Assessment
    from indexsmith.audit.record import Record
    from indexsmith.methodology.definition import Definition
    from indexsmith.v1.committee_pb2 import Motion

_CAUSES = "exchange-data, administrator-error, wrong-implementation, missed-event, methodology or third-party-data"
Files = list[Path] | None


def recalculate(
    store: past.StoreOption,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the impact report.")],
    daily: Annotated[Files, typer.Option(metavar="F", help="Corrected daily rows.")] = None,
    assets: Annotated[Files, typer.Option(metavar="F", help="Corrected asset facts.")] = None,
    trades: Annotated[Files, typer.Option(metavar="F", help="Corrected trades, and any that were missed.")] = None,
    strike: Annotated[Files, typer.Option(metavar="F", help="Trades to leave out.")] = None,
    definitions: Annotated[Path | None, typer.Option(metavar="DIR", help="Corrected definitions.")] = None,
    exchanges: Annotated[Files, typer.Option(metavar="F", help="Corrected exchange facts.")] = None,
    members: Annotated[Files, typer.Option(metavar="F", help="Corrected lists of members.")] = None,
    cause: Annotated[str, typer.Option("--cause", metavar="CAUSE", help=f"{_CAUSES}.", show_default=False)] = "",
    discovered: Annotated[str | None, typer.Option(metavar="TIME", help="When it was found. [default: now]")] = None,
    style: FormatOption = Format.TABLE,
    exchange: Exchange = "",
    column: reading.Columns = None,
    constant: reading.Constants = None,
    header: reading.Header = "",
    symbol: reading.Symbols = None,
    date_order: reading.DateOrder = "",
    decimal: reading.Decimal = "",
    encoding: reading.Encoding = "",
) -> None:
    """Replay with corrected rows, and report the impact. It changes nothing that was published.

    A file can hold the corrected rows alone, or all rows. Each file option may be repeated.
    """
    from indexsmith.audit.recalculation.drafting import Corrected, Drafting
    from indexsmith.core.files import check_writable
    from indexsmith.ingest.files import layouts
    from indexsmith.ingest.files.corrections import read_corrections
    from indexsmith.methodology.policy import CAUSES
    from indexsmith.v1.committee_pb2 import Motion

    if cause and cause not in CAUSES:
        raise InputError(f"--cause {cause!r} is not {_CAUSES}")
    discovered_ns = past.end_of("--discovered", discovered) if discovered else time.time_ns()
    options = reading.file_options(column, constant, header, symbol, date_order, decimal, encoding, False)
    given = (
        (layouts.DAILY, daily),
        (layouts.ASSETS, assets),
        (layouts.TRADES, trades),
        (layouts.STRIKE, strike),
        (layouts.EXCHANGES, exchanges),
        (layouts.MEMBERS, members),
    )
    check_writable(out)
    with past.open_record(store) as record:
        drafting, run = Drafting(record, record.restatements()), record.settings.run
        with progress("Reading"):
            files = [(layout, path) for layout, paths in given for path in paths or ()]
            data, strikes = read_corrections(files, options, exchange, drafting.fact_rows)
            corrected = Corrected(data, strikes, definitions_in(definitions))
            draft = Motion(run=run, restatement=drafting.restatement(corrected, cause, discovered_ns))
        assessment = report_impact(record, draft, out, [*data.warnings, *drafting.warnings], style)
    if assessment.outcome.impacts and not cause:
        warn(["With no --cause, a policy that asks for one leaves the verdict to the committee."])


def definitions_in(folder: Path | None) -> "dict[str, Definition]":
    from indexsmith.methodology.catalogue import definitions_in as read

    return read(folder) if folder else {}


def assess_impact(record: "Record", draft: "Motion", out: Path | None, warnings: Sequence[str]) -> "Assessment":
    from indexsmith.audit.recalculation.assessment import assess
    from indexsmith.audit.recalculation.report import write_impact

    with progress("Recalculating") as report_progress:
        assessment = assess(record, draft.restatement, report_progress)
    warnings = [*warnings, *assessment.warnings]
    if out:
        write_impact(out, draft, *assessment[:2], warnings)
    warn(warnings)
    return assessment


def report_impact(
    record: "Record", draft: "Motion", out: Path | None, warnings: Sequence[str], style: Format
) -> "Assessment":
    from indexsmith.audit.recalculation import tables
    from indexsmith.audit.recalculation.report import PAGE

    differences, outcome, _ = assessment = assess_impact(record, draft, out, warnings)
    if outcome.impacts or style != Format.TABLE:
        print_table(tables.SUMMARY, tables.summary_rows(outcome.impacts), style)
    if style == Format.TABLE:
        corrections = sum(1 for _ in tables.correction_rows(draft.restatement.corrections))
        levels, rates = (
            sum(each.levels for each in outcome.impacts),
            sum(len(each.changes) for each in differences.rates),
        )
        print(f"Corrections: {corrections:,}. Levels that differ: {levels:,}. Rates that differ: {rates:,}.")
        if out:
            print(f"Report: {out / PAGE}")
    return assessment
