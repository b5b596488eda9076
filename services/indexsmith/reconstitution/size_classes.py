"""Large, mid and small: three clusters by the logarithm of market cap, with a buffer."""

import statistics
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from decimal import Context, Decimal
from fractions import Fraction
from itertools import accumulate, groupby
from typing import TypeAlias

from indexsmith.core.labels import SIZE_NAMES
from indexsmith.methodology.calendar import days_in_months
from indexsmith.methodology.rules import Clusters
from indexsmith.reconstitution.review import Review
from indexsmith.reconstitution.screens.listing import exchange_verdict, listings
from indexsmith.v1 import size_pb2
from indexsmith.v1.size_pb2 import AssetSize

LARGE, MID, SMALL = size_pb2.SIZE_CLASS_LARGE, size_pb2.SIZE_CLASS_MID, size_pb2.SIZE_CLASS_SMALL
Size: TypeAlias = "size_pb2.SizeClass.ValueType"
# An asset's distance to each cluster.
Distances = dict[Size, int]

# Logarithms are decimal, as those are the same on every processor. Distances are whole numbers of 1e-40.
_LOGARITHMS = Context(prec=45)
# Two distances this close are equal on paper, and differ only by the rounding of the logarithms.
_TOLERANCE = 10**10


def classify(review: Review, rule: Clusters, previous: Mapping[str, AssetSize]) -> list[AssetSize]:
    """The members that `review` is left with, largest first. `previous` has the classes of the incumbents."""
    members, day = set(review.remaining), review.reference_date
    supplies, prices = review.history.last_supplies(members, day), review.history.prices(members, day, rule.price_days)
    caps = {asset: statistics.median(prices[asset]) * supplies[asset] for asset in supplies if prices[asset]}
    sizes = cluster(caps, previous, rule.buffer)

    volumes, listed = review.median_volumes(days_in_months(day, rule.large_volume_months)), listings(review)
    for size in (size for size in sizes if size.final == LARGE):
        is_listed, exchanges = exchange_verdict(review, listed, size.asset, rule.large_min_exchanges) or (True, "")
        if volumes[size.asset] < rule.large_min_volume:
            size.final = MID
            size.detail += (
                f"; but its median volume is {volumes[size.asset]:.2f} USD; needs {rule.large_min_volume:.0f}"
            )
        elif not is_listed:
            size.final = MID
            size.detail += f"; but it is {exchanges}"
    return sizes


def cluster(market_caps: Mapping[str, float], previous: Mapping[str, AssetSize], buffer: float) -> list[AssetSize]:
    """All but the last step, which looks at volume and exchanges."""
    ranked = sorted(market_caps, key=lambda asset: (-market_caps[asset], asset))
    distances = _distances({asset: market_caps[asset] for asset in ranked})
    sizes: list[AssetSize] = []
    for cap, equals in groupby(ranked, key=market_caps.__getitem__):
        larger = sizes[-1].initial if sizes else None
        for asset in equals:
            initial = _initial_class(distances[asset], larger)
            detail = f"{SIZE_NAMES[initial]} by the clusters, at {cap:.0f} USD"
            sizes.append(AssetSize(asset=asset, market_cap=cap, initial=initial, final=initial, detail=detail))
    _apply_buffer(sizes, distances, previous, 1 - Fraction(repr(buffer)))
    return sizes


def _distances(market_caps: Mapping[str, float]) -> dict[str, Distances]:
    """To the mean of the strictly larger assets, to the mid centroid, and to the mean of the strictly smaller."""
    logs = {asset: int(_LOGARITHMS.scaleb(_LOGARITHMS.ln(Decimal(cap)), 40)) for asset, cap in market_caps.items()}
    rising = sorted(logs.values())
    sums = [0, *accumulate(rising)]

    def distance(log: int, start: int, end: int) -> int:
        """To the mean of a part of `rising`. The largest and the smallest asset are their own candidates."""
        return abs(log - (sums[end] - sums[start]) // (end - start)) if start < end else 0

    ends = {
        asset: {
            LARGE: distance(log, bisect_right(rising, log), len(rising)),
            SMALL: distance(log, 0, bisect_left(rising, log)),
        }
        for asset, log in logs.items()
    }
    centroid = max((logs[asset] for asset, each in ends.items() if not _is_less(each[LARGE], each[SMALL])), default=0)
    return {asset: each | {MID: abs(logs[asset] - centroid)} for asset, each in ends.items()}


def _is_less(distance: int, other: int | Fraction) -> bool:
    return distance < other - _TOLERANCE


def _initial_class(distances: Distances, larger: "Size | None") -> Size:
    """`larger` is the class of the next larger asset, above which no class is lower."""
    if larger is None or (larger == LARGE and _is_less(distances[LARGE], distances[MID])):
        return LARGE
    return MID if larger != SMALL and _is_less(distances[MID], distances[SMALL]) else SMALL


def _apply_buffer(
    sizes: list[AssetSize], distances: Mapping[str, Distances], previous: Mapping[str, AssetSize], factor: Fraction
) -> None:
    """An incumbent takes a class that is new to it only if it is clearly nearer, or a peer behind it does."""
    peers: dict[tuple[Size, Size, Size], list[AssetSize]] = {}
    for size in sizes:
        old = previous.get(size.asset)
        if old and size.initial not in (old.initial, old.final):
            peers.setdefault((size.initial, old.initial, old.final), []).append(size)
    for (new, _, kept), group in peers.items():
        movers = [each for each in group if _is_less(distances[each.asset][new], factor * distances[each.asset][kept])]
        for size in group:
            if size in movers:
                size.detail += f", and clear of the buffer around {SIZE_NAMES[kept]}"
            elif leader := next((each for each in movers if _is_behind(each, size, going_up=new > kept)), None):
                size.detail += f", and moved with {leader.asset}"
            else:
                size.final = kept
                size.detail += f", but kept {SIZE_NAMES[kept]} by the buffer"


def _is_behind(mover: AssetSize, peer: AssetSize, going_up: bool) -> bool:
    return mover.market_cap < peer.market_cap if going_up else mover.market_cap > peer.market_cap
