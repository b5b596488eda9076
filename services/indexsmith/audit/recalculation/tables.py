"""A recalculation's impact, as rows."""

from collections.abc import Iterator, Sequence

from indexsmith.audit.recalculation.changes import NO_RATE, Change, ChangedRates
from indexsmith.audit.recalculation.rows import daily_rows
from indexsmith.audit.recalculation.verdicts import Judged
from indexsmith.core.decimals import exact_text
from indexsmith.core.labels import RATE_STATUSES
from indexsmith.core.times import format_time, utc_date
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.restatement_pb2 import Corrections, IndexImpact, TradeFigures

Row = tuple[str, ...]
LEVELS = ("index", "time", "published", "recalculated", "difference_bp", "verdict")
RATES = ("asset", "time", "method", "published", "recalculated", "published_status", "recalculated_status")
MEMBERS = ("index", "date", "figure", "asset", "published", "recalculated", "verdict")
CORRECTIONS = ("kind", "subject", "correction")
SUMMARY = ("index", "levels", "largest_bp", "first", "last", "other_changes", "verdicts", "restated", "goes_on")


def level_rows(judged: Sequence[Judged]) -> Iterator[Row]:
    """A close has its date for a time."""
    for change, verdict, _ in (each for each in judged if each.change.kind == "level"):
        figures = (each and each.level.value for each in (change.published, change.corrected))
        when = change.event.level.date or format_time(change.time_ns)
        yield change.index, when, *map(_text, (*figures, change.difference_bp)), verdict


def rate_rows(rates: Sequence[ChangedRates]) -> Iterator[Row]:
    for changed in sorted(rates, key=lambda each: each.published.occurred_at_ns):
        for method, asset, *sides, _ in changed.changes:
            values = (_text(None if each == NO_RATE else each[0]) for each in sides)
            statuses = ("" if each == NO_RATE else RATE_STATUSES[each[1]] for each in sides)
            yield asset, format_time(changed.published.occurred_at_ns), method, *values, *statuses


def member_rows(judged: Sequence[Judged]) -> Iterator[Row]:
    for change, verdict, _ in (each for each in judged if each.change.kind != "level"):
        published, corrected = (_figures(change, each) for each in (change.published, change.corrected))
        for key in sorted(published.keys() | corrected.keys()):
            if (before := published.get(key, "")) != (after := corrected.get(key, "")):
                yield change.index, utc_date(change.time_ns).isoformat(), *key, before, after, verdict


def _figures(change: Change, event: Event | None) -> dict[tuple[str, str], str]:
    if event is None:
        return {}
    if change.kind == "selection":
        return {("selected", each.asset): "in" if each.selected else "out" for each in event.selection.decisions}
    if change.kind == "composition":
        return {
            (name, each.asset): _text(getattr(each, name))
            for each in event.composition.constituents
            for name in ("weight", "supply")
        }
    return {("divisor", ""): _text(event.rebalance.divisor_after)}


def correction_rows(corrections: Corrections) -> Iterator[Row]:
    for trade in corrections.trades:
        market, is_struck = trade.market, not trade.HasField("corrected")
        was = f", in place of {_trade(trade.standing)}" if trade.HasField("standing") else ", which was missed"
        what = f"{_trade(trade.standing)} is struck. {trade.reason}" if is_struck else _trade(trade.corrected) + was
        yield "trade", f"{trade.trade_id} in {market.base}/{market.quote} on {market.exchange}", what.strip()
    for day in corrections.days:
        for asset, (figures, venues) in daily_rows(day).items():
            named = zip(("price", "market cap", "supply", "volume"), figures, strict=True)
            parts = [f"{name} {_text(each)}" for name, each in named if each]
            parts += [f"volume on {exchange} {_text(each)}" for exchange, each in venues.items()]
            yield "daily row", f"{asset} on {day.date}", ", ".join(parts)
    for kind, rows in (
        ("asset", corrections.facts),
        ("exchange", corrections.exchanges),
        ("members", corrections.member_lists),
    ):
        for row in rows:
            (_, subject), *others = row.ListFields()
            yield kind, subject, ", ".join(f"{field.name} {value}" for field, value in others)
    yield from (("definition", each.index, each.definition) for each in corrections.definitions)


def summary_rows(impacts: Sequence[IndexImpact]) -> Iterator[Row]:
    for each in impacts:
        span = format_time(each.first_ns), format_time(each.last_ns)
        verdicts = ", ".join(each.verdicts) + " (departed from)" * each.departs_from_policy
        counts = str(each.other_changes), verdicts, str(each.restated_levels)
        state = "corrected" if each.goes_on_corrected else "as published"
        yield each.index, str(each.levels), f"{each.largest_bp:.4g}", *span, *counts, state


def _trade(figures: TradeFigures) -> str:
    return f"{_text(figures.quantity)} at {_text(figures.price)} at {format_time(figures.time_ns)}"


def _text(figure: float | None) -> str:
    return "" if figure is None else exact_text(figure)
