"""`replay`."""

from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli import past
from indexsmith.cli.options import names_all
from indexsmith.cli.output import progress
from indexsmith.core.errors import InputError
from indexsmith.core.times import format_time

if TYPE_CHECKING:
    from indexsmith.audit.replay import Report
    from indexsmith.ledger.store import Store


def replay(
    store: past.StoreOption,
    index: Annotated[
        list[str] | None,
        typer.Option(metavar="SYMBOL", help="Only this index, with its parents and the rates. May be repeated."),
    ] = None,
    since: past.Since = None,
    until: past.Until = None,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Work up to --from from the first event, not the nearest snapshot.")
    ] = False,
) -> None:
    """Recompute every value from the recorded inputs, and compare.

    Exits with 1, and names the values, if any differs from what was published.
    """
    from indexsmith.audit.replay import replay as recompute
    from indexsmith.audit.scope import Scope

    period, symbols = past.period_of(since, until), [] if names_all(index) else index or []
    with past.open_record(store) as record, progress("Replaying") as report_progress:
        scope = Scope.of(record, symbols, period, from_start)
        report = recompute(record.store, report_progress, scope)
    if not (scope.is_whole or report.difference_count or report.compared["levels"] or report.compared["rates"]):
        raise InputError(f"{record.store.name}: has no value to replay in that period")
    print_report(report)


def replay_and_report(store: "Store") -> None:
    from indexsmith.audit.replay import replay as recompute

    with progress("Replaying") as report_progress:
        report = recompute(store, report_progress)
    print_report(report)


def print_report(report: "Report") -> None:
    compared = ", ".join(
        f"{report.compared[table]:,} {table}" for table in ("levels", "rates", "constituents", "decisions")
    )
    if report.unrecorded:
        print(f"The record ends early. Events that its inputs lead to but it lacks: {report.unrecorded:,}.")
    if report.difference_count:
        print(f"Replay found differences: {report.difference_count:,} (compared: {compared})")
        for number, difference in enumerate(report.first_differences):
            print(f"  {difference}" + (f". {report.cause}." if report.cause and not number else ""))
        if more := report.difference_count - len(report.first_differences):
            print(f"  and {more:,} more")
        raise typer.Exit(1)
    print(f"Replay is exact: {compared} and every divisor match to the bit.")
    if report.restatements:
        numbers = ", ".join(map(str, report.restatements))
        print(f"Restatements worked out again: {numbers}, with {report.revised_levels:,} of those levels.")
    for version, (count, first_ns, last_ns) in sorted(report.software.items()):
        print(f"indexsmith {version} made {count:,} levels, from {format_time(first_ns)} to {format_time(last_ns)}.")
    if report.began_at:
        print(f"These began at a snapshot, which a replay from the start checks: {', '.join(report.began_at)}.")
