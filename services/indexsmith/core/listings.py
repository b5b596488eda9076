"""The assets of a day's rows. In one process, several machines read each day, one after another."""

from typing import NamedTuple

from indexsmith.v1.market_pb2 import MarketDay


class Listing(NamedTuple):
    names: list[str]
    distinct: frozenset[str]


_last = Listing([], frozenset())
_last_prices: tuple[bytes, dict[str, float]] = b"", {}


def assets_of(day: MarketDay) -> Listing:
    """It must not be changed. Strings that are used again have their hashes, and match by identity."""
    global _last
    if (names := day.assets[:]) == (last := _last).names:
        return last
    _last = listing = Listing(names, frozenset(names))
    return listing


def prices_of(day: MarketDay) -> dict[str, float]:
    """Those that are known. Telling the same rows by their bytes takes a tenth as long as reading them."""
    global _last_prices
    content, prices = _last_prices
    if (own := day.SerializeToString()) != content:
        prices = dict(zip(assets_of(day).names, figures := day.prices[:], strict=True))
        if not all(figures):
            prices = {asset: price for asset, price in prices.items() if price}
        _last_prices = own, prices
    return prices.copy()
