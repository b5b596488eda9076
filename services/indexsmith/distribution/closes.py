"""One date's closes as they were published, with what each index held."""

import math
from collections.abc import Collection, Sequence
from datetime import date
from typing import NamedTuple

from indexsmith.audit.playback import Inbox, rewind
from indexsmith.audit.record import Record
from indexsmith.calculation.positions import Positions, WatchedClose
from indexsmith.core import streams
from indexsmith.core.errors import InputError
from indexsmith.core.times import day_end_ns, day_start_ns, utc_date
from indexsmith.core.topics import inbox_of
from indexsmith.ledger.history import Period
from indexsmith.methodology.definition import SETTLEMENT_SUFFIX
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.level_pb2 import Level

_TOLERANCE = 1e-12
# As a condition on `levels`, for the parameter `indices`.
FIRST_CLOSES = (
    f"startsWith(stream, '{streams.CALCULATION}') AND series = concat(index_symbol, '{SETTLEMENT_SUFFIX}') "
    "AND index_symbol IN {indices:Array(String)}"
)


class IndexClose(NamedTuple):
    event: Event
    next_divisor: float
    # None for a return series.
    positions: Positions | None


def last_date(record: Record, symbols: Collection[str]) -> date:
    query = f"SELECT toUnixTimestamp64Nano(time) FROM levels WHERE {FIRST_CLOSES} ORDER BY time DESC LIMIT 1"
    for (time_ns,) in record.store.rows(query, indices=list(symbols)):
        return utc_date(time_ns)
    raise InputError(f"{record.store.name}: has no close yet")


def closes_on(record: Record, symbols: Collection[str], day: date) -> list[IndexClose]:
    """Of those that have one. Every close falls on its own date in UTC."""
    within = Period(day_start_ns(day), day_end_ns(day) - 1).on("time")
    query = f"SELECT stream, sequence FROM levels WHERE {FIRST_CLOSES} AND {within} ORDER BY index_symbol"
    places = [(stream, sequence) for stream, sequence in record.store.rows(query, indices=list(symbols))]
    if not places:
        raise InputError(f"{record.store.name}: has no close of those indices on {day}")
    return closes_of(record, list(record.reader.each(places)))


def closes_of(record: Record, events: Sequence[Event]) -> list[IndexClose]:
    """`events` are the levels of one date."""
    levels = [each.level for each in events]
    positions: dict[str, Positions] = {}
    for stream in sorted({each.stream for each in events}):
        positions |= _positions(record, stream, [each.level for each in events if each.stream == stream])
    for level in (each for each in levels if each.divisor):
        held = positions.get(level.index)
        value = math.fsum(each.value for each in held.closing) if held else math.nan
        if not math.isclose(value / level.divisor, level.value, rel_tol=_TOLERANCE):
            raise InputError(f"{record.store.name}: its inputs do not give {level.id}; see `indexsmith replay`")
    divisors = _divisors_after(record, events)
    return [
        IndexClose(each, divisors.get((level.index, level.time_ns), level.divisor), positions.get(level.index))
        for each, level in zip(events, levels, strict=True)
    ]


def _positions(record: Record, stream: str, levels: Sequence[Level]) -> dict[str, Positions]:
    watcher = WatchedClose([each.index for each in levels if each.divisor], levels[0].date, inbox_of(stream).number)
    start = rewind(record.reader, watcher, min(each.time_ns for each in levels))
    for event in Inbox(record.reader, inbox_of(stream), start):
        if watcher.is_done:
            break
        watcher.handle(event)
    return watcher.positions


def _divisors_after(record: Record, events: Sequence[Event]) -> dict[tuple[str, int], float]:
    """As published, since a base date scales those before it."""
    times_ns = [each.level.time_ns for each in events]
    rows = record.store.rows(
        "SELECT index_symbol, toUnixTimestamp64Nano(time), argMax(divisor_after, sequence) "
        f"FROM constituent_changes_first_published WHERE {Period(min(times_ns), max(times_ns)).on('time')} GROUP BY ALL"
    )
    return {(symbol, time_ns): divisor for symbol, time_ns, divisor in rows}


def restated_since(record: Record, closes: Sequence[IndexClose]) -> list[str]:
    """A warning for each index that a later restatement has reached back to."""
    levels = {each.event.level.index: each.event.level for each in closes}
    summaries = (record.last_event_of(each.restatement.number) for each in record.restatements())
    return [
        f"Restatement {summary.restated.number} bears on this close of {impact.index}, which is as first published."
        for summary in summaries
        if summary
        for impact in summary.restated.impacts
        if impact.index in levels
        and (impact.restated_levels or impact.goes_on_corrected)
        and impact.first_ns <= levels[impact.index].time_ns <= impact.last_ns
    ]
