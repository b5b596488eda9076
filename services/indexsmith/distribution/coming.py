"""What is to happen to an index, as far as it was announced at a close."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import islice
from typing import NamedTuple

from indexsmith.audit.record import Record
from indexsmith.calculation.positions import Positions
from indexsmith.core.actions import ACTION_NAMES, DELETE, EXCLUDE, MIGRATE, MOVE, describe, key_of, moved_to, reaches
from indexsmith.core.decimals import exact_text
from indexsmith.core.times import format_time
from indexsmith.distribution.closes import IndexClose
from indexsmith.ledger.history import View
from indexsmith.methodology.definition import Catalogue, parse_definition
from indexsmith.methodology.schedule import Reconstitution, reconstitutions
from indexsmith.v1.action_pb2 import Action
from indexsmith.v1.composition_pb2 import Selection
from indexsmith.v1.level_pb2 import Level

# A reconstitution cannot be moved past the next, and no calendar has more than a year between two.
_MAX_MOVE, _MAX_RECONSTITUTIONS = timedelta(366), 40


class Coming(NamedTuple):
    event_date: str
    event: str
    asset: str = ""
    detail: str = ""


class Calendar:
    """Knows only what had been recorded when the closes were published."""

    def __init__(self, record: Record, known_ns: int) -> None:
        self._record = record
        # When data sets the time, a revision still has the wall clock's, so its place in the run is what counts.
        earlier = [each.resumption for each in record.restatements() if each.resumption.recorded_at_ns < known_ns]
        known_at_ns = max([known_ns, *(each.resumption.known_at_ns for each in earlier)])
        self._view = View(known_at_ns=known_at_ns) if earlier else View(first_published=True)
        self._catalogue: Catalogue = {
            each.index_defined.index: parse_definition(each.index_defined.definition)
            for each in record.definitions
            if each.recorded_at_ns <= known_ns
        }
        instructions = (
            each.instruction for each in record.from_ingest("instruction") if each.recorded_at_ns <= known_ns
        )
        self._instructions = list({key_of(each.action): each for each in instructions}.values())

    def after(self, close: IndexClose) -> list[Coming]:
        level, positions = close.event.level, close.positions
        if positions is None:
            return []
        actions = [each.action for each in self._instructions if reaches(each, level.index)]
        found = [
            *self._reconstitution(level, positions, actions),
            *(Coming(each.date, ACTION_NAMES[each.kind], each.asset, _terms(each)) for each in positions.actions),
            *(
                Coming(each.effective_from.isoformat(), "new-rules", detail=each.source)
                for each in self._catalogue[level.index].versions
                if each.effective_from.isoformat() > level.date
            ),
        ]
        return sorted(found, key=lambda each: each.event_date)

    def _reconstitution(self, level: Level, positions: Positions, actions: list[Action]) -> Iterator[Coming]:
        moves = {each.date: moved_to(each) for each in actions if each.kind == MOVE}
        since = date.fromisoformat(level.date) - _MAX_MOVE
        for dates in islice(reconstitutions(self._catalogue, level.index, since), _MAX_RECONSTITUTIONS):
            scheduled = dates.effective.isoformat()
            if (effective := moves.get(scheduled, scheduled)) <= level.date:
                continue
            for name, day in zip(Reconstitution._fields[:-1], dates, strict=False):
                if day.isoformat() > level.date:
                    yield Coming(day.isoformat(), f"{name}-date")
            yield Coming(effective, "effective-date", detail=f"moved from {scheduled}" * (effective != scheduled))
            if members := self._announced(level, dates, positions, effective):
                yield from _changes(members, positions, effective, [each for each in actions if _undoes(each, dates)])
            return

    def _announced(self, level: Level, dates: Reconstitution, positions: Positions, effective: str) -> list[str]:
        """The members, once their announcement is out."""
        if effective in positions.coming:
            return [each.asset for each in positions.coming[effective]]
        rows = self._record.store.rows(
            f"SELECT DISTINCT effective_date, stream, sequence FROM {self._view.of('decisions')} "
            f"WHERE index_symbol = {{index:String}} AND effective_date >= '{dates.announcement}' ORDER BY ALL LIMIT 2",
            index=level.index,
        )
        events = self._record.reader.each([(stream, sequence) for _, stream, sequence in rows])
        selections = (each.selection for each in events if each.occurred_at_ns <= level.time_ns)
        own = (each for each in selections if each.dates.reference == dates.reference.isoformat())
        return list(next(own, Selection()).members)


def _undoes(action: Action, dates: Reconstitution) -> bool:
    is_since = action.date >= dates.announcement.isoformat()
    return action.kind in (DELETE, EXCLUDE, MIGRATE) and is_since and not action.withdrawn


def _changes(members: list[str], positions: Positions, effective: str, actions: list[Action]) -> Iterator[Coming]:
    held = {each.asset for each in positions.opening}
    for asset in sorted(set(members) - held):
        caveats = (f"subject to {describe(each)}" for each in actions if each.asset == asset)
        yield Coming(effective, "joins", asset, "; ".join(caveats))
    yield from (Coming(effective, "leaves", asset) for asset in sorted(held - set(members)))


def _terms(action: Action) -> str:
    terms = {
        "time": format_time(action.time_ns) if action.time_ns else "",
        "price": exact_text(action.price) if action.HasField("price") else "",
        **{name: exact_text(figure) for name in ("ratio", "supply", "weight") if (figure := getattr(action, name))},
        **{name: getattr(action, name) for name in ("new_asset", "rule", "until", "reason")},
    }
    return "; ".join(f"{name} {text}" for name, text in terms.items() if text)
