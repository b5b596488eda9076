"""`replay`."""

from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli.options import STORE_HELP
from indexsmith.cli.output import progress

if TYPE_CHECKING:
    from indexsmith.ledger.store import Store


def replay(store: Annotated[str, typer.Option(metavar="S", help=STORE_HELP)]) -> None:
    """Recompute every value from the recorded inputs, and compare.

    Exits with 1, and names the values, if any differs from what was published.
    """
    from indexsmith.ledger.store import open_store

    with open_store(store, create=False) as ledger:
        replay_and_report(ledger)


def replay_and_report(store: "Store") -> None:
    from indexsmith.audit.replay import replay as recompute

    with progress("Replaying") as report_progress:
        report = recompute(store, report_progress)
    compared = ", ".join(
        f"{report.compared[table]:,} {table}" for table in ("levels", "rates", "constituents", "decisions")
    )
    if report.unrecorded:
        print(f"The record ends early. Events that its inputs lead to but it lacks: {report.unrecorded:,}.")
    if not report.difference_count:
        print(f"Replay is exact: {compared} and every divisor match to the bit.")
        return
    print(f"Replay found differences: {report.difference_count:,} (compared: {compared})")
    for difference in report.first_differences:
        print(f"  {difference}")
    if more := report.difference_count - len(report.first_differences):
        print(f"  and {more:,} more")
    raise typer.Exit(1)
