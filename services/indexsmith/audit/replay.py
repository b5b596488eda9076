"""Runs each machine again on its recorded inbox, and compares what it says with what is stored.

Every input of a machine is either ingest's record or a compared output of another machine,
so a clean replay shows that each value follows from the trades, daily rows, facts and definitions.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from indexsmith.audit.comparison import COMPARED_TABLES, Difference, differences
from indexsmith.classification.machine import ClassificationMachine
from indexsmith.core.errors import InputError
from indexsmith.core.machine import Machine, event_id
from indexsmith.core.topics import Partition, Topic
from indexsmith.ledger.reader import MissingEventError, Reader
from indexsmith.ledger.rows import RowBuffer
from indexsmith.ledger.store import Store
from indexsmith.runtime.host import MACHINES
from indexsmith.v1.event_pb2 import Event

MAX_LISTED = 20
# Upstream first, so that the first difference listed is the nearest to its cause.
_INBOXES = (Topic.FACTS, Topic.TRADES, Topic.RECONSTITUTION, Topic.CALCULATION)

# Told how many inbox events are done, and how many there are.
Progress = Callable[[int, int], None]


@dataclass
class Report:
    # Rows compared, by table.
    compared: Counter[str] = field(default_factory=Counter)
    difference_count: int = 0
    first_differences: list[Difference] = field(default_factory=list)
    # Recomputed events past the end of the record, as when the ledger stopped before the other services.
    unrecorded: int = 0

    def note(self, difference: Difference) -> None:
        self.difference_count += 1
        if len(self.first_differences) < MAX_LISTED:
            self.first_differences.append(difference)


def replay(store: Store, progress: Progress = lambda done, total: None) -> Report:
    return _Replay(store, progress).run()


class _Replay:
    def __init__(self, store: Store, progress: Progress) -> None:
        self._reader, self._progress = Reader(store), progress
        self._ends = self._reader.last_sequences()
        if not self._ends:
            raise InputError(f"{store.name}: holds no events")
        self._inboxes = {
            each: count for each, count in self._reader.delivery_counts().items() if each.topic in _INBOXES
        }
        self._classification = ClassificationMachine()
        self._report = Report()
        self._done = 0

    def run(self) -> Report:
        reached = {"ingest": self._ends.get("ingest", 0)}
        for inbox in sorted(self._inboxes, key=lambda each: (_INBOXES.index(each.topic), each.number)):
            machine = self._classification if inbox.topic == Topic.FACTS else MACHINES[inbox.topic](inbox.number)
            for events in self._recompute(machine, inbox):
                if events:
                    self._compare(events)
            reached[machine.stream] = machine.head.sequence
        for stream, last in sorted(self._ends.items()):
            if last > (done := reached.get(stream, 0)):
                subject = f"the last {last - done:,} events of {stream}"
                self._report.note(
                    Difference(event_id(stream, done + 1), subject, "the recorded inputs do not lead to them")
                )
        if not self._report.difference_count:
            self._look_for_strays()
        return self._report

    def _look_for_strays(self) -> None:
        """A row that names no event of a replayed machine would otherwise never be looked at."""
        for table in COMPARED_TABLES:
            strays = 0 if table == "events" else self._reader.row_count(table) - self._report.compared[table]
            if strays:
                self._report.note(Difference("unknown", f"the table {table}", f"rows of no replayed event: {strays:,}"))

    def _recompute(self, machine: Machine[Any], inbox: Partition) -> Iterator[list[Event]]:
        name, current = f"the inbox of {machine.stream}", ""
        try:
            for page in self._reader.inbox(inbox):
                events: list[Event] = []
                for event in page:
                    current = event.id
                    events += machine.handle(event)
                    while question := machine.question:
                        events += machine.answer(self._classification.facts(question))
                yield events
                self._done += len(page)
                self._progress(self._done, sum(self._inboxes.values()))
        except MissingEventError as missing:
            self._report.note(Difference(str(missing), name, "this input is missing from the store or damaged"))
        except (ArithmeticError, LookupError, ValueError) as error:
            # An altered record can hold what ingest would never have let in.
            self._report.note(Difference(current, name, f"this input cannot be processed ({error})"))

    def _compare(self, events: list[Event]) -> None:
        stream, end = events[0].stream, self._ends.get(events[0].stream, 0)
        recomputed = RowBuffer()
        for event in events:
            if event.sequence <= end:
                recomputed.add(event)
            else:
                self._report.unrecorded += 1
        tables = recomputed.tables()
        for table in COMPARED_TABLES:
            stored = self._reader.rows(table, stream, events[0].sequence, events[-1].sequence)
            self._report.compared[table] += stored.num_rows
            for difference in differences(table, stored, tables[table]):
                self._report.note(difference)
