"""The reconstitution service."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

from indexsmith.core.machine import Machine, kind_of
from indexsmith.core.prices import LastCloses, daily_quotes, rate_quotes
from indexsmith.core.times import ONE_DAY
from indexsmith.methodology.definition import Definition, parents_first, pricing_on
from indexsmith.methodology.rules import Weighting
from indexsmith.methodology.schedule import Reconstitution, reconstitutions
from indexsmith.reconstitution.history import MarketHistory
from indexsmith.reconstitution.plan import Announced, IndexPlan, dates_message
from indexsmith.reconstitution.review import Review
from indexsmith.reconstitution.selection import select
from indexsmith.reconstitution.weighting import weigh
from indexsmith.v1.classification_pb2 import GetFactsRequest, GetFactsResponse
from indexsmith.v1.clock_pb2 import Close
from indexsmith.v1.composition_pb2 import Composition, NextComposition, ReconstitutionProgress, RulesInForce, Selection
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.notice_pb2 import NOTICE_KIND_REVIEW, Notice
from indexsmith.v1.rates_pb2 import Settlement


@dataclass
class ReconstitutionState:
    # Ingest's events, in its order. They wait here behind a close until every shard has settled it.
    queue: list[Event] = field(default_factory=list)
    # By step.
    settlements: dict[int, list[Settlement]] = field(default_factory=dict)
    history: MarketHistory = field(default_factory=MarketHistory)
    closes: LastCloses = field(default_factory=LastCloses)
    plans: dict[str, IndexPlan] = field(default_factory=dict)


class ReconstitutionMachine(Machine[ReconstitutionState]):
    """Acts at each close: selects on an announcement date, and weights on a weighting date.

    It follows ingest's order, so how its inbox interleaves ingest and the rates shards changes no result.
    """

    def __init__(self) -> None:
        super().__init__("reconstitution", ReconstitutionState())

    @cached_property
    def _catalogue(self) -> dict[str, Definition]:
        """Parents first, since a child selects after its parent."""
        found = {
            symbol: Definition.model_validate_json(plan.defined.definition) for symbol, plan in self.state.plans.items()
        }
        return {symbol: found[symbol] for symbol in parents_first(found, list(found))}

    def _apply(self, event: Event) -> None:
        if event.HasField("settlement"):
            self.state.settlements.setdefault(event.settlement.close.step, []).append(event.settlement)
        else:
            self.state.queue.append(event)
        self._advance()

    def _advance(self) -> None:
        while self.state.queue and self._process(self.state.queue[0]):
            del self.state.queue[0]

    def _process(self, event: Event) -> bool:
        """False if the event must wait. It is then processed again, so each step is safe to repeat."""
        self._cause = event.id
        match kind_of(event):
            case "index_defined":
                self._define(event)
            case "market_day":
                self.state.history.add(event.market_day)
                if event.market_day.HasField("close"):
                    self.state.closes.record_day(daily_quotes(event.market_day))
                    return self._close(event, event.market_day.close)
            case "close":
                shards = self.state.settlements.get(event.close.step, [])
                if len(shards) < event.close.shard_count:
                    return False
                self.state.closes.record_settlement(shards)
                return self._close(event, event.close)
        return True

    def _define(self, event: Event) -> None:
        defined = event.index_defined
        start = date.fromisoformat(defined.start_date) if defined.start_date else date.min
        plan = self.state.plans.setdefault(defined.index, IndexPlan(defined, event.id, start))
        plan.defined, plan.definition_id = defined, event.id
        self.__dict__.pop("_catalogue", None)
        for symbol, each in self.state.plans.items():
            self._move_on(symbol, each.cursor)

    def _move_on(self, symbol: str, cursor: date) -> None:
        plan = self.state.plans[symbol]
        plan.cursor = cursor
        plan.upcoming = next(reconstitutions(self._catalogue, symbol, cursor), None)

    def _close(self, event: Event, close: Close) -> bool:
        today = date.fromisoformat(close.date)
        for symbol in self._catalogue:
            if not self._announce_due(symbol, close, today):
                return False
        for symbol in self._catalogue:
            plan = self.state.plans[symbol]
            self._publish_rules(symbol, close, today)
            for announced in plan.announced:
                if not announced.weighted and announced.dates.weighting <= today:
                    self._weigh(symbol, announced, event, close)
            plan.forget(today)
        self.state.history.forget(today)
        self.state.settlements.pop(close.step, None)
        upcoming = ((symbol, self.state.plans[symbol].next_composition_date()) for symbol in self._catalogue)
        due = [NextComposition(index=symbol, effective_date=day.isoformat()) for symbol, day in upcoming if day]
        self._emit(close.time_ns, progress=ReconstitutionProgress(step=close.step, next=due))
        return True

    def _announce_due(self, symbol: str, close: Close, today: date) -> bool:
        plan = self.state.plans[symbol]
        if plan.rules is None and plan.cursor < today:
            # This is the index's first close. Earlier dates fell before the data or the definition.
            self._move_on(symbol, today)
        while (dates := plan.upcoming) and dates.announcement <= today:
            if self.state.history.latest < dates.reference:
                if not plan.awaits_rows:
                    self._flag(
                        symbol, close, f"The review for {dates.effective} waits for daily rows of {dates.reference}."
                    )
                plan.awaits_rows = True
                break
            if self._reply is None:
                self.question = GetFactsRequest(date=dates.reference.isoformat(), revision=close.facts_revision)
                return False
            facts, self._reply = self._reply, None
            plan.awaits_rows = False
            self._select(symbol, dates, facts, close)
            self._move_on(symbol, dates.effective + ONE_DAY)
        return True

    def _select(self, symbol: str, dates: Reconstitution, facts: GetFactsResponse, close: Close) -> None:
        plan, version = self.state.plans[symbol], self._catalogue[symbol].version_on(dates.effective)
        by_asset = {row.asset: row for row in facts.facts}
        review = Review(dates.reference, self.state.history, by_asset, plan.members_by(dates.effective))
        if parent := version.universe.parent:
            review.parent_members = self.state.plans[parent].members_by(dates.effective)
            if self._catalogue[parent].stand_in:
                review.assumptions.add(f"The parent index {parent} is a stand-in, not its publisher's list.")
        members = select(review, version)
        if not members:
            failures = Counter(decision.checks[-1].rule for decision in review.decisions())
            causes = ", ".join(f"{count} failed {rule}" for rule, count in failures.most_common())
            outcome = "the composition stays as it is" if plan.announced else "the index has not started"
            why = causes or f"no daily rows by {dates.reference}"
            self._flag(symbol, close, f"No asset qualifies for {dates.effective} ({why}), so {outcome}.")
            return
        selection = Selection(
            index=symbol,
            dates=dates_message(dates),
            version=version.effective_from.isoformat(),
            definition_id=plan.definition_id,
            members=members,
            decisions=review.decisions(),
            facts=facts,
            assumptions=sorted(review.assumptions),
        )
        event = self._emit(close.time_ns, selection=selection)
        plan.announced.append(Announced(dates, members, event.id, version.weighting.model_dump_json()))
        if version.selection and len(members) < version.selection.count:
            seats = f"{len(members)} of {version.selection.count} seats"
            self._flag(symbol, close, f"Eligible assets fill only {seats} for {dates.effective}.")

    def _weigh(self, symbol: str, announced: Announced, event: Event, close: Close) -> None:
        dates, history, members = announced.dates, self.state.history, set(announced.members)
        method = pricing_on(self._catalogue, symbol, dates.weighting).settlement
        if event.HasField("market_day"):
            quotes = daily_quotes(event.market_day)
        else:
            quotes = rate_quotes(self.state.settlements[close.step], method)
        daily = history.last_prices(members, dates.weighting)
        prices = {asset: self.state.closes.get(asset, method) or daily.get(asset, 0) for asset in members}
        supplies = history.last_supplies({asset for asset in members if prices[asset]}, dates.weighting)
        announced.weighted = True
        announced.members = [asset for asset in announced.members if asset in supplies]

        doubts = {
            "are weighted at a stale or carried price": supplies.keys() - (quotes.prices.keys() - quotes.stale),
            "have no known price or supply, and are left out": members - supplies.keys(),
        }
        for doubt, assets in doubts.items():
            if assets:
                self._flag(symbol, close, f"For {dates.effective}, these {doubt}: {', '.join(sorted(assets))}.")
        if close.date != dates.weighting.isoformat():
            self._flag(symbol, close, f"The weights for {dates.effective} are set late, at the prices of {close.date}.")
        if not supplies:
            return
        constituents, relaxed = weigh(prices, supplies, Weighting.model_validate_json(announced.weighting))
        if relaxed:
            self._flag(symbol, close, f"The caps for {dates.effective} sum to less than 100% and were scaled up.")
        composition = Composition(
            index=symbol, dates=dates_message(dates), constituents=constituents, selection_id=announced.selection_id
        )
        self._emit(close.time_ns, composition=composition)

    def _publish_rules(self, symbol: str, close: Close, today: date) -> None:
        """A change goes out a day ahead, so that a live calculation has it at the close where it applies."""
        plan, definition = self.state.plans[symbol], self._catalogue[symbol]
        for day in [today + ONE_DAY] if plan.rules else [today, today + ONE_DAY]:
            version, pricing = definition.version_on(day), pricing_on(self._catalogue, symbol, day)
            rules = RulesInForce(
                index=symbol,
                name=definition.name,
                version=version.effective_from.isoformat(),
                source=version.source,
                definition_id=plan.definition_id,
                spot_method=pricing.spot,
                settlement_method=pricing.settlement,
                close_name=pricing.close,
                base_date=definition.base.date.isoformat(),
                base_value=definition.base.value,
                launch_date=definition.launch_date.isoformat() if definition.launch_date else "",
                decimals=definition.decimals,
            )
            if rules != plan.rules:
                plan.rules = rules
                self._emit(close.time_ns, rules_in_force=rules).rules_in_force.applies_from = day.isoformat()

    def _flag(self, symbol: str, close: Close, message: str) -> None:
        self._emit(close.time_ns, notice=Notice(kind=NOTICE_KIND_REVIEW, index=symbol, message=message))
