"""Business days and closing times."""

from calendar import monthrange
from datetime import date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

from indexsmith.core.markets import NEW_YORK as NEW_YORK
from indexsmith.core.times import HOUR_NS, ONE_DAY, to_ns

NEW_YORK_ZONE = ZoneInfo("America/New_York")
SETTLEMENT_WINDOW_NS = HOUR_NS
# In the order in which they come. All fall on the same date in UTC as in their own zone.
CLOSES = {
    "singapore": time(21, tzinfo=ZoneInfo("Asia/Singapore")),
    "zurich": time(17, tzinfo=ZoneInfo("Europe/Zurich")),
    NEW_YORK: time(16, tzinfo=NEW_YORK_ZONE),
}
_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6


def close_ns(day: date, close_name: str = NEW_YORK) -> int:
    """A close keeps its local time: New York's is 20:00 UTC in summer and 21:00 in winter."""
    return to_ns(datetime.combine(day, CLOSES[close_name]))


def is_weekday(day: date) -> bool:
    return day.weekday() < _SATURDAY


@cache
def federal_reserve_holidays(year: int) -> frozenset[date]:
    """The Reserve Banks close on the Monday after a Sunday holiday, but not for a Saturday one."""
    from holidays.countries.united_states import UnitedStates

    days = UnitedStates(years=year, observed=False)
    return frozenset(day + ONE_DAY if day.weekday() == _SUNDAY else day for day in days)


def is_business_day(day: date) -> bool:
    return is_weekday(day) and day not in federal_reserve_holidays(day.year)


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


def nth_friday(year: int, month: int, nth: int) -> date:
    first = date(year, month, 1)
    return first + timedelta((_FRIDAY - first.weekday()) % 7 + 7 * (nth - 1))


def days_in_months(last_day: date, months: int) -> int:
    """The length of that many calendar months that end with `last_day`."""
    after = last_day + ONE_DAY
    year, month = divmod(after.year * 12 + after.month - 1 - months, 12)
    return (after - date(year, month + 1, min(after.day, monthrange(year, month + 1)[1]))).days
