"""One index's levels and divisor."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from indexsmith.calculation.basket import Basket, Prices, Valuation
from indexsmith.calculation.changes import changed_at_close, describe_change, prices_set_by
from indexsmith.calculation.publication import Publication, Reading
from indexsmith.calculation.steps import Step
from indexsmith.core.actions import DELETE, describe
from indexsmith.core.markets import EXTENDED, EXTENDED_SETTLEMENT
from indexsmith.core.notices import listed
from indexsmith.core.prices import LastCloses, Quotes, closing_method
from indexsmith.v1 import level_pb2
from indexsmith.v1.action_pb2 import Instruction
from indexsmith.v1.clock_pb2 import Close, Tick
from indexsmith.v1.event_pb2 import Event


@dataclass
class IndexCalculation(Publication):
    basket: Basket | None = None
    coming_baskets: list[Basket] = field(default_factory=list)
    divisor: float = 0.0
    overdue: bool = False
    # The members that are already flagged for having too few exchanges.
    thinly_traded: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        super().__post_init__()
        # What the last level was made of, for `explain`.
        self.valued: tuple[Tick | Close, Basket, Valuation] | None = None
        # Of the last close, for the funds' files.
        self.closing_prices: Prices | None = None

    def changes_by(self, day: str) -> bool:
        return any(rules.applies_from <= day for rules in self.coming_rules) or any(
            basket.effective_date <= day for basket in self.coming_baskets
        )

    def holds(self, asset: str) -> bool:
        """Now, or in a composition that is still to take effect."""
        return any(basket and asset in basket.units for basket in (self.basket, *self.coming_baskets))

    def tick(self, step: Step, closes: LastCloses) -> list[Event]:
        self.reading = None
        if self.basket is None or self.base_date_awaited or self.suspended or not self._is_calculation_day(step.moment):
            return []
        prices = self._prices(step, closes, self.rules.spot_method, EXTENDED)
        return self.release([self._index_level(step, step.moment, self.basket, self.basket.value_at(prices))])

    def close(self, step: Step, close: Close, closes: LastCloses, due: Sequence[Instruction] = ()) -> list[Event]:
        """Settles on the old composition, then moves to any that is due, and then carries out the actions `due`."""
        self.reading = None
        baskets = [basket for basket in self.coming_baskets if basket.effective_date <= close.date]
        del self.coming_baskets[: len(baskets)]
        old_rules, old_prices, drafts = self.rules, self._closing_prices(step, closes, ()), list[Event]()
        if due:
            due, drafts = self._without_fatal_deletions(due, baskets, old_prices, close)
            old_prices = self._closing_prices(step, closes, due)
        self._adopt_rules(close.date)
        prices = old_prices if self.rules is old_rules else self._closing_prices(step, closes, due)
        self.closing_prices, is_first = prices, self.basket is None
        if is_first and baskets:
            drafts += self._rebalance(baskets.pop(0), prices, close, self.rules.base_value)
            drafts += self._await_base_date(close)
        elif self.basket and self.rules.settlement_method != old_rules.settlement_method:
            drafts += self._change_rates(self.basket, old_prices, prices, close)
        if self.basket is None:
            return []
        drafts, level = self._settle(step, close, self.basket, prices, drafts, is_first)
        drafts += self._check_exchanges(step, close, self.basket)
        for basket in baskets:
            drafts += self._rebalance(basket, prices, close, level)
        for instruction in due:
            drafts += self._carry_out(instruction, self.basket, prices, close, level)
        return self.release(drafts)

    def _without_fatal_deletions(
        self, due: Sequence[Instruction], baskets: Sequence[Basket], prices: Prices, close: Close
    ) -> tuple[Sequence[Instruction], list[Event]]:
        """Deletions that would leave nothing of value are dropped before their set prices can touch the level."""
        deletions = [each for each in due if each.action.kind == DELETE]
        rest = prices._replace(fixed={each.action.asset: 0 for each in deletions})
        if not deletions or all(basket.value_at(rest).value for basket in (self.basket, *baskets) if basket):
            return due, []
        dropped = listed(describe(each.action) for each in deletions)
        message = f"Nothing would be left after {dropped}, so the members stay. Suspend the index instead."
        return [each for each in due if each not in deletions], [self.flag(close.time_ns, message)]

    def _closing_prices(self, step: Step, closes: LastCloses, due: Sequence[Instruction]) -> Prices:
        prices = self._prices(step, closes, self.rules.settlement_method, EXTENDED_SETTLEMENT)
        return prices._replace(fixed=prices_set_by(due, prices.quotes)) if due else prices

    def _prices(self, step: Step, closes: LastCloses, method: str, fallback_method: str) -> Prices:
        quotes, closing = step.quotes(method), closing_method(self.rules.settlement_method, self.rules.close_name)
        if not self.rules.extended_fallback or step.is_daily:
            return Prices(quotes, closes, closing)
        quotes, extended = step.quotes_with_fallback(method, fallback_method)
        return Prices(quotes, closes, closing, extended)

    def _settle(
        self, step: Step, close: Close, basket: Basket, prices: Prices, drafts: list[Event], is_first: bool
    ) -> tuple[list[Event], float]:
        """The first day and the base date have a level, whatever day of the week they are."""
        valuation = basket.value_at(prices)
        is_base = is_first or close.date == self.base_date_awaited
        if close.date == self.base_date_awaited and valuation.value:
            drafts = self._scale_history(drafts, valuation.value / self.rules.base_value)
        # Dividing by the divisor could miss the base value by a last bit.
        level = self.rules.base_value if is_base else valuation.value / self.divisor
        if not self.suspended and (is_base or self._is_calculation_day(close)):
            drafts.append(self._index_level(step, close, basket, valuation))
            drafts[-1].level.value = level
        return drafts, level

    def _rebalance(self, basket: Basket, prices: Prices, close: Close, level: float) -> list[Event]:
        draft, doubts = self._move_to(basket, prices, close, level)
        draft.rebalance.effective_date = basket.effective_date
        if basket.amended:
            as_weighted = Prices(Quotes(basket.weighting_prices, set()), LastCloses(), "")
            draft.rebalance.constituents.extend(basket.constituents(basket.value_at(as_weighted)))
        if basket.effective_date < close.date:
            draft.rebalance.late = True
            doubts.insert(0, f"The composition for {basket.effective_date} took effect late, on {close.date}.")
        return [draft, *(self.flag(close.time_ns, doubt) for doubt in doubts)]

    def _carry_out(
        self, instruction: Instruction, old: Basket, prices: Prices, close: Close, level: float
    ) -> list[Event]:
        action, changed = instruction.action, changed_at_close(old, instruction.action, prices)
        if isinstance(changed, str):
            return [self.flag(close.time_ns, f"{describe(action)} is not carried out: {changed}.")]
        if changed is old:
            return []
        draft, doubts = self._move_to(changed, prices, close, level)
        draft.rebalance.instruction.CopyFrom(instruction)
        draft.rebalance.constituents.extend(changed.constituents(changed.value_at(prices)))
        draft.rebalance.effective_date, draft.rebalance.late = action.date, action.date < close.date
        if draft.rebalance.late:
            doubts.append(f"{describe(action)} took effect late, on {close.date}.")
        if len(changed.units) < min(len(old.units), self.rules.min_members):
            doubts.append(f"Only {len(changed.units)} members are left, fewer than {self.rules.min_members}.")
        return [draft, *(self.flag(close.time_ns, doubt) for doubt in doubts)]

    def _move_to(self, basket: Basket, prices: Prices, close: Close, level: float) -> tuple[Event, list[str]]:
        """The divisor changes in the ratio of the two baskets' values at the same prices."""
        old = self.basket or Basket("", "", {}, {})
        before, after = old.value_at(prices), basket.value_at(prices)
        divisor = self.divisor * (after.value / before.value) if self.basket else after.value / level
        draft = self.record_change(close.time_ns, close.date, (old, before), (basket, after), level, divisor)
        unpriced = listed({*after.stale, *after.carried})
        return draft, [f"The divisor of {close.date} uses a stale or carried price for: {unpriced}."] * bool(unpriced)

    def _change_rates(self, basket: Basket, old_prices: Prices, prices: Prices, close: Close) -> list[Event]:
        """The close at which the rates change has the same level by both."""
        before, after = basket.value_at(old_prices), basket.value_at(prices)
        if before.value == after.value:
            return []
        level, divisor = before.value / self.divisor, self.divisor * (after.value / before.value)
        draft = self.record_change(close.time_ns, close.date, (basket, before), (basket, after), level, divisor)
        draft.rebalance.new_settlement_method = self.rules.settlement_method
        draft.rebalance.constituents.extend(basket.constituents(after))
        return [draft]

    def record_change(
        self,
        time_ns: int,
        day: str,
        before: tuple[Basket, Valuation],
        after: tuple[Basket, Valuation],
        level: float,
        divisor: float,
    ) -> Event:
        """Moves to the new basket and divisor."""
        draft = Event(occurred_at_ns=time_ns, rebalance=describe_change(before, after))
        change = draft.rebalance
        change.index, change.date, change.effective_date, change.level = self.rules.index, day, day, level
        change.divisor_before, change.divisor_after = self.divisor, divisor
        self.basket, self.divisor = after[0], divisor
        return draft

    def _check_exchanges(self, step: Step, close: Close, basket: Basket) -> list[Event]:
        if not self.rules.min_exchanges or step.is_daily or close.partial:
            return []
        counts, minimum = step.exchange_counts(self.rules.settlement_method), self.rules.min_exchanges
        known, self.thinly_traded = self.thinly_traded, [each for each in basket.units if counts.get(each, 0) < minimum]
        fallen = listed(f"{asset} ({counts.get(asset, 0)})" for asset in self.thinly_traded if asset not in known)
        message = f"On {close.date}, fewer than {minimum} exchanges contribute to the rates of: {fallen}."
        return [self.flag(close.time_ns, message)] if fallen else []

    def _scale_history(self, today: list[Event], divisor: float) -> list[Event]:
        """Moves to `divisor`, and all earlier divisors with it."""
        drafts, earlier = self.unscaled + today, self.divisor
        self.unscaled, self.base_date_awaited, self.divisor, self.scale = [], "", divisor, earlier / divisor
        for draft in drafts:
            if draft.HasField("level"):
                draft.level.value *= earlier / divisor
                draft.level.divisor = divisor * (draft.level.divisor / earlier)
            elif draft.HasField("rebalance"):
                draft.rebalance.level *= earlier / divisor
                draft.rebalance.divisor_before = divisor * (draft.rebalance.divisor_before / earlier)
                draft.rebalance.divisor_after = divisor * (draft.rebalance.divisor_after / earlier)
        return drafts

    def _index_level(self, step: Step, moment: Tick | Close, basket: Basket, valuation: Valuation) -> Event:
        is_close, self.valued = isinstance(moment, Close), (moment, basket, valuation)
        own, extended = (
            (self.rules.settlement_method, EXTENDED_SETTLEMENT) if is_close else (self.rules.spot_method, EXTENDED)
        )
        warming = step.warming(own) and step.warming(own).intersection(basket.units)
        warming |= step.warming(extended).intersection(valuation.extended)
        causes = {
            level_pb2.LEVEL_FLAG_STALE: valuation.stale,
            level_pb2.LEVEL_FLAG_CARRIED: valuation.carried,
            level_pb2.LEVEL_FLAG_DAILY: step.is_daily,
            level_pb2.LEVEL_FLAG_OVERDUE: self.overdue,
            level_pb2.LEVEL_FLAG_PARTIAL: isinstance(moment, Close) and moment.partial,
            level_pb2.LEVEL_FLAG_EXTENDED: valuation.extended,
            level_pb2.LEVEL_FLAG_WARMING: warming,
        }
        flags = [flag for flag, applies in causes.items() if applies]
        draft = self._level(
            moment,
            valuation.value / self.divisor,
            flags,
            (*valuation.stale, *valuation.carried, *valuation.extended, *warming),
        )
        level = draft.level
        level.divisor, level.composition_id = self.divisor, basket.composition_id
        holdings = (basket.units, valuation.prices) if is_close else None
        self.reading = Reading(level.value / self.scale, level.flags, level.flagged_assets, holdings)
        return draft
