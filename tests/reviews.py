"""One review of a built-in index, on a market that a test can shape."""

from datetime import date, timedelta

from indexsmith.methodology.catalogue import load_catalogue
from indexsmith.reconstitution.history import MarketHistory
from indexsmith.reconstitution.review import Review
from indexsmith.reconstitution.selection import select
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.market_pb2 import VenueVolumes
from tests.support import market_day

CATALOGUE = load_catalogue()


class ShapedMarket:
    """100 days at a price of 1, so that an asset's supply is its market cap. Its volume is the same, unless given."""

    def __init__(self, caps, reference="2024-11-30", volume=None, **facts):
        self.caps, self.reference = dict(caps), date.fromisoformat(reference)
        self.facts = {asset: AssetFacts(asset=asset, **{"exchange_count": 3} | facts) for asset in caps}
        # Each of these is by days before the reference date.
        self.prices = [dict.fromkeys(caps, 1) for _ in range(100)]
        self.volumes = [{asset: volume or cap for asset, cap in caps.items()} for _ in range(100)]
        self.venues = {}

    def set_volume(self, asset, volume, days=range(100)):
        for back in days:
            self.volumes[back][asset] = volume
        return self

    def set_facts(self, asset, **facts):
        for name in facts:
            self.facts[asset].ClearField(name)
        self.facts[asset].MergeFrom(AssetFacts(**facts))
        return self

    def open_review(self, incumbents=(), **context):
        history = MarketHistory()
        for back in reversed(range(100)):
            day = market_day(self.reference - timedelta(back), self.prices[back], self.caps, self.volumes[back])
            day.venues.MergeFrom(self.venues.get(back, VenueVolumes()))
            history.add(day)
        everyone = {symbol: set(self.caps) for symbol in CATALOGUE}
        context = {"parent_members": set(self.caps), "members_of": everyone} | context
        self.review = Review(self.reference, history, self.facts, set(incumbents), **context)
        return self.review

    def outcomes(self, symbol, incumbents=(), effective="2024-12-20", **context):
        """For each candidate, `in` or the rule that kept it out."""
        review = self.open_review(incumbents, **context)
        select(review, CATALOGUE[symbol].version_on(date.fromisoformat(effective)))
        return {each.asset: "in" if each.selected else each.checks[-1].rule for each in review.decisions()}

    def members(self, *arguments, **context):
        return [asset for asset, outcome in self.outcomes(*arguments, **context).items() if outcome == "in"]


def named(*ranks):
    return [f"a{rank:03}" for rank in ranks]


def by_rank(caps):
    return dict(zip(named(*range(1, len(caps) + 1)), caps, strict=True))


def falling(count, top=10**9):
    return by_rank([top - rank for rank in range(count)])
