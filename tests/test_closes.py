"""The Singapore, Zurich and New York closes, and the days on which an index has levels."""

from datetime import date

import pytest

from indexsmith.core.labels import flag_names
from indexsmith.core.times import SECOND_NS, format_time
from indexsmith.ingest.feed import MarketData
from indexsmith.methodology.calendar import close_ns
from indexsmith.methodology.catalogue import load_catalogue
from indexsmith.methodology.definition import Definition
from indexsmith.v1.facts_pb2 import AssetFacts
from tests.support import Trade, columns, dates, facts, market_day, monthly_index, ns, payloads, published, run


@pytest.mark.parametrize(
    ("day", "hours"),
    # Between 10 and 31 March, New York has changed its clocks and Zurich has not.
    [("2024-03-08", (13, 16, 21)), ("2024-03-15", (13, 16, 20)), ("2024-04-02", (13, 15, 20))],
)
def test_each_close_keeps_its_local_time(day, hours):
    times = [close_ns(date.fromisoformat(day), name) for name in ("singapore", "zurich", "new-york")]
    assert times == [ns(f"{day}T{hour}:00Z") for hour in hours]


def at_each_close():
    pricing = {"spot": "principal-market", "settlement": "principal-market-close"}
    catalogue = monthly_index(pricing=pricing)
    for close in ("singapore", "zurich"):
        version = {
            "effective_from": "2024-01-31",
            "universe": {"parent": "TOP"},
            "weighting": {"method": "equal"},
            "pricing": pricing | {"close": close},
        }
        catalogue[close.upper()] = Definition(
            symbol=close.upper(), name=close, base=catalogue["TOP"].base, versions=[version]
        )
    return catalogue


def one_day(*trades, then=()):
    """With a minute between ticks, as a day of them would be slow."""
    days = [market_day("2024-01-31", {"A": 10}), *then]
    data = MarketData(facts("A"), days, columns(trades))
    return run(at_each_close(), data, tick_interval_ns=60 * SECOND_NS)


def closes_of(events, day):
    found = (level for level in payloads(events, "level") if level.date == day)
    return [(level.series, format_time(level.time_ns)[11:16], level.text, *flag_names(level)[:1]) for level in found]


def test_each_index_settles_on_the_last_trade_before_its_own_close():
    times = {
        "11:59": 10,
        "12:59:59": 11,
        "13:00:00": 99,
        "15:59:59": 12,
        "16:00:00": 99,
        "20:59:59": 13,
        "21:00:00": 99,
        "21:01": 99,
    }
    events = one_day(
        *(Trade(f"2024-02-01T{time}Z", price) for time, price in times.items()), Trade("2024-02-01T21:02Z", 99)
    )
    assert closes_of(events, "2024-02-01") == [
        ("SINGAPORESETT", "13:00", "1100.00", "back-tested"),
        ("ZURICHSETT", "16:00", "1200.00", "back-tested"),
        ("TOPSETT", "21:00", "1300.00", "back-tested"),
    ]


def test_daily_rows_stand_for_the_closes_that_trades_did_not_reach():
    events = one_day(
        Trade("2024-02-01T12:59Z", 11), Trade("2024-02-01T13:02Z", 11), then=[market_day("2024-02-01", {"A": 15})]
    )
    assert closes_of(events, "2024-02-01") == [
        ("SINGAPORESETT", "13:00", "1100.00", "back-tested"),
        ("ZURICHSETT", "16:00", "1500.00", "daily"),
        ("TOPSETT", "21:00", "1500.00", "daily"),
    ]


def test_a_close_before_the_first_trade_is_carried_and_sees_no_later_price():
    events = one_day(Trade("2024-02-01T15:59Z", 12), Trade("2024-02-01T16:02Z", 12))
    assert closes_of(events, "2024-02-01") == [
        ("SINGAPORESETT", "13:00", "1000.00", "carried"),
        ("ZURICHSETT", "16:00", "1200.00", "back-tested"),
    ]


def test_a_price_is_carried_from_the_indexs_own_last_close():
    # Ticks stop after the Singapore close, and the day's rows lack A.
    then = [market_day("2024-02-01", {"B": 1})]
    events = one_day(Trade("2024-02-01T12:59Z", 11), Trade("2024-02-01T13:02Z", 11), then=then)
    assert [each[2] for each in closes_of(events, "2024-02-01")] == ["1100.00", "1000.00", "1000.00"]


def test_other_closes_in_a_run_change_nothing_for_new_york():
    trades = [Trade(f"2024-02-01T{hour}:59Z", hour, base="B" if hour == 20 else "A") for hour in (12, 15, 20, 21)]
    data = MarketData(facts("A", "B"), [market_day("2024-01-31", {"A": 10, "B": 10})], columns(trades))
    alone, _ = published(run({"TOP": at_each_close()["TOP"]}, data, tick_interval_ns=60 * SECOND_NS))
    together, _ = published(run(at_each_close(), data, tick_interval_ns=60 * SECOND_NS))
    assert len(alone) > 500
    assert alone.items() < together.items()


@pytest.fixture(scope="module")
def bitcoin():
    """Through 2026, with a supply that grows, and a few trades on a Friday night."""
    catalogue = load_catalogue()
    days = [
        market_day(day, {"bitcoin": 100}, {"bitcoin": 10**6 + number}, {"bitcoin": 10**6})
        for number, day in enumerate(dates("2025-09-01", "2027-01-07"))
    ]
    trades = columns([Trade(time, 100, base="bitcoin") for time in ("2027-01-08T23:59:48Z", "2027-01-09T00:00:09Z")])
    return run(
        {each: catalogue[each] for each in ("SPBTC", "SPBTCCC")},
        MarketData([AssetFacts(asset="bitcoin")], days, trades),
    )


def days_without_a_level(events, symbol):
    published_days = {level.date for level in payloads(events, "level") if level.index == symbol}
    return [day for day in dates("2026-01-01", "2027-01-07") if str(day) not in published_days]


def test_the_new_york_indices_have_levels_from_monday_to_friday_with_no_holidays(bitcoin):
    assert days_without_a_level(bitcoin, "SPBTC") == [
        day for day in dates("2026-01-01", "2027-01-07") if day.weekday() > 4
    ]
    ticks = [format_time(level.time_ns) for level in payloads(bitcoin, "level") if level.series == "SPBTC"]
    assert ticks == ["2027-01-08T23:59:50Z", "2027-01-08T23:59:55Z"]


def test_the_zurich_indices_also_pass_over_the_holidays_of_three_markets(bitcoin):
    new_york = "01-01 01-19 02-16 04-03 05-25 06-19 07-03 09-07 11-26 12-25"
    switzerland = "01-01 01-02 04-03 04-06 05-01 05-14 05-25 12-24 12-25 12-31"
    liechtenstein = "01-06 02-02 02-17 03-19 06-04 09-08 12-08"
    expected = sorted({f"2026-{day}" for day in f"{new_york} {switzerland} {liechtenstein}".split()})
    missing = [str(day) for day in days_without_a_level(bitcoin, "SPBTCCC") if day.weekday() < 5]
    assert missing == [*expected, "2027-01-01", "2027-01-06"]


def test_a_third_friday_that_is_a_holiday_still_rebalances(bitcoin):
    changes = [each for each in payloads(bitcoin, "rebalance") if each.index == "SPBTCCC"]
    assert [each.date for each in changes] == ["2025-12-19", "2026-03-20", "2026-06-19", "2026-09-18", "2026-12-18"]
    assert {level.text for level in payloads(bitcoin, "level")} == {"100.00"}
