"""The dates of an index's reconstitutions."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import takewhile
from typing import NamedTuple

from indexsmith.core.times import LAST_YEAR, ONE_DAY
from indexsmith.methodology.calendar import add_business_days, following_business_day, nth_business_day, nth_friday
from indexsmith.methodology.definition import Catalogue
from indexsmith.methodology.rules import Schedule


class Reconstitution(NamedTuple):
    reference: date
    announcement: date
    weighting: date
    effective: date


def reconstitutions(catalogue: Catalogue, symbol: str, since: date) -> Iterator[Reconstitution]:
    """Those that take effect on or after `since`, in order. A return series has none."""
    if catalogue[symbol].is_series:
        return
    first = catalogue[symbol].first_value_date
    opening = next(_scheduled(catalogue, symbol, first), None)
    off_schedule = opening is None or opening.effective != first
    if off_schedule and since <= first:
        yield Reconstitution(first, first, first, first)
    for dates in _scheduled(catalogue, symbol, since):
        # A review of data older than the first composition would only undo it.
        if not (off_schedule and dates.reference < first):
            yield dates


def reconstitution_on(catalogue: Catalogue, symbol: str, effective: date) -> Reconstitution | None:
    dates = next(reconstitutions(catalogue, symbol, effective), None)
    return dates if dates and dates.effective == effective else None


def _scheduled(catalogue: Catalogue, symbol: str, since: date) -> Iterator[Reconstitution]:
    versions = catalogue[symbol].versions
    ends = [*(version.effective_from for version in versions[1:]), date.max]
    for version, end in zip(versions, ends, strict=True):
        start = max(since, version.effective_from)
        if start >= end:
            continue
        if version.schedule:
            pattern = _pattern(catalogue, version.leader, version.schedule, start)
        else:
            pattern = reconstitutions(catalogue, version.dates_of or version.leader, start)
        yield from _before(end, pattern)


def _before(end: date, pattern: Iterator[Reconstitution]) -> Iterator[Reconstitution]:
    return takewhile(lambda dates: dates.effective < end, pattern)


def _pattern(catalogue: Catalogue, parent: str, schedule: Schedule, since: date) -> Iterator[Reconstitution]:
    for year in range(since.year, LAST_YEAR + 1):
        for month in sorted(set(schedule.months)):
            if schedule.business_day:
                effective = nth_business_day(year, month, schedule.business_day)
            else:
                effective = nth_friday(year, month, schedule.friday or 1)
            if effective >= since and effective not in schedule.skip:
                parents = reconstitution_on(catalogue, parent, effective) if schedule.reference == "parent" else None
                yield _dates(schedule, effective, parents)


def _dates(schedule: Schedule, effective: date, parents: Reconstitution | None) -> Reconstitution:
    def ahead(days: int) -> date:
        day = effective - timedelta(days)
        return following_business_day(day) if schedule.business_day else day

    announcement = ahead(schedule.announce_days_ahead)
    if parents:
        reference = parents.reference
    elif schedule.reference == "month-end":
        reference = effective.replace(day=1) - ONE_DAY
    else:
        reference = add_business_days(announcement, -schedule.reference_business_days_ahead)
    # Nothing can be announced before its data, or before the parent's members are.
    announcement = max(announcement, parents.announcement if parents else reference)
    weighting = add_business_days(ahead(schedule.weight_days_ahead), -schedule.weight_business_days_ahead)
    weighting = reference if schedule.weight_on_reference else max(weighting, announcement)
    return Reconstitution(reference, announcement, weighting, effective)
