"""A small index and market on which to try actions."""

from fractions import Fraction

import pytest

from indexsmith.backtest.results import cause_of
from indexsmith.core.actions import ACTION_NAMES
from indexsmith.ingest.feed import MarketData
from indexsmith.methodology.definition import Definition
from indexsmith.v1.action_pb2 import Action
from tests.support import dates, facts, market_day, monthly_index, payloads, run

KINDS = {name: number for number, name in ACTION_NAMES.items()}
# With supplies of 100, A, B and C are worth 1,000 together, so the divisor starts at 1.
FLAT = {"A": 5, "B": 3, "C": 2, "D": 1}
# February's review is on the 15th, its weights are set on the 22nd, and it takes effect on the 29th.
SCHEDULE = {"months": list(range(1, 13)), "business_day": -1, "announce_days_ahead": 14, "weight_days_ahead": 7}


def action(kind, day, **fields):
    return Action(kind=KINDS[kind], date=f"2024-{day}", **fields)


def top_three(**rules):
    """TOP, and KID, which holds all of TOP's members but A."""
    catalogue = monthly_index(**{"selection": {"count": 3, "upper": 2, "lower": 4}, "schedule": SCHEDULE} | rules)
    version = {
        "effective_from": "2024-01-31",
        "universe": {"parent": "TOP"},
        "screens": [{"rule": "exclude-assets", "assets": ["A"]}],
        "weighting": {"method": "market-cap"},
    }
    return catalogue | {"KID": Definition(symbol="KID", name="Kid", base=catalogue["TOP"].base, versions=[version])}


def market(*actions, until="03-05", supplies=None, **prices_from):
    """Flat prices, until a date such as `feb10` changes some. A price of None ends an asset's rows."""
    months, prices, days = {"jan": "01", "feb": "02", "mar": "03"}, FLAT, []
    changes = {f"2024-{months[key[:3]]}-{key[3:]}": each for key, each in prices_from.items()}
    for day in map(str, dates("2024-01-10", f"2024-{until}")):
        prices = {asset: price for asset, price in (prices | changes.get(day, {})).items() if price}
        days.append(market_day(day, prices, supplies(day[5:]) if supplies else None))
    return MarketData(facts(*"ABCDN"), days, actions=actions)


class Run:
    def __init__(self, events):
        self.events = events
        self.notices = [each.message for each in payloads(events, "notice")]
        self.refusals = [each.reason for each in payloads(events, "rejection")]
        for change in payloads(events, "rebalance"):
            self._check_continuity(change)

    @staticmethod
    def _check_continuity(change):
        before = sum(Fraction(each.units_before) * Fraction(each.price_before or each.price) for each in change.changes)
        after = sum(Fraction(each.units_after) * Fraction(each.price) for each in change.changes)
        assert float(after / Fraction(change.divisor_after)) == pytest.approx(change.level, rel=1e-14)
        assert not before or float(before / Fraction(change.divisor_before)) == pytest.approx(change.level, rel=1e-14)

    def closes(self, index="TOP"):
        return {each.date[5:]: each for each in payloads(self.events, "level") if each.index == index and each.date}

    def levels(self, *days, index="TOP"):
        return pytest.approx([self.closes(index)[day].value for day in days], rel=1e-14)

    def changes(self, index="TOP"):
        return [each for each in payloads(self.events, "rebalance") if each.index == index]

    def history(self, index="TOP"):
        """Each change after the first: its date, its cause and the members that it leaves."""
        return [
            (each.date[5:], cause_of(each), "".join(one.asset for one in each.changes if one.units_after))
            for each in self.changes(index)[1:]
        ]

    def decision(self, effective, asset):
        selection = next(
            each
            for each in payloads(self.events, "selection")
            if each.index == "TOP" and each.dates.effective[5:] == effective
        )
        return next(each for each in selection.decisions if each.asset == asset)


def ran(data, catalogue=None):
    return Run(run(catalogue or top_three(), data))
