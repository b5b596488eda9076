"""CD20's rules at each of their edges."""

from datetime import date, timedelta

import pytest

from indexsmith.methodology.catalogue import load_catalogue
from indexsmith.methodology.rules import Buffer
from indexsmith.reconstitution.history import MarketHistory
from indexsmith.reconstitution.review import Review
from indexsmith.reconstitution.selection import select, select_with_buffer
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.market_pb2 import VenueVolumes
from tests.support import market_day

REFERENCE = date(2024, 12, 31)
CD20 = load_catalogue()["CD20"]


def name(rank):
    return f"a{rank:03}"


class Market:
    """100 days of assets whose size and volume both fall with their number."""

    def __init__(self, count=60):
        self.assets = [name(rank) for rank in range(1, count + 1)]
        self.facts = {asset: AssetFacts(asset=asset, exchange_count=3) for asset in self.assets}
        self.sizes = {asset: 1000 - rank for rank, asset in enumerate(self.assets)}
        # By days before the reference date.
        self.volumes = [dict(self.sizes) for _ in range(100)]
        self.venues = {}

    def review(self, incumbents=(), effective="2025-01-31", parent=None):
        history = MarketHistory()
        for back in reversed(range(100)):
            prices = dict.fromkeys(self.volumes[back], 1)
            day = market_day(REFERENCE - timedelta(back), prices, self.sizes, self.volumes[back])
            day.venues.MergeFrom(self.venues.get(back, VenueVolumes()))
            history.add(day)
        review = Review(REFERENCE, history, self.facts, set(incumbents), set(parent or self.assets))
        select(review, CD20.version_on(date.fromisoformat(effective)))
        self.assumptions = review.assumptions
        return {each.asset: "in" if each.selected else each.checks[-1].rule for each in review.decisions()}


@pytest.mark.parametrize(
    ("incumbents", "expected"),
    [
        pytest.param([], range(1, 21), id="a first review takes the top 20"),
        pytest.param([25], [*range(1, 20), 25], id="an incumbent stays at 25"),
        pytest.param([26], range(1, 21), id="and leaves at 26"),
        pytest.param(range(16, 26), range(1, 21), id="the top 15 are seated first"),
        pytest.param(range(21, 26), [*range(1, 16), *range(21, 26)], id="a newcomer at 16 gives way"),
    ],
)
def test_the_buffer(incumbents, expected):
    outcomes = Market().review(map(name, incumbents))
    assert [asset for asset, outcome in outcomes.items() if outcome == "in"] == [name(rank) for rank in expected]


def test_with_too_few_eligible_assets_all_are_seated():
    assert list(select_with_buffer(["a", "b"], {"b"}, Buffer(count=3, upper=1, lower=3))) == ["a", "b"]


@pytest.mark.parametrize(
    ("rank", "incumbent", "outcome"),
    [(40, False, "in"), (41, False, "liquidity-rank"), (50, True, "in"), (51, True, "liquidity-rank")],
)
def test_the_liquidity_rank(rank, incumbent, outcome):
    market = Market()
    for day in market.volumes:
        day["a001"] = market.sizes[name(rank)] - 0.5
    assert market.review(["a001"] * incumbent)["a001"] == outcome


@pytest.mark.parametrize(("missing_days", "outcome"), [(44, "in"), (45, "liquidity-rank")])
def test_a_day_without_a_row_has_zero_volume_in_the_median(missing_days, outcome):
    market = Market()
    for day in market.volumes[40 : 40 + missing_days]:
        del day["a001"]
    assert market.review()["a001"] == outcome


@pytest.mark.parametrize(("days", "outcome"), [(90, "in"), (89, "listing-age")])
def test_the_listing_age(days, outcome):
    market = Market()
    for day in market.volumes[days:]:
        del day["a001"]
    assert market.review()["a001"] == outcome


@pytest.mark.parametrize(
    ("split_days", "listed_days", "outcome"), [(100, 90, "in"), (100, 89, "listing-age"), (40, 40, "in")]
)
def test_with_volume_by_exchange_the_age_is_the_listings(split_days, listed_days, outcome):
    market = Market()
    for back in range(split_days):
        assets = ["a002"] * 3 + ["a001"] * 3 * (back < listed_days)
        exchanges = list("xyzxyz"[: len(assets)])
        market.venues[back] = VenueVolumes(assets=assets, exchanges=exchanges, volumes_usd=[5] * len(assets))
    assert market.review()["a001"] == outcome


@pytest.mark.parametrize(("back", "outcome"), [(0, "traded-daily"), (29, "traded-daily"), (30, "in")])
def test_a_day_without_trading(back, outcome):
    market = Market()
    market.volumes[back]["a001"] = 0
    assert market.review()["a001"] == outcome


@pytest.mark.parametrize(
    ("exchanges", "idle", "outcome"),
    [(3, False, "in"), (3, True, "traded-daily"), (4, True, "in"), (2, False, "exchanges")],
)
def test_volume_by_exchange_outranks_the_exchange_count(exchanges, idle, outcome):
    market = Market()
    for back in range(100):
        volumes = [0 if idle and back == 9 else 5, *[5] * (exchanges - 1)]
        market.venues[back] = VenueVolumes(
            assets=["a001"] * exchanges, exchanges=list("wxyz"[:exchanges]), volumes_usd=volumes
        )
    assert market.review()["a001"] == outcome


@pytest.mark.parametrize(
    ("facts", "outcome"),
    [
        ({"exchange_count": 2}, "exchanges"),
        ({"us_access": False}, "us-access"),
        ({"flags": ["stablecoin"]}, "no-stablecoins"),
        ({"flags": ["meme"]}, "no-memecoins"),
        ({"flags": ["security"]}, "no-securities"),
        *(({"flags": [flag]}, f"no-{flag}-tokens") for flag in ("wrapped", "pegged", "staked", "gas", "privacy")),
        ({"flags": ["governance"]}, "in"),
    ],
)
def test_facts(facts, outcome):
    market = Market()
    market.facts["a001"] = AssetFacts(asset="a001", **facts)
    assert market.review()["a001"] == outcome


def test_an_absent_column_is_assumed_to_hold_and_the_run_says_so():
    market = Market()
    market.facts["a001"] = AssetFacts(asset="a001")
    assert market.review()["a001"] == "in"
    assert "With no exchange_count column, every asset counts as listed widely enough." in market.assumptions


@pytest.mark.parametrize(
    ("effective", "meme", "wrapped", "outside_parent"),
    [
        ("2022-07-05", "in", "in", "parent"),
        ("2022-10-04", "in", "no-wrapped-tokens", "parent"),
        ("2024-04-02", "in", "no-wrapped-tokens", "parent"),
        ("2024-07-02", "no-memecoins", "no-wrapped-tokens", "parent"),
        ("2025-01-31", "no-memecoins", "no-wrapped-tokens", "in"),
    ],
)
def test_the_four_periods(effective, meme, wrapped, outside_parent):
    market = Market()
    market.facts["a001"].flags.append("meme")
    market.facts["a002"].flags.append("wrapped")
    outcomes = market.review(effective=effective, parent=set(market.assets) - {"a003"})
    assert [outcomes[name(rank)] for rank in (1, 2, 3)] == [meme, wrapped, outside_parent]


def test_an_unclassified_asset_takes_a_place_in_the_top_250_and_a_stablecoin_does_not():
    market = Market(count=252)
    del market.facts["a001"]
    market.facts["a002"].flags.append("stablecoin")
    outcomes = market.review()
    assert [outcomes[name(rank)] for rank in (1, 251, 252)] == ["classified", "liquidity-rank", "largest"]


def test_an_unknown_cap_is_unranked_and_ties_go_by_id():
    market = Market()
    market.sizes["a001"] = 0
    market.sizes["a022"] = market.sizes["a021"]
    outcomes = market.review(["a001"])
    assert [outcomes[name(rank)] for rank in (1, 21, 22)] == ["market-cap", "in", "selection"]
