"""Weights, their caps, and the adjustment factors that lock them in."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from indexsmith.methodology.rules import Weighting
from indexsmith.v1.composition_pb2 import Constituent

# Limits such as ten of 0.1 are meant to sum to one, whatever their binary fractions do.
_ROUNDING = 1e-12


class Weights(NamedTuple):
    by_asset: dict[str, float]
    # True when the limits summed to less than one, and were scaled up.
    relaxed: bool


def capped_weights(market_caps: Mapping[str, float], rule: Weighting) -> Weights:
    """Hold each asset that is over its limit at the limit, share the rest by size, and repeat."""
    largest = min(market_caps, key=lambda asset: (-market_caps[asset], asset))
    limits = dict.fromkeys(market_caps, rule.cap) | {largest: rule.largest_cap or rule.cap}
    room = math.fsum(limits.values())
    if room <= 1:
        return Weights({asset: limit / room for asset, limit in limits.items()}, room < 1 - _ROUNDING)

    capped: dict[str, float] = {}
    while True:
        free = {asset: size for asset, size in market_caps.items() if asset not in capped}
        share, total = 1 - math.fsum(capped.values()), math.fsum(free.values())
        weights = {asset: share * (size / total) for asset, size in free.items()}
        over = {asset: limits[asset] for asset, weight in weights.items() if weight > limits[asset]}
        if not over:
            return Weights(capped | weights, relaxed=False)
        capped |= over


def weigh(
    prices: Mapping[str, float],
    supplies: Mapping[str, float],
    rule: Weighting,
    units: Mapping[str, float] | None = None,
) -> tuple[list[Constituent], bool]:
    """The constituents, and whether the caps had to be relaxed. A factor is the weight over the market-cap weight.

    `units` are those of the index whose proportions are to be kept.
    """
    market_caps = {asset: prices[asset] * supplies[asset] for asset in sorted(supplies)}
    total = math.fsum(market_caps.values())
    sizes = market_caps if units is None else {asset: prices[asset] * units[asset] for asset in market_caps}
    weights = capped_weights(dict.fromkeys(sizes, 1.0) if rule.method == "equal" else sizes, rule)
    constituents = [
        Constituent(
            asset=asset,
            weight=weights.by_asset[asset],
            price=prices[asset],
            supply=supplies[asset],
            adjustment_factor=weights.by_asset[asset] / (size / total),
        )
        for asset, size in market_caps.items()
    ]
    return constituents, weights.relaxed
