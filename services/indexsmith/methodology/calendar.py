"""Business days and closing times."""

from datetime import date, datetime, time, timedelta
from functools import cache
from typing import Final
from zoneinfo import ZoneInfo

from indexsmith.core.times import HOUR_NS, ONE_DAY, to_ns

NEW_YORK: Final = "new-york"
NEW_YORK_ZONE = ZoneInfo("America/New_York")
SETTLEMENT_WINDOW_NS = HOUR_NS
_SATURDAY, _SUNDAY = 5, 6


def close_ns(day: date) -> int:
    """16:00 in New York, which is 20:00 UTC in summer and 21:00 in winter."""
    return to_ns(datetime.combine(day, time(16), NEW_YORK_ZONE))


@cache
def federal_reserve_holidays(year: int) -> frozenset[date]:
    """The Reserve Banks close on the Monday after a Sunday holiday, but not for a Saturday one."""
    from holidays.countries.united_states import UnitedStates

    days = UnitedStates(years=year, observed=False)
    return frozenset(day + ONE_DAY if day.weekday() == _SUNDAY else day for day in days)


def is_business_day(day: date) -> bool:
    return day.weekday() < _SATURDAY and day not in federal_reserve_holidays(day.year)


def add_business_days(day: date, count: int) -> date:
    """Counts from `day`, which need not be a business day itself. A negative count goes back."""
    step = ONE_DAY if count > 0 else -ONE_DAY
    for _ in range(abs(count)):
        day += step
        while not is_business_day(day):
            day += step
    return day


def following_business_day(day: date) -> date:
    return day if is_business_day(day) else add_business_days(day, 1)


def nth_business_day(year: int, month: int, nth: int) -> date:
    """1 is the month's first business day and -1 its last."""
    first = date(year, month, 1)
    outside = first - ONE_DAY if nth > 0 else (first + timedelta(days=31)).replace(day=1)
    return add_business_days(outside, nth)
