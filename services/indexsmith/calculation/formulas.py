"""The formulas of the return series. Each gives the ratio of a level to that of the last close."""

import math
from calendar import monthrange
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Context, Decimal
from typing import assert_never

from indexsmith.methodology.rules import series

INTEREST_DAYS = 360
FEE_DAYS = 365
# Decimal logarithms are the same on every processor.
_LOGARITHMS = Context(prec=30)


@dataclass
class Mark:
    """What a series reads at one close. Each kind uses only some of it."""

    day: date
    parent: float
    spot: float = 1.0
    forward: float = 1.0
    # These two apply from this close to the next.
    rate: float = 0.0
    exposure: float = 1.0
    # The basket at fair value, over the basket at market prices.
    fair_value: float = 1.0


def growth(rule: series.Series, last: Mark, now: Mark, reset: Mark) -> float:
    """`reset` is the last close of the month before, or the first of all."""
    ratio, days = now.parent / last.parent, (now.day - last.day).days
    match rule:
        case series.Currency():
            return ratio * now.spot / last.spot
        case series.Hedged():
            return _hedged(reset, now) / _hedged(reset, last)
        case series.Decrement():
            return ratio * (1 - rule.fee * days / FEE_DAYS)
        case series.FairValue():
            return ratio * now.fair_value / last.fair_value
        case series.Geared():
            return _exposed(rule.factor if rule.kind == "leveraged" else -rule.factor, ratio - 1, last.rate, days)
        case series.RiskControl():
            return _exposed(last.exposure, ratio - 1, last.rate, days)
        case _:
            assert_never(rule)


def _exposed(exposure: float, parent_return: float, rate: float, days: int) -> float:
    """The rest of the money earns interest, or costs it if it is borrowed."""
    return 1 + exposure * parent_return + (1 - exposure) * rate * days / INTEREST_DAYS


def _hedged(reset: Mark, now: Mark) -> float:
    """Since the reset: the converted return, and that of a forward whose premium runs off by the end of the month."""
    if now.day == reset.day:
        return 1.0
    month_days = monthrange(now.day.year, now.day.month)[1]
    marked_forward = now.spot + (now.forward - now.spot) * (month_days - now.day.day) / month_days
    return now.parent * now.spot / (reset.parent * reset.spot) + (reset.forward - marked_forward) / reset.spot


def log_return(ratio: float) -> float:
    return float(_LOGARITHMS.ln(Decimal(ratio)))


def exposure(rule: series.RiskControl, log_returns: Sequence[float], days_a_year: int) -> float | None:
    """None until there are enough returns. The last of `log_returns` is today's."""
    end = len(log_returns) - rule.lag
    if end < rule.days:
        return None
    squares = math.fsum(each * each for each in log_returns[end - rule.days : end])
    volatility = math.sqrt(days_a_year * squares / rule.days)
    return min(rule.cap, rule.target / volatility) if volatility else rule.cap
