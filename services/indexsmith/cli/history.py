"""`history`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from indexsmith.cli import past
from indexsmith.cli.options import Format, FormatOption
from indexsmith.cli.output import Cell, print_table
from indexsmith.core.decimals import exact_text
from indexsmith.core.times import format_time

if TYPE_CHECKING:
    from indexsmith.audit.record import Record
    from indexsmith.ledger.history import Period, View

_PAGE = 2_000
RateOption = Annotated[
    str, typer.Option("--rate", metavar="METHOD", help="SYMBOL is an asset: take its rate.", show_default=False)
]


def history(
    symbol: Annotated[str, typer.Argument(metavar="SYMBOL", help="An index.")],
    store: past.StoreOption,
    since: past.Since = None,
    until: past.Until = None,
    ticks: Annotated[bool, typer.Option("--ticks", help="Its ticks, and not its closes.")] = False,
    rate: RateOption = "",
    first_published: past.FirstPublished = False,
    known_at: past.KnownAt = None,
    every_revision: Annotated[bool, typer.Option("--every-revision", help="Show each revision of a value.")] = False,
    style: FormatOption = Format.TABLE,
) -> None:
    """List past levels or rates: as known now, as known at a time, or as first published."""
    from indexsmith.audit.explanation.membership import asset_named
    from indexsmith.audit.explanation.rate import method_named
    from indexsmith.methodology.definition import SETTLEMENT_SUFFIX

    period, view = past.period_of(since, until), past.view_of(first_published, known_at, every_revision)
    with past.open_record(store) as record:
        if rate:
            rates = _rates(record, asset_named(record, symbol), method_named(rate), period, view)
            print_table(("asset", "time", "method", "rate", "status", "revision", "event"), rates, style)
            return
        series = record.symbol(symbol.upper().removesuffix(SETTLEMENT_SUFFIX)) + SETTLEMENT_SUFFIX * (not ticks)
        header = (
            "series",
            "time",
            "published",
            "level",
            "flags",
            "revision",
            "known_at",
            "software",
            "event",
            "supersedes",
        )
        print_table(header, _levels(record, series, period, view), style)


def _levels(record: "Record", series: str, period: "Period", view: "View") -> Iterator[tuple[Cell, ...]]:
    from indexsmith.core.labels import flag_names
    from indexsmith.ledger.history import levels_in

    query = "SELECT supersedes FROM events_log WHERE startsWith(stream, 'restatement-') AND kind = 'withdrawal'"
    withdrawn = {each for (each,) in record.store.rows(query)} if view.every_revision else set()
    while page := levels_in(record.reader, series, period, view, _PAGE):
        for event, software, _ in page:
            level, origin = event.level, (format_time(event.recorded_at_ns), software, event.id, event.supersedes)
            flags = [*flag_names(level), *["withdrawn"] * (event.id in withdrawn)]
            figures = level.text, exact_text(level.value), ";".join(flags), level.revision
            yield series, format_time(level.time_ns), *figures, *origin
        period = period._replace(first_ns=page[-1].event.level.time_ns + 1)


def _rates(record: "Record", asset: str, method: str, period: "Period", view: "View") -> Iterator[tuple[Cell, ...]]:
    from indexsmith.ledger.history import rate_rows

    while page := rate_rows(record.store, asset, method, period, view, _PAGE):
        for each in page:
            yield (
                asset,
                format_time(each.time_ns),
                method,
                exact_text(each.value),
                each.status,
                each.revision,
                each.event,
            )
        period = period._replace(first_ns=page[-1].time_ns + 1)
