"""The screens and buffers of the S&P indices, the CD20 family and the stand-ins, at each of their edges."""

from datetime import date

import pytest

from indexsmith.core.exchanges import Eligibility
from indexsmith.methodology.calendar import days_in_months
from indexsmith.v1.facts_pb2 import ExchangeFacts
from indexsmith.v1.market_pb2 import VenueVolumes
from indexsmith.v1.size_pb2 import SIZE_CLASS_LARGE, SIZE_CLASS_MID, SIZE_CLASS_SMALL, AssetSize
from tests.reviews import ShapedMarket, falling, named

NEWCOMER, INCUMBENT = [], ["a"]
either_role = pytest.mark.parametrize("role", [NEWCOMER, INCUMBENT], ids=["newcomer", "incumbent"])


def one_asset(cap=10**9, **facts):
    """Its three months are 1 September to 30 November: 91 days."""
    return ShapedMarket({"a": cap}, volume=10**7, **facts)


@pytest.mark.parametrize(
    ("last_day", "days"),
    [("2024-11-30", 30 + 31 + 30), ("2024-02-29", 31 + 31 + 29), ("2023-02-28", 90), ("2017-12-18", 12 + 31 + 30 + 18)],
)
def test_three_months_are_calendar_months(last_day, days):
    assert days_in_months(date.fromisoformat(last_day), 3) == days


@pytest.mark.parametrize(
    ("cap", "role", "outcome"),
    [
        (10_000_000, NEWCOMER, "in"),
        (9_999_999, NEWCOMER, "min-market-cap"),
        (8_000_000, INCUMBENT, "in"),
        (7_999_999, INCUMBENT, "min-market-cap"),
    ],
)
def test_the_least_market_cap(cap, role, outcome):
    assert one_asset(cap).outcomes("SPCBDM", role) == {"a": outcome}


INVESTABLE = ["SPCC5U", "SPCC10U", "SPCC5", "SPCC10", "SPCC10S", "SPCFI15", "SPCDF15"]


@pytest.mark.parametrize(
    ("symbol", "role", "limit"),
    [
        ("SPCBDM", NEWCOMER, 100_000),
        ("SPCBDM", INCUMBENT, 80_000),
        *((symbol, NEWCOMER, 1_000_000) for symbol in INVESTABLE),
        *((symbol, INCUMBENT, 500_000) for symbol in INVESTABLE),
    ],
)
def test_the_least_median_volume(symbol, role, limit):
    # The median of 91 days is the 46th: 45 days lie below it and 45 above.
    market = one_asset().set_volume("a", 1, range(45))
    assert market.set_volume("a", limit, [90]).outcomes(symbol, role) == {"a": "in"}
    assert market.set_volume("a", limit - 0.01, [90]).outcomes(symbol, role) == {"a": "min-volume"}


@either_role
@pytest.mark.parametrize(("days", "outcome"), [(91, "in"), (90, "listing-age")])
def test_the_first_price_must_be_by_the_first_day_of_the_three_months(role, days, outcome):
    market = one_asset()
    for prices in market.prices[days:]:
        del prices["a"]
    assert market.outcomes("SPCBDM", role) == {"a": outcome}


@either_role
@pytest.mark.parametrize(("idle_days", "outcome"), [(31, "in"), (32, "trading-days")])
def test_sixty_days_of_trading(role, idle_days, outcome):
    assert one_asset().set_volume("a", 0, range(91 - idle_days, 100)).outcomes("SPCBDM", role) == {"a": outcome}


@either_role
@pytest.mark.parametrize(
    ("symbol", "facts", "outcome"),
    [
        ("SPCBDM", {"flags": ["stablecoin"]}, "no-stablecoins"),
        *(("SPCBDM", {"flags": [flag]}, f"no-{flag}-tokens") for flag in ("pegged", "wrapped", "staked")),
        ("SPCBDM", {"flags": ["meme", "privacy", "gas"]}, "in"),
        ("SPCBDM", {"white_paper": False}, "white-paper"),
        ("SPCBDM", {"white_paper": True}, "in"),
        ("SPCBDM", {"exchange_count": 0}, "exchanges"),
        ("SPCBDM", {"exchange_count": 1}, "in"),
        *((symbol, {"custodian_count": 1}, "custodians") for symbol in INVESTABLE),
        *((symbol, {"custodian_count": 2}, "in") for symbol in INVESTABLE),
        ("SPCFI", {"ldacs": ["1030209999"]}, "in"),
        ("SPCFI", {"ldacs": ["1010101010", "1030402005"]}, "in"),
        ("SPCFI", {"ldacs": ["1010101010", "1010101011", "1030402005"]}, "ldacs"),
        ("SPCFI", {"ldacs": ["1030301005"]}, "ldacs"),
        ("SPCFI", {}, "ldacs"),
        ("SPCDEFI", {"ldacs": ["1030201005"]}, "require-flags"),
        ("SPCDEFI", {"flags": ["governance"], "ldacs": ["1030201005", "1030402005"]}, "ldacs"),
        ("SPCDEFI", {"flags": ["governance"], "ldacs": ["1030402025"]}, "ldacs"),
        ("SPCDEFI", {"flags": ["governance"], "ldacs": ["1010101010", "1030402030"]}, "in"),
    ],
)
def test_facts(role, symbol, facts, outcome):
    assert one_asset(**facts).outcomes(symbol, role) == {"a": outcome}


def test_each_subsector_of_the_defi_table():
    suffixes = "200580 201005 203003 203005 401005 402010 402015 402020 402030 402033 402035".split()  # noqa: SIM905
    market = ShapedMarket(dict.fromkeys(suffixes, 10**9), flags=["governance"])
    for suffix in suffixes:
        market.set_facts(suffix, ldacs=[f"1030{suffix}"])
    assert market.members("SPCDEFI") == suffixes


@pytest.mark.parametrize(("symbol", "column"), [("SPCBDM", "white_paper"), ("SPCC5", "custodian_count")])
def test_an_absent_column_is_assumed_to_hold_and_the_run_says_so(symbol, column):
    market = one_asset()
    assert market.members(symbol) == ["a"]
    assert any(f"With no {column} column" in each for each in market.review.assumptions)


# The count, and the last ranks of the upper and the lower buffer.
BUFFERS = {
    **dict.fromkeys(["CD5", "SPCC5U", "SPCC5"], (5, 4, 6)),
    **dict.fromkeys(["CD10", "SPCC10U", "SPCC10", "SPCC10S"], (10, 8, 12)),
    **dict.fromkeys(["SPCFI15", "SPCDF15"], (15, 12, 18)),
    "CD80": (80, 60, 100),
}


@pytest.mark.parametrize(("symbol", "buffer"), BUFFERS.items())
def test_each_edge_of_each_buffer(symbol, buffer):
    count, upper, lower = buffer

    def members(*incumbents):
        return ShapedMarket(falling(lower + 1)).members(symbol, named(*incumbents), members_of={"CD20": set()})

    top = range(1, count + 1)
    assert members() == members(lower + 1) == named(*top)
    assert members(lower) == named(*top[:-1], lower)
    # With incumbents on every rank below it, a newcomer is seated at `upper` and not one place lower.
    assert members(*range(upper + 1, lower + 1)) == named(*top)
    assert members(*range(upper + 2, lower + 1)) == named(*range(1, upper + 1), *range(upper + 2, count + 2))


@pytest.mark.parametrize(
    ("rank", "incumbent", "outcome"),
    [(100, False, "in"), (101, False, "liquidity-rank"), (120, True, "in"), (121, True, "liquidity-rank")],
)
def test_the_liquidity_rank_of_cd80(rank, incumbent, outcome):
    market = ShapedMarket(falling(130))
    market.set_volume("a001", market.caps[named(rank)[0]] - 0.5)
    assert market.outcomes("CD80", ["a001"] * incumbent, members_of={"CD20": set()})["a001"] == outcome


def test_the_universe_of_cd80():
    market = ShapedMarket(falling(7)).set_facts("a002", flags=["meme"]).set_facts("a003", flags=["gas"])
    market.set_facts("a004", exchange_count=2).set_volume("a005", 0, [29]).set_volume("a006", 0, [30])
    market.set_facts("a007", flags=["stablecoin"])
    assert list(market.outcomes("CD80", members_of={"CD20": {"a001"}}).values()) == [
        *("not-member-of", "in", "no-gas-tokens", "exchanges", "traded-daily", "in", "no-stablecoins")
    ]


@pytest.mark.parametrize(("symbol", "members"), [("SPCBLC", ["l"]), ("SPCBXL", ["m", "s"])])
def test_the_size_screens_read_the_final_class(symbol, members):
    finals = {"l": SIZE_CLASS_LARGE, "m": SIZE_CLASS_MID, "s": SIZE_CLASS_SMALL}
    sizes = {asset: AssetSize(initial=SIZE_CLASS_LARGE, final=final) for asset, final in finals.items()}
    assert ShapedMarket(dict.fromkeys(finals, 1)).members(symbol, sizes_of={"SPCBDM": sizes}) == members


class TestNamedAssets:
    def test_an_id_wins_over_a_symbol(self):
        market = ShapedMarket({"bitcoin": 10**8, "other": 10**9}).set_facts("other", symbol="BTC")
        assert (market.members("SPBTC"), market.members("CD20XB")) == (["bitcoin"], ["other"])

    @pytest.mark.parametrize(("asset", "symbol"), [("1", "btc"), ("BTC", ""), ("Bitcoin", "")])
    def test_another_source_has_other_ids(self, asset, symbol):
        market = ShapedMarket({asset: 10**8, "copy": 10**9, "joke": 10**9}).set_facts(asset, symbol=symbol)
        market.set_facts("copy", symbol="BTC", flags=["wrapped"]).set_facts("joke", symbol="BITCOIN")
        assert (market.members("SPBTC"), market.review.doubts) == ([asset], [])

    def test_of_two_with_the_symbol_the_larger_is_taken_and_flagged(self):
        market = ShapedMarket({"x": 10**8, "y": 10**9}, symbol="ETH")
        assert market.members("SCPXX") == ["x"]
        assert market.review.doubts == ["ethereum could be any of x, y, and the largest, y, is taken"]

    def test_an_asset_to_leave_out_that_cannot_be_found_is_flagged(self):
        market = ShapedMarket({"xbt": 10**9})
        assert market.members("CCYX") == ["xbt"]
        assert market.review.doubts == ["no asset has the id bitcoin or the symbol BTC"]


class TestEligibleExchanges:
    @staticmethod
    def outcome(symbol, method, market, **third):
        rows = [ExchangeFacts(exchange=name, rating="AA", us_access=False) for name in "xy"]
        rows.append(ExchangeFacts(exchange="z", **{"rating": "BB", "us_access": True} | third))
        return market.outcomes(symbol, exchanges=Eligibility(rows), method=method, effective="2025-01-31")["a"]

    @pytest.mark.parametrize("evidence", ["volume", "facts"])
    @pytest.mark.parametrize(
        ("third", "outcome"),
        [
            ({}, "in"),
            ({"rating": "B"}, "exchanges"),
            ({"rating": ""}, "exchanges"),
            ({"excluded": True}, "exchanges"),
            ({"us_access": False}, "us-access"),
        ],
    )
    def test_cd20_needs_three_rated_exchanges_and_one_in_the_us(self, evidence, third, outcome):
        market = one_asset(exchanges=["x", "y", "z", "unknown"] * (evidence == "facts"))
        if evidence == "volume":
            split = VenueVolumes(assets=["a"] * 4, exchanges=["x", "y", "z", "unknown"], volumes_usd=[5] * 4)
            market.venues = dict.fromkeys(range(100), split)
        assert self.outcome("CD20", "blended", market, **third) == outcome

    @pytest.mark.parametrize(("third", "outcome"), [({"rating": "C"}, "in"), ({"excluded": True}, "min-volume")])
    def test_volume_on_an_excluded_exchange_does_not_count(self, third, outcome):
        market = one_asset()
        split = VenueVolumes(assets=["a"] * 2, exchanges=["x", "z"], volumes_usd=[60_000, 40_000])
        market.venues = dict.fromkeys(range(100), split)
        assert self.outcome("SPCBDM", "principal-market", market, **third) == outcome
