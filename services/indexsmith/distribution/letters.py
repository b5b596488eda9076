"""The mail that is due: closes with their files, announcements and restatements."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import msgspec

from indexsmith.audit.record import Record
from indexsmith.core import streams
from indexsmith.core.labels import flag_names
from indexsmith.core.text import printable
from indexsmith.core.times import format_time
from indexsmith.distribution.closes import FIRST_CLOSES, closes_of, restated_since
from indexsmith.distribution.files import files_of
from indexsmith.ledger.reader import sql_time
from indexsmith.v1.composition_pb2 import Selection
from indexsmith.v1.event_pb2 import Event

_MAX_SYMBOLS_IN_SUBJECT = 3


class Cursor(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """How far the mail has come."""

    run: str
    # Nothing from before this is sent.
    since_ns: int
    # By stream, the sequence of the last close or selection that was sent.
    sent: dict[str, int] = {}
    restatement: int = 0

    def after(self, letter: "Letter") -> "Cursor":
        if letter.last.HasField("restated"):
            return msgspec.structs.replace(self, restatement=letter.last.restated.number)
        return msgspec.structs.replace(self, sent=self.sent | {letter.last.stream: letter.last.sequence})


class Letter(NamedTuple):
    # Of its first event, so that a repeat can be known.
    id: str
    subject: str
    lines: list[str]
    files: dict[str, str]
    last: Event


def letters_due(record: Record, symbols: Sequence[str], cursor: Cursor) -> Iterator[Letter]:
    def events(table: str, kind: str, condition: str) -> Iterator[Event]:
        """A row is written a moment before its event, and counts only once that is there."""
        recorded = f"kind = '{kind}' AND occurred_at >= {sql_time(cursor.since_ns)}"
        rows = record.store.rows(
            f"SELECT DISTINCT stream, sequence FROM {table} WHERE {condition} AND (stream, sequence) IN "
            f"(SELECT stream, sequence FROM events_log WHERE {recorded} AND {_unsent(cursor)}) ORDER BY ALL",
            indices=list(symbols),
            streams=["", *cursor.sent],
        )
        return record.reader.each([(stream, sequence) for stream, sequence in rows])

    yield from map(_announcement, events("decisions", "selection", "index_symbol IN {indices:Array(String)}"))
    closes = events("levels", "level", FIRST_CLOSES)
    for _, own in groupby(closes, key=lambda each: (each.stream, each.level.time_ns)):
        yield _close(record, list(own))
    for effect in record.restatements()[cursor.restatement :]:
        if (summary := record.last_event_of(effect.restatement.number)) is None:
            return
        if letter := _restatement(summary, symbols):
            yield letter


def _unsent(cursor: Cursor) -> str:
    """Of first publications, for the parameter `streams`."""
    lasts = ", ".join(f"{each:d}" for each in (0, *cursor.sent.values()))
    return (
        f"NOT startsWith(stream, '{streams.RESTATEMENT_PREFIX}') "
        f"AND sequence > [{lasts}][indexOf({{streams:Array(String)}}, stream)]"
    )


def _close(record: Record, events: list[Event]) -> Letter:
    levels = [each.level for each in events]
    named = ", ".join(f"{each.index} {each.text}" for each in levels)
    subject = named if len(levels) <= _MAX_SYMBOLS_IN_SUBJECT else f"{len(levels)} indices"
    lines = [
        f"At {format_time(levels[0].time_ns)}:",
        *(f"  {each.index:<10} {each.text:>12}  {', '.join(flag_names(each))}".rstrip() for each in levels),
    ]
    closes = closes_of(record, events)
    lines, files = [*lines, *restated_since(record, closes)], files_of(record, closes)
    return Letter(events[0].id, f"Close of {levels[0].date}: {subject}", lines, files, events[-1])


def _announcement(event: Event) -> Letter:
    selection = event.selection
    changes = {
        "joins": [each for each in selection.decisions if each.selected and not each.incumbent],
        "leaves": [each for each in selection.decisions if each.incumbent and not each.selected],
    }
    counts = "; ".join(f"{name}: {', '.join(each.asset for each in own)}" for name, own in changes.items() if own)
    lines = [
        _dates(selection),
        "",
        *(f"{each.asset} {name}: {each.checks[-1].detail}" for name, own in changes.items() for each in own),
        f"Members: {', '.join(selection.members)}",
    ]
    subject = f"{selection.index} reconstitution of {selection.dates.effective}: {counts or 'no change of members'}"
    return Letter(event.id, _shortened(subject), lines, {}, event)


def _dates(selection: Selection) -> str:
    dates = selection.dates
    return f"Selected from data of {dates.reference}. It takes effect at the close of {dates.effective}."


def _restatement(event: Event, symbols: Sequence[str]) -> Letter | None:
    restated = event.restated
    own = [
        each for each in restated.impacts if each.index in symbols and (each.restated_levels or each.goes_on_corrected)
    ]
    lines = [
        f"{each.index}: {each.restated_levels:,} levels have revision {restated.number}. "
        f"The differences run from {format_time(each.first_ns)} to {format_time(each.last_ns)}."
        for each in own
    ]
    subject = _shortened(f"Restatement {restated.number}: {', '.join(each.index for each in own)}")
    return Letter(event.id, subject, [f"Reason: {restated.reason}", "", *lines], {}, event) if own else None


def _shortened(subject: str, limit: int = 150) -> str:
    return printable(subject if len(subject) <= limit else f"{subject[: limit - 1]}…")
