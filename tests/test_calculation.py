"""Levels through all the machines, against figures worked by hand."""

from datetime import date

import pytest

from indexsmith.core.decimals import exact_text, rounded_text
from indexsmith.core.labels import change_of, flag_names
from indexsmith.core.times import DAY_NS
from indexsmith.core.topics import Partition, Topic
from indexsmith.ingest.feed import MarketData, start_submission
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.submission_pb2 import ClockReading, Submission
from tests.network import Network
from tests.support import (
    Trade,
    columns,
    dates,
    facts,
    market_day,
    monthly_index,
    ns,
    payloads,
    published,
    run,
    run_days,
    submissions,
)

FLAT = {"A": 6, "B": 4, "C": 1}
WEEK_AHEAD = {"months": list(range(1, 13)), "business_day": -1, "announce_days_ahead": 14, "weight_days_ahead": 7}


def days(first, last, prices=FLAT, supplies=None):
    return [market_day(day, prices, supplies) for day in dates(f"2024-{first}", f"2024-{last}")]


def closes(events):
    return {level.date[5:]: level for level in payloads(events, "level") if level.date}


def values(events, *wanted):
    return pytest.approx([closes(events)[day].value for day in wanted], rel=1e-14)


def notices(events):
    return " ".join(notice.message for notice in payloads(events, "notice"))


def test_the_divisor_across_a_change_of_members():
    # A and B are worth 1,000, then 1,200. A and C are worth 1,800 at the change, and 2,700 after it.
    history = days("01-31", "02-28") + days("02-29", "02-29", {"A": 8, "B": 4, "C": 10})
    events = run_days(monthly_index(), history + days("03-01", "03-01", {"A": 8, "B": 99, "C": 19}))
    assert values(events, "01-31", "02-28", "02-29", "03-01") == [1000, 1000, 1200, 1800]
    change = payloads(events, "rebalance")[-1]
    assert (change.divisor_before, change.divisor_after) == (1, 1.5)
    assert [change_of(each) for each in change.changes] == ["stayed", "left", "joined"]


def test_new_members_and_supplies_at_flat_prices_move_nothing():
    events = run_days(monthly_index(), days("01-31", "02-10") + days("02-11", "03-05", supplies={"A": 7, "C": 900}))
    assert [sorted(each.members) for each in payloads(events, "selection")] == [["A", "B"], ["B", "C"]]
    assert {level.text for level in closes(events).values()} == {"1000.00"}


def test_each_date_of_a_reconstitution_supplies_its_own_figures():
    index = monthly_index(
        schedule=WEEK_AHEAD | {"reference_business_days_ahead": 2}, weighting={"method": "market-cap", "cap": 0.5}
    )
    history = [
        *days("01-10", "01-12"),  # The reference date: 15 January is a holiday.
        *days("01-13", "01-23", {"A": 6, "B": 4, "C": 50}),
        *days("01-24", "01-24", {"A": 3, "B": 1, "C": 50}, {"A": 200}),  # The weighting date.
        *days("01-25", "01-31", {"A": 9, "B": 1, "C": 50}, {"A": 999}),
        *days("02-01", "02-01", {"A": 18, "B": 1, "C": 50}),
    ]
    events = run_days(index, history)
    constituents = payloads(events, "composition")[0].constituents
    assert [(each.asset, each.weight, each.supply) for each in constituents] == [("A", 0.5, 200), ("B", 0.5, 100)]
    # A has tripled since the weighting date, so it starts at 75%, and then doubles.
    assert values(events, "01-31", "02-01") == [1000, 1750]


def test_weighting_uses_the_last_known_supply():
    history = days("01-10", "01-22") + days("01-23", "01-23", supplies={"A": 150})
    events = run_days(monthly_index(schedule=WEEK_AHEAD), history + days("01-24", "01-31", supplies={"A": 0}))
    assert payloads(events, "composition")[0].constituents[0].supply == 150


def test_history_before_the_base_date_is_scaled_to_it():
    history = days("01-31", "02-28") + days("02-29", "03-01", {"A": 8, "B": 4, "C": 10})
    events = run_days(monthly_index("2024-03-02"), history + days("03-02", "03-03", {"A": 8, "B": 4, "C": 19}))
    assert values(events, "01-31", "02-29", "03-03") == [1000 / 1.8, 1200 / 1.8, 1000]
    assert closes(events)["03-02"].value == 1000
    assert [closes(events)[day].divisor for day in ("01-31", "03-01")] == pytest.approx([1.8, 2.7])
    assert closes(events)["01-31"].text == "555.56"
    assert [level.sequence for level in payloads(events, "level")] == list(range(1, 34))


@pytest.mark.parametrize("base_date", ["2020-01-01", "2030-01-01"])
def test_a_run_without_the_base_date_starts_at_the_base_value(base_date):
    events = run_days(monthly_index(base_date), days("01-31", "02-02"))
    assert closes(events)["01-31"].value == 1000
    assert "2024-01-31 takes the base value" in notices(events)


def test_a_start_date_starts_afresh_at_the_next_effective_date():
    events = run_days(monthly_index(), days("01-01", "03-01"), start_date=date(2024, 2, 1))
    assert list(closes(events)) == ["02-29", "03-01"]
    assert not any(each.incumbent for each in payloads(events, "selection")[0].decisions)


def test_a_missing_price_or_day_is_carried_forward_and_flagged():
    history = [*days("01-31", "02-01"), market_day("2024-02-02", {"A": 7}), market_day("2024-02-04", {"A": 0, "B": 5})]
    events = run_days(monthly_index(), history)
    assert values(events, "02-02", "02-03", "02-04") == [1100, 1100, 1200]
    flagged = [closes(events)[f"02-0{day}"].flagged_assets for day in (1, 2, 3, 4)]
    assert flagged == [[], ["B"], ["A", "B"], ["A"]]
    assert flag_names(closes(events)["02-02"]) == ["carried", "daily", "back-tested"]


def test_a_review_with_no_data_keeps_the_composition_and_asks_for_a_look():
    events = run_days(monthly_index(), days("01-31", "02-28") + days("03-01", "03-01", {"A": 7, "B": 4, "C": 99}))
    assert values(events, "03-01") == [1100]
    assert "No asset qualifies for 2024-02-29 (3 failed market-cap), so the composition stays" in notices(events)


def test_a_review_waits_for_the_rows_of_its_reference_date_and_is_late_rather_than_skipped():
    # The reference date is the effective date, whose rows come only after trades have closed it.
    trades = [
        trade
        for time in ("02-29T20:59:00", "02-29T21:01:00", "03-01T20:59:00")
        for trade in prints(time, FLAT | {"C": 10})
    ]
    history = days("01-31", "02-28") + days("02-29", "02-29", FLAT | {"C": 10})
    data = MarketData(facts(*FLAT), history, columns(trades), ns("2024-03-01T21:00:15Z"))
    events = run(monthly_index(), data)
    change = payloads(events, "rebalance")[-1]
    assert (change.effective_date, change.date, change.late) == ("2024-02-29", "2024-03-01", True)
    assert "The review for 2024-02-29 waits for daily rows of 2024-02-29." in notices(events)
    assert ["overdue" in flag_names(closes(events)[day]) for day in ("02-29", "03-01")] == [False, True]

    # A calculation that lags far behind must not apply the composition any earlier.
    network = Network().submit(*submissions(monthly_index(), data))
    network.down = {Topic.CALCULATION, Topic.TRADES}
    network.settle().down = {Topic.CALCULATION}
    inbox = network.settle().inboxes[Partition(Topic.CALCULATION)]
    inbox.sort(key=lambda delivery: delivery.event.stream != "reconstitution")
    network.down = set()
    assert published(network.settle().events) == published(events)


def test_too_few_assets_for_the_seats_and_caps_are_flagged():
    index = monthly_index(
        selection={"count": 5, "upper": 5, "lower": 5}, weighting={"method": "market-cap", "cap": 0.3}
    )
    messages = notices(run_days(index, days("01-31", "01-31")))
    assert "only 3 of 5 seats" in messages
    assert "sum to less than 100%" in messages


def test_a_fact_corrected_after_the_announcement_waits_for_the_next_review():
    index = monthly_index(schedule=WEEK_AHEAD, universe={"without_flags": ["meme"]})
    network = Network().submit(
        start_submission("test", index, ["TOP"]),
        *MarketData(facts(*FLAT), days("01-10", "01-20")).submissions(),
        *MarketData([AssetFacts(asset="A", flags=["meme"])], days("01-21", "02-29")).submissions(),
    )
    # With reconstitution held back, classification already has the correction when it is first asked.
    network.down.add(Topic.RECONSTITUTION)
    network.settle().down.clear()
    assert [each.members for each in payloads(network.settle().events, "selection")] == [["A", "B"], ["B", "C"]]


def test_a_changed_definition_applies_to_what_is_not_yet_announced():
    old = monthly_index(schedule=WEEK_AHEAD)
    new = monthly_index(schedule=WEEK_AHEAD, weighting={"method": "market-cap", "cap": 0.5})
    events = Network().submit(
        start_submission("test", old, ["TOP"]),
        *MarketData(facts(*FLAT), days("01-10", "01-20")).submissions(),
        start_submission("ignored", new, ["TOP"]),
        *MarketData(days=days("01-21", "02-29")).submissions(),
    ).settle().events  # fmt: skip
    assert [each.constituents[0].weight for each in payloads(events, "composition")] == [0.6, 0.5]
    first, second = (event for event in events if event.HasField("index_defined"))
    assert (second.supersedes, second.run) == (first.id, "test")
    assert [each.definition_id for each in payloads(events, "rules_in_force")] == [first.id, second.id]


def prints(time, prices):
    return [Trade(f"2024-{time}Z", price, base=asset) for asset, price in prices.items()]


def spots(events):
    return {level.id.split("/")[1][5:-1]: level for level in payloads(events, "level") if not level.date}


def test_settlement_rates_set_the_weights_and_the_divisor_and_spot_rates_the_ticks():
    trades = [
        *prints("02-29T20:00:00", {"A": 7, "B": 4, "C": 10}),
        *prints("02-29T20:59:00", {"A": 9}),
        *prints("02-29T21:00:01", {"B": 99, "C": 19}),
    ]
    history = days("01-24", "02-19") + days("02-20", "02-28", FLAT | {"C": 10})
    schedule = WEEK_AHEAD | {"announce_days_ahead": 7, "weight_days_ahead": 0}
    data = MarketData(facts(*FLAT), history, columns(trades), ns("2024-02-29T21:00:20Z"))
    events = run(monthly_index(schedule=schedule), data)

    assert [(each.asset, each.price) for each in payloads(events, "composition")[1].constituents] == [
        ("A", 8),
        ("C", 10),
    ]
    assert values(events, "02-29") == [1200]
    assert flag_names(closes(events)["02-29"]) == ["back-tested"]
    # At 16:00, A and B at spot over the old divisor. In the grace period already A and C, over 1800 / 1200.
    assert spots(events)["02-29T21:00:00"].value == 1300
    assert spots(events)["02-29T21:00:05"].value == pytest.approx((900 + 1900) / 1.5)
    assert flag_names(spots(events)["02-29T21:00:00"]) == ["stale", "back-tested"]


def test_a_member_that_has_not_traded_is_carried_at_its_last_close():
    data = MarketData(facts(*FLAT), days("01-31", "02-01"), columns(prints("02-02T12:00:00", {"A": 7})))
    (level,) = spots(run(monthly_index(), data)).values()
    assert (level.value, level.flagged_assets, flag_names(level)[0]) == (1100, ["B"], "carried")


class TestLive:
    """The wall clock runs, and C overtakes B before the review of 29 February."""

    PRICES = FLAT | {"C": 10}

    def start(self, last_day):
        midnight_ns = ns(f"2024-{last_day}T00:00Z") + DAY_NS
        network = Network().submit(
            start_submission("test", monthly_index(schedule=WEEK_AHEAD), ["TOP"], wall_ns=midnight_ns),
            *MarketData(facts(*FLAT), days("01-10", "02-09") + days("02-10", last_day, self.PRICES)).submissions(),
        )
        return network.settle()

    def trade(self, network, first, last):
        return network.submit(
            Submission(clock=ClockReading(time_ns=ns(f"2024-{first}Z"), live=True)),
            Submission(trades=columns(prints(first, self.PRICES)).to_batch()),
            Submission(clock=ClockReading(time_ns=ns(f"2024-{last}Z"), live=True)),
        ).settle()

    def test_an_announced_change_takes_effect_with_reconstitution_and_classification_down(self):
        network = self.start("02-28")
        network.down = {Topic.RECONSTITUTION, Topic.FACTS}
        events = self.trade(network, "02-29T20:59:00", "02-29T21:00:10").events
        assert [(each.date, each.late) for each in payloads(events, "rebalance")][-1] == ("2024-02-29", False)
        assert spots(events)["02-29T21:00:05"].divisor == 1.6

    def test_on_other_days_no_tick_waits_for_the_settlement(self):
        network = self.start("02-28")
        assert "03-01T21:00:05" in spots(self.trade(network, "03-01T20:59:00", "03-01T21:00:05").events)

    @pytest.mark.parametrize("service", [Topic.RECONSTITUTION, Topic.FACTS])
    def test_a_change_that_fell_due_in_an_outage_is_late_and_flagged_and_ticks_go_on(self, service):
        network = self.trade(self.start("02-14"), "02-15T00:00:00", "02-15T00:00:05")
        network.down = {service}
        self.trade(network, "02-15T21:00:00", "02-16T00:00:05")
        network.submit(*MarketData(days=days("02-15", "02-15", self.PRICES)).submissions())
        during = spots(self.trade(network, "02-29T20:59:00", "02-29T21:03:00").events)
        assert len([time for time in during if time > "02-29T20:59:00"]) == 48
        assert "overdue" not in flag_names(during["02-29T21:00:00"])
        assert "overdue" in flag_names(during["02-29T21:00:05"])

        network.down = set()
        events = self.trade(network.settle(), "03-01T20:59:00", "03-01T21:00:10").events
        change = payloads(events, "rebalance")[-1]
        assert (change.effective_date, change.date, change.late) == ("2024-02-29", "2024-03-01", True)
        assert "overdue" in flag_names(closes(events)["03-01"])
        assert "overdue" not in flag_names(spots(events)["03-01T21:00:05"])
        assert "took effect late" in notices(events)


@pytest.mark.parametrize(
    ("value", "text"), [(1000, "1000.00"), (2.675, "2.68"), (0.125, "0.13"), (1e22, f"1{'0' * 22}.00")]
)
def test_a_level_is_rounded_half_up(value, text):
    assert rounded_text(value, 2) == text


def test_a_rate_is_published_with_every_digit_and_no_exponent():
    assert [exact_text(value) for value in (1.25e-10, 0.1 + 0.2)] == ["0.000000000125", "0.30000000000000004"]
