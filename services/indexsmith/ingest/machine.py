"""The ingest service."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TypeVar

from indexsmith.core.actions import MOVE, key_of
from indexsmith.core.machine import Machine
from indexsmith.core.markets import published_methods
from indexsmith.core.times import DAY_NS, EARLIEST_NS, LATEST_NS, day_end_ns, utc_date
from indexsmith.ingest import actions, checks, receipts
from indexsmith.ingest.admission import Admission, shard_batches
from indexsmith.ingest.clock import Clock
from indexsmith.ingest.reference import Reference, ReferenceData
from indexsmith.ingest.symbols import SymbolTable
from indexsmith.methodology.definition import parse_definition
from indexsmith.v1.action_pb2 import Action, Instruction
from indexsmith.v1.clock_pb2 import Close, Tick
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.facts_pb2 import AssetFacts, ExchangeFacts, FactsRecorded, MemberList
from indexsmith.v1.market_pb2 import MarketDay, TradeBatch
from indexsmith.v1.notice_pb2 import NOTICE_KIND_REVIEW, Notice, Receipt, Rejection
from indexsmith.v1.run_pb2 import IndexDefined, RateRules, RunStarted
from indexsmith.v1.series_pb2 import SeriesInput, SeriesInputs
from indexsmith.v1.submission_pb2 import ClockReading, Start, Submission

Row = TypeVar("Row", AssetFacts, ExchangeFacts, MemberList, SeriesInput)


@dataclass
class IngestState:
    clock: Clock = field(default_factory=lambda: Clock(RunStarted()))
    start: Start = field(default_factory=Start)
    # The last reading of the wall clock.
    wall_ns: int = 0
    admission: Admission = field(default_factory=Admission)
    reference: ReferenceData = field(default_factory=ReferenceData)
    tallies: receipts.Tallies = field(default_factory=dict)
    rate_rules: RateRules = field(default_factory=RateRules)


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
        self._record_facts(submission)
        if submission.HasField("start") or submission.exchanges:
            self._record_rate_rules()
        for action in submission.actions:
            self._record_action(action)
        self._record_inputs(submission.inputs)
        if submission.HasField("day"):
            self._record_day(submission.day, submission.history_ends)
        if submission.HasField("trades"):
            self._record_trades(submission.trades)
        if submission.HasField("clock"):
            self._read_clock(submission.clock)
        self._record_doubts(submission)
        if submission.wants_receipt:
            tallies = self.state.tallies.pop(self._token, {})
            self._record(receipt=Receipt(token=self._token, tallies=tallies.values()))

    def _start(self, submission: Submission) -> None:
        start = self.state.start = submission.start
        self.state.wall_ns = submission.clock.time_ns if start.wall_clock else 0
        if not self.head.run:
            self.head.run, self.state.clock = start.settings.run, Clock(start.settings)
            self._record(run_started=start.settings)
        kept = ("shard_count", "tick_interval_ns", "grace_ns")
        if any(getattr(start.settings, name) != getattr(self.state.clock.settings, name) for name in kept):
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
        for version in parse_definition(defined.definition).versions:
            if version.pricing:
                self.state.clock.use_close(version.pricing.close)
        reference.remember(defined, self._record(index_defined=defined, supersedes=reference.earlier_event(defined)).id)

    def _fresh(self, rows: Sequence[Row], part: str, noun: str, fault_in: Callable[[Row], str | None]) -> list[Row]:
        """The rows that are sound and new. `part` is their field in a submission."""
        fresh = []
        for row in rows:
            if fault := fault_in(row):
                self._reject(fault, 1, Submission(**{part: [row]}))  # type: ignore[arg-type]
            elif self.state.reference.is_repeat(row):
                self._count(f"{noun} already recorded", 1)
            else:
                fresh.append(row)
        self._count(f"{noun} recorded", len(fresh))
        return fresh

    def _record_rows(self, rows: Sequence[Reference], kind: str, payload: FactsRecorded | SeriesInputs) -> Event:
        reference = self.state.reference
        payload.supersedes.extend(sorted({reference.earlier_event(row) for row in rows} - {""}))
        event = self._record(0, **{kind: payload})
        for row in rows:
            reference.remember(row, event.id)
        return event

    def _record_facts(self, submission: Submission) -> None:
        assets = self._fresh(submission.facts, "facts", "asset facts", checks.fault_in_facts)
        exchanges = self._fresh(submission.exchanges, "exchanges", "exchange facts", checks.fault_in_exchange)
        lists = self._fresh(submission.member_lists, "member_lists", "member lists", self._fault_in_member_list)
        if not (assets or exchanges or lists):
            return
        clock = self.state.clock
        clock.facts_revision += 1
        recorded = FactsRecorded(revision=clock.facts_revision, rows=assets, exchanges=exchanges, member_lists=lists)
        event = self._record_rows([*assets, *exchanges, *lists], "facts_recorded", recorded)
        self.state.reference.facts.add(assets, exchanges, recorded_on=utc_date(event.recorded_at_ns).isoformat())

    def _fault_in_member_list(self, members: MemberList) -> str | None:
        is_run = members.index in self.state.reference.definitions
        return (
            checks.fault_in_member_list(members) if is_run else f"member lists of {members.index!r}, which is not run"
        )

    def _record_inputs(self, rows: Sequence[SeriesInput]) -> None:
        if fresh := self._fresh(rows, "inputs", "series inputs", checks.fault_in_input):
            self._record_rows(fresh, "series_inputs", SeriesInputs(step=self.state.clock.take_step(), rows=fresh))

    def _record_rate_rules(self) -> None:
        state = self.state
        spot, settlement = published_methods(state.start.settings.methods)
        rules = RateRules(
            shard_count=state.clock.settings.shard_count,
            spot_methods=spot,
            settlement_methods=settlement,
            exchanges=state.reference.facts.exchange_rows(),
        )
        if rules != state.rate_rules:
            state.rate_rules = self._record(rate_rules=rules).rate_rules

    def _record_action(self, action: Action) -> None:
        reference, clock = self.state.reference, self.state.clock
        catalogue, fault = reference.catalogue, actions.fault_in_action(action)
        if not fault and reference.is_repeat(action):
            self._count("actions already recorded", 1)
            return
        fault = (
            fault
            or actions.misfit_with(action, catalogue)
            or actions.fault_in_timing(action, reference.actions_final_ns.get(key_of(action)), clock)
        )
        if fault:
            self._reject(actions.refusal(action, fault), 1, Submission(actions=[action]))
            return
        instruction = Instruction(
            step=clock.take_step(),
            shard_count=clock.settings.shard_count,
            action=actions.completed(action, catalogue),
            indices=actions.indices_reached(action, catalogue),
        )
        event = self._record(instruction=instruction, supersedes=reference.earlier_event(action))
        event.instruction.id = event.id
        reference.remember(action, event.id)
        reference.actions_final_ns[key_of(action)] = actions.final_from_ns(action)
        if action.withdrawn and action.kind != MOVE:
            del reference.actions_final_ns[key_of(action)]
        self._count("actions recorded", 1)

    def _record_doubts(self, submission: Submission) -> None:
        """Each once, however often its file is imported."""
        reference = self.state.reference
        for notice in (Notice(kind=NOTICE_KIND_REVIEW, message=warning) for warning in submission.warnings):
            if not reference.is_repeat(notice):
                reference.remember(notice, self._record(notice=notice).id)
        for row in (row for row in submission.bad_rows if not reference.is_repeat(row)):
            rejection = Rejection(reason=f"{row.file}: row {row.row}: {row.cause}", refused=Submission(bad_rows=[row]))
            reference.remember(row, self._record(rejection=rejection).id)
        self._count("bad rows set aside", len(submission.bad_rows))

    def _record_day(self, submitted: MarketDay, history_ends: str) -> None:
        reference, clock, count = self.state.reference, self.state.clock, len(submitted.assets)
        submitted.ClearField("close")
        if fault := checks.fault_in_day(submitted):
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
        if fault := checks.fault_in_batch(batch):
            self._reject(fault, len(batch.times_ns), Submission(trades=batch))
            return
        if not state.start.wall_clock and state.admission.is_whole_repeat(batch):
            self._count("trades already recorded", len(batch.times_ns))
            return
        trades, repeats, refused = state.admission.admit(batch, self._now_ns, state.start.wall_clock, self._symbols_on)
        for reason, columns in refused.items():
            self._reject(reason, len(columns.times_ns), Submission(trades=columns.to_batch()))
        if not (refused or state.start.wall_clock):
            state.admission.remember_whole(batch)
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
            today = utc_date(day * DAY_NS).isoformat()
            self._symbols = {key: SymbolTable(self.state.reference.facts.in_force(today, known_on=today))}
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
        receipts.count(self.state.tallies, self._token, outcome, count, rejected)
