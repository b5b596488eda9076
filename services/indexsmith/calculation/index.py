"""One index's levels and divisor."""

from dataclasses import dataclass, field

from indexsmith.calculation.basket import Basket, Prices, Valuation
from indexsmith.calculation.steps import Step
from indexsmith.core.decimals import rounded_text
from indexsmith.core.prices import LastCloses
from indexsmith.core.times import format_time, utc_date
from indexsmith.methodology.definition import SETTLEMENT_SUFFIX
from indexsmith.v1 import level_pb2
from indexsmith.v1.clock_pb2 import Close
from indexsmith.v1.composition_pb2 import ConstituentChange, Rebalance, RulesInForce
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.level_pb2 import Level
from indexsmith.v1.notice_pb2 import NOTICE_KIND_INFORMATION, NOTICE_KIND_REVIEW, Notice


@dataclass
class IndexCalculation:
    """Its methods return drafts: events with only a payload and the time it happened."""

    rules: RulesInForce
    coming_rules: list[RulesInForce] = field(default_factory=list)
    basket: Basket | None = None
    coming_baskets: list[Basket] = field(default_factory=list)
    divisor: float = 0.0
    overdue: bool = False
    # The last sequence number of each series.
    sequences: dict[str, int] = field(default_factory=dict)
    # Set while history from before the base date waits for the scale that the base date will give it.
    base_date_awaited: str = ""
    unscaled: list[Event] = field(default_factory=list)

    def changes_by(self, day: str) -> bool:
        return any(rules.applies_from <= day for rules in self.coming_rules) or any(
            basket.effective_date <= day for basket in self.coming_baskets
        )

    def tick(self, step: Step, closes: LastCloses) -> list[Event]:
        if self.basket is None or self.base_date_awaited:
            return []
        prices = Prices(step.quotes(self.rules.spot_method), closes, self.rules.settlement_method)
        return self._rounded([self._level(step, self.basket, self.basket.value_at(prices))])

    def close(self, step: Step, close: Close, closes: LastCloses) -> list[Event]:
        """Settles on the old composition, then moves to any that is due."""
        while self.coming_rules and self.coming_rules[0].applies_from <= close.date:
            self.rules = self.coming_rules.pop(0)
        prices = Prices(step.quotes(self.rules.settlement_method), closes, self.rules.settlement_method)
        due = [basket for basket in self.coming_baskets if basket.effective_date <= close.date]
        del self.coming_baskets[: len(due)]

        drafts = self._start(due.pop(0), prices, close) if due and self.basket is None else []
        if self.basket is None:
            return []
        is_first = bool(drafts)
        valuation = self.basket.value_at(prices)
        on_base_date = close.date == self.base_date_awaited
        if on_base_date:
            drafts = self._scale_history(valuation.value / self.rules.base_value)
        drafts.append(self._level(step, self.basket, valuation))
        if is_first or on_base_date:
            # Dividing by the divisor could miss the base value by a last bit.
            drafts[-1].level.value = self.rules.base_value
        level = drafts[-1].level.value
        for basket in due:
            drafts += self._rebalance(basket, prices, close, level)

        if self.base_date_awaited:
            self.unscaled += drafts
            return []
        return self._rounded(drafts)

    def _start(self, basket: Basket, prices: Prices, close: Close) -> list[Event]:
        drafts = self._rebalance(basket, prices, close, self.rules.base_value)
        base_date = self.rules.base_date
        if close.date < base_date <= close.history_ends:
            self.base_date_awaited = base_date
        elif close.date != base_date:
            message = f"The run does not hold the base date {base_date}, so {close.date} takes the base value."
            notice = Notice(kind=NOTICE_KIND_INFORMATION, index=self.rules.index, message=message)
            drafts.append(Event(occurred_at_ns=close.time_ns, notice=notice))
        return drafts

    def _rebalance(self, basket: Basket, prices: Prices, close: Close, level: float) -> list[Event]:
        """The divisor changes in the ratio of the two baskets' values at the same prices."""
        old = self.basket or Basket("", "", {}, {})
        before, after = old.value_at(prices), basket.value_at(prices)
        divisor = self.divisor * (after.value / before.value) if self.basket else after.value / level
        rebalance = Rebalance(
            index=self.rules.index,
            composition_id=basket.composition_id,
            effective_date=basket.effective_date,
            date=close.date,
            late=basket.effective_date < close.date,
            level=level,
            divisor_before=self.divisor,
            divisor_after=divisor,
            changes=[
                ConstituentChange(
                    asset=asset,
                    units_before=old.units.get(asset, 0),
                    units_after=basket.units.get(asset, 0),
                    price=price,
                )
                for asset, price in sorted((before.prices | after.prices).items())
            ],
        )
        self.basket, self.divisor = basket, divisor
        doubts = []
        if rebalance.late:
            doubts.append(f"The composition for {basket.effective_date} took effect late, on {close.date}.")
        if unpriced := sorted({*after.stale, *after.carried}):
            doubts.append(f"The divisor of {close.date} uses a stale or carried price for: {', '.join(unpriced)}.")
        notices = [Notice(kind=NOTICE_KIND_REVIEW, index=self.rules.index, message=doubt) for doubt in doubts]
        return [
            Event(occurred_at_ns=close.time_ns, rebalance=rebalance),
            *(Event(occurred_at_ns=close.time_ns, notice=notice) for notice in notices),
        ]

    def _scale_history(self, divisor: float) -> list[Event]:
        """Moves to `divisor`, and all earlier divisors with it."""
        drafts, earlier = self.unscaled, self.divisor
        self.unscaled, self.base_date_awaited, self.divisor = [], "", divisor
        for draft in drafts:
            if draft.HasField("level"):
                draft.level.value *= earlier / divisor
                draft.level.divisor = divisor * (draft.level.divisor / earlier)
            elif draft.HasField("rebalance"):
                draft.rebalance.level *= earlier / divisor
                draft.rebalance.divisor_before = divisor * (draft.rebalance.divisor_before / earlier)
                draft.rebalance.divisor_after = divisor * (draft.rebalance.divisor_after / earlier)
        return drafts

    def _level(self, step: Step, basket: Basket, valuation: Valuation) -> Event:
        moment, launch = step.moment, self.rules.launch_date
        close = moment if isinstance(moment, Close) else None
        series = self.rules.index + (SETTLEMENT_SUFFIX if close else "")
        self.sequences[series] = self.sequences.get(series, 0) + 1
        flags = {
            level_pb2.LEVEL_FLAG_STALE: valuation.stale,
            level_pb2.LEVEL_FLAG_CARRIED: valuation.carried,
            level_pb2.LEVEL_FLAG_DAILY: step.is_daily,
            level_pb2.LEVEL_FLAG_BACK_TESTED: not launch or utc_date(moment.time_ns).isoformat() < launch,
            level_pb2.LEVEL_FLAG_OVERDUE: self.overdue,
            level_pb2.LEVEL_FLAG_PARTIAL: close and close.partial,
        }
        level = Level(
            id=f"{series}/{format_time(moment.time_ns)}/0",
            index=self.rules.index,
            series=series,
            time_ns=moment.time_ns,
            date=close.date if close else "",
            sequence=self.sequences[series],
            value=valuation.value / self.divisor,
            divisor=self.divisor,
            composition_id=basket.composition_id,
            flags=[flag for flag, applies in flags.items() if applies],
            flagged_assets=sorted(valuation.stale + valuation.carried),
        )
        return Event(occurred_at_ns=moment.time_ns, level=level)

    def _rounded(self, drafts: list[Event]) -> list[Event]:
        for draft in drafts:
            if draft.HasField("level"):
                draft.level.text = rounded_text(draft.level.value, self.rules.decimals)
        return drafts
