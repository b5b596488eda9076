"""The index formula: a level is the basket's value over the divisor."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from indexsmith.core.prices import LastCloses, Quotes
from indexsmith.v1.event_pb2 import Event


class Prices(NamedTuple):
    """The prices of one moment, and the closes to fall back on."""

    quotes: Quotes
    closes: LastCloses
    settlement_method: str


class Valuation(NamedTuple):
    value: float
    prices: dict[str, float]
    stale: list[str]
    carried: list[str]


@dataclass
class Basket:
    composition_id: str
    effective_date: str
    # Supply times adjustment factor.
    units: dict[str, float]
    # The last resort, for an asset that has had no rate or close.
    weighting_prices: dict[str, float]

    @classmethod
    def of(cls, event: Event) -> Self:
        constituents = event.composition.constituents
        return cls(
            event.id,
            event.composition.dates.effective,
            {each.asset: each.supply * each.adjustment_factor for each in constituents},
            {each.asset: each.price for each in constituents},
        )

    def value_at(self, source: Prices) -> Valuation:
        quoted, stale = source.quotes
        prices = {
            asset: quoted.get(asset)
            or source.closes.get(asset, source.settlement_method)
            or self.weighting_prices[asset]
            for asset in self.units
        }
        return Valuation(
            # An exact sum has no order to depend on.
            math.fsum([prices[asset] * units for asset, units in self.units.items()]),
            prices,
            [asset for asset in self.units if asset in stale],
            [asset for asset in self.units if asset not in quoted],
        )
