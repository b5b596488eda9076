"""Which exchanges count, the extended rates that reach further, and the principal market."""

import pytest

from indexsmith.core.labels import flag_names
from indexsmith.core.times import DAY_NS, MINUTE_NS, SECOND_NS
from indexsmith.ingest.feed import MarketData
from indexsmith.rates.lookup import rates_at
from indexsmith.v1.facts_pb2 import ExchangeFacts
from tests.support import Trade, columns, dates, facts, market_day, monthly_index, ns, payloads, published, run

NOW = ns("2024-02-01T21:00Z")  # The close.


def ago(seconds):
    return NOW - seconds * SECOND_NS


def rate(method, trades, *exchanges):
    found = next(each for each in rates_at(columns(trades), method, NOW, exchanges=exchanges) if each.asset == "A")
    return found.value and pytest.approx(found.value, rel=1e-13), found.status


class TestPrincipalMarket:
    @staticmethod
    def price(*trades, **scores):
        exchanges = [ExchangeFacts(exchange=name, score=score) for name, score in scores.items()]
        return rate("principal-market", trades, *exchanges)[0]

    def test_it_is_the_last_trade_of_the_exchange_with_the_most_volume(self):
        assert self.price(Trade(ago(900), 90, 5), Trade(ago(9), 100, 1), Trade(ago(9), 200, 5, "y")) == 100

    @pytest.mark.parametrize(("age_s", "price"), [(600 - 0.001, 100), (600, 100), (600 + 0.001, 200)])
    def test_four_times_the_volume_is_worth_two_half_lives_and_a_tie_goes_by_name(self, age_s, price):
        assert self.price(Trade(ago(1) - round(age_s * SECOND_NS), 100, 4), Trade(ago(1), 200, 1, "y")) == price

    @pytest.mark.parametrize(("quantity", "price"), [(1.41421357, 100), (1.41421356, 200)])
    def test_half_a_half_life_is_the_root_of_two(self, quantity, price):
        assert self.price(Trade(ago(151), 100, quantity), Trade(ago(1), 200, 1, "y")) == price

    @pytest.mark.parametrize(("score", "price"), [(3.01, 200), (2.99, 100)])
    def test_a_score_multiplies_the_volume(self, score, price):
        assert self.price(Trade(ago(1), 100, 3), Trade(ago(1), 200, 1, "y"), x=1, y=score) == price

    @pytest.mark.parametrize(("time", "price"), [("2024-01-03T00:00:00Z", 100), ("2024-01-02T23:59:59Z", 200)])
    def test_volume_is_that_of_the_running_day_and_the_29_before(self, time, price):
        assert self.price(Trade(time, 50, 99), Trade(ago(1), 100, 1), Trade(ago(1), 200, 2, "y")) == price

    def test_an_exchanges_usdc_market_adds_its_volume_and_is_converted(self):
        others = [Trade(ago(9), 100, 2), Trade(ago(1), 200, 3, "y"), Trade(ago(30), 0.9, base="USDC")]
        assert self.price(Trade(ago(1), 120, 2, quote="USDC"), *others) == 108

    @pytest.mark.parametrize(
        ("age_ns", "status"), [(25 * MINUTE_NS - 1, "ok"), (25 * MINUTE_NS, "stale"), (400 * DAY_NS, "stale")]
    )
    def test_the_last_price_is_held(self, age_ns, status):
        assert rate("principal-market", [Trade(NOW - age_ns, 100)]) == (100, status)


PAIR = [Trade(ago(9), 100), Trade(ago(1), 102, exchange="y")]


@pytest.mark.parametrize(
    ("second", "blended", "others"),
    [
        ({"rating": "BB"}, 101, True),
        ({}, 101, True),
        ({"rating": "B"}, 100, True),
        ({"rating": ""}, 100, True),
        ({"rating": "AA", "excluded": True}, 100, False),
        ({"rating": "AA", "effective_from": "2024-02-01"}, 101, True),
        ({"rating": "AA", "effective_from": "2024-02-02"}, 100, False),
        ({"rating": "AA", "known_from": "2024-02-02"}, 100, False),
        ({"exchange": "z"}, 100, False),
    ],
)
def test_blended_needs_a_rating_of_bb_and_every_method_an_exchange_on_record_and_not_excluded(second, blended, others):
    exchanges = ExchangeFacts(exchange="x", rating="AA"), ExchangeFacts(**{"exchange": "y"} | second)
    assert [rate(method, PAIR, *exchanges)[0] for method in ("blended", "vwap-60m", "principal-market")] == [
        blended,
        101 if others else 100,
        102 if others else 100,
    ]


def test_an_exclusion_takes_effect_at_the_start_of_its_date():
    midnight = ns("2024-02-02T00:00Z")
    exchanges = [ExchangeFacts(exchange=name) for name in "xy"]
    exchanges.append(ExchangeFacts(exchange="y", effective_from="2024-02-02", excluded=True))
    trades = columns(
        [Trade(midnight - 9 * SECOND_NS, price, exchange=name) for name, price in (("x", 100), ("y", 102))]
    )
    rates = published(run({}, MarketData(trades=trades, until_ns=midnight, exchanges=exchanges)))[1]
    assert [rates[time, "blended", "A"][1] for time in (midnight - 5 * SECOND_NS, midnight)] == ["101.0", "100.0"]


def two_members(trades, exchanges=(), until_ns=NOW + 10 * SECOND_NS, **rules):
    """A is 60% of the index at a price of 6, and B 40% at 4."""
    days = [market_day(day, {"A": 6, "B": 4}) for day in dates("2024-01-20", "2024-01-31")]
    return run(
        monthly_index(**rules), MarketData(facts("A", "B"), days, columns(trades), until_ns, exchanges=exchanges)
    )


class TestExtendedRates:
    EXCHANGES = (
        ExchangeFacts(exchange="rated", rating="A", us_access=True),
        ExchangeFacts(exchange="home", rating="C", us_access=True),
        ExchangeFacts(exchange="abroad", rating="C", us_access=False),
    )

    def last_levels(self, *trades_in_b, fallback=True):
        """The last tick up to the close and the settlement, each with whether it is flagged extended."""
        pricing = {"spot": "blended", "settlement": "blended-settlement", "extended_fallback": fallback}
        trades = [Trade(ago(9), 6, exchange="rated"), *(each._replace(base="B") for each in trades_in_b)]
        levels = [
            each
            for each in payloads(two_members(trades, self.EXCHANGES, pricing=pricing), "level")
            if each.time_ns == NOW
        ]
        return [(level.text, "extended" in flag_names(level), level.flagged_assets) for level in levels]

    def test_they_stand_in_for_a_missing_rate(self):
        trades = Trade(ago(9), 5, exchange="home"), Trade(ago(9), 5.2, exchange="abroad")
        assert self.last_levels(*trades) == [("1110.00", True, ["B"])] * 2
        assert self.last_levels(*trades, fallback=False) == [("1000.00", False, ["B"])] * 2

    def test_they_need_an_exchange_in_the_us(self):
        assert self.last_levels(Trade(ago(9), 5, exchange="abroad")) == [("1000.00", False, ["B"])] * 2

    def test_a_fresh_rate_of_its_own_comes_first(self):
        trades = Trade(ago(9), 5, exchange="home"), Trade(ago(9), 4.9, exchange="rated")
        assert self.last_levels(*trades) == [("1090.00", False, [])] * 2

    def test_they_stand_in_for_a_stale_rate(self):
        trades = Trade(ago(3700), 5, exchange="rated"), Trade(ago(9), 5, exchange="home")
        assert self.last_levels(*trades) == [("1100.00", True, ["B"])] * 2

    def test_they_give_the_weights_too(self):
        pricing = {"spot": "blended", "settlement": "blended-settlement", "extended_fallback": True}
        schedule = {"months": [1, 2], "business_day": 2, "announce_days_ahead": 2, "weight_days_ahead": 1}
        trades = [Trade(ago(9), 6, exchange="rated"), Trade(ago(9), 14, exchange="home", base="B")]
        events = two_members(trades, self.EXCHANGES, pricing=pricing, schedule=schedule)
        assert [each.weight for each in payloads(events, "composition")[-1].constituents] == [0.3, 0.7]


@pytest.mark.parametrize(("third", "flagged"), [({}, False), ({"quote": "USDC"}, True), ({"exchange": "y"}, True)])
def test_a_member_with_fewer_than_three_exchanges_is_flagged(third, flagged):
    trades = [Trade(ago(3700), 6, exchange=name) for name in "xyz"] + [
        Trade(ago(9), 4, exchange=name, base="B") for name in "xy"
    ]
    trades.append(Trade(ago(9), 4, **{"exchange": "z", "base": "B"} | third))
    rules = {"pricing": {"spot": "vwap-60m", "settlement": "vwap-60m-close"}, "monitoring": {"min_exchanges": 3}}
    notices = [each.message for each in payloads(two_members(trades, **rules), "notice")]
    assert notices == ["On 2024-02-01, fewer than 3 exchanges contribute to the rates of: B (2)."] * flagged


def test_a_member_that_stays_short_of_exchanges_is_not_flagged_again():
    times = [NOW + day * DAY_NS + minutes * MINUTE_NS for day in (0, 1) for minutes in (-70, 2)]
    days = [market_day(day, {"A": 6}) for day in dates("2024-01-20", "2024-01-31")]
    data = MarketData(facts("A"), days, columns([Trade(time, 6) for time in times]))
    events = run(monthly_index(selection=None, monitoring={"min_exchanges": 3}), data, tick_interval_ns=MINUTE_NS)
    assert [each.partial for each in payloads(events, "close")] == [False, False]
    assert [each.message[:13] for each in payloads(events, "notice") if each.index] == ["On 2024-02-01"]
