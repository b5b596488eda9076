"""The sector indices' two selections, on markets small enough to work by hand."""

import pytest

from indexsmith.v1.action_pb2 import ACTION_KIND_RELAX, Action
from tests.reviews import ShapedMarket, by_rank, falling, named

PLATFORM = {"sector": "Smart Contract Platform", "industry_tags": ["Platform"], "coinbase_custody": True}
either_role = pytest.mark.parametrize("role", [[], ["a001"]], ids=["newcomer", "incumbent"])


def first(count):
    return named(*range(1, count + 1))


class TestMedianTests:
    """Market caps and volumes both have a median of 100, so a newcomer needs 120 of each."""

    CAPS = (400, 300, 250, 200, 180, 160, 140, 120, 110, 100, 100, 90, 80, 70, 60, 50, 40, 30, 20, 10)

    @pytest.fixture
    def market(self):
        return ShapedMarket(by_rank(self.CAPS), **PLATFORM)

    def test_a_first_review_seats_those_at_120_and_lists_the_others_at_100(self, market):
        assert market.members("SCPX") == first(8)
        assert (market.review.next_watchlist, market.review.doubts) == (named(9, 10, 11), [])

    @pytest.mark.parametrize("figure", ["market cap", "volume"])
    @pytest.mark.parametrize(("asset", "incumbent", "edge"), [("a008", False, 120), ("a011", True, 100)])
    def test_each_figure_at_its_edge(self, market, figure, asset, incumbent, edge):
        assert market.outcomes("SCPX", [asset] * incumbent)[asset] == "in"
        # For the incumbent this also lowers the median, but only to 99.995.
        if figure == "volume":
            market.set_volume(asset, edge - 0.01)
        else:
            market.caps[asset] = edge - 0.01
        assert market.outcomes("SCPX", [asset] * incumbent)[asset] == "selection"

    @pytest.mark.parametrize(("idle", "outcome"), [(range(14), "in"), (range(15), "selection"), (range(16, 100), "in")])
    def test_volume_is_the_median_of_30_days(self, market, idle, outcome):
        # With 15 idle days its median is 100, half of its usual 200.
        assert market.set_volume("a004", 0, idle).outcomes("SCPX")["a004"] == outcome

    def test_the_watchlist_binds_newcomers_only(self, market):
        outcomes = market.outcomes("SCPX", first(6), watchlist={"a008"})
        assert [outcomes[asset] for asset in named(6, 7, 8)] == ["in", "watchlist", "in"]
        assert market.review.next_watchlist == named(7, 9, 10, 11)

    @pytest.mark.parametrize(("earlier", "outcome"), [("Computing", "in"), ("smart contract platform", "watchlist")])
    def test_a_reclassified_member_of_a_sibling_is_on_the_watchlist(self, market, earlier, outcome):
        outcomes = market.outcomes("SCPX", first(6), watchlist=set(), sibling_sectors={"a007": earlier})
        assert outcomes["a007"] == outcome

    def test_the_medians_are_taken_before_the_pool_is_screened(self, market):
        # Without the nine smallest, the median would be 160 and only four would pass.
        for asset in named(*range(12, 21)):
            market.set_facts(asset, exchange_count=2)
        assert market.members("SCPX") == first(8)

    @either_role
    @pytest.mark.parametrize(("count", "outcome"), [(3, "in"), (2, "exchanges")])
    def test_three_exchanges(self, market, role, count, outcome):
        assert market.set_facts("a001", exchange_count=count).outcomes("SCPX", role)["a001"] == outcome

    @either_role
    @pytest.mark.parametrize(("effective", "outcome"), [("2022-10-04", "in"), ("2023-01-04", "member-of")])
    def test_membership_of_cmi_counts_from_december_2022(self, market, role, effective, outcome):
        others = set(market.caps) - {"a001"}
        assert market.outcomes("SCPX", role, effective, members_of={"CMI": others})["a001"] == outcome

    @pytest.mark.parametrize(("passing", "relaxed"), [(6, False), (5, True)])
    def test_with_fewer_than_six_a_newcomer_needs_only_the_medians(self, market, passing, relaxed):
        members = market.members("SCPX", first(passing), watchlist=set(named(11, 12)))
        assert members == first(passing) + named(11) * relaxed
        assert bool(market.review.doubts) == relaxed

    def test_the_largest_that_are_left_make_the_count_up_to_five(self, market):
        assert market.members("SCPX", named(1, 15, 16, 18, 19), watchlist={"a017"}) == named(1, 15, 16, 17, 18)
        assert "the tests are relaxed to add a015, a016, a017, a018, toward a count of 5" in market.review.doubts

    def test_with_fewer_than_five_left_all_are_seated_and_it_is_flagged(self, market):
        assert market.members("SCPX", named(1, 15, 16, 20), watchlist=set()) == named(1, 15, 16, 20)
        assert "there are only 4 members, fewer than 5" in market.review.doubts

    def test_of_eleven_that_pass_the_smallest_goes_to_the_watchlist(self, market):
        assert (market.members("SCPX", first(11)), market.review.next_watchlist) == (first(10), named(11))

    @pytest.mark.parametrize(
        ("effective", "incumbent", "total"),
        [
            ("2022-04-04", False, 12_000),
            ("2022-04-04", True, 12_000),
            ("2022-07-05", False, 12_000),
            ("2022-07-05", True, 15_000),
        ],
    )
    def test_the_minimum_weight_at_its_edge(self, market, effective, incumbent, total):
        # The 120 of a008 is 1% of 12,000 and 0.8% of 15,000. The next seven after a001 sum to 1,350.
        market.caps["a001"] = total - 1350
        assert market.members("SCPX", first(8) * incumbent, effective) == first(8)
        market.caps["a001"] += 1
        assert market.outcomes("SCPX", first(8) * incumbent, effective)["a008"] == "min-weight"
        assert "a008" in market.review.next_watchlist

    def test_the_lowest_ranked_leaves_even_when_another_is_too_light(self, market):
        # Of 13,333, the newcomer a008 has 0.900% and the incumbent a009 0.825%. Both leave, and a007 has 1.07%.
        market.caps["a001"] = 11_873
        assert market.members("SCPX", ["a009"]) == first(7)

    def test_minimum_weights_never_take_the_count_below_five(self, market):
        market.caps["a001"] = 10**9
        assert market.members("SCPX") == first(5)

    @either_role
    @pytest.mark.parametrize(
        ("facts", "outcome"),
        [
            ({"sector": "Currency"}, "sector"),
            ({"sector": "SMART CONTRACT PLATFORM"}, "in"),
            ({"coinbase_custody": False}, "coinbase-custody"),
            ({"us_access": False}, "us-access"),
            ({"flags": ["meme"]}, "no-memecoins"),
        ],
    )
    def test_facts(self, market, role, facts, outcome):
        assert market.set_facts("a001", **facts).outcomes("SCPX", role)["a001"] == outcome

    @pytest.mark.parametrize(
        ("symbol", "sector"),
        [("DFX", "DeFi"), ("CPUS", "Computing"), ("CCYS", "Currency"), ("CNES", "Culture & Entertainment")],
    )
    def test_each_index_has_its_sector(self, market, symbol, sector):
        assert market.set_facts("a003", sector=sector).members(symbol) == ["a003"]

    @either_role
    @pytest.mark.parametrize(("idle_days", "outcome"), [(29, "selection"), (30, "trading-days")])
    def test_one_trade_in_30_days_makes_an_asset_eligible(self, market, role, idle_days, outcome):
        assert market.set_volume("a001", 0, range(idle_days)).outcomes("SCPX", role)["a001"] == outcome

    @pytest.mark.parametrize("incumbent", [False, True])
    def test_the_top_200_of_all_sectors_and_the_top_20_of_this_one(self, incumbent):
        market = ShapedMarket(falling(201), **PLATFORM)
        for asset in first(179):
            market.set_facts(asset, sector="Stablecoin")
        outcomes = market.outcomes("SCPX", named(199, 200, 201) * incumbent)
        assert [outcomes[asset] for asset in named(199, 200, 201)] == ["selection", "pool", "largest"]

    def test_a_committee_can_put_an_asset_on_the_watchlist_or_waive_its_minimum_weight(self, market):
        market.caps["a001"] = 11_873
        waivers = [Action(kind=ACTION_KIND_RELAX, rule=rule, asset="a008") for rule in ("watchlist", "min-weight")]
        for effective in ("2024-10-02", "2026-04-30"):
            found = [
                market.outcomes("SCPX", first(7), effective, watchlist=set(), committee=waivers[:count])
                for count in range(3)
            ]
            assert [each["a008"] for each in found] == ["watchlist", "min-weight", "in"]

    def test_a_short_pool_is_flagged(self, market):
        market.set_facts("a020", sector="Currency").members("SCPX")
        assert market.review.doubts == ["only 19 assets are eligible for a pool of 20, and it is not widened"]


class TestTopRanks:
    @pytest.fixture
    def market(self):
        return ShapedMarket(falling(12, top=1000), **PLATFORM)

    @staticmethod
    def outcomes(market, incumbents=(), symbol="SCPX", **context):
        return market.outcomes(symbol, incumbents, "2026-04-30", **context)

    @pytest.mark.parametrize(
        ("rank", "incumbent", "outcome"),
        [(8, False, "in"), (9, False, "selection"), (10, True, "in"), (11, True, "selection")],
    )
    def test_the_top_8_and_the_top_10(self, market, rank, incumbent, outcome):
        (asset,) = named(rank)
        assert self.outcomes(market, first(5) + [asset] * incumbent, watchlist={asset})[asset] == outcome

    def test_a_newcomer_waits_one_review_on_the_watchlist(self, market):
        outcomes = self.outcomes(market, first(5), watchlist={"a007"})
        assert [outcomes[asset] for asset in named(6, 7, 8)] == ["watchlist", "in", "watchlist"]
        assert (market.review.next_watchlist, market.review.doubts) == (named(6, 8), [])

    def test_the_largest_make_the_count_up_to_five(self, market):
        outcomes = self.outcomes(market, named(2, 9, 10), watchlist=set())
        assert [asset for asset in outcomes if outcomes[asset] == "in"] == named(1, 2, 3, 9, 10)
        assert market.review.doubts == ["the tests are relaxed to add a001, a003, toward a count of 5"]

    @pytest.mark.parametrize(("incumbent", "total"), [(False, 3000), (True, 4000)])
    def test_the_minimum_weight_at_its_edge(self, incumbent, total):
        # 30 is 1% of 3,000 and 0.75% of 4,000.
        market = ShapedMarket(by_rank([total - 430, 100, 100, 100, 100, 30]), **PLATFORM)
        assert self.outcomes(market, ["a006"] * incumbent)["a006"] == "in"
        market.caps["a001"] += 1
        assert self.outcomes(market, ["a006"] * incumbent)["a006"] == "min-weight"
        assert market.review.next_watchlist == ["a006"]

    def test_the_one_that_is_too_light_leaves_and_not_a_smaller_incumbent(self):
        market = ShapedMarket(by_rank([9030, 200, 200, 200, 200, 90, 80]), **PLATFORM)
        outcomes = self.outcomes(market, ["a007"])
        assert (outcomes["a006"], outcomes["a007"]) == ("min-weight", "in")

    @pytest.mark.parametrize(
        ("tags", "index"),
        [
            (["Platform"], "SCPX"),
            (["Platform", "Gaming"], "SCPX"),
            (["Platform", "Gaming", "Decentralized Finance"], "SCPX"),
            (["Platform", "Decentralized Finance"], "DFX"),
            (["Platform", "Yield Optimization"], "DFX"),
            (["Platform", "Decentralized Infrastructure"], "CPUS"),
            (["Decentralized Infrastructure", "Decentralized Finance"], "CPUS"),
            (["Decentralized Finance", "Platform"], "DFX"),
            (["yield farming"], "DFX"),
            (["Gaming", "Platform"], None),
            ([], None),
        ],
    )
    def test_an_asset_is_in_one_industry_at_most(self, tags, index):
        market = ShapedMarket({"a": 1}, industry_tags=tags)
        found = [symbol for symbol in ("SCPX", "DFX", "CPUS") if self.outcomes(market, symbol=symbol) == {"a": "in"}]
        assert found == [index] * bool(index)

    @either_role
    @pytest.mark.parametrize(
        ("facts", "outcome"), [({"coinbase_custody": False}, "coinbase-custody"), ({"flags": ["meme"]}, "no-memecoins")]
    )
    def test_facts(self, market, role, facts, outcome):
        assert self.outcomes(market.set_facts("a001", **facts), role)["a001"] == outcome

    @either_role
    def test_the_universe_is_the_parents_members(self, market, role):
        assert self.outcomes(market, role, parent_members=set(named(2, 3)))["a001"] == "parent"
