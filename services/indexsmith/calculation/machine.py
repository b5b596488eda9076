"""The calculation service."""

from dataclasses import dataclass, field

from indexsmith.calculation.basket import Basket
from indexsmith.calculation.index import IndexCalculation
from indexsmith.calculation.steps import Step, StepQueue
from indexsmith.core.machine import Machine, kind_of
from indexsmith.core.prices import LastCloses
from indexsmith.v1.clock_pb2 import Close, Tick
from indexsmith.v1.composition_pb2 import ReconstitutionProgress
from indexsmith.v1.event_pb2 import Event

# How many steps may queue behind a close that waits for reconstitution. After that, levels go on, flagged.
LIVE_PATIENCE_STEPS = 12
HISTORY_PATIENCE_STEPS = 20_000


@dataclass
class CalculationState:
    steps: StepQueue = field(default_factory=StepQueue)
    # Ticks of a grace period. They come before the settlement that gives them their divisor.
    deferred: list[Step] = field(default_factory=list)
    # Reconstitution's events from closes that this machine has not reached, which it must not see yet.
    ahead: list[Event] = field(default_factory=list)
    progress: ReconstitutionProgress = field(default_factory=ReconstitutionProgress)
    closes: LastCloses = field(default_factory=LastCloses)
    indices: dict[str, IndexCalculation] = field(default_factory=dict)


class CalculationMachine(Machine[CalculationState]):
    """Works through ticks and closes in the order of ingest's clock.

    When data sets the time, a close waits for reconstitution, so no race can change a value.
    When the wall clock does, ticks go on without it, and the inbox's order records what was known when.
    """

    def __init__(self) -> None:
        super().__init__("calculation", CalculationState())

    def _apply(self, event: Event) -> None:
        if kind_of(event) in ("rules_in_force", "composition", "progress"):
            self.state.ahead.append(event)
        else:
            self.state.steps.add(event)
        self._advance()

    def _take_in_reconstitution(self) -> None:
        """Each close's events end with its progress, and are taken in together."""
        ahead, indices = self.state.ahead, self.state.indices
        while end := next((place for place, event in enumerate(ahead, 1) if event.HasField("progress")), 0):
            if ahead[end - 1].progress.step > self.state.steps.next_number:
                return
            for event in ahead[:end]:
                match kind_of(event):
                    case "rules_in_force":
                        rules = event.rules_in_force
                        indices.setdefault(rules.index, IndexCalculation(rules)).coming_rules.append(rules)
                    case "composition":
                        indices[event.composition.index].coming_baskets.append(Basket.of(event))
                    case "progress":
                        self.state.progress = event.progress
            del ahead[:end]

    def _advance(self) -> None:
        while step := self.state.steps.peek():
            self._take_in_reconstitution()
            moment = step.moment
            if isinstance(moment, Tick):
                if self.state.deferred or self._may_need_new_divisor(moment):
                    self.state.deferred.append(step)
                else:
                    self._tick(step)
            elif self._waits_for_reconstitution(moment):
                return
            else:
                self._close(step, moment)
            self.state.steps.pop()

    def _may_need_new_divisor(self, tick: Tick) -> bool:
        passed = (window.date for window in tick.windows if window.close_ns < tick.time_ns)
        return any(
            not tick.live
            or day in self._awaited_dates().values()
            or any(index.changes_by(day) for index in self.state.indices.values())
            for day in passed
        )

    def _awaited_dates(self) -> dict[str, str]:
        """For each index, the effective date of the first composition that has not arrived."""
        return {each.index: each.effective_date for each in self.state.progress.next}

    def _waits_for_reconstitution(self, close: Close) -> bool:
        if self.state.progress.step >= close.step:
            return False
        if not close.live:
            return len(self.state.steps.waiting) <= HISTORY_PATIENCE_STEPS
        return close.date in self._awaited_dates().values() and len(self.state.steps.waiting) <= LIVE_PATIENCE_STEPS

    def _tick(self, step: Step) -> None:
        for _, index in sorted(self.state.indices.items()):
            self._publish(step, index.tick(step, self.state.closes))

    def _close(self, step: Step, close: Close) -> None:
        if step.is_daily:
            self.state.closes.record_day(step.quotes(""))
        else:
            self.state.closes.record_settlement(part.settlement for part in step.parts)
        awaited = self._awaited_dates()
        for symbol, index in sorted(self.state.indices.items()):
            # This close still belongs to the old composition, so it is overdue only from the day after.
            unapplied = [basket.effective_date for basket in index.coming_baskets]
            index.overdue = any(day < close.date for day in [*unapplied, awaited.get(symbol, close.date)])
            self._publish(step, index.close(step, close, self.state.closes))
            index.overdue = symbol in awaited and awaited[symbol] <= close.date
        deferred, self.state.deferred = self.state.deferred, []
        for tick in deferred:
            self._tick(tick)

    def _publish(self, step: Step, drafts: list[Event]) -> None:
        self._cause = step.parts[-1].id
        for draft in drafts:
            kind = kind_of(draft)
            self._emit(draft.occurred_at_ns, **{kind: getattr(draft, kind)})
