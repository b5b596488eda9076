"""The dates of an index's reconstitutions."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import takewhile
from typing import NamedTuple

from indexsmith.core.times import LAST_YEAR
from indexsmith.methodology.calendar import add_business_days, following_business_day, nth_business_day
from indexsmith.methodology.definition import Catalogue
from indexsmith.methodology.rules import Schedule


class Reconstitution(NamedTuple):
    reference: date
    announcement: date
    weighting: date
    effective: date


def reconstitutions(catalogue: Catalogue, symbol: str, since: date) -> Iterator[Reconstitution]:
    """Those that take effect on or after `since`, in order."""
    first = catalogue[symbol].first_value_date
    opening = next(_scheduled(catalogue, symbol, first), None)
    off_schedule = opening is None or opening.effective != first
    if off_schedule and since <= first:
        yield Reconstitution(first, first, first, first)
    for dates in _scheduled(catalogue, symbol, since):
        # A review of data older than the first composition would only undo it.
        if not (off_schedule and dates.reference < first):
            yield dates


def _scheduled(catalogue: Catalogue, symbol: str, since: date) -> Iterator[Reconstitution]:
    versions = catalogue[symbol].versions
    ends = [*(version.effective_from for version in versions[1:]), date.max]
    for version, end in zip(versions, ends, strict=True):
        start = max(since, version.effective_from)
        if start >= end:
            continue
        if version.schedule:
            pattern = _pattern(version.schedule, start)
        else:
            pattern = reconstitutions(catalogue, version.universe.parent or "", start)
        yield from _before(end, pattern)


def _before(end: date, pattern: Iterator[Reconstitution]) -> Iterator[Reconstitution]:
    return takewhile(lambda dates: dates.effective < end, pattern)


def _pattern(schedule: Schedule, since: date) -> Iterator[Reconstitution]:
    for year in range(since.year, LAST_YEAR + 1):
        for month in sorted(set(schedule.months)):
            effective = nth_business_day(year, month, schedule.business_day)
            if effective < since or effective in schedule.skip:
                continue
            announcement = following_business_day(effective - timedelta(schedule.announce_days_ahead))
            yield Reconstitution(
                reference=add_business_days(announcement, -schedule.reference_business_days_ahead),
                announcement=announcement,
                weighting=following_business_day(effective - timedelta(schedule.weight_days_ahead)),
                effective=effective,
            )
