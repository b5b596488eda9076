"""The recent daily rows that reviews draw on."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta

from indexsmith.methodology.rules import MAX_NOTICE_DAYS, MAX_WINDOW_DAYS
from indexsmith.v1.market_pb2 import MarketDay, VenueVolumes

# The longest window, reaching back from the earliest reference date of a reconstitution still to come.
KEPT_DAYS = MAX_WINDOW_DAYS + MAX_NOTICE_DAYS + 15
_COLUMNS = ("assets", "prices", "market_caps", "supplies", "volumes_usd")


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

    def add(self, rows: MarketDay) -> None:
        """Rows for a date that is already held replace those of the same assets."""
        if not rows.assets:
            return
        day = date.fromisoformat(rows.date)
        self.days[day] = _overlay(self.days[day], rows) if day in self.days else rows
        assets = set(rows.assets)
        if day >= self.latest:
            assets -= self.first_prices.keys()
        if assets:
            for asset, price in zip(rows.assets, rows.prices, strict=True):
                if price and day < self.first_prices.get(asset, date.max):
                    self.first_prices[asset] = day
        for asset, _, volume in _venue_rows(rows):
            if volume and day < self.first_listings.get(asset, date.max):
                self.first_listings[asset] = day
        self.latest = max(self.latest, day)

    def listing_dates(self) -> dict[str, date]:
        """For the assets that came to an exchange after volume by exchange began. The others were there before."""
        began = min(self.first_listings.values(), default=date.max)
        return {asset: day for asset, day in self.first_listings.items() if day > began}

    def forget(self, today: date) -> None:
        oldest = today - timedelta(KEPT_DAYS)
        for day in [day for day in self.days if day < oldest]:
            del self.days[day]

    def assets_on(self, day: date) -> set[str]:
        """Those with a row on the day, or a price before it."""
        rows = self.days.get(day, MarketDay())
        return {*rows.assets, *(asset for asset, first in self.first_prices.items() if first <= day)}

    def market_caps(self, day: date) -> dict[str, float]:
        """An asset whose cap is unknown on the day is left out."""
        rows = self.days.get(day, MarketDay())
        caps = {}
        for asset, price, cap, supply in zip(rows.assets, rows.prices, rows.market_caps, rows.supplies, strict=True):
            if not cap and supply:
                cap = supply * (price or self.last_prices({asset}, day).get(asset, 0))
            if cap:
                caps[asset] = cap
        return caps

    def last_prices(self, assets: set[str], day: date) -> dict[str, float]:
        return self._last_known(assets, day, lambda rows: rows.prices)

    def last_supplies(self, assets: set[str], day: date) -> dict[str, float]:
        return self._last_known(assets, day, _supplies)

    def volumes(self, assets: set[str], last_day: date, days: int) -> Volumes:
        totals = {asset: [0.0] * days for asset in assets}
        venues: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(lambda: [0.0] * days))
        for position in range(days):
            rows = self.days.get(last_day - timedelta(days - 1 - position), MarketDay())
            for asset, volume in zip(rows.assets, rows.volumes_usd, strict=True):
                if asset in assets:
                    totals[asset][position] = volume
            for asset, exchange, volume in _venue_rows(rows):
                if asset in assets:
                    venues[asset][exchange][position] = volume
        return Volumes(totals, dict(venues))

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
    for name in _COLUMNS:
        getattr(merged, name).extend([*(getattr(old, name)[position] for position in kept), *getattr(new, name)])
    for asset, exchange, volume in [*(row for row in _venue_rows(old) if row[0] not in replaced), *_venue_rows(new)]:
        merged.venues.assets.append(asset)
        merged.venues.exchanges.append(exchange)
        merged.venues.volumes_usd.append(volume)
    return merged
