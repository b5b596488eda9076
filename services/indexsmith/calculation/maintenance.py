"""Holds each instruction until it is due, and takes it to the indices that it reaches."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field

from indexsmith.calculation.basket import Basket, Prices
from indexsmith.calculation.changes import changed_at_its_time, changed_in_advance
from indexsmith.calculation.index import IndexCalculation
from indexsmith.calculation.publication import Publication
from indexsmith.core import actions
from indexsmith.core.actions import Agenda, describe, key_of, reaches, time_of
from indexsmith.core.notices import for_review
from indexsmith.core.prices import LastCloses, Quotes, closing_method
from indexsmith.core.times import format_time
from indexsmith.v1.action_pb2 import Action, Instruction
from indexsmith.v1.clock_pb2 import Close
from indexsmith.v1.event_pb2 import Event

Indices = Mapping[str, IndexCalculation]


@dataclass
class Maintenance:
    agenda: Agenda = field(default_factory=Agenda)
    # By key: the closes at which an action that is due has been carried out.
    closes_done: dict[str, list[str]] = field(default_factory=dict)
    # What compositions that are still on their way cannot know of, each with the last step at which they could not.
    missed: list[tuple[int, Instruction]] = field(default_factory=list)
    last_time_ns: int = 0

    def receive(self, instruction: Instruction, indices: Indices) -> None:
        if instruction.action.kind == actions.MOVE:
            self._change_coming_baskets(instruction, indices, instruction.step)
        else:
            self.agenda.put(instruction)

    def brought_up_to_date(self, symbol: str, basket: Basket) -> Basket:
        for step, instruction in self.missed:
            if basket.step <= step and reaches(instruction, symbol):
                basket = changed_in_advance(basket, instruction.action)
        return basket

    def forget(self, reconstitution_step: int) -> None:
        self.missed = [each for each in self.missed if each[0] > reconstitution_step]

    def acts_by(self, day: str) -> bool:
        return any(each.action.date <= day for each in self.agenda.waiting.values())

    def apply_timed(
        self, step: int, before_ns: int, indices: Indices, series: Mapping[str, Publication], closes: LastCloses
    ) -> Iterator[Event]:
        def is_ready(action: Action) -> bool:
            """A suspension must not be lost on an index whose rules have not come."""
            return action.kind not in (actions.SUSPEND, actions.RESUME) or action.index in {*indices, *series}

        for instruction in self.agenda.take_timed(before_ns, is_ready):
            action, time_ns = instruction.action, time_of(instruction.action)
            # Reconstitution applies it before it weights at this step.
            self._change_coming_baskets(instruction, indices, step - 1)
            if action.kind in actions.ON_REVIEWS:
                continue
            touched = [
                each
                for symbol, each in sorted({**indices, **series}.items())
                if reaches(instruction, symbol) and (not action.asset or _has_member(each, action.asset))
            ]
            closes_before = deepcopy(closes)
            if action.kind == actions.REDENOMINATE:
                closes.redenominate(action.asset, action.ratio)
            for each in touched:
                drafts = list(
                    _carry_out(each, instruction, _last_closes(each, closes_before), _last_closes(each, closes))
                )
                if time_ns < self.last_time_ns:
                    late = f"{describe(action)} came late, so the levels to {format_time(self.last_time_ns)} lack it."
                    drafts.append(each.flag(time_ns, late))
                yield from each.release(drafts)
        self.last_time_ns = max(self.last_time_ns, before_ns)

    def due_at(self, close: Close, indices: Indices) -> tuple[list[Instruction], list[Event]]:
        """The actions for the indices of this close, and a notice for each that names a member which is none."""
        due, drafts = [], []
        for instruction in self.agenda.find(lambda each: each.kind in actions.AT_A_CLOSE and each.date <= close.date):
            action, key = instruction.action, key_of(instruction.action)
            if key not in self.closes_done and (cause := _why_void(instruction, indices)):
                del self.agenda.waiting[key]
                notice = for_review(action.index, f"{describe(action)} is not carried out: {cause}.")
                drafts.append(Event(occurred_at_ns=close.time_ns, notice=notice))
            elif close.name not in self.closes_done.setdefault(key, []):
                self.closes_done[key].append(close.name)
                due.append(instruction)
        return due, drafts

    def finish_close(self, close: Close, due: list[Instruction], indices: Indices) -> None:
        names = {index.close_name_on(close.date) for index in indices.values()}
        for instruction in due:
            self._change_coming_baskets(instruction, indices, close.step)
            if names <= set(self.closes_done[key := key_of(instruction.action)]):
                del self.agenda.waiting[key], self.closes_done[key]

    def _change_coming_baskets(self, instruction: Instruction, indices: Indices, last_unaware_step: int) -> None:
        self.missed.append((last_unaware_step, instruction))
        for index in (index for symbol, index in indices.items() if reaches(instruction, symbol)):
            index.coming_baskets = [
                changed_in_advance(basket, instruction.action) if basket.step <= last_unaware_step else basket
                for basket in index.coming_baskets
            ]


def _has_member(publication: Publication, asset: str) -> bool:
    return isinstance(publication, IndexCalculation) and bool(publication.basket and asset in publication.basket.units)


def _why_void(instruction: Instruction, indices: Indices) -> str:
    action = instruction.action
    if not action.index:
        return ""
    if action.index not in indices or indices[action.index].basket is None:
        return "the index has not started"
    return (
        "it is not a member" if action.kind == actions.DELETE and not indices[action.index].holds(action.asset) else ""
    )


def _last_closes(publication: Publication, closes: LastCloses) -> Prices:
    rules = publication.rules
    return Prices(Quotes({}, set()), closes, closing_method(rules.settlement_method, rules.close_name))


def _carry_out(publication: Publication, instruction: Instruction, before: Prices, after: Prices) -> Iterator[Event]:
    """The divisor stays. The change is recorded at the prices of the last close."""
    action, time_ns = instruction.action, time_of(instruction.action)
    if action.kind == actions.FORK and not action.ratio:
        yield publication.flag(
            time_ns, f"{describe(action)} creates {action.new_asset}, which the index does not take."
        )
        return
    if action.kind in (actions.SUSPEND, actions.RESUME):
        publication.suspended = action.kind == actions.SUSPEND
        state = "suspended" if publication.suspended else "resumed"
        yield publication.inform(
            time_ns, f"Publication is {state} from {format_time(time_ns)}. {action.reason}".strip()
        )
    if isinstance(publication, IndexCalculation) and (old := publication.basket):
        new, divisor = changed_at_its_time(old, action), publication.divisor
        if action.kind == actions.FORK and action.new_asset not in old.units:
            after = after._replace(fixed={action.new_asset: 0})
        old_value, new_value = old.value_at(before), new.value_at(after)
        level = old_value.value / divisor
        draft = publication.record_change(time_ns, action.date, (old, old_value), (new, new_value), level, divisor)
        draft.rebalance.instruction.CopyFrom(instruction)
        draft.rebalance.constituents.extend(new.constituents(new_value))
        yield draft
