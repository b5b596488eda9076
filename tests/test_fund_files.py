"""What a fund can work out from its files."""

import math
from datetime import date

import pytest

from indexsmith.core import actions
from indexsmith.core.text import csv_text
from indexsmith.ledger.sharing import sharing
from indexsmith.ledger.store import open_store
from indexsmith.v1.action_pb2 import Action
from tests.corrections import corrected, day_rows, price_of, running
from tests.funds import INDICES, fund_market, write_fund_run
from tests.support import Outcome, alter, payloads, read_csv, submissions

NAMES = ("levels", "close", "open", "proforma", "events")


@pytest.fixture
def files(cli, tmp_path):
    def read(day, index="TOP", store=tmp_path / "store"):
        outcome = cli("files", "--store", store, "--index", index, "--date", day, "--out", tmp_path / "out")
        assert outcome.status == 0, outcome.err
        return {name: read_csv(tmp_path / f"out/{day}_{name}.csv") for name in NAMES}

    return read


def value_of(holdings, prices):
    by_asset = {row["asset"]: float(row["price"]) for row in prices}
    return math.fsum(float(row["units"]) * by_asset[row["asset"]] for row in holdings if float(row["units"]))


def assert_next_level_follows(today, tomorrow, holdings):
    """With no divisor: the units, today's level and both days' prices."""
    rebuilt = float(today["levels"][0]["level"]) * value_of(holdings, tomorrow["close"]) / value_of(holdings, holdings)
    assert rebuilt == pytest.approx(float(tomorrow["levels"][0]["level"]), rel=1e-14)
    assert today["levels"][0]["next_divisor"] == tomorrow["levels"][0]["divisor"]


@pytest.mark.parametrize("index", ["TOP", "KID"])
def test_the_close_and_pro_forma_files_give_the_next_days_level(files, tmp_path, index):
    write_fund_run(tmp_path / "store")
    before, effective, after = (files(f"2024-03-{day}", index) for day in (28, 29, 30))
    assert_next_level_follows(before, effective, before["close"])
    assert_next_level_follows(effective, after, effective["proforma"])
    assert_next_level_follows(effective, after, effective["open"])
    assert [(row["asset"], row["units"], row["change"]) for row in before["proforma"]] == [
        (row["asset"], row["units"], row["change"]) for row in effective["proforma"]
    ]
    assert {row["asset"]: row["change"] for row in before["proforma"]} == {"A": "stays", "B": "leaves", "C": "joins"}
    assert (after["proforma"], after["close"] == after["open"]) == ([], True)


def test_pro_forma_weights_drift_with_each_days_prices(files, tmp_path):
    write_fund_run(tmp_path / "store")
    for day in (22, 25):
        a, c = (supply * price_of(each, date(2024, 3, day)) for each, supply in (("A", 100), ("C", 200)))
        weights = [float(row["weight"]) for row in files(f"2024-03-{day}")["proforma"]]
        assert weights == pytest.approx([a / (a + c), c / (a + c), 0], rel=1e-14)


def test_no_file_shows_a_review_before_its_announcement_though_the_store_has_it(files, tmp_path):
    def listed(day):
        found = files(day)
        return [(row["event_date"][5:], row["event"], row["asset"]) for row in found["events"]], found

    write_fund_run(tmp_path / "store")
    events, found = listed("2024-03-14")
    assert events == [
        ("03-15", "reference-date", ""),
        ("03-15", "announcement-date", ""),
        ("03-22", "weighting-date", ""),
        ("03-29", "effective-date", ""),
    ]
    assert {row.get("asset") for rows in found.values() for row in rows} == {None, "", "A", "B"}
    changes = [("03-29", "effective-date", ""), ("03-29", "joins", "C"), ("03-29", "leaves", "B")]
    for day in ("2024-03-15", "2024-03-21"):
        events, found = listed(day)
        assert (events, found["proforma"]) == ([("03-22", "weighting-date", ""), *changes], [])
    assert listed("2024-03-22")[0] == changes
    assert listed("2024-03-29")[0][-1] == ("06-28", "effective-date", "")


def test_actions_are_listed_ahead_and_reach_the_open_and_pro_forma_files(files, tmp_path):
    given = [
        Action(kind=actions.MOVE, date="2024-03-29", index="TOP", new_date="2024-04-01"),
        Action(kind=actions.ADD, date="2024-03-20", index="TOP", asset="D", weight=0.2),
        Action(kind=actions.DELETE, date="2024-03-26", asset="A", price=0, reason="halted"),
    ]
    write_fund_run(tmp_path / "store", actions=given)
    added = files("2024-03-20")
    assert [(row["event_date"][5:], row["event"], row["asset"], row["detail"]) for row in added["events"]][1:3] == [
        ("03-26", "delete", "A", "price 0.0; reason halted"),
        ("04-01", "effective-date", "", "moved from 2024-03-29"),
    ]
    assert float(added["open"][-1]["weight"]) == pytest.approx(0.2)
    assert_next_level_follows(added, files("2024-03-21"), added["open"])
    deleted = files("2024-03-26")
    assert (deleted["close"][0]["asset"], deleted["close"][0]["price"]) == ("A", "0.0")
    assert {row["asset"]: (row["effective_date"], row["change"]) for row in deleted["proforma"]} == {
        "C": ("2024-04-01", "joins"),
        "B": ("2024-04-01", "leaves"),
        "D": ("2024-04-01", "leaves"),
    }
    effective = files("2024-04-01")
    assert_next_level_follows(effective, files("2024-04-02"), effective["proforma"])


def test_a_close_from_trades_is_as_first_published_and_says_if_it_was_restated(cli, restated, restated_run, tmp_path):
    outcome = cli("files", "--store", restated, "--out", tmp_path)
    assert "Restatement 1 bears on this close of TOP" in outcome.err
    first = [each for each in payloads(restated_run.events, "level") if each.date == "2024-03-29" and not each.revision]
    rows = read_csv(tmp_path / "2024-03-29_levels.csv")
    assert {row["id"]: row["published"] for row in rows} == {each.id: each.text for each in first}
    assert {row["index"] for row in read_csv(tmp_path / "2024-03-29_close.csv")} == {"KID", "TOP"}


def test_nothing_is_written_for_a_close_that_is_absent_or_that_its_inputs_do_not_give(cli, restated, tmp_path):
    with open_store(str(restated)) as store:
        alter(store, "market_days_log UPDATE price = price * 1.001 WHERE date = '2024-02-10'")
    for day, cause in (("2024-02-10", "its inputs do not give KIDSETT/2024-02-10"), ("2023-01-01", "has no close of")):
        outcome = cli("files", "--store", restated, "--date", day, "--out", tmp_path / "out")
        assert (outcome.status, cause in outcome.err, (tmp_path / "out").exists()) == (2, True, False)


def test_text_that_a_spreadsheet_would_run_stays_text_and_numbers_stay_numbers():
    risky = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", " =1", "\t1", "-"]
    safe = ["-1.5", "+2", "-1e-07", "<script>", "'; DROP", "a-b", ""]
    rows = Outcome(0, csv_text(["cell", "n"], [[each, 1] for each in (*risky, *safe, -1e-10, "a\r=1")]), "").rows
    assert [row["cell"] for row in rows] == [*(f"'{each}" for each in risky), *safe, "-0.0000000001", "a\n=1"]


def test_an_asset_named_like_a_formula_is_text_in_every_commands_files(cli, write, tmp_path):
    rows = [f"2024-01-{day},=1+1,{day},100,1" for day in (30, 31)]
    index = "{symbol: ONE, name: One, base: {date: 2024-01-31, value: 1}, versions: [{effective_from: 2024-01-31, "
    index += "weighting: {method: equal}, schedule: {months: [1], business_day: -1}, "
    index += "pricing: {spot: blended, settlement: blended-settlement}}]}"
    daily = write("daily.csv", "\n".join(["date,asset,price,supply,volume_usd", *rows]))
    inputs = "--assets", write("assets.csv", "asset\n=1+1\n"), "--definitions", write("own/one.yaml", index).parent
    common = "--store", tmp_path / "store", "--out", tmp_path / "out"
    assert cli("backtest", "--daily", daily, *inputs, "--index", "ONE", *common).status == 0
    assert cli("files", *common).status == 0
    daily.write_text(daily.read_text().replace(",31,100", ",31,200"))
    assert cli("recalculate", "--daily", daily, *common).status == 0
    explained = cli("explain", "ONE", "--at", "2024-01-31", *common[:2], "--format", "csv").rows
    found = {path.name: read_csv(path) for path in (tmp_path / "out").glob("*.csv")} | {"explain": explained}
    cells = {(name, cell) for name, own in found.items() for row in own for cell in row.values() if "=1+1" in cell}
    assert {name for name, _ in cells} >= {"constituents.csv", "2024-01-31_open.csv", "corrections.csv", "explain"}
    assert not [each for each in cells if each[1].startswith("=")]


def test_a_review_that_is_restated_before_its_weights_is_listed_as_it_then_stands(files, store):
    feed = submissions(INDICES, fund_market(last="2024-03-19"))
    with running(store) as platform:
        platform.submit(feed[:-2])
        platform.found()
        platform.restate(corrected(days=[day_rows(date(2024, 3, 15), supplies={"D": 900})]))
        platform.submit(feed[-2:])
        with sharing(store, platform.submit):
            joins = [
                [row["asset"] for row in files(f"2024-03-{day}")["events"] if row["event"] == "joins"]
                for day in (17, 18)
            ]
    assert joins == [["C"], ["D"]]
