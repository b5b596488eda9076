"""Indices that draw on others: their members and weights, imported lists, and facts that come late."""

from datetime import date

import pytest

from indexsmith.backtest.run import run_history
from indexsmith.core.labels import SIZE_NAMES, flag_names
from indexsmith.ingest.feed import MarketData
from indexsmith.methodology.catalogue import load_catalogue
from indexsmith.methodology.links import needed_for
from indexsmith.v1.facts_pb2 import AssetFacts, MemberList
from tests.support import dates, market_day, payloads, run

CATALOGUE = load_catalogue()
# Bitcoin, ether and 23 others, in billions.
CAPS = {"bitcoin": 600, "ethereum": 200, **{f"a{rank:02}": 10 for rank in range(3, 21)}, **dict.fromkeys("vwxyz", 1)}


def flat_market(first, last, caps=CAPS, rows=(), prices_on=lambda day: {}, supplies_on=lambda day: {}, **more):
    days = [
        market_day(
            day,
            dict.fromkeys(caps, 1) | prices_on(day),
            {asset: cap * 1e9 for asset, cap in (caps | supplies_on(day)).items()},
            {asset: cap * 1e7 for asset, cap in caps.items()},
        )
        for day in map(str, dates(first, last))
    ]
    given = {row.asset for row in rows if not (row.effective_from or row.known_from)}
    return MarketData([*(AssetFacts(asset=asset) for asset in caps if asset not in given), *rows], days, **more)


def weights(data, symbol, effective):
    index = run_history(data, CATALOGUE, [symbol]).indices[symbol]
    return {each.asset: each.weight for each in index.holdings()[effective]}


def others(weight, last):
    return {f"a{rank:02}": weight for rank in range(3, last + 1)}


@pytest.mark.parametrize(
    ("symbol", "expected"),
    [
        # Bitcoin and ether are capped, and the others share a half.
        ("CD20", {"bitcoin": 0.3, "ethereum": 0.2, **others(0.5 / 18, 20)}),
        ("CD20XB", {"ethereum": 2 / 7, **others(5 / 7 / 18, 20)}),
        ("CD10", {"bitcoin": 600 / 880, "ethereum": 200 / 880, **others(10 / 880, 10)}),
        ("CD10C", {"bitcoin": 0.3, "ethereum": 0.2, **others(0.5 / 8, 10)}),
        ("CD10CXB", {"ethereum": 2 / 7, **others(5 / 7 / 8, 10)}),
        ("CD5", {"bitcoin": 600 / 830, "ethereum": 200 / 830, **others(10 / 830, 5)}),
        ("CD5E", {"bitcoin": 0.2, "ethereum": 0.2, **others(0.2, 5)}),
        # Five caps of 5% cannot be met, so they are scaled up.
        ("CD80", dict.fromkeys("vwxyz", 0.2)),
        ("CD100", {asset: cap / 985 for asset, cap in CAPS.items()}),
    ],
)
def test_the_weights_of_the_cd20_family(symbol, expected):
    assert weights(flat_market("2025-01-01", "2025-04-30"), symbol, "2025-04-30") == pytest.approx(expected, rel=1e-14)


def test_cd80_caps_at_five_percent():
    caps = CAPS | {"v": 9, **{f"z{rank}": 1 for rank in range(34)}}
    found = weights(flat_market("2025-01-01", "2025-04-30", caps), "CD80", "2025-04-30")
    assert (found["v"], found["w"]) == pytest.approx((0.05, 0.95 / 38))


SECTORS = {
    "bitcoin": "Currency",
    "a03": "Currency",
    "a04": "DeFi",
    "a05": "Computing",
    "a06": "Culture & Entertainment",
}
SECTORS |= dict.fromkeys(["ethereum", "a07", "a08", "a09", "v"], "Smart Contract Platform")
SECTOR_ROWS = [AssetFacts(asset=asset, sector=sector) for asset, sector in SECTORS.items()]


@pytest.mark.parametrize(
    ("symbol", "expected"),
    [
        ("SCPX", {"ethereum": 200 / 231, "a07": 10 / 231, "a08": 10 / 231, "a09": 10 / 231, "v": 1 / 231}),
        ("SCPXC", {"ethereum": 0.3, "a07": 7 / 31, "a08": 7 / 31, "a09": 7 / 31, "v": 0.7 / 31}),
        # Uncapped, though each of three is above 30%.
        ("SCPXX", {"a07": 10 / 31, "a08": 10 / 31, "a09": 10 / 31, "v": 1 / 31}),
        ("CCYX", {"a03": 1}),
        ("CMIS", {asset: CAPS[asset] / 871 for asset in SECTORS}),
    ],
)
def test_the_weights_of_the_sector_family(symbol, expected):
    data = flat_market("2025-02-01", "2025-04-02", rows=SECTOR_ROWS)
    assert weights(data, symbol, "2025-04-02") == pytest.approx(expected, rel=1e-14)


def test_the_watchlist_and_a_reclassification_carry_from_one_review_to_the_next():
    # From May, a04 and a10 are platforms. a04 was a member of DFX, so it need not wait a quarter.
    moved = [AssetFacts(asset=asset, effective_from="2025-05-01", sector=SECTORS["v"]) for asset in ("a04", "a10")]
    data = flat_market("2025-02-01", "2025-10-02", rows=SECTOR_ROWS + moved)
    assert set(needed_for(CATALOGUE, ["SCPX"])) >= {"DFX", "CCYS"}
    results = run_history(data, CATALOGUE, ["SCPX", "DFX"]).indices
    _, july, october = (selection for selection, _ in results["SCPX"].in_effect())
    assert ("a04" in july.members, "a10" in july.members, july.watchlist) == (True, False, ["a10"])
    assert "a10" in october.members
    # It stays in its old index until then. DFX has no other asset, so it keeps that composition.
    assert [each.date for each in results["DFX"].rebalances] == ["2025-04-02"]


class TestSp:
    """The reference date is 28 February, equal weights are priced on 14 March, and both take effect on the 21st."""

    @pytest.fixture(scope="class")
    @classmethod
    def events(cls):
        prices = {"2025-02-28": {"bitcoin": 2}, "2025-03-14": {"bitcoin": 4}}
        data = flat_market(
            "2024-11-01",
            "2025-03-21",
            prices_on=lambda day: prices.get(day, {}),
            supplies_on=lambda day: {"ethereum": 999} if day > "2025-02-28" else {},
        )
        return run({symbol: CATALOGUE[symbol] for symbol in CATALOGUE if symbol.startswith("SP")}, data)

    @staticmethod
    def composition(events, symbol):
        (found,) = (each for each in payloads(events, "composition") if each.index == symbol)
        return {each.asset: each for each in found.constituents}

    def test_supply_and_weights_are_those_of_the_reference_date(self, events):
        found = self.composition(events, "SPCMC")
        assert [each.weight for each in found.values()] == pytest.approx([6 / 7, 1 / 7])
        assert [(each.supply, each.adjustment_factor) for each in found.values()] == [(600e9, 1), (200e9, 1)]

    def test_equal_weights_use_the_prices_of_a_week_before(self, events):
        found = self.composition(events, "SPCC5")
        units = {asset: each.supply * each.adjustment_factor for asset, each in found.items()}
        assert (units["bitcoin"] * 4, found["ethereum"].supply) == (pytest.approx(units["ethereum"]), 200e9)
        assert {each.weight for each in found.values()} == {0.2}

    def test_results_are_out_a_week_ahead_and_nothing_is_in_doubt(self, events):
        announced = [event for event in events if event.HasField("composition")]
        assert {date.fromisoformat(event.composition.dates.announcement) for event in announced} == {date(2025, 3, 14)}
        assert not [each for each in payloads(events, "notice") if "late" in each.message or "carried" in each.message]

    def test_the_subsets_part_the_broad_index(self, events):
        members = {symbol: set(self.composition(events, symbol)) for symbol in ("SPCBDM", "SPCBLC", "SPCBXL", "SPCBXM")}
        (classes,) = payloads(events, "size_classes")
        large = {each.asset for each in classes.assets if SIZE_NAMES[each.final] == "large"}
        assert members["SPCBLC"] == large == {"bitcoin", "ethereum"}
        assert members["SPCBXL"] == members["SPCBXM"] == set(CAPS) - large


def test_the_size_class_that_the_buffer_remembers_is_the_one_after_step_7():
    # In powers of ten, the largest is 19 and the centroid 12. b starts at 16.5: large, but on too few exchanges.
    # It then falls to 15.4, which is mid but within the buffer, so a remembered class of large would be kept.
    caps = {"a": 1e10, "b": 10**7.5, "c": 1e3, "d": 1e-1}
    rows = [
        AssetFacts(asset="b", exchange_count=2),
        AssetFacts(asset="b", effective_from="2025-04-01", exchange_count=3),
    ]
    data = flat_market(
        "2024-11-01", "2025-06-20", caps, rows, supplies_on=lambda day: {"b": 10**6.4} if day > "2025-04" else {}
    )
    march, june = payloads(run({"SPCBDM": CATALOGUE["SPCBDM"]}, data), "size_classes")
    found = [(SIZE_NAMES[each.assets[1].initial], SIZE_NAMES[each.assets[1].final]) for each in (march, june)]
    assert found == [("large", "mid"), ("mid", "mid")]


class TestImportedLists:
    @staticmethod
    def results(*lists, symbols=("CD20", "CMI")):
        member_lists = [MemberList(index="CMI", **each) for each in lists]
        return run_history(
            flat_market("2023-12-01", "2024-07-02", member_lists=member_lists), CATALOGUE, symbols, date(2024, 4, 1)
        )

    @staticmethod
    def members(results, symbol):
        return [selection.members for selection, _ in results.indices[symbol].in_effect()]

    def test_a_list_wins_from_its_date_until_the_next(self):
        lists = {"2024-05-01": ["x", "y"], "2024-07-02": ["bitcoin", "z"], "2024-07-03": ["v"]}
        results = self.results(*({"effective_from": day, "assets": assets} for day, assets in lists.items()))
        assert [len(each) for each in self.members(results, "CMI")] == [25, 2]
        assert self.members(results, "CMI")[1] == self.members(results, "CD20")[1] == ["bitcoin", "z"]

    def test_with_a_list_the_parent_is_no_stand_in(self):
        results = self.results({"effective_from": "2024-04-02", "assets": ["bitcoin", "typo"]}, symbols=["CD20"])
        notices = [each.message for each in results.notices]
        assert not any("stand-in" in each for each in results.assumptions)
        assert "For 2024-04-02, these on the imported list of CMI have no prices: typo." in notices
        assert "For 2024-07-02, the latest imported list of CMI is that of 2024-04-02." in notices

    @pytest.mark.parametrize(("known_from", "count"), [("2024-06-18", 1), ("2024-06-19", 20)])
    def test_a_list_counts_only_if_it_is_known_by_the_announcement(self, known_from, count):
        results = self.results({"effective_from": "2024-07-02", "known_from": known_from, "assets": ["bitcoin"]})
        assert len(self.members(results, "CD20")[1]) == count


@pytest.mark.parametrize(("known_from", "seen_in_april"), [("2025-04-02", True), ("2025-04-03", False)])
def test_a_correction_is_seen_only_by_the_reviews_announced_once_it_is_known(known_from, seen_in_april):
    correction = AssetFacts(asset="a03", known_from=known_from, flags=["security"])
    index = run_history(flat_market("2025-01-01", "2025-07-31", rows=[correction]), CATALOGUE, ["CD20"]).indices["CD20"]
    assert ["a03" not in selection.members for selection, _ in index.in_effect()] == [seen_in_april, True]


@pytest.mark.parametrize(
    ("symbol", "last_back_tested"),
    [
        ("CD10", "2025-07-09"),
        ("CD5", "2025-06-30"),
        ("SCPX", "2022-06-25"),
        ("DFX", "2022-07-05"),
        ("SPCC10S", "2022-09-19"),
    ],
)
def test_levels_before_the_launch_or_under_unpublished_rules_are_back_tested(symbol, last_back_tested):
    year = int(last_back_tested[:4])
    data = flat_market(f"{year - 1}-11-01", f"{year}-09-30", rows=SECTOR_ROWS)
    levels = run_history(data, CATALOGUE, [symbol]).indices[symbol].settlements
    flagged = [level.date for level in levels if "back-tested" in flag_names(level)]
    assert flagged == [level.date for level in levels if level.date <= last_back_tested]
    assert flagged[-1] == last_back_tested < levels[-1].date
