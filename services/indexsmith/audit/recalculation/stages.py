"""Each machine on its recorded inbox, with corrected events in place of the recorded ones.

The recorded order stays, so a race in the live run comes out the same. A stage draws on those above it as it needs
them, and stops where the record does, so that it can go on when the record has grown.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from indexsmith.audit.playback import Inbox, Published, rewind
from indexsmith.audit.recalculation.amendment import Amendment, TradeAmendment
from indexsmith.audit.recalculation.changes import (
    NO_RATE,
    ChangedRates,
    Key,
    Matcher,
    RateChange,
    key_of,
    rates_in,
)
from indexsmith.audit.recalculation.choices import Choices
from indexsmith.audit.record import Record
from indexsmith.calculation.machine import CalculationMachine
from indexsmith.classification.machine import ClassificationMachine
from indexsmith.core import streams
from indexsmith.core.machine import Machine, event_id, kind_of
from indexsmith.core.times import utc_date
from indexsmith.core.topics import Partition, Topic, inbox_of
from indexsmith.ingest.contributors import quarter_of
from indexsmith.rates.machine import RatesMachine
from indexsmith.reconstitution.machine import ReconstitutionMachine
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.run_pb2 import ContributingExchanges, RateRules

# What calculation takes from reconstitution at each close, before its progress.
_BATCHED = ("rules_in_force", "composition")


@dataclass
class Setting:
    """What the stages of one recalculation share."""

    record: Record
    amendment: Amendment
    start_before_ns: int
    # The restatements whose corrections are applied here, so that their own states must not be.
    overlapping: Collection[int]
    # The id of the pause at which to stop.
    until: str = ""
    # The shards that run. The others' events stand as recorded.
    shards: dict[str, "RatesStage"] = field(default_factory=dict)


class Stage(ABC):
    def __init__(self, setting: Setting, machine: Machine[Any]) -> None:
        self._setting, self.machine, reader = setting, machine, setting.record.reader
        self.inbox = Inbox(reader, inbox_of(machine.stream), rewind(reader, machine, setting.start_before_ns))
        self._published = Published(reader, machine.stream, machine.head.sequence)
        self._pauses: set[str] = set()

    @property
    def is_at_pause(self) -> bool:
        return self._setting.until in self._pauses

    def step(self) -> bool:
        """False if it cannot go on yet."""
        event = None if self.is_at_pause else self.inbox.peek()
        inputs = event and self._inputs_for(event)
        if inputs is None:
            return False
        self.inbox.pop()
        for each in inputs:
            if not (each.HasField("adoption") and each.adoption.number in self._setting.overlapping):
                self._run(each)
        return True

    def _run(self, event: Event) -> None:
        self._hear(self.machine.handle(event))

    def _hear(self, outputs: list[Event]) -> None:
        for event in outputs:
            if event.HasField("pause"):
                self._pauses.add(event.pause.id)
            self._take(event)

    def _from_above(self, event: Event) -> list[Event] | None:
        if event.stream not in self._setting.shards:
            return [self._setting.amendment.of(event)]
        corrected = self._setting.shards[event.stream].corrected(event)
        return corrected and [corrected]

    @abstractmethod
    def _inputs_for(self, event: Event) -> list[Event] | None:
        """None if they cannot be known yet."""

    @abstractmethod
    def _take(self, output: Event) -> None: ...


class RatesStage(Stage):
    def __init__(
        self,
        setting: Setting,
        machine: RatesMachine,
        trades: TradeAmendment,
        choices: Choices,
        revised: Mapping[Key, list[Event]],
    ) -> None:
        super().__init__(setting, machine)
        self._shard_machine, self._trades, self._choices, self._revised = machine, trades, choices, revised
        self._chosen: list[ContributingExchanges] | None = None
        # By sequence: the events that differ from those first published.
        self._corrected: dict[int, Event] = {}
        self.changes: list[ChangedRates] = []

    def corrected(self, recorded: Event) -> Event | None:
        while self.machine.head.sequence < recorded.sequence:
            if not self.step():
                return None
        # A settlement has two readers, and each family reads everything.
        take = self._corrected.pop if recorded.HasField("rates") and not recorded.family_count else self._corrected.get
        return take(recorded.sequence, recorded)

    def _inputs_for(self, event: Event) -> list[Event] | None:
        if kind_of(event) in ("tick", "close", "pause") and self._published.peek() is None:
            return None
        if event.HasField("rate_rules"):
            return [self._with_choice(self._setting.amendment.of(event).rate_rules)]
        shard, inputs = self._shard_machine.state.shard, self._trades.in_place_of(event)
        if event.HasField("tick") and shard and shard.rules:
            quarters = (quarter_of(utc_date(each)) for each in (shard.engine.vwap.last_tick_ns, event.tick.time_ns))
            if next(quarters) < next(quarters):
                self._chosen = self._choices.at(event, shard.rules.exchanges)
                inputs.insert(0, self._with_choice(shard.rules))
        return inputs

    def _with_choice(self, rules: RateRules) -> Event:
        event = Event(rate_rules=rules)
        if self._chosen is not None:
            event.rate_rules.ClearField("contributors")
            event.rate_rules.contributors.extend(self._chosen)
        return event

    def _take(self, output: Event) -> None:
        first, kind = self._published.pop(), kind_of(output)
        if kind == "pause":
            return
        payload, revisions = getattr(output, kind), self._revised.get(key_of(output), [])
        if payload != getattr(first, kind):
            self._corrected[output.sequence] = output
        elif not revisions:
            return
        published, corrected = rates_in(getattr(first, kind)), rates_in(payload)
        for revision in revisions:
            published |= rates_in(getattr(revision, kind))
        counts = {
            (each.method, asset): count
            for each in payload.methods
            for asset, count in zip(each.assets, each.exchange_counts, strict=False)
        }
        pairs = (
            (key, published.get(key, NO_RATE), corrected.get(key, NO_RATE)) for key in sorted(published | corrected)
        )
        if changes := [RateChange(*key, old, new, counts.get(key)) for key, old, new in pairs if old != new]:
            getattr(first, kind).ClearField("methods")
            first.id = revisions[-1].id if revisions else first.id
            self.changes.append(ChangedRates(Event.FromString(first.SerializeToString()), changes))


class _NamedReconstitution(ReconstitutionMachine):
    """Its state keeps the ids of its selections, and calculation's those of its compositions, so they must be real."""

    def __init__(self, name: Callable[[Event], str]) -> None:
        super().__init__()
        self._name = name

    def _send(self, event: Event) -> Event:
        super()._send(event)
        if kind_of(event) in ("selection", "composition"):
            event.id = self._name(event)
        return event


class ReconstitutionStage(Stage):
    def __init__(self, setting: Setting, number: int, revised: dict[Key, Event | None]) -> None:
        """`number` is that of the restatement in whose stream a changed event would be published."""
        super().__init__(setting, _NamedReconstitution(self._name))
        self.matcher, self._stream = Matcher(revised), streams.revisions_of(streams.RECONSTITUTION, number)
        self._classification = ClassificationMachine()
        self._facts = Inbox(setting.record.reader, Partition(Topic.FACTS), 0)
        self._step = self._published_step = self.closed_until_ns = self.named = 0
        self._batch: list[Event] = []
        self._batches: dict[int, list[Event]] = {}
        self._started_after = self.machine.head.sequence

    def batch(self, recorded: list[Event]) -> list[Event] | None:
        """A close's events, given the recorded ones, of which the last is its progress."""
        step = recorded[-1].progress.step
        while recorded[-1].sequence > self._started_after and self._step < step:
            if not self.step():
                return None
        return (self._batches.get if recorded[-1].family_count else self._batches.pop)(step, recorded)

    def _inputs_for(self, event: Event) -> list[Event] | None:
        close = event.market_day.close if event.HasField("market_day") else event.close
        while self._published_step < close.step:
            if self._published.peek() is None:
                return None
            published = self._published.pop()
            self.matcher.add_published(published)
            self._published_step = max(self._published_step, published.progress.step)
        while self._classification.revision < close.facts_revision:
            if (facts := self._facts.peek()) is None:
                return None
            self._facts.pop()
            self._classification.handle(self._setting.amendment.of(facts))
        return self._from_above(event)

    def _run(self, event: Event) -> None:
        super()._run(event)
        while question := self.machine.question:
            self._hear(self.machine.answer(self._classification.facts(question)))

    def _name(self, event: Event) -> str:
        twin = self.matcher.twin_of(event)
        self.named += twin is None
        self.matcher.add_corrected(event)
        return twin.id if twin else event_id(self._stream, self.named)

    def _take(self, output: Event) -> None:
        if kind_of(output) in _BATCHED:
            self._batch.append(output)
        elif output.HasField("progress"):
            self._step, self.closed_until_ns = output.progress.step, output.occurred_at_ns
            self._batches[self._step], self._batch = [*self._batch, output], []


class CalculationStage(Stage):
    def __init__(
        self,
        setting: Setting,
        machine: CalculationMachine,
        reconstitution: ReconstitutionStage,
        revised: dict[Key, Event | None],
    ) -> None:
        super().__init__(setting, machine)
        self._calculation, self._reconstitution, self.matcher = machine, reconstitution, Matcher(revised)
        # The checkpoint can lie within a close's events.
        ahead = machine.state.ahead
        start = next((place for place in range(len(ahead), 0, -1) if ahead[place - 1].HasField("progress")), 0)
        self._recorded_batch, ahead[start:] = ahead[start:], []
        self.published_until_ns, self._published_pause = 0, ""

    @property
    def has_both_at_pause(self) -> bool:
        return self.is_at_pause and self._published_pause == self._setting.until

    @property
    def corrected_until_ns(self) -> int:
        return self._calculation.state.maintenance.last_time_ns

    def read_published(self) -> None:
        """As far as the recalculation has come."""
        while not self.has_both_at_pause and (event := self._published.peek()):
            is_due = event.pause.id in self._pauses or event.occurred_at_ns <= self.corrected_until_ns
            if not (is_due or self.is_at_pause):
                return
            self.matcher.add_published(self._published.pop())
            if event.HasField("level"):
                self.published_until_ns = max(self.published_until_ns, event.occurred_at_ns)
            self._published_pause = event.pause.id

    def _inputs_for(self, event: Event) -> list[Event] | None:
        if kind_of(event) in _BATCHED:
            self._recorded_batch.append(event)
            return []
        if not event.HasField("progress"):
            return self._from_above(event)
        batch = self._reconstitution.batch([*self._recorded_batch, event])
        if batch:
            self._recorded_batch = []
        return batch

    def _take(self, output: Event) -> None:
        self.matcher.add_corrected(output)
