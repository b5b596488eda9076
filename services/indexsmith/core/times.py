"""Times are integer nanoseconds since 1970 UTC, so that they compare and subtract exactly."""

from datetime import UTC, date, datetime, timedelta
from functools import lru_cache

MILLISECOND_NS = 1_000_000
SECOND_NS = 1_000_000_000
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
DAY_NS = 24 * HOUR_NS
ONE_DAY = timedelta(days=1)
TICK_INTERVAL_NS = 5 * SECOND_NS

# No digital asset is older, and the holiday calendar ends with the century.
FIRST_YEAR = 2009
LAST_YEAR = 2098

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_ns(moment: datetime) -> int:
    """A time that names no zone is UTC."""
    aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (aware - _EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_ns // 1000)


# Every index asks for these two at each step.
@lru_cache(maxsize=16)
def utc_date(time_ns: int) -> date:
    return to_datetime(time_ns).date()


def day_start_ns(day: date) -> int:
    return (day - _EPOCH.date()).days * DAY_NS


def day_end_ns(day: date) -> int:
    return day_start_ns(day) + DAY_NS


@lru_cache(maxsize=16)
def format_time(time_ns: int) -> str:
    fraction = f".{time_ns % SECOND_NS:09d}".rstrip("0").rstrip(".")
    return f"{to_datetime(time_ns):%Y-%m-%dT%H:%M:%S}{fraction}Z"


def next_tick_ns(time_ns: int, interval_ns: int) -> int:
    """The first tick that can see a trade made at `time_ns`."""
    return (time_ns // interval_ns + 1) * interval_ns


EARLIEST_NS = to_ns(datetime(FIRST_YEAR, 1, 1, tzinfo=UTC))
LATEST_NS = to_ns(datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC))
