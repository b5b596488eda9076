import math

import pytest

from indexsmith.core.times import SECOND_NS
from indexsmith.ingest.feed import MarketData, start_submission
from indexsmith.runtime.in_process import run_in_process
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.market_pb2 import MarketDay, TradeBatch
from indexsmith.v1.run_pb2 import IndexDefined
from indexsmith.v1.submission_pb2 import ClockReading, Submission
from tests.support import Trade, columns, facts, market_day, ns, payloads, published


def at(time):
    return ns(f"2025-03-03T{time}Z")


def trades(*rows):
    return Submission(trades=columns(rows, named=False).to_batch())


def clock(time, live=False):
    return Submission(clock=ClockReading(time_ns=at(time), live=live))


def ingest(*submissions, **settings):
    events = run_in_process([start_submission("test", {}, [], **settings), *submissions])
    return [event for event in events if not event.HasField("rate_rules")]


def rates(events, method="vwap-60m", asset="A"):
    return {key[0]: float(value[1]) for key, value in published(events)[1].items() if key[1:] == (method, asset)}


def reasons(events):
    return [each.reason for each in payloads(events, "rejection")]


def test_a_trade_sent_again_counts_once():
    first, second = Trade(at("12:00:00"), 100, trade_id="1"), Trade(at("12:00:01"), 110, trade_id="2")
    events = ingest(trades(first, second), trades(second), clock("12:00:05"))
    assert rates(events) == {at("12:00:05"): 105}
    assert not reasons(events)


def test_one_id_on_two_exchanges_is_two_trades():
    both = [Trade(at("12:00:00"), price, 1, exchange, trade_id="1") for price, exchange in [(100, "x"), (110, "y")]]
    assert rates(ingest(trades(*both), clock("12:00:05"))) == {at("12:00:05"): 105}


def test_an_id_with_another_price_is_rejected_and_kept():
    first = Trade(at("12:00:00"), 100, trade_id="1")
    events = ingest(trades(first), trades(first._replace(price=200)), clock("12:00:05"))
    assert rates(events) == {at("12:00:05"): 100}
    assert payloads(events, "rejection")[0].refused.trades.prices == [200]


def test_a_late_trade_counts_from_the_next_tick():
    events = ingest(
        trades(Trade(at("12:00:00"), 100)), clock("12:00:05"), trades(Trade(at("12:00:01"), 110)), clock("12:00:10")
    )
    assert rates(events) == {at("12:00:05"): 100, at("12:00:10"): 105}


def test_a_late_trade_does_not_replace_a_later_last_price():
    events = ingest(trades(Trade(at("12:00:03"), 100)), trades(Trade(at("12:00:01"), 110)), clock("12:00:05"))
    assert rates(events, "blended") == {at("12:00:05"): 100}


def test_a_trade_from_the_future_waits_for_its_time():
    both = trades(Trade(at("11:59:58"), 100), Trade(at("12:05:00"), 200), Trade(at("13:00:00"), 900))
    events = ingest(both, clock("12:05:05", live=True), wall_ns=at("11:59:59"))
    assert [rates(events)[at(time)] for time in ("12:00:00", "12:05:00", "12:05:05")] == [100, 100, 150]
    assert reasons(events) == ["trades stamped more than ten minutes ahead of the platform's clock"]


@pytest.mark.parametrize(("arrival", "expected"), [("21:00:05", 175), ("21:00:10", 100)])
def test_a_settlement_takes_late_trades_until_its_grace_period_ends(arrival, expected):
    late = trades(Trade(at("20:59:59"), 200, 3))
    events = ingest(trades(Trade(at("20:30:00"), 100)), clock(arrival), late, clock("21:00:30"))
    assert rates(events, "blended-settlement") == {at("21:00:00"): expected}


@pytest.mark.parametrize(("first", "partial"), [("20:00:04", False), ("20:00:05", True)])
def test_a_close_says_whether_its_whole_hour_was_ticked(first, partial):
    (close,) = payloads(ingest(trades(Trade(at(first), 100)), clock("21:01:00")), "close")
    assert close.partial == partial


def test_a_silence_is_ticked_through():
    ticks = payloads(ingest(trades(Trade(at("12:00:00"), 100)), clock("12:10:02")), "tick")
    assert [tick.time_ns for tick in ticks] == list(range(at("12:00:05"), at("12:10:01"), 5 * SECOND_NS))


def test_a_long_gap_is_jumped_on_the_record_and_every_date_is_closed():
    later = ns("2025-03-06T12:00Z")
    events = ingest(
        trades(Trade(at("12:00:00"), 100)),
        clock("12:00:05"),
        trades(Trade(later - 1, 7, base="B")),
        Submission(clock=ClockReading(time_ns=later)),
    )
    assert "jumps from 2025-03-03T12:00:05Z to 2025-03-06T12:00:00Z" in payloads(events, "notice")[0].message
    assert [(each.date[-2:], each.partial) for each in payloads(events, "close")] == [
        (f"0{n}", True) for n in (3, 4, 5)
    ]
    assert rates(events) == {at("12:00:05"): 100}
    assert rates(events, asset="B") == {later: 7}


def test_the_wall_clock_and_the_data_do_not_both_set_the_time():
    first = trades(Trade(at("12:00:00"), 100))
    assert not payloads(ingest(first, clock("12:00:05"), wall_ns=at("12:00:01")), "tick")
    assert not payloads(ingest(first, clock("12:00:05", live=True)), "tick")


@pytest.mark.parametrize(
    ("submission", "reason"),
    [
        (trades(Trade(at("10:59:59"), 100)), "more than an hour behind"),
        (trades(Trade(at("12:00:00"), math.nan)), "not a positive number"),
        (trades(Trade(at("12:00:00"), 100, -1)), "not a positive number"),
        (Submission(trades=TradeBatch(prices=[1])), "uneven columns"),
        (Submission(day=market_day("2025-02-30", {"a": 1})), "bad date"),
        (Submission(day=market_day("2025-03-01", {"a": math.inf})), "out of range"),
        (Submission(day=MarketDay(date="2025-03-01", assets=["a"])), "uneven columns"),
        (Submission(day=market_day("2025-03-03", {"a": 1})), "has not ended"),
        (Submission(facts=[AssetFacts(asset="a", flags=["stable"])]), "unknown flag"),
        (Submission(definitions=[IndexDefined(index="X", definition="{}")]), "invalid"),
    ],
)
def test_bad_input_is_recorded_with_its_reason_and_goes_no_further(submission, reason):
    _, rejected = ingest(submission, wall_ns=at("12:00:00"))
    assert reason in rejected.rejection.reason
    assert rejected.rejection.refused.SerializeToString() == submission.SerializeToString()


def test_a_shared_symbol_means_the_original_or_is_refused():
    rows = [
        AssetFacts(asset="ether", symbol="ETH"),
        AssetFacts(asset="bridged-ether", symbol="ETH", flags=["wrapped"]),
        AssetFacts(asset="toncoin", symbol="TON"),
        AssetFacts(asset="tokamak", symbol="TON"),
    ]
    events = ingest(Submission(facts=rows), trades(*(Trade(at("12:00"), 1, base=base) for base in ("ETH", "TON"))))
    assert [market.asset for market in payloads(events, "trades")[0].markets] == ["ether"]
    assert reasons(events) == [
        "trades in TON, which is the symbol of tokamak and toncoin (choose with --symbol TON=ASSET)"
    ]


def test_repeated_reference_data_changes_nothing():
    once = [Submission(facts=facts("a")), Submission(day=market_day("2025-03-01", {"a": 1}))]
    assert ingest(*once, *once) == ingest(*once)


def test_a_correction_names_what_it_supersedes_and_closes_no_date_again():
    events = ingest(
        Submission(facts=facts("a"), day=market_day("2025-03-01", {"a": 1})),
        Submission(facts=[AssetFacts(asset="a", flags=["meme"])], day=market_day("2025-03-01", {"a": 2})),
    )
    _, first_facts, first_day, new_facts, new_day = (event for event in events if event.stream == "ingest")
    assert new_facts.facts_recorded.supersedes == [first_facts.id]
    assert new_day.supersedes == first_day.id
    assert [event.market_day.HasField("close") for event in (first_day, new_day)] == [True, False]


def test_a_daily_row_does_not_close_a_date_that_trades_have_closed():
    events = ingest(
        trades(Trade(at("20:30:00"), 100)), clock("21:01:00"), Submission(day=market_day("2025-03-03", {"A": 1}))
    )
    assert len(payloads(events, "close")) == 1
    assert not payloads(events, "market_day")[0].HasField("close")


def test_a_run_keeps_its_settings_and_says_so():
    assert len(ingest(start_submission("again", {}, []))) == 1
    events = ingest(
        start_submission("again", {}, [], tick_interval_ns=SECOND_NS), trades(Trade(at("12:00"), 1)), clock("12:00:10")
    )
    assert len(payloads(events, "tick")) == 2
    assert "A run keeps those it began with" in payloads(events, "notice")[0].message


def test_a_receipt_counts_each_outcome():
    good = Trade(at("12:00:00"), 100, trade_id="1")
    submission = trades(good, good, good._replace(price=0, trade_id="2"))
    submission.token = "mine"
    (receipt,) = payloads(ingest(submission, Submission(token="mine", wants_receipt=True)), "receipt")
    assert {(each.outcome, each.count, each.rejected) for each in receipt.tallies} == {
        ("trades recorded", 1, False),
        ("trades already recorded", 1, False),
        ("trades whose price or quantity is not a positive number", 1, True),
    }


def test_a_file_of_many_hours_imported_again_is_already_recorded():
    rows = [Trade(at(f"{hour}:00:00"), 100 + hour, trade_id=str(hour)) for hour in (10, 12, 14)]
    data = MarketData(trades=columns(rows, named=False))
    once, twice = (ingest(*list(data.submissions()) * times, tick_interval_ns=60 * SECOND_NS) for times in (1, 2))
    assert (reasons(twice), payloads(twice, "trades")) == ([], payloads(once, "trades"))
    assert published(twice) == published(once)
