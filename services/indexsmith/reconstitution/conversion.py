"""Restates old daily rows after a redenomination or a migration, so that windows can reach across it."""

from datetime import date
from typing import NamedTuple

from indexsmith.v1.market_pb2 import MarketDay

COLUMNS = ("assets", "prices", "market_caps", "supplies", "volumes_usd")


class Conversion(NamedTuple):
    asset: str
    # The same asset, for a redenomination.
    new_asset: str
    # New units for each old one.
    ratio: float
    # The first date whose rows are already in the new terms.
    since: date

    def restate(self, day: date, rows: MarketDay) -> MarketDay:
        """Where both assets have a row, the old one's figures stand and their volumes add up."""
        assets = list(rows.assets)
        if day >= self.since or self.asset not in assets:
            return rows
        restated, old = MarketDay(), assets.index(self.asset)
        restated.CopyFrom(rows)
        restated.assets[old] = self.new_asset
        restated.prices[old] /= self.ratio
        restated.supplies[old] *= self.ratio
        restated.venues.assets[:] = [self.new_asset if each == self.asset else each for each in rows.venues.assets]
        if self.new_asset != self.asset and self.new_asset in assets:
            new = assets.index(self.new_asset)
            restated.volumes_usd[old] += rows.volumes_usd[new]
            for column in (restated.prices, restated.market_caps, restated.supplies):
                column[old] = column[old] or column[new]
            for name in COLUMNS:
                del getattr(restated, name)[new]
        return restated
