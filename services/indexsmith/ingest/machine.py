"""The ingest service."""

from datetime import date

from indexsmith.core.exchanges import Eligibility
from indexsmith.core.notices import for_review
from indexsmith.core.times import DAY_NS, EARLIEST_NS, LATEST_NS, day_end_ns, utc_date
from indexsmith.core.topics import Topic
from indexsmith.core.trade_arrays import TradeArrays
from indexsmith.ingest import checks
from indexsmith.ingest.admission import MAX_LATE_NS, by_shard, digest_of
from indexsmith.ingest.clock import Clock
from indexsmith.ingest.committee_intake import CommitteeIntake
from indexsmith.ingest.contributors import quarter_of
from indexsmith.ingest.intake import IngestState as IngestState
from indexsmith.ingest.symbols import SymbolTable
from indexsmith.v1.clock_pb2 import Close, Tick
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.feed_pb2 import Gap
from indexsmith.v1.market_pb2 import MarketDay, TradeBatch
from indexsmith.v1.notice_pb2 import NOTICE_KIND_REVIEW, Notice, Receipt
from indexsmith.v1.submission_pb2 import ClockReading, Submission


class IngestMachine(CommitteeIntake):
    """Reads submissions. Whatever it accepts or refuses becomes an event; a repeat becomes nothing."""

    def __init__(self) -> None:
        super().__init__()
        self._symbols: dict[tuple[int, int], SymbolTable] = {}

    def _apply(self, event: Event) -> None:
        submission, self._token = event.submission, ""
        if submission.HasField("resumption"):
            self._resume(submission.resumption)
        elif not self._holds_back(submission):
            self._take(submission)
        if (hold := self.state.hold) and hold.is_over:
            self.state.hold = None
            for held in hold.waiting:
                self._cause = event.id
                self._apply(Event(id=event.id, submission=held))

    def _take(self, submission: Submission) -> None:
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
        self._record_feeds(submission)
        if submission.HasField("clock"):
            self._read_clock(submission.clock)
        self._record_doubts(submission)
        self._set_aside(submission)
        self._record_committee(submission)
        if submission.HasField("revisions"):
            self._pass_on_revisions(submission.revisions)
        if submission.HasField("pause"):
            self._pause(submission.pause)
        if submission.wants_receipt:
            tallies = self.state.tallies.pop(self._token, {})
            self._record(receipt=Receipt(token=self._token, tallies=tallies.values()))

    def _start(self, submission: Submission) -> None:
        start = self.state.start = submission.start
        self.state.wall_ns = submission.clock.time_ns if start.wall_clock else 0
        if not self.head.run:
            self.head.run, self.state.clock = start.settings.run, Clock(start.settings)
            self.head.family_count = start.settings.family_count
            self._record(run_started=start.settings)
        kept = ("shard_count", "family_count", "tick_interval_ns", "grace_ns")
        if any(getattr(start.settings, name) != getattr(self.state.clock.settings, name) for name in kept):
            message = "Ingest was started with other partitions, ticks or grace. A run keeps those it began with."
            self._record(notice=Notice(kind=NOTICE_KIND_REVIEW, message=message))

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
            days = clock.close_from_rows(submitted, history_ends)
            events = [self._record(each.close.time_ns, market_day=each) for each in days]
            submitted.ClearField("close")
            self._count("daily rows recorded", count)
        else:
            events = [
                self._record(day_end_ns(day), market_day=submitted, supersedes=reference.earlier_event(submitted))
            ]
            self._count("daily rows recorded for later reviews only, as their dates are already closed", count)
        reference.remember(submitted, events[-1].id)
        self.state.contributors.add_rows(submitted)

    def _record_trades(self, batch: TradeBatch) -> None:
        state, given = self.state, TradeArrays.from_batch(batch)
        if fault := checks.fault_in_batch(given):
            self._reject(fault, len(batch.times_ns), Submission(trades=batch))
            return
        digest = None if state.start.wall_clock else digest_of(batch)
        if digest in state.admission.batches:
            self._count("trades already recorded", len(batch.times_ns))
            return
        trades, repeats, refused = state.admission.admit(given, self._now_ns, state.start.wall_clock, self._symbols_on)
        for reason, columns in refused.items():
            self._reject(reason, len(columns.times_ns), Submission(trades=columns.to_batch()))
        if digest is not None and not refused and all(given.trade_ids.tolist()):
            state.admission.remember_whole(digest)
        self._count("trades already recorded", repeats)
        self._count("trades recorded", len(trades.times_ns))
        state.contributors.add_trades(trades)
        if len(trades.times_ns):
            for empty_day in state.clock.start_ticking(state.wall_ns or int(trades.times_ns.min())):
                self._record(empty_day.close.time_ns, market_day=empty_day)
        for part, shards in by_shard(trades, state.clock.settings.shard_count, max(1, state.start.batch_size)):
            part.write_to(self._record(int(part.times_ns.max()), trades=TradeBatch(shards=shards)).trades)

    def _record_feeds(self, submission: Submission) -> None:
        coverage, clock = submission.coverage, self.state.clock
        if fault := checks.fault_in_coverage(coverage):
            self._reject(fault, 1, Submission(coverage=coverage))
        elif submission.HasField("coverage"):
            coverage.shard_count = clock.settings.shard_count
            self._record(coverage=coverage)
            self.state.contributors.add_candles(coverage)
            if clock.ticking_since_ns and clock.now_ns < (horizon_ns := coverage.restarted_ns - MAX_LATE_NS):
                self._record(gap=Gap(from_ns=clock.now_ns, to_ns=horizon_ns, reason="the feeds were not running"))
        for gap in submission.gaps:
            self._record(gap=gap)

    def _set_aside(self, submission: Submission) -> None:
        """A partition is read in order, so an offset that is not beyond the last has been reported before."""
        if not submission.HasField("undecodable"):
            return
        message = submission.undecodable
        place = f"{message.topic}/{message.partition}"
        if message.topic in set(Topic) and message.offset > self.state.set_aside.get(place, -1):
            self.state.set_aside[place] = message.offset
            self._cause = self._record(set_aside=message).id
            self._record(notice=for_review("", f"Offset {message.offset} of {place} is no event, and is set aside."))

    def _choose_contributors(self, tick: Tick) -> None:
        """At a quarter's first tick."""
        today, state = utc_date(tick.time_ns), self.state
        if quarter_of(today) > state.contributors.quarter:
            eligibility = Eligibility.on(state.reference.facts.exchange_rows(), today.isoformat(), today.isoformat())
            state.contributors.review(quarter_of(today), eligibility)
            if state.contributors.chosen != list(state.rate_rules.contributors):
                self._record_rate_rules()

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
                self._choose_contributors(beat)
                self._record(beat.time_ns, tick=beat)
            elif isinstance(beat, Close):
                self._record(beat.time_ns, close=beat)
            else:
                self._record(notice=beat)
