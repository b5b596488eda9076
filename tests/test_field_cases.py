"""Kinds of fault that others in this field have shipped, each with its right answer."""

from datetime import date

import pytest

from indexsmith.core.labels import flag_names
from indexsmith.core.times import MILLISECOND_NS, MINUTE_NS, SECOND_NS
from indexsmith.ingest.feed import MarketData, start_submission
from indexsmith.methodology.calendar import close_ns
from indexsmith.runtime.in_process import run_in_process
from indexsmith.v1.action_pb2 import ACTION_KIND_REDENOMINATE, Action
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.submission_pb2 import ClockReading, Submission
from tests.following import follow
from tests.stand_ins.exchanges import DROP, EXCHANGES, Coinbase, Kraken, Print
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
)

NOON = ns("2024-02-02T12:00Z")


def trade(number, price=100, quantity=1, time_ns=NOON - MINUTE_NS):
    return Print("BTC/USD", number, time_ns, price, quantity)


def sent(*trades):
    return Submission(trades=columns(trades, named=False).to_batch())


def events_by_noon(*submissions, live=False):
    start = start_submission("test", {}, [], wall_ns=NOON - SECOND_NS if live else None)
    return list(run_in_process([start, *submissions, Submission(clock=ClockReading(time_ns=NOON, live=live))]))


def rates_at_noon(*submissions, method="vwap-60m", **options):
    rates = published(events_by_noon(*submissions, **options))[1]
    return {key[2]: float(text) for key, (_, text, _) in rates.items() if key[:2] == (NOON, method)}


def history(prices, first="01-31", last="02-01", **options):
    return [market_day(day, prices, **options) for day in dates(f"2024-{first}", f"2024-{last}")]


def closes(events):
    return [level.text for level in payloads(events, "level") if level.date]


def test_epoch_units_change_within_one_archive(cli, write):
    """The first is in the window that ends at midnight, and the second in the one that ends a millisecond later."""
    path = write("t.csv", "time,base,quote,price,quantity\n1735689599999,A,USD,100,1\n1735689600000000,A,USD,200,1\n")
    ask = ["rates", path, "--exchange", "x", "--method", "vwap-60m"]
    ends = ["2024-12-31T23:59:59.999Z", "2025-01-01T00:00:00Z", "2025-01-01T00:00:00.001Z"]
    assert [cli(*ask, "--at", end, "--format", "csv").rows[0]["rate"] for end in ends] == ["", "100.0", "150.0"]


@pytest.mark.parametrize("name", EXCHANGES)
def test_trades_sent_again_after_a_reconnect(name):
    book = [trade(1, 100), trade(2, 110)]
    found = follow(EXCHANGES[name](["BTC/USD"], book, [[*book, DROP], book[1:]]), NOON)
    assert found.trades == book
    assert rates_at_noon(*found.submissions) == {"BTC": 105}


@pytest.mark.parametrize("name", EXCHANGES)
def test_trades_lost_during_a_disconnect_are_fetched(name):
    book = [trade(number) for number in range(1, 7)]
    found = follow(EXCHANGES[name](["BTC/USD"], book, [[*book[:2], DROP], book[5:]]), NOON)
    assert (sorted(found.trades), found.gaps) == (book, [])


@pytest.mark.parametrize("kind", [Coinbase, Kraken])
def test_trades_lost_during_a_disconnect_are_a_gap_on_the_record_if_they_cannot_be_fetched(kind):
    found = follow(kind(["BTC/USD"], [], [[trade(1), trade(2), DROP], [trade(6)]]), NOON)
    (gap,) = payloads(events_by_noon(*found.submissions), "gap")
    assert (gap.market.base, gap.missing, gap.first_id, gap.last_id) == ("BTC", 3, "3", "5")


@pytest.mark.parametrize("name", ["coinbase", "kraken", "gemini"])
def test_paging_by_time_skips_equal_stamps(name):
    """Bitstamp has no pages. Kraken's cursor is a time, but one in nanoseconds."""
    step_ns = 1000 if name == "kraken" else 0
    three = [trade(number, time_ns=NOON - 30 * SECOND_NS + number * step_ns) for number in (2, 3, 4)]
    book = [trade(1), *three, trade(5, time_ns=NOON - MILLISECOND_NS)]
    exchange = EXCHANGES[name](["BTC/USD"], book, [[book[0], DROP], [book[4]]])
    exchange.page_size = 2
    assert sorted(follow(exchange, NOON).trades) == book


@pytest.mark.parametrize("name", EXCHANGES)
def test_a_venue_sends_a_trade_and_then_its_update(name):
    first = trade(7, quantity=2)
    exchange = EXCHANGES[name](["BTC/USD"], [first], [[first, first._replace(time_ns=first.time_ns + SECOND_NS)]])
    assert [each.quantity for each in follow(exchange, NOON).trades] == [2]


def test_a_symbol_passes_to_a_new_asset():
    rows = [
        AssetFacts(asset="terra-classic", symbol="LUNA"),
        AssetFacts(asset="terra-classic", symbol="LUNC", effective_from="2022-05-28"),
        AssetFacts(asset="terra-2", symbol="LUNA", effective_from="2022-05-28"),
    ]
    both = sent(Trade("2022-01-10T00:00Z", 70, base="LUNA"), Trade("2022-07-10T00:00Z", 2, base="LUNA"))
    (batch,) = payloads(list(run_in_process([start_submission("t", {}, []), Submission(facts=rows), both])), "trades")
    assert [batch.markets[index].asset for index in batch.market_indexes] == ["terra-classic", "terra-2"]


def test_an_asset_changes_its_symbol_venue_by_venue():
    rows = [*facts("B"), AssetFacts(asset="polygon", symbol="POL", venue_symbols=["slow:MATIC"], exchange_count=3)]
    trades = [
        Trade(NOON, 1, base="B"),
        Trade(NOON, 0.40, exchange="slow", base="MATIC"),
        Trade(NOON + 10 * SECOND_NS, 0.40, exchange="quick", base="POL"),
    ]
    events = run(monthly_index(), MarketData(rows, history({"polygon": 0.40, "B": 1}), columns(trades, named=False)))
    assert {asset for *_, asset in published(events)[1]} == {"polygon", "B"}
    ticks = [(level.text, list(level.flagged_assets)) for level in payloads(events, "level") if not level.date]
    assert ticks == [("1000.00", [])] * 3


@pytest.mark.parametrize("symbol", ["XBT", "BTC"])
def test_one_venue_has_two_names_for_an_asset(symbol):
    book = [trade(number) for number in (1, 2, 3)]
    exchange = Kraken(["BTC/USD"], book, [[book[0], book[2]]])
    found = follow(exchange, NOON, {symbol: "bitcoin"})
    assert exchange.received[0]["params"]["symbol"] == ["BTC/USD"]
    assert exchange.asked("Trades")[0].query["pair"] == "XBTUSD"
    assert (sorted(found.trades), found.markets) == (book, {("kraken", "BTC", "bitcoin")})


@pytest.mark.parametrize(
    ("name", "refusal"),
    [
        ("kraken", {"method": "subscribe", "success": False, "symbol": "BTC/USD", "error": "not supported"}),
        ("coinbase", {"type": "error", "message": "Failed to subscribe", "reason": "not supported"}),
        ("bitstamp", {"event": "bts:error", "channel": "", "data": {"message": "not supported"}}),
        ("gemini", {"result": "error", "reason": "not supported"}),
    ],
)
def test_a_refused_subscription_is_an_error(name, refusal):
    found = follow(EXCHANGES[name](["BTC/USD"], scripts=[[refusal]]), NOON)
    (gap,) = payloads(events_by_noon(*found.submissions), "gap")
    assert gap.market.exchange == name
    assert gap.reason.startswith("the subscription was refused")
    assert gap.reason.endswith("not supported")


def test_an_alias_means_something_else_elsewhere():
    rows = [
        AssetFacts(asset="bitcoin", symbol="BTC", venue_symbols=["kraken:XBT"]),
        AssetFacts(asset="x", symbol="XBT"),
    ]
    both = sent(Trade(NOON - 1, 60_000, 1, "kraken", "XBT"), Trade(NOON - 1, 0.01, 1, "other", "XBT"))
    assert rates_at_noon(Submission(facts=rows), both) == {"bitcoin": 60_000, "x": 0.01}


def test_a_stablecoin_is_taken_for_a_dollar():
    pairs = {("BTC", "USD"): 90, ("BTC", "USDC"): 100, ("USDC", "USD"): 0.90}
    trades = sent(*(Trade(NOON - 1, price, 1, "x", *pair) for pair, price in pairs.items()))
    assert rates_at_noon(trades, method="blended")["BTC"] == rates_at_noon(trades)["BTC"] == 90


def test_a_day_is_taken_for_24_hours():
    assert close_ns(date(2026, 10, 31)) == ns("2026-10-31T20:00Z")
    assert close_ns(date(2026, 11, 1)) == ns("2026-11-01T21:00Z")


@pytest.mark.parametrize("method", ["vwap-60m", "blended", "principal-market"])
def test_a_trade_from_the_future(method):
    both = sent(Trade(NOON - SECOND_NS, 100), Trade(NOON + 5 * MINUTE_NS, 102))
    assert rates_at_noon(both, method=method, live=True) == {"A": 100}


def test_one_silent_asset_stops_all():
    data = MarketData(facts("A", "B"), history({"A": 6, "B": 4}), columns([Trade(NOON, 7)]))
    level = payloads(run(monthly_index(), data), "level")[-1]
    assert (level.text, level.flagged_assets, flag_names(level)[0]) == ("1100.00", ["B"], "carried")


def capped(cap, **prices):
    index = monthly_index(
        selection={"count": 3, "upper": 3, "lower": 3}, weighting={"method": "market-cap", "cap": cap}
    )
    events = run_days(index, history(prices))
    (composition,) = payloads(events, "composition")
    return [each.weight for each in composition.constituents], " ".join(n.message for n in payloads(events, "notice"))


def test_clip_and_rescale_breaks_the_cap():
    weights, notices = capped(0.4, A=0.7, B=0.2, C=0.1)
    assert (weights, "cap" in notices) == (pytest.approx([0.4, 0.4, 0.2], rel=1e-14), False)


def test_a_cap_that_cannot_be_met():
    weights, notices = capped(0.3, A=0.7, B=0.2, C=0.1)
    assert (weights, "cap" in notices) == (pytest.approx([1 / 3] * 3, rel=1e-14), True)


def test_a_change_of_members_rewrites_history():
    index, prices = monthly_index(selection={"count": 3, "upper": 3, "lower": 3}), {"A": 4, "B": 3, "C": 2, "D": 1}
    before = history(prices, last="02-10")
    events = run_days(index, before + history(prices, "02-11", "03-05", supplies={"A": 1, "D": 900}))
    assert [sorted(each.members) for each in payloads(events, "selection")] == [list("ABC"), list("BCD")]
    assert closes(events) == ["1000.00"] * 35
    assert payloads(events, "level")[:11] == payloads(run_days(index, before), "level")


def test_redenomination():
    days = history({"A": 6, "B": 4}) + history({"A": 0.6, "B": 4}, "02-02", "03-01", supplies={"A": 1000})
    data = MarketData(facts("A", "B"), days)
    assert "460.00" in closes(run(monthly_index(), data))
    data.actions = [Action(kind=ACTION_KIND_REDENOMINATE, asset="A", ratio=10, date="2024-02-02")]
    assert set(closes(run(monthly_index(), data))) == {"1000.00"}
