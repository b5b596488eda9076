"""Weights and levels in exact fractions, from the texts' formulas. It shares no code with the package."""

from fractions import Fraction

# By index: the cap on the largest member and on the others, in percent.
CAPS = {"CD20": (30, 20), "CD10C": (30, 20), "SCPXC": (30, 30), "CD80": (5, 5)}
EQUAL = ("CD5E", "SPCC5", "SPCC10")
FOLLOWS = {"CD20XB": "CD20", "CD10CXB": "CD10C"}


def shares(sizes):
    total = sum(sizes.values())
    return {asset: size / total for asset, size in sizes.items()}


def capped(sizes, largest_cap, cap):
    """One asset at a time, largest first, as the texts do it."""
    limits = dict.fromkeys(sizes, Fraction(cap, 100)) | {max(sizes, key=sizes.get): Fraction(largest_cap, 100)}
    if sum(limits.values()) <= 1:
        return shares(limits)
    weights, free = shares(sizes), sorted(sizes, key=sizes.get, reverse=True)
    while over := next((asset for asset in free if weights[asset] > limits[asset]), None):
        free.remove(over)
        excess, weights[over] = weights[over] - limits[over], limits[over]
        for asset, share in shares({asset: sizes[asset] for asset in free}).items():
            weights[asset] += excess * share
    return weights


class ExactMarket:
    def __init__(self, days, selections):
        """Only the members and the dates are taken from `selections`."""
        self.prices, self.supplies, prices, supplies = {}, {}, {}, {}
        for day in days:
            prices = prices | {
                asset: Fraction(each) for asset, each in zip(day.assets, day.prices, strict=True) if each
            }
            supplies = supplies | dict(zip(day.assets, map(Fraction, day.supplies), strict=True))
            self.prices[day.date], self.supplies[day.date] = prices, supplies
        self.selections = {(each.index, each.dates.effective): each for each in selections}

    def weights(self, symbol, effective):
        selection = self.selections[symbol, effective]
        prices = self.prices[selection.dates.weighting]
        supplies = self.supplies[selection.dates.reference if symbol.startswith("SP") else selection.dates.weighting]
        sizes = {asset: prices[asset] * supplies[asset] for asset in selection.members}
        if symbol in FOLLOWS:
            return shares(
                {asset: each for asset, each in self.weights(FOLLOWS[symbol], effective).items() if asset in sizes}
            )
        return (
            shares(dict.fromkeys(sizes, Fraction(1)))
            if symbol in EQUAL
            else capped(sizes, *CAPS.get(symbol, (100, 100)))
        )

    def units(self, symbol, effective):
        """Supply times adjustment factor, but for a constant that the divisor absorbs."""
        prices = self.prices[self.selections[symbol, effective].dates.weighting]
        return {asset: weight / prices[asset] for asset, weight in self.weights(symbol, effective).items()}

    def by_divisor(self, symbol, base_value):
        levels, units, divisor = {}, None, None
        for day, prices in self.prices.items():

            def value(units, prices=prices):
                return sum(prices[asset] * each for asset, each in units.items())

            if units:
                levels[day] = value(units) / divisor
            if (symbol, day) in self.selections:
                new = self.units(symbol, day)
                divisor = divisor * value(new) / value(units) if units else value(new) / base_value
                units = new
                levels.setdefault(day, Fraction(base_value))
        return levels

    def by_weighted_return(self, symbol, base_value):
        levels, weights, start = {}, None, None
        for day, prices in self.prices.items():
            if weights:
                returns = (
                    weight * (prices[asset] / self.prices[start][asset] - 1) for asset, weight in weights.items()
                )
                levels[day] = levels[start] * (1 + sum(returns))
            if (symbol, day) in self.selections:
                weights = shares({asset: each * prices[asset] for asset, each in self.units(symbol, day).items()})
                start = day
                levels.setdefault(day, Fraction(base_value))
        return levels
