"""What the connectors do with gaps, refusals, limits and history."""

import json
import logging
import subprocess
import sys
import time
from itertools import pairwise

import pytest

from indexsmith.core.times import HOUR_NS, MINUTE_NS, SECOND_NS
from indexsmith.ingest.live.rest import MAX_MESSAGE_BYTES, backoff_s
from indexsmith.ingest.live.subscriptions import symbols_to_follow
from indexsmith.ingest.venues.through_ccxt import CcxtVenue
from indexsmith.v1.facts_pb2 import AssetFacts
from tests.following import follow, without_times
from tests.stand_ins.exchanges import DROP, EXCHANGES, Bitstamp, Coinbase, Gemini, Kraken, Print
from tests.support import ns

NOW = ns("2026-03-02T12:00Z")


def prints(count, pair="BTC/USD", end_ns=NOW, step_ns=SECOND_NS):
    return [Print(pair, number, end_ns - (count - number) * step_ns, 100 + number) for number in range(1, count + 1)]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (Coinbase, {"type": "subscribe", "product_ids": ["BTC-USD"], "channels": ["matches", "heartbeat"]}),
        (Kraken, {"method": "subscribe", "params": {"channel": "trade", "symbol": ["BTC/USD"], "snapshot": False}}),
        (Bitstamp, {"event": "bts:subscribe", "data": {"channel": "live_trades_btcusd"}}),
        (Gemini, {"type": "subscribe", "subscriptions": [{"name": "l2", "symbols": ["BTCUSD"]}]}),
    ],
)
def test_it_subscribes_only_to_the_dollar_pairs_that_are_wanted(kind, expected):
    exchange = kind(["BTC/USD", "BTC/EUR", "ETH/USD"])
    follow(exchange, NOW, {"BTC": "bitcoin", "NONE": "unlisted"}, quotes=("USD", "USDC"))
    assert exchange.received == [expected]


def test_a_newly_wanted_asset_is_subscribed_and_one_no_longer_wanted_is_dropped():
    exchange = Coinbase(["BTC/USD", "ETH/USD"])

    def change(connector, _):
        if exchange.has_played:
            connector.follow({"ETH": "ether"})

    found = follow(exchange, NOW, {"BTC": "bitcoin"}, lambda _: len(exchange.received) == 2, meanwhile=change)
    assert [each["product_ids"] for each in exchange.received] == [["BTC-USD"], ["ETH-USD"]]
    assert [each.asset for each in found.dropped] == ["bitcoin"]


def test_coinbases_heartbeat_shows_the_loss_of_a_last_trade():
    book = prints(3)
    assert follow(Coinbase(["BTC/USD"], book, [book[:1]]), NOW).trades == book


def test_trades_out_of_order_are_no_gap():
    one, two, three = book = prints(3)
    exchange = Kraken(["BTC/USD"], [], [[one, three, two]])
    found = follow(exchange, NOW)
    assert (sorted(found.trades), found.gaps) == (book, [])


@pytest.mark.parametrize("kind", [Bitstamp, Gemini])
def test_a_break_that_cannot_be_made_good_is_a_gap_by_time(kind):
    book = prints(3)
    exchange = kind(["BTC/USD"], book, [[book[0], DROP], [book[2]]])
    exchange.refuse("/btcusd", times=99, status=404, text="gone")
    found = follow(exchange, NOW)
    (gap,) = found.gaps
    assert (gap.market.base, gap.missing, gap.reason) == ("BTC", 0, "HTTP 404: gone")
    assert gap.from_ns <= book[1].time_ns <= gap.to_ns
    assert found.trades == [book[0], book[2]]


def test_a_full_page_of_geminis_latest_trades_does_not_pass_for_the_whole_gap():
    book = prints(600, step_ns=10**7)
    exchange = Gemini(["BTC/USD"], book, [[book[0], DROP], []])
    rows = [{"tid": each.id, "timestampms": each.time_ns // 10**6, "price": 1, "amount": 1} for each in book[100:]]
    exchange.refuse("trades", times=99, status=200, text=json.dumps(rows))
    (gap,) = follow(exchange, NOW).gaps
    assert "may not reach back" in gap.reason


def test_krakens_trades_of_one_instant_are_not_skipped_at_the_end_of_a_page():
    book = [each._replace(time_ns=NOW - 2 * SECOND_NS) if each.id == 4 else each for each in prints(5)]
    exchange = Kraken(["BTC/USD"], book, [[book[0], book[4]]])
    exchange.page_size = 3
    found = follow(exchange, NOW)
    assert (sorted(found.trades), found.gaps) == (book, [])


def test_trades_too_old_for_ingest_are_a_gap_and_the_rest_are_fetched():
    book = prints(4, step_ns=40 * MINUTE_NS)
    found = follow(Coinbase(["BTC/USD"], book, [[book[0], book[3]]]), NOW)
    assert sorted(found.trades) == book[2:]
    assert [(gap.missing, gap.first_id, gap.last_id) for gap in found.gaps] == [(1, "2", "2")]


def test_a_429_holds_requests_back_for_as_long_as_it_says():
    book = prints(3)
    exchange = Coinbase(["BTC/USD"], book, [[book[0], book[2]]])
    exchange.refuse("trades", headers={"Retry-After": "1"})
    assert sorted(follow(exchange, NOW).trades) == book
    refused, retried = exchange.asked("trades")
    assert retried.time_s - refused.time_s >= 1


def test_krakens_rate_limit_comes_in_a_good_reply():
    book = prints(3)
    exchange = Kraken(["BTC/USD"], book, [[book[0], book[2]]])
    exchange.refuse("Trades", times=4, status=200, text='{"error": ["EGeneral:Too many requests"]}')
    found = follow(exchange, NOW)
    assert (sorted(found.trades), found.gaps) == (book, [])


def test_requests_keep_to_the_exchanges_pace():
    book = prints(8)
    exchange = Coinbase(["BTC/USD"], book, [[book[0], book[7]]])
    exchange.page_size, exchange.requests_per_s = 1, 10
    follow(exchange, NOW)
    times_s = [each.time_s for each in exchange.requests if each.path != "/stream"]
    assert len(times_s) >= 7
    assert times_s[-1] - times_s[0] >= (len(times_s) - 2) / 10


def test_reconnects_back_off_with_jitter():
    exchange = Coinbase(["BTC/USD"], scripts=[[DROP]] * 6)
    follow(exchange, NOW)
    waits_s = [later.time_s - each.time_s for each, later in pairwise(exchange.asked("stream"))]
    assert all(wait_s >= 0.02 * 2**number for number, wait_s in enumerate(waits_s))
    samples = {backoff_s(3, 5) for _ in range(50)}
    assert len(samples) > 40
    assert min(samples) >= 40
    assert max(samples) <= 60
    assert backoff_s(10_000, 5) <= 90


def test_bitstamps_request_to_reconnect_is_obeyed():
    book = prints(2)
    exchange = Bitstamp(["BTC/USD"], book, [[book[0], {"event": "bts:request_reconnect"}], []])
    assert follow(exchange, NOW).trades == book
    assert len(exchange.asked("stream")) == 2


def test_a_quiet_bitstamp_is_asked_for_a_heartbeat():
    exchange = Bitstamp(["BTC/USD"])
    exchange.heartbeats = lambda _: []
    follow(exchange, NOW, until=lambda _: len(exchange.received) > 1)
    assert exchange.received[1] == {"event": "bts:heartbeat"}


def test_a_frame_over_the_limit_ends_the_connection_and_loses_nothing(caplog):
    book = prints(2)
    exchange = Gemini(["BTC/USD"], book, [[book[0], " " * (MAX_MESSAGE_BYTES + 1)], []])
    with caplog.at_level(logging.WARNING):
        assert follow(exchange, NOW).trades == book
    assert f"exceeds limit {MAX_MESSAGE_BYTES}" in caplog.text


@pytest.mark.parametrize(
    ("text", "reason"),
    [(" " * (MAX_MESSAGE_BYTES + 1), "over the limit of 16 MiB"), ("<html>", "not JSON"), ("[1]", "cannot be read")],
    ids=["large", "html", "shape"],
)
def test_a_reply_that_cannot_be_used_leaves_a_gap_with_its_cause(text, reason):
    book = prints(3)
    exchange = Coinbase(["BTC/USD"], book, [[book[0], book[2]]])
    exchange.refuse("trades", times=99, status=200, text=text)
    (gap,) = follow(exchange, NOW).gaps
    assert (gap.missing, reason in gap.reason) == (1, True)


def test_a_frame_or_a_reply_over_the_limit_is_refused_within_a_gibibyte():
    capped = "import resource, pytest; resource.setrlimit(resource.RLIMIT_DATA, (1 << 30,) * 2); pytest.main()"
    line = [sys.executable, "-c", capped, "-q", __file__, "-k", "loses_nothing or (its_cause and large)"]
    assert "2 passed" in subprocess.run(line, capture_output=True, text=True, timeout=120).stdout


@pytest.mark.parametrize("price", ["NaN", "inf", "-1", "0", None, "x"])
def test_a_trade_with_no_usable_price_is_fetched_again(price):
    book = prints(3)
    exchange = Coinbase(["BTC/USD"], book)
    exchange.scripts = [[book[0], json.dumps(exchange.frame(book[1]) | {"price": price}), book[2]]]
    assert sorted(follow(exchange, NOW).trades) == book


@pytest.mark.parametrize(
    ("name", "value"), [("coinbase", 1000), ("kraken", 1040), ("bitstamp", 1000), ("gemini", 1000)]
)
def test_warming_fetches_the_last_hour_and_the_volumes(name, value):
    """A candle is 10 units from 90 to 110. Kraken gives its own mean price, 104; for the others it is estimated."""
    now_ns = time.time_ns() // SECOND_NS * SECOND_NS
    book = prints(20, end_ns=now_ns, step_ns=7 * MINUTE_NS)
    exchange = EXCHANGES[name](["BTC/USD"], book)
    exchange.page_size = 4
    found = follow(exchange, until=lambda found: len(found.coverage) == 2, warms=True)
    assert found.trades == book[-9:]
    cold, warm = found.coverage
    assert cold.trades_from_ns >= now_ns
    assert not cold.HasField("hours")
    assert warm.trades_from_ns == pytest.approx(cold.trades_from_ns - HOUR_NS, abs=2 * MINUTE_NS)
    assert (len(warm.hours.starts_ns), len(warm.days.starts_ns)) == (24, 185)
    assert (set(warm.days.quantities), set(warm.days.values)) == ({10}, {value})


def test_a_market_with_no_history_stays_cold_and_says_so():
    exchange = Coinbase(["BTC/USD"])
    exchange.refuse("trades", times=99, status=404)
    found = follow(exchange, NOW, until=lambda found: found.warnings, warms=True)
    assert [each.trades_from_ns for each in found.coverage] == [NOW]
    assert found.warnings[0].startswith("coinbase BTC-USD: no history (HTTP 404")


def test_ccxt_gives_each_trade_once_through_a_drop():
    """ccxt's own Bitstamp client, against the stand-in."""
    now_ns = time.time_ns() // SECOND_NS * SECOND_NS
    book = prints(6, end_ns=now_ns, step_ns=10 * SECOND_NS)
    old = Print("BTC/USD", 0, now_ns - 20 * MINUTE_NS, 100)
    exchange = Bitstamp(["BTC/USD"], [old, *book[3:]], [[*book[:2], DROP], [book[1], *book[2:4], book[5]]])
    exchange.heartbeats = lambda _: []

    def make_venue():
        api = {"public": f"{exchange.url}/api", "private": f"{exchange.url}/api", "ws": exchange.addresses["stream"]}
        return CcxtVenue("bitstamp", urls={"api": api}, rateLimit=1)

    found = follow(exchange, until=lambda found: len(found.trades) >= 6, make_venue=make_venue)
    assert (without_times(found.trades), found.gaps) == (without_times(book), [])


def test_symbols_follow_listings_and_a_shared_one_is_not_guessed():
    rows = [
        AssetFacts(asset="usd-coin", symbol="USDC"),
        AssetFacts(asset="polygon", symbol="POL", venue_symbols=["gemini:MATIC"]),
        AssetFacts(asset="elsewhere", symbol="ELS", exchanges=["kraken"]),
        AssetFacts(asset="one", symbol="TWIN"),
        AssetFacts(asset="other", symbol="TWIN"),
    ]
    wanted, doubts = symbols_to_follow(["polygon", "elsewhere", "one"], {row.asset: row for row in rows}, "gemini")
    assert wanted == {"USDC": "usd-coin", "MATIC": "polygon"}
    assert [doubt.split(",")[0] for doubt in doubts] == ["one is not followed on gemini"]
