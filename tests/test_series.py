"""Return series on an index of one asset, against figures worked by hand."""

import math

import pytest

from indexsmith.core.labels import flag_names
from indexsmith.core.times import SECOND_NS
from indexsmith.ingest.feed import MarketData
from indexsmith.methodology.definition import Definition
from indexsmith.v1.action_pb2 import ACTION_KIND_RESUME, ACTION_KIND_SUSPEND, Action
from indexsmith.v1.series_pb2 import SeriesInput
from indexsmith.v1.submission_pb2 import Submission
from tests.network import Network
from tests.support import Trade, columns, dates, facts, market_day, monthly_index, ns, payloads, run, submissions

WEEKDAYS = {"spot": "blended", "settlement": "blended-settlement", "days": "weekdays"}


def series_of(parent="TOP", symbol="S", base="2024-01-31", first="2024-01-31", **rule):
    version = {"effective_from": first, "series": {"of": parent, **rule}}
    return {symbol: Definition(symbol=symbol, name=symbol, base={"date": base, "value": 100}, versions=[version])}


def history(prices, **inputs):
    """From Wednesday 31 January. An input is one figure for each day, or None."""
    days = [str(day) for day in dates("2024-01-31", "2024-12-31")]
    rows = [
        SeriesInput(name=name, date=day, value=value)
        for name, values in inputs.items()
        for day, value in zip(days, values, strict=False)
        if value is not None
    ]
    return MarketData(
        facts("A", "B"), [market_day(day, {"A": each}) for day, each in zip(days, prices, strict=False)], inputs=rows
    )


def levels_of(events, symbol="S"):
    return [level for level in payloads(events, "level") if level.index == symbol]


def notices(events):
    return [each.message for each in payloads(events, "notice") if each.index == "S"]


def values(data, parent=None, **rule):
    events = run((parent or monthly_index()) | series_of(**rule), data)
    return pytest.approx([level.value for level in levels_of(events)], rel=1e-13)


def test_currency():
    assert values(history([10, 11, 11], EUR=[0.8, 0.8, 1]), kind="currency", spot="eur") == [100, 110, 137.5]


def test_a_missing_exchange_rate_is_carried_and_flagged_and_none_at_all_holds_the_start():
    events = run(
        monthly_index() | series_of(kind="currency", spot="EUR"), history([10, 10, 10, 20], EUR=[None, None, 0.8])
    )
    assert [(level.date[5:], level.value, level.flagged_assets) for level in levels_of(events)] == [
        ("02-02", 100, []),
        ("02-03", 200, ["EUR"]),
    ]
    assert "carried" in flag_names(levels_of(events)[1])
    assert notices(events) == [
        "From 2024-01-31 there is no level, for want of a figure above zero in the input EUR.",
        "The run does not hold the base date 2024-01-31, so 2024-02-02 takes the base value.",
    ]


def test_decrement_counts_calendar_days():
    # A fee of 36.5% is 0.1% a day. The weekend has no level, so Monday bears three days.
    expected = [100, 100 * 1.1 * 0.999, 100 * 1.1 * 0.999**2, 100 * 2.2 * 0.999**2 * 0.997]
    assert (
        values(history([10, 11, 11, 5, 5, 22]), monthly_index(pricing=WEEKDAYS), kind="decrement", fee=0.365)
        == expected
    )


def test_leveraged_pays_the_rate_of_the_day_before():
    # 36% is 0.1% a day, on twice the index's value.
    data = history([10, 11, 9.9], SOFR=[0.36, 0.72, 0.99])
    assert values(data, kind="leveraged", factor=3, rate="SOFR") == [100, 129.8, 129.8 * (0.7 - 0.004)]


def test_inverse_earns_on_its_value_and_on_the_sale():
    assert values(history([10, 11, 9.9]), kind="inverse", factor=1, rate=0.36) == [100, 90.2, 90.2 * 1.102]


@pytest.mark.parametrize(
    ("kind", "price", "level"), [("leveraged", 5.01, 0.2), ("leveraged", 4, 0), ("inverse", 15, 0)]
)
def test_a_geared_series_stops_at_zero(kind, price, level):
    events = run(monthly_index() | series_of(kind=kind, factor=2, rate=0), history([10, price, price, 10]))
    assert [each.value for each in levels_of(events)][1:3] == pytest.approx([level, level])
    assert bool(levels_of(events)[3].value) == bool(level)
    assert len(notices(events)) == (not level)


def test_a_rate_given_in_percent_gives_no_level():
    events = run(monthly_index() | series_of(kind="inverse", factor=1, rate="SOFR"), history([10, 11], SOFR=[5.3]))
    assert levels_of(events) == []
    assert "a fraction from -1 to 1 in the input SOFR" in notices(events)[0]


@pytest.mark.parametrize(("cap", "exposure"), [(1, 0.5), (0.5, 0.5), (0.4, 0.4)])
def test_risk_control(cap, exposure):
    # The first two returns, up and down by 10%, are a volatility of twice the target. With a lag of one, the series
    # starts a close later, and the doubling of that close counts only from the close after.
    rule = {"kind": "risk-control", "days": 2, "lag": 1, "rate": 0.36, "cap": cap}
    target = math.log(1.1) * math.sqrt(365) / 2
    later = target / math.sqrt(365 * (math.log(1.1) ** 2 + math.log(2) ** 2) / 2)
    second = 100 * (1 + exposure * 0.2 + (1 - exposure) * 0.001)
    expected = [100, second, second * (1 - later * 0.5 + (1 - later) * 0.001)]
    assert values(history([10, 11, 10, 20, 24, 12]), target=target, **rule) == expected


def test_risk_control_of_an_index_on_weekdays_counts_252_days_a_year():
    rule = {"kind": "risk-control", "days": 2, "lag": 0, "rate": 0, "target": math.log(1.1) * math.sqrt(252) / 4}
    assert values(history([10, 11, 10, 1, 1, 14]), monthly_index(pricing=WEEKDAYS), **rule) == [100, 110]


def test_currency_hedged_resets_at_the_end_of_each_month():
    # February has 29 days. The index gains 10% on the 1st and on 1 March. The dollar falls from 1 to 0.9 on the 1st.
    # Dollars are sold at 1.029 for February and at 0.931 for March, and the forward's premium runs off by the day.
    data = history([10, *[11] * 29, 12.1], SPOT=[1, *[0.9] * 30], FORWARD=[1.029, *[0.929] * 28, 0.931, 0.931])
    february = [100 * (1.1 * 0.9 + 1.029 - (0.9 + 0.001 * days_left)) for days_left in reversed(range(29))]
    march = february[-1] * (1.1 + (0.931 - 0.930) / 0.9)
    assert february[-1] == pytest.approx(111.9)
    assert values(data, kind="currency-hedged", spot="SPOT", forward="FORWARD") == [100, *february, march]


def test_fair_value_adjusts_each_price_for_its_own_day():
    days = [market_day(day, {"A": 6, "B": 4}) for day in dates("2024-01-31", "2024-02-03")]
    factors = [("02-01", "A", 1.1), ("02-01", "B", 0.9), ("02-02", "B", 1.5)]
    inputs = [SeriesInput(name="FV", date=f"2024-{day}", asset=asset, value=value) for day, asset, value in factors]
    assert values(MarketData(facts("A", "B"), days, inputs=inputs), kind="fair-value", factors="FV") == [
        100,
        102,
        120,
        100,
    ]


@pytest.mark.parametrize("parents_base", ["2024-01-31", "2024-02-01", "2024-02-03"])
def test_a_series_has_its_own_base_date_whatever_that_of_its_index(parents_base):
    rule = {"kind": "leveraged", "factor": 2, "rate": 0, "base": "2024-02-02"}
    assert values(history([10, 15, 22.5, 33.75, 27]), monthly_index(parents_base), **rule) == [25, 50, 100, 200, 120]


def test_a_series_can_follow_another_and_start_later():
    catalogue = monthly_index() | series_of(symbol="Z", kind="leveraged", factor=2, rate=0, base="2024-02-02")
    catalogue |= series_of("Z", kind="decrement", fee=0.365, first="2024-02-01", base="2024-02-01")
    found = levels_of(run(catalogue, history([10, 15, 22.5, 22.5])))
    assert [level.value for level in found] == pytest.approx([100, 199.8, 199.8 * 0.999], rel=1e-13)


def test_a_later_version_changes_the_fee():
    versions = [
        {"effective_from": day, "series": {"kind": "decrement", "of": "TOP", "fee": fee}}
        for day, fee in (("2024-01-31", 0.365), ("2024-02-02", 0.73))
    ]
    series = Definition(symbol="S", name="S", base={"date": "2024-01-31", "value": 100}, versions=versions)
    found = levels_of(run(monthly_index() | {"S": series}, history([10, 10, 10])))
    assert [level.value for level in found] == pytest.approx([100, 99.9, 99.9 * 0.998], rel=1e-13)


@pytest.mark.parametrize(("suspended", "after"), [("S", 100 * 2 * 2), ("TOP", 100 * (1 + 2 * 1.25))])
def test_a_suspended_series_goes_on_unseen_and_one_of_a_suspended_index_waits(suspended, after):
    data = history([10, 15, 22.5])
    data.actions = [
        Action(kind=kind, date=day, index=suspended)
        for kind, day in ((ACTION_KIND_SUSPEND, "2024-02-01"), (ACTION_KIND_RESUME, "2024-02-02"))
    ]
    assert values(data, kind="leveraged", factor=2, rate=0) == [100, after]


def test_a_corrected_input_changes_no_published_level_and_names_what_it_supersedes():
    feed = submissions(monthly_index() | series_of(kind="currency", spot="EUR"), history([10] * 4, EUR=[1, 2, 4, 8]))
    corrections = [SeriesInput(name="EUR", date=f"2024-02-0{day}", value=3) for day in (1, 3)]
    feed.insert(-2, Submission(inputs=corrections))
    events = Network().submit(*feed).settle().events
    first, second = (event for event in events if event.HasField("series_inputs"))
    assert [level.value for level in levels_of(events)] == [100, 200, 400, 300]
    assert second.series_inputs.supersedes == [first.id]


@pytest.mark.parametrize("wall_clock", [False, True])
def test_ticks_chain_from_the_last_close(wall_clock):
    close = ns("2024-02-01T21:00Z")
    data = history([10])
    data.trades = columns(
        [Trade(close + seconds * SECOND_NS, 11 if seconds < 0 else 12.1) for seconds in range(-9, 20, 5)]
    )
    catalogue = monthly_index() | series_of(kind="leveraged", factor=2, rate=0.36)
    feed = submissions(catalogue, data, wall_ns=close - 9 * SECOND_NS if wall_clock else None)
    for submission in (each for each in feed if each.HasField("clock")):
        submission.clock.live = wall_clock
    found = levels_of(Network().submit(*feed).settle().events)
    assert [level.series for level in found] == ["SSETT", "S", "S", "SSETT", "S", "S", "S", "S"]
    assert [level.value for level in found] == pytest.approx([100, *[119.9] * 3, *[119.9 * 1.199] * 4], rel=1e-13)
