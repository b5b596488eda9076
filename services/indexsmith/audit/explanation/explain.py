"""Answers a question about one level."""

from dataclasses import dataclass
from datetime import date

from indexsmith.audit.explanation.level import LevelExplanation, explain_level, find_level
from indexsmith.audit.explanation.membership import Membership, asset_named, explain_membership
from indexsmith.audit.explanation.rate import RateExplanation, explain_rate, method_named
from indexsmith.audit.record import Record
from indexsmith.core.markets import ALL_METHODS
from indexsmith.core.times import day_end_ns, day_start_ns
from indexsmith.ledger.history import Period, View, levels_in
from indexsmith.ledger.reader import Stored
from indexsmith.methodology.definition import SETTLEMENT_SUFFIX


@dataclass
class Explanation:
    level: LevelExplanation | None = None
    membership: Membership | None = None
    rate: RateExplanation | None = None

    @property
    def adds_up(self) -> bool:
        return all(each.adds_up for each in (self.level, self.rate) if each)


def period_to(at: date | int) -> Period:
    """A date stands for all of it, and a time for all up to it."""
    return Period(0, at) if isinstance(at, int) else Period(day_start_ns(at), day_end_ns(at) - 1)


def level_at(record: Record, symbol: str, at: date | int, view: View) -> Stored:
    """A date means its close, and a time the last level up to it."""
    index, period = record.symbol(symbol.upper().removesuffix(SETTLEMENT_SUFFIX)), period_to(at)
    closes = index + SETTLEMENT_SUFFIX
    is_close = symbol.upper() == closes or isinstance(at, date) or _is_newer(record, closes, index, period, view)
    return find_level(record, closes if is_close else index, period, view)


def explain(record: Record, symbol: str, at: date | int, view: View, asset: str = "") -> Explanation:
    stored = level_at(record, symbol, at, view)
    explanation = Explanation(level := explain_level(record, stored))
    if asset:
        asset, event = asset_named(record, asset), stored.event
        part = next((each for each in level.parts if each.name == asset), None)
        explanation.membership = explain_membership(record, event, asset, part is not None)
        if part and part.source in ALL_METHODS:
            moment = Period(event.level.time_ns, event.level.time_ns)
            # That view reads every event's time, and with no restatement a rate has only one revision.
            then = View(known_at_ns=event.recorded_at_ns if record.restatements() else 0)
            explanation.rate = explain_rate(record, asset, part.source, moment, then)
    return explanation


def explain_asset_rate(record: Record, asset: str, method: str, at: date | int, view: View) -> Explanation:
    return Explanation(rate=explain_rate(record, asset_named(record, asset), method_named(method), period_to(at), view))


def _is_newer(record: Record, series: str, other: str, period: Period, view: View) -> bool:
    newest = (levels_in(record.reader, each, period, view, 1, newest=True) for each in (series, other))
    own, others = ([each.event.level.time_ns for each in found] for found in newest)
    return own > others
