"""The ingest service."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

from indexsmith.core.machine import Machine
from indexsmith.core.times import DAY_NS, EARLIEST_NS, LATEST_NS, day_end_ns, utc_date
from indexsmith.ingest.admission import Admission, shard_batches
from indexsmith.ingest.checks import fault_in_batch, fault_in_day, fault_in_facts
from indexsmith.ingest.clock import Clock
from indexsmith.ingest.reference import ReferenceData
from indexsmith.ingest.symbols import SymbolTable
from indexsmith.v1.clock_pb2 import Close, Tick
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.facts_pb2 import AssetFacts, FactsRecorded
from indexsmith.v1.market_pb2 import MarketDay, TradeBatch
from indexsmith.v1.notice_pb2 import NOTICE_KIND_REVIEW, Notice, Receipt, Rejection, Tally
from indexsmith.v1.run_pb2 import IndexDefined, RunStarted
from indexsmith.v1.submission_pb2 import ClockReading, Start, Submission

# An import that never asks for its receipt must not leave its counts behind for ever.
_MAX_OPEN_RECEIPTS = 100


@dataclass
class IngestState:
    clock: Clock = field(default_factory=lambda: Clock(RunStarted()))
    start: Start = field(default_factory=Start)
    # The last reading of the wall clock.
    wall_ns: int = 0
    admission: Admission = field(default_factory=Admission)
    reference: ReferenceData = field(default_factory=ReferenceData)
    # By token and outcome.
    tallies: dict[str, dict[str, Tally]] = field(default_factory=dict)


class IngestMachine(Machine[IngestState]):
    """Reads submissions. Whatever it accepts or refuses becomes an event; a repeat becomes nothing."""

    def __init__(self) -> None:
        super().__init__("ingest", IngestState())
        self._token = ""
        self._symbols: dict[tuple[int, int], SymbolTable] = {}

    @property
    def _now_ns(self) -> int:
        return max(self.state.clock.now_ns, self.state.wall_ns)

    def _apply(self, event: Event) -> None:
        submission = event.submission
        self._token = submission.token
        if submission.HasField("start"):
            self._start(submission)
        if not self.head.run:
            return
        for defined in submission.definitions:
            self._define(defined)
        self._record_facts(submission.facts)
        if submission.HasField("day"):
            self._record_day(submission.day, submission.history_ends)
        if submission.HasField("trades"):
            self._record_trades(submission.trades)
        if submission.HasField("clock"):
            self._read_clock(submission.clock)
        for warning in submission.warnings:
            self._record(notice=Notice(kind=NOTICE_KIND_REVIEW, message=warning))
        if submission.wants_receipt:
            tallies = self.state.tallies.pop(self._token, {})
            self._record(receipt=Receipt(token=self._token, tallies=tallies.values()))

    def _start(self, submission: Submission) -> None:
        start = self.state.start = submission.start
        self.state.wall_ns = submission.clock.time_ns if start.wall_clock else 0
        if not self.head.run:
            self.head.run, self.state.clock = start.settings.run, Clock(start.settings)
            self._record(run_started=start.settings)
        start.settings.run = self.head.run
        if start.settings != self.state.clock.settings:
            message = "Ingest was started with other partitions, ticks or grace. A run keeps those it began with."
            self._record(notice=Notice(kind=NOTICE_KIND_REVIEW, message=message))

    def _define(self, defined: IndexDefined) -> None:
        reference = self.state.reference
        if reference.is_repeat(defined):
            return
        if fault := reference.fault_in_definition(defined):
            self._reject(fault, 1, Submission(definitions=[defined]))
            return
        reference.definitions[defined.index] = defined.definition
        reference.remember(defined, self._record(index_defined=defined, supersedes=reference.earlier_event(defined)).id)

    def _record_facts(self, rows: Sequence[AssetFacts]) -> None:
        reference, fresh = self.state.reference, []
        for row in rows:
            if fault := fault_in_facts(row):
                self._reject(fault, 1, Submission(facts=[row]))
            elif reference.is_repeat(row):
                self._count("asset facts already recorded", 1)
            else:
                fresh.append(row)
        if not fresh:
            return
        reference.facts.add(fresh)
        self.state.clock.facts_revision += 1
        earlier = sorted({reference.earlier_event(row) for row in fresh} - {""})
        recorded = FactsRecorded(revision=self.state.clock.facts_revision, rows=fresh, supersedes=earlier)
        event = self._record(facts_recorded=recorded)
        for row in fresh:
            reference.remember(row, event.id)
        self._count("asset facts recorded", len(fresh))

    def _record_day(self, submitted: MarketDay, history_ends: str) -> None:
        reference, clock, count = self.state.reference, self.state.clock, len(submitted.assets)
        submitted.ClearField("close")
        if fault := fault_in_day(submitted):
            self._reject(fault, count, Submission(day=submitted))
            return
        day = date.fromisoformat(submitted.date)
        if self.state.start.wall_clock and day_end_ns(day) > self._now_ns:
            self._reject("daily rows of a day that has not ended", count, Submission(day=submitted))
            return
        if reference.is_repeat(submitted):
            self._count("daily rows already recorded", count)
            return
        if clock.is_open(day):
            rows = MarketDay()
            rows.CopyFrom(submitted)
            events = [
                self._record(each.close.time_ns, market_day=each) for each in clock.close_from_rows(rows, history_ends)
            ]
            self._count("daily rows recorded", count)
        else:
            events = [
                self._record(day_end_ns(day), market_day=submitted, supersedes=reference.earlier_event(submitted))
            ]
            self._count("daily rows recorded for later reviews only, as their dates are already closed", count)
        reference.remember(submitted, events[-1].id)

    def _record_trades(self, batch: TradeBatch) -> None:
        state = self.state
        if fault := fault_in_batch(batch):
            self._reject(fault, len(batch.times_ns), Submission(trades=batch))
            return
        trades, repeats, refused = state.admission.admit(batch, self._now_ns, state.start.wall_clock, self._symbols_on)
        for reason, columns in refused.items():
            self._reject(reason, len(columns.times_ns), Submission(trades=columns.to_batch()))
        self._count("trades already recorded", repeats)
        self._count("trades recorded", len(trades.times_ns))
        if trades.times_ns:
            for empty_day in state.clock.start_ticking(state.wall_ns or min(trades.times_ns)):
                self._record(empty_day.close.time_ns, market_day=empty_day)
        for part in shard_batches(trades, state.clock.settings.shard_count, max(1, state.start.batch_size)):
            self._record(max(part.times_ns), trades=part)

    def _symbols_on(self, day: int) -> SymbolTable:
        key = (day, self.state.clock.facts_revision)
        if key not in self._symbols:
            facts = self.state.reference.facts.in_force(utc_date(day * DAY_NS).isoformat())
            self._symbols = {key: SymbolTable(facts)}
        return self._symbols[key]

    def _read_clock(self, reading: ClockReading) -> None:
        if reading.live != self.state.start.wall_clock or not EARLIEST_NS <= reading.time_ns < LATEST_NS:
            return
        if reading.live:
            self.state.wall_ns = max(self.state.wall_ns, reading.time_ns)
        for beat in self.state.clock.advance(reading.time_ns, reading.live):
            if isinstance(beat, Tick):
                self._record(beat.time_ns, tick=beat)
            elif isinstance(beat, Close):
                self._record(beat.time_ns, close=beat)
            else:
                self._record(notice=beat)

    def _record(self, occurred_at_ns: int = 0, **fields: object) -> Event:
        self.head.recorded_at_ns = max(self.head.recorded_at_ns, self._now_ns)
        return self._emit(occurred_at_ns or self._now_ns, **fields)

    def _reject(self, reason: str, count: int, refused: Submission) -> None:
        self._record(rejection=Rejection(reason=reason, refused=refused))
        self._count(reason, count, rejected=True)

    def _count(self, outcome: str, count: int, rejected: bool = False) -> None:
        if not (self._token and count):
            return
        tallies = self.state.tallies
        by_outcome = tallies.setdefault(self._token, {})
        by_outcome.setdefault(outcome, Tally(outcome=outcome, rejected=rejected)).count += count
        if len(tallies) > _MAX_OPEN_RECEIPTS:
            del tallies[next(iter(tallies))]
