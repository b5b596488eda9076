"""The recent daily rows that reviews draw on."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import count, filterfalse

import numpy as np
from numpy.typing import NDArray

from indexsmith.core.listings import Listing, assets_of, prices_of
from indexsmith.methodology.rules import MAX_NOTICE_DAYS, MAX_WINDOW_DAYS
from indexsmith.reconstitution.conversion import COLUMNS, Conversion
from indexsmith.v1.market_pb2 import MarketDay, VenueVolumes

# The longest window, reaching back from the earliest reference date of a reconstitution still to come.
KEPT_DAYS = MAX_WINDOW_DAYS + MAX_NOTICE_DAYS + 15
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


@dataclass
class Volumes:
    """Daily volume over a window, oldest day first. A day without a row has none."""

    totals: dict[str, list[float]]
    # By asset and exchange, for the assets whose volume the data splits.
    venues: dict[str, dict[str, list[float]]]


@dataclass
class MarketHistory:
    days: dict[date, MarketDay] = field(default_factory=dict)
    first_prices: dict[str, date] = field(default_factory=dict)
    # The first date on which an exchange showed volume in each asset.
    first_listings: dict[str, date] = field(default_factory=dict)
    # The last date that has rows.
    latest: date = date.min
    # The recent ones, for rows that come late.
    conversions: list[Conversion] = field(default_factory=list)
    # The asset to which each migrated one gave way.
    successors: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Many reviews read the same days. An entry holds while its rows are the ones in `days`.
        self._volumes: dict[date, tuple[MarketDay, Integers, Floats]] = {}
        self._numbers = defaultdict[str, int](count().__next__)
        self._numbered: tuple[Listing | None, Integers] = None, np.zeros(0, np.int64)

    def add(self, rows: MarketDay) -> None:
        """Rows for a date that is already held replace those of the same assets."""
        if not rows.assets:
            return
        day = date.fromisoformat(rows.date)
        for conversion in self.conversions:
            rows = conversion.restate(day, rows)
        self.days[day] = _overlay(self.days[day], rows) if day in self.days else rows
        priced, firsts = prices_of(rows), self.first_prices
        for asset in priced if day < self.latest else filterfalse(firsts.__contains__, priced):
            if day < firsts.get(asset, date.max):
                firsts[asset] = day
        for asset, _, volume in _venue_rows(rows) if rows.HasField("venues") else ():
            if volume and day < self.first_listings.get(asset, date.max):
                self.first_listings[asset] = day
        self.latest = max(self.latest, day)

    def convert(self, conversion: Conversion) -> None:
        """A migrated asset hands its history, and so its age, to the new one."""
        self.conversions.append(conversion)
        self.days = {day: conversion.restate(day, rows) for day, rows in self.days.items()}
        old, new = conversion.asset, conversion.new_asset
        if old != new:
            self.successors = {each: new if now == old else now for each, now in self.successors.items() if each != new}
            self.successors[old] = new
            for firsts in (each for each in (self.first_prices, self.first_listings) if old in each):
                firsts[new] = min(firsts[old], firsts.get(new, date.max))

    def successor_of(self, asset: str) -> str:
        return self.successors.get(asset, asset)

    def listing_dates(self) -> dict[str, date]:
        """For the assets that came to an exchange after volume by exchange began. The others were there before."""
        began = min(self.first_listings.values(), default=date.max)
        return {asset: day for asset, day in self.first_listings.items() if day > began}

    def forget(self, today: date) -> None:
        oldest = today - timedelta(KEPT_DAYS)
        for day in list(filter(oldest.__gt__, self.days)):
            del self.days[day]
            self._volumes.pop(day, None)
        self.conversions = [each for each in self.conversions if each.since > oldest]

    def assets_on(self, day: date) -> set[str]:
        """Those with a row on the day, or a price before it."""
        rows = self.days.get(day, MarketDay())
        return {*assets_of(rows).names, *(asset for asset, first in self.first_prices.items() if first <= day)}

    def market_caps(self, day: date) -> dict[str, float]:
        """An asset whose cap is unknown on the day is left out."""
        rows = self.days.get(day, MarketDay())
        if all(given := rows.market_caps[:]):
            return dict(zip(assets_of(rows).names, given, strict=True))
        caps = {}
        for asset, price, cap, supply in zip(rows.assets[:], rows.prices[:], given, rows.supplies[:], strict=True):
            if not cap and supply:
                cap = supply * (price or self.last_prices({asset}, day).get(asset, 0))
            if cap:
                caps[asset] = cap
        return caps

    def last_prices(self, assets: set[str], day: date) -> dict[str, float]:
        return self._last_known(assets, day, lambda rows: rows.prices)

    def last_supplies(self, assets: set[str], day: date) -> dict[str, float]:
        return self._last_known(assets, day, _supplies)

    def prices(self, assets: set[str], last_day: date, days: int) -> dict[str, list[float]]:
        """Over a window. A missing price is the last one, and the days before an asset's first are left out."""
        window = _window(last_day, days)
        last = self.last_prices(assets, window[0])
        found: dict[str, list[float]] = {asset: [] for asset in assets}
        for rows in (self.days.get(day, MarketDay()) for day in window):
            last |= prices_of(rows)
            for asset in assets & last.keys():
                found[asset].append(last[asset])
        return found

    def volumes(
        self, assets: set[str], last_day: date, days: int, admits: Callable[[str], bool] | None = None
    ) -> Volumes:
        """With `admits`, only those exchanges count on the days that are split by exchange."""
        window = _window(last_day, days)
        by_day = {position: self._volumes_on(day) for position, day in enumerate(window) if day in self.days}
        # The last row is for the assets that have had none.
        table = np.zeros((len(self._numbers) + 1, days))
        for position, (numbers, volumes) in by_day.items():
            table[numbers, position] = volumes
        totals = dict(zip(assets, table[[self._numbers.get(each, -1) for each in assets]].tolist(), strict=True))
        venues: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(lambda: [0.0] * days))
        for position, day in enumerate(window):
            if day not in self.days or not self.days[day].HasField("venues"):
                continue
            split = [row for row in _venue_rows(self.days[day]) if row[0] in assets]
            for asset, exchange, volume in split:
                listed = venues[asset]
                if not admits or admits(exchange):
                    listed[exchange][position] += volume
            for asset in {row[0] for row in split} if admits else ():
                totals[asset][position] = math.fsum(daily[position] for daily in venues[asset].values())
        return Volumes(totals, dict(venues))

    def _volumes_on(self, day: date) -> tuple[Integers, Floats]:
        """The day's assets, by their `_numbers`, and their volumes."""
        rows = self.days[day]
        if day not in self._volumes or self._volumes[day][0] is not rows:
            if (listing := assets_of(rows)) is not self._numbered[0]:
                self._numbered = listing, np.fromiter(map(self._numbers.__getitem__, listing.names), np.int64)
            self._volumes[day] = rows, self._numbered[1], np.array(rows.volumes_usd, np.float64)
        return self._volumes[day][1:]

    def _last_known(
        self, assets: set[str], day: date, figures_of: Callable[[MarketDay], Iterable[float]]
    ) -> dict[str, float]:
        """Each asset's latest figure that is not zero, on or before `day`."""
        found: dict[str, float] = {}
        for rows in (self.days[each] for each in sorted(self.days, reverse=True) if each <= day):
            for asset, figure in zip(rows.assets, figures_of(rows), strict=True):
                if figure and asset in assets:
                    found.setdefault(asset, figure)
            if len(found) == len(assets):
                break
        return found


def _window(last_day: date, days: int) -> list[date]:
    return [last_day - timedelta(back) for back in reversed(range(days))]


def _supplies(rows: MarketDay) -> Iterator[float]:
    """A supply is given, or is a market cap over the price of the same day."""
    for price, cap, supply in zip(rows.prices, rows.market_caps, rows.supplies, strict=True):
        yield supply or (cap / price if price else 0)


def _venue_rows(rows: MarketDay) -> Iterator[tuple[str, str, float]]:
    return zip(rows.venues.assets, rows.venues.exchanges, rows.venues.volumes_usd, strict=True)


def _overlay(old: MarketDay, new: MarketDay) -> MarketDay:
    replaced = set(new.assets)
    merged = MarketDay(date=new.date, venues=VenueVolumes())
    kept = [position for position, asset in enumerate(old.assets) if asset not in replaced]
    for name in COLUMNS:
        getattr(merged, name).extend([*(getattr(old, name)[position] for position in kept), *getattr(new, name)])
    for asset, exchange, volume in [*(row for row in _venue_rows(old) if row[0] not in replaced), *_venue_rows(new)]:
        merged.venues.assets.append(asset)
        merged.venues.exchanges.append(exchange)
        merged.venues.volumes_usd.append(volume)
    return merged
