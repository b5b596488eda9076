"""The reconstitution service."""

from collections.abc import Collection, Iterable
from datetime import date
from functools import cached_property

from indexsmith.core.actions import priced_at_ns
from indexsmith.core.machine import Machine, kind_of
from indexsmith.core.markets import NEW_YORK
from indexsmith.core.notices import for_review
from indexsmith.core.prices import daily_quotes
from indexsmith.core.times import ONE_DAY
from indexsmith.methodology.definition import Definition, parents_first, parse_definition, pricing_on, with_ancestors
from indexsmith.methodology.schedule import Reconstitution, reconstitutions
from indexsmith.reconstitution import maintenance
from indexsmith.reconstitution.announcement import hold_review
from indexsmith.reconstitution.composition import compose
from indexsmith.reconstitution.plan import IndexPlan
from indexsmith.reconstitution.rules_in_force import rules_on
from indexsmith.reconstitution.state import ReconstitutionState as ReconstitutionState
from indexsmith.v1.classification_pb2 import GetFactsRequest, GetFactsResponse
from indexsmith.v1.clock_pb2 import Close
from indexsmith.v1.composition_pb2 import ReconstitutionProgress
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.size_pb2 import SizeClasses


class ReconstitutionMachine(Machine[ReconstitutionState]):
    """Acts at each date's last close: selects on an announcement date, and weights on a weighting date.

    It follows ingest's order, so how its inbox interleaves ingest and the rates shards changes no result.
    """

    def __init__(self) -> None:
        super().__init__("reconstitution", ReconstitutionState())
        # These only save work, so they are not part of the state.
        self._answers: dict[bytes, GetFactsResponse] = {}
        self._asked = b""
        self._rules_checked: set[str] = set()

    @cached_property
    def _catalogue(self) -> dict[str, Definition]:
        """Parents first, since a child selects after its parent."""
        found = {symbol: parse_definition(plan.defined.definition) for symbol, plan in self.state.plans.items()}
        return {symbol: found[symbol] for symbol in parents_first(found, list(found))}

    @cached_property
    def _version_dates(self) -> set[date]:
        return {version.effective_from for each in self._catalogue.values() for version in each.versions}

    def _apply(self, event: Event) -> None:
        if event.HasField("settlement"):
            self.state.settlements.setdefault(event.settlement.close.step, []).append(event.settlement)
        else:
            self.state.queue.append(event)
        self._advance()

    def _advance(self) -> None:
        if self._reply is not None:
            self._answers[self._asked], self._reply = self._reply, None
        while self.state.queue and self._process(self.state.queue[0]):
            del self.state.queue[0]

    def _writer_count(self, shard_count: int) -> int:
        return shard_count + 1

    def _adopt(self, corrected: ReconstitutionState, kept: Collection[str]) -> None:
        corrected.plans |= {symbol: plan for symbol, plan in self.state.plans.items() if symbol in kept}
        self.state = corrected
        self._forget_definitions()

    def _forget_definitions(self) -> None:
        for name in ("_catalogue", "_version_dates"):
            self.__dict__.pop(name, None)
        self._rules_checked.clear()

    def _process(self, event: Event) -> bool:
        """False if the event must wait. It is then processed again, so each step is safe to repeat."""
        state, self._cause = self.state, event.id
        match kind_of(event):
            case "index_defined":
                self._define(event)
            case "instruction":
                maintenance.receive(state, event.instruction)
            case "market_day":
                rows = event.market_day
                state.history.add(rows)
                if rows.HasField("close"):
                    self._apply_actions(rows.close, has_daily_rows=bool(rows.assets))
                    state.closes.record_day(daily_quotes(rows))
                    return self._close(event, rows.close)
            case "close":
                shards = state.settlements.get(event.close.step, [])
                if len(shards) < event.close.shard_count:
                    return False
                self._apply_actions(event.close, has_daily_rows=False)
                state.closes.record_settlement(shards)
                return self._close(event, event.close)
        return True

    def _apply_actions(self, close: Close, has_daily_rows: bool) -> None:
        for notice in maintenance.apply_before_close(self.state, priced_at_ns(close, has_daily_rows)):
            self._emit(close.time_ns, notice=notice)

    def _define(self, event: Event) -> None:
        defined = event.index_defined
        start = date.fromisoformat(defined.start_date) if defined.start_date else date.min
        plans, is_new = self.state.plans, defined.index not in self.state.plans
        plan = plans.setdefault(defined.index, IndexPlan(defined, event.id, start))
        plan.defined, plan.definition_id = defined, event.id
        self._forget_definitions()
        if is_new:
            # No other index can take its dates from this one yet.
            own = with_ancestors(defined.index, lambda each: plans[each].defined.definition if each in plans else None)
            plan.upcoming = next(reconstitutions(own, defined.index, plan.cursor), None)
        else:
            for symbol, each in plans.items():
                self._move_on(symbol, each.cursor)

    def _move_on(self, symbol: str, cursor: date) -> None:
        plan = self.state.plans[symbol]
        plan.cursor = cursor
        plan.upcoming = next(reconstitutions(self._catalogue, symbol, cursor), None)

    def _close(self, event: Event, close: Close) -> bool:
        if close.name == NEW_YORK and not self._end_day(event, close):
            return False
        progress = ReconstitutionProgress(step=close.step)
        for symbol in self._catalogue:
            if day := self.state.plans[symbol].next_composition_date():
                progress.next.add(index=symbol, effective_date=day.isoformat())
        self._emit(close.time_ns, progress=progress)
        return True

    def _end_day(self, event: Event, close: Close) -> bool:
        state, today = self.state, date.fromisoformat(close.date)
        if not all(self._announce_due(symbol, close, today) for symbol in self._catalogue):
            return False
        for symbol in self._catalogue:
            plan = state.plans[symbol]
            self._publish_rules(symbol, close, today)
            for announced in (each for each in plan.announced if not each.weighted and each.dates.weighting <= today):
                pricing = pricing_on(self._catalogue, symbol, announced.dates.weighting)
                composition, doubts = compose(state, symbol, announced, pricing, event)
                self._flag(symbol, close, doubts)
                if composition:
                    self._emit(close.time_ns, composition=composition)
            plan.forget(today)
        maintenance.apply_after_close(state, today)
        state.history.forget(today)
        state.settlements = {step: shards for step, shards in state.settlements.items() if step > close.step}
        state.last_closed = today
        self._answers.clear()
        return True

    def _announce_due(self, symbol: str, close: Close, today: date) -> bool:
        plan = self.state.plans[symbol]
        if plan.rules is None and plan.cursor < today:
            # This is the index's first close. Earlier dates fell before the data or the definition.
            self._move_on(symbol, today)
        while (dates := plan.upcoming) and dates.announcement <= today:
            if self.state.history.latest < dates.reference:
                waiting = f"The review for {dates.effective} waits for daily rows of {dates.reference}."
                self._flag(symbol, close, [] if plan.awaits_rows else [waiting])
                plan.awaits_rows = True
                break
            question = GetFactsRequest(
                date=dates.reference.isoformat(),
                revision=close.facts_revision,
                known_on=close.date,
                members_on=dates.effective.isoformat(),
            )
            self._asked = question.SerializeToString()
            if self._asked not in self._answers:
                self.question = question
                return False
            plan.awaits_rows = False
            self._announce(symbol, dates, self._answers[self._asked], close)
            self._move_on(symbol, dates.effective + ONE_DAY)
        return True

    def _announce(self, symbol: str, dates: Reconstitution, facts: GetFactsResponse, close: Close) -> None:
        plan, draft = self.state.plans[symbol], Event(occurred_at_ns=close.time_ns)
        _, announced, watchlist, doubts = hold_review(self.state, self._catalogue, symbol, dates, facts, draft)
        if announced:
            announced.selection_id = self._send(draft).id
            plan.announced.append(announced)
            plan.watchlist = plan.watchlist if watchlist is None else watchlist
        if announced and announced.sizes:
            effective, sizes = announced.dates.effective.isoformat(), announced.sizes.values()
            classes = SizeClasses(index=symbol, effective_date=effective, known_from=close.date, assets=sizes)
            self._emit(close.time_ns, size_classes=classes)
        self._flag(symbol, close, doubts)

    def _publish_rules(self, symbol: str, close: Close, today: date) -> None:
        """A change goes out a day ahead, so that a live calculation has it at the close where it applies."""
        plan, tomorrow = self.state.plans[symbol], today + ONE_DAY
        if symbol in self._rules_checked and tomorrow not in self._version_dates and tomorrow.year == today.year:
            return
        self._rules_checked.add(symbol)
        for day in [tomorrow] if plan.rules else [today, tomorrow]:
            if (rules := rules_on(self._catalogue, symbol, plan, day)) != plan.rules:
                plan.rules = rules
                self._emit(close.time_ns, rules_in_force=rules).rules_in_force.applies_from = day.isoformat()

    def _flag(self, symbol: str, close: Close, messages: Iterable[str]) -> None:
        for message in messages:
            self._emit(close.time_ns, notice=for_review(symbol, message))
