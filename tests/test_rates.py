"""Each expected rate is worked by hand from the rule, or by the plain calculation in fractions below."""

import random
from fractions import Fraction

import pytest

from indexsmith.core.times import HOUR_NS, MINUTE_NS, SECOND_NS
from indexsmith.ingest.feed import MarketData
from indexsmith.rates.lookup import rates_at
from tests.support import Trade, columns, ns, published, run

NOW = ns("2025-03-03T21:00Z")  # The close.


def ago(minutes=0, seconds=0):
    return NOW - minutes * MINUTE_NS - seconds * SECOND_NS


def rate(method, trades, at=NOW, asset="A"):
    found = {each.asset: each for each in rates_at(columns(trades), method, at)}[asset]
    return found.value and pytest.approx(found.value, rel=1e-13), found.status


def on_each(prices, time):
    return [Trade(time, price, exchange=f"e{number}") for number, price in enumerate(prices) if price]


class TestVwap:
    def test_weights_by_quantity_across_exchanges(self):
        assert rate("vwap-60m", [Trade(ago(50), 100, 1), Trade(ago(1), 200, 3, "y")]) == (175, "ok")

    def test_the_window_includes_its_start_and_excludes_its_end(self):
        trades = [Trade(ago(60) - 1, 1), Trade(ago(60), 100), Trade(NOW - 1, 200), Trade(NOW, 9999)]
        assert rate("vwap-60m", trades) == (150, "ok")

    def test_the_window_is_exact_between_ticks(self):
        trades = [Trade(ago(60, -1), 1), Trade(ago(60, -2), 100), Trade(ago(0, -1), 200)]
        assert rate("vwap-60m", trades, at=ago(0, -2)) == (150, "ok")

    def test_only_dollar_trades_count(self):
        others = [Trade(ago(1), 50, quote="USDC"), Trade(ago(1), 70, quote="EUR"), Trade(ago(1), 1, base="USDC")]
        assert rate("vwap-60m", [Trade(ago(2), 100), *others]) == (100, "ok")

    @pytest.mark.parametrize("silent_minutes", [61, 60 * 24 * 400])
    def test_a_silent_asset_holds_its_last_value_and_stops_no_other(self, silent_minutes):
        trades = [Trade(ago(silent_minutes + 9), 90), Trade(ago(silent_minutes), 100), Trade(ago(1), 7, base="B")]
        assert rate("vwap-60m", trades) == (100, "stale")
        assert rate("vwap-60m", trades, asset="B") == (7, "ok")

    def test_no_trade_yet_is_no_rate(self):
        assert rate("vwap-60m", [Trade(ago(-5), 100)]) == (None, "missing")

    def test_a_huge_trade_leaves_no_trace_once_out_of_the_window(self):
        trades = [Trade(ago(61), 1e6, 1e12), Trade(ago(30), 1e-10, 1e-3)]
        assert rates_at(columns(trades), "vwap-60m", NOW)[0].value == pytest.approx(1e-10, rel=1e-15, abs=0)


class TestBlended:
    def test_last_prices_weighted_by_the_days_quantity(self):
        trades = [Trade(ago(600), 90, 2), Trade(ago(1), 100, 1), Trade(ago(1), 104, 1, "y")]
        assert rate("blended", trades) == (101, "ok")

    def test_markets_that_agree_give_exactly_their_price(self):
        assert rates_at(columns(on_each([100] * 3, ago(1))), "blended", NOW)[0].value == 100

    def test_the_quantity_is_of_the_running_hour_and_23_whole_hours(self):
        at, first_hour = ago(30), ns("2025-03-02T21:00Z")
        trades = [Trade(first_hour - 1, 100, 50), Trade(first_hour, 100, 2), Trade(ago(31), 100, 1)]
        assert rate("blended", [*trades, Trade(ago(31), 104, 1, "y")], at) == (101, "ok")

    @pytest.mark.parametrize(
        ("seconds", "penalty"),
        [(299, 1), (300, 0.8), (599, 0.8), (600, 0.6), (900, 0.4), (1200, 0.2), (1499, 0.2), (1500, 0.001)],
    )
    def test_the_penalty_for_age(self, seconds, penalty):
        trades = [Trade(ago(0, seconds), 100), Trade(ago(0, 1), 102, exchange="y")]
        assert rate("blended", trades) == ((100 * penalty + 102) / (penalty + 1), "ok")

    def test_a_rate_with_no_trade_in_25_minutes_is_stale(self):
        assert rate("blended", [Trade(ago(24), 100)]) == (100, "ok")
        assert rate("blended", [Trade(ago(25), 100)]) == (100, "stale")
        assert rate("blended", [Trade(ago(60 * 72), 100)]) == (100, "stale")

    def test_usdc_is_converted_at_its_rate(self):
        trades = [Trade(ago(1), 90), Trade(ago(1), 100, quote="USDC"), Trade(ago(1), 0.9, base="USDC")]
        assert rate("blended", trades) == (90, "ok")

    def test_without_a_usdc_rate_its_markets_are_left_out(self):
        assert rate("blended", [Trade(ago(1), 90), Trade(ago(1), 100, quote="USDC")]) == (90, "ok")
        assert rate("blended", [Trade(ago(1), 100, quote="USDC")]) == (None, "missing")

    @pytest.mark.parametrize(
        ("prices", "expected"),
        [
            pytest.param((100, 100, 200), 100, id="one bad print is left out"),
            pytest.param((100, 100, 105), (100 + 100 + 105) / 3, id="the upper edge is in"),
            pytest.param((100, 100, 105.01), 100, id="above it is out"),
            pytest.param((100, 100, 95.24), (100 + 100 + 95.24) / 3, id="the lower edge is a division"),
            pytest.param((100, 100, 95.23), 100, id="below it is out"),
            pytest.param((120, 121, 122), 121, id="a jump of all is followed"),
            pytest.param((120, 122, 100), 121, id="a jump of most is followed"),
            pytest.param((120, 122, 100, 100), 100, id="a jump of half is not"),
            pytest.param((100, 200), 150, id="two exchanges have no test"),
        ],
    )
    def test_outliers(self, prices, expected):
        trades = on_each([100] * len(prices), ago(1)) + on_each(prices, ago(0, 2))
        assert rate("blended", trades) == (expected, "ok")

    def test_one_active_exchange_cannot_move_the_rate_alone(self):
        assert rate("blended", on_each([100] * 3, ago(6)) + on_each([200], ago(0, 2))) == (100, "ok")

    def test_with_no_previous_rate_the_median_is_the_measure(self):
        assert rate("blended", on_each([100, 102, 500], ago(0, 2))) == (101, "ok")

    def test_two_markets_of_one_exchange_are_one_exchange(self):
        trades = [*on_each([100, 130], ago(0, 2)), Trade(ago(0, 2), 100, exchange="e0", quote="USDC")]
        assert rate("blended", [*trades, Trade(ago(1), 1, base="USDC")]) == (110, "ok")

    def test_the_outlier_test_uses_the_converted_price(self):
        trades = [*on_each([90, 90], ago(0, 2)), Trade(ago(0, 2), 103, quote="USDC"), Trade(ago(1), 0.9, base="USDC")]
        assert rate("blended", trades) == ((90 + 90 + 92.7) / 3, "ok")


class TestSettlement:
    def test_ticks_are_weighted_by_the_quantity_of_the_hour(self):
        trades = [Trade(ago(60) - 1, 1, 99), Trade(ago(60), 100, 1), Trade(NOW - 1, 200, 3), Trade(NOW, 9999)]
        assert rate("blended-settlement", trades) == (175, "ok")

    def test_it_averages_blended_ticks_and_not_trades(self):
        # The ticks are 100, for a quantity of 1, and then (100 + 3 * 104) / 4, for 3.
        trades = [Trade(ago(2), 100, 1), Trade(ago(1), 104, 3, "y")]
        assert rate("blended-settlement", trades) == ((100 + 3 * 103) / 4, "ok")

    def test_an_outliers_quantity_has_no_weight(self):
        trades = on_each([100] * 3, ago(3)) + on_each([102] * 3, ago(2)) + [Trade(ago(1), 500, 1000, "e0")]
        assert rate("blended-settlement", trades) == (101, "ok")

    def test_an_hour_without_trades_takes_the_last_blended_rate(self):
        assert rate("blended-settlement", [Trade(ago(90), 100)]) == (100, "stale")


def test_every_tick_of_a_random_market_agrees_with_exact_fractions():
    chance = random.Random(7)
    markets = [("x", "A", "USD"), ("y", "A", "USD"), ("y", "A", "USDC"), ("x", "USDC", "USD"), ("y", "USDC", "USD")]
    times = sorted(chance.sample(range(ago(100), NOW), 80))
    trades = [
        Trade(time, chance.uniform(0.9, 1) * (50 if market[1] == "A" else 1), chance.uniform(0.01, 9), *market)
        for time, market in zip(times, chance.choices(markets, k=80), strict=True)
    ]

    def mean(pairs):
        return sum(price * weight for price, weight in pairs) / sum(weight for _, weight in pairs) if pairs else None

    def blended(base, tick):
        pairs = []
        for market in (each for each in markets if each[1] == base):
            seen = [each for each in trades if each[3:6] == market and each.time < tick]
            conversion = blended("USDC", tick) if market[2] == "USDC" else 1
            if seen and conversion:
                steps = (tick - seen[-1].time) // (5 * MINUTE_NS)
                penalty = Fraction(5 - steps, 5) if steps < 5 else Fraction(1, 1000)
                pairs.append((Fraction(seen[-1].price) * conversion, penalty * sum(Fraction(t.quantity) for t in seen)))
        return mean(pairs)

    def in_window(start, end):
        return [each for each in trades if each.base == "A" and start <= each.time < end]

    _, rates = published(run({}, MarketData(trades=columns(trades), until_ns=ago(-1)), shard_count=3))
    ticks = range(ago(85), NOW + 1, 5 * SECOND_NS)
    expected = {(tick, "blended"): blended("A", tick) for tick in ticks}
    for tick in ticks:
        window = [each for each in in_window(tick - HOUR_NS, tick) if each.quote == "USD"]
        expected[tick, "vwap-60m"] = mean([(Fraction(each.price), Fraction(each.quantity)) for each in window])
    expected[NOW, "blended-settlement"] = mean(
        [
            (expected[tick, "blended"], Fraction(each.quantity))
            for tick in ticks[-720:]
            for each in in_window(tick - 5 * SECOND_NS, tick)
        ]
    )
    assert len(expected) == 2 * 1021 + 1
    assert {key: float(rates[*key, "A"][1]) for key in expected} == pytest.approx(expected, rel=1e-13)
