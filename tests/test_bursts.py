"""Frames that come together give what they would give one by one."""

import asyncio
import json
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexsmith.core.times import HOUR_NS, MINUTE_NS, SECOND_NS
from indexsmith.ingest.live import sockets
from indexsmith.ingest.live.connector import Connector
from indexsmith.ingest.live.outbox import Outbox
from indexsmith.ingest.live.rest import FeedError
from indexsmith.ingest.live.tape import Hole, Tape
from indexsmith.ingest.venues import base
from indexsmith.ingest.venues.base import Burst, Pair, Trade
from indexsmith.ingest.venues.registry import BUILT_IN
from indexsmith.v1.market_pb2 import Market
from tests.following import QUICK, follow
from tests.stand_ins.exchanges import DROP, EXCHANGES, Print
from tests.support import ns
from tests.test_feed_properties import spoiled

NOW = ns("2026-03-02T12:00Z")
PAIRS = ["BTC/USD", "ETH/USD", "SOL/USD"]


def as_rows(burst):
    (names, codes), ids, *figures, _ = burst.trades
    columns = [names[code].strip() for code in codes], map(str, ids), *(each.tolist() for each in figures)
    return list(map(Trade, *columns))


@pytest.mark.parametrize("name", BUILT_IN)
@settings(max_examples=150)
@given(data=st.data())
def test_any_frame_in_a_burst_gives_the_trades_that_it_gives_alone(name, data):
    venue, good = BUILT_IN[name], EXCHANGES[name]([]).frame(Print("BTC/USD", 7, NOW, 100.1, 0.3))
    odd = data.draw(spoiled(good)).decode(errors="replace")
    burst = venue.read_frames([*[json.dumps(good)] * 63, odd])
    if isinstance(burst, Burst) and 63 in burst.origins:
        assert as_rows(burst)[63:] == venue.read_frame(odd)
    assert list(burst) == venue.read_frame(json.dumps(good)) * 63 + venue.read_frame(odd)


@pytest.mark.parametrize("name", BUILT_IN)
@settings(max_examples=60)
@given(st.from_regex(r"[1-9][0-9]{0,20}\.[0-9]{1,25}(e-?[0-9])?", fullmatch=True), st.integers(0, 999_999_999))
def test_a_burst_reads_figures_and_stamps_to_the_bit(name, price, nanoseconds):
    frame = json.dumps(EXCHANGES[name]([]).frame(Print("BTC/USD", 7, NOW + 123 * 10**6, 54321.5)))
    fraction = f"{nanoseconds:09d}".rstrip("0") or "0"
    frame = frame.replace("54321.5", price).replace(":00.123000Z", f":00.{fraction}Z")
    (trade,) = set(as_rows(BUILT_IN[name].read_frames([frame] * 64)))
    assert trade.price == float(price)
    assert trade.time_ns == NOW + (nanoseconds if name in ("coinbase", "kraken") else 123 * 10**6)


@pytest.mark.parametrize("trade_id", ["7.0", "1e3", "9007199254740993.0"])
def test_an_id_that_is_no_whole_number_is_malformed_in_a_burst_too(trade_id):
    frame = json.dumps(EXCHANGES["coinbase"]([]).frame(Print("BTC/USD", trade_id, NOW, 1)))
    found = BUILT_IN["coinbase"].read_frames([frame] * 64)
    assert (type(found), set(map(type, found))) == (list, {base.Malformed})


@pytest.mark.parametrize(("flowing_s", "since_s"), [(0, -60), (100, 640)])
def test_frames_that_waited_in_a_socket_do_not_vouch_for_the_time_of_their_wait(flowing_s, since_s):
    """It has no room for ten minutes, then reads on, and then finds the connection closed."""
    venue, outbox, holes, clock = BUILT_IN["bitstamp"](None), Outbox(), [], [NOW]
    frame = json.dumps(EXCHANGES["bitstamp"]([]).frame(Print("BTC/USD", 1, NOW, 1)))

    async def pairs():
        return [Pair("btcusd", "", "BTC", "USD")]

    async def wait_for_room():
        clock[0] += 600 * SECOND_NS * (clock[0] == NOW)

    async def stream(*_):
        yield venue.read_frame(frame)
        patch.undo()
        clock[0] += flowing_s * SECOND_NS
        yield venue.read_frame(frame)
        raise FeedError("the connection was closed")

    async def work():
        connector = Connector(venue, outbox, clock=lambda: clock[0], patience=QUICK, warms=False)
        connector.repairs.fill = lambda _, hole: (holes.append(hole), found.set())
        connector.follow({"BTC": "bitcoin"})
        running = asyncio.create_task(connector.run())
        await asyncio.wait_for(found.wait(), 10)
        await sockets.end(running)

    venue.pairs, venue.stream, outbox.wait_for_room, found = pairs, stream, wait_for_room, asyncio.Event()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Outbox, "is_full", True)
        asyncio.run(work())
    assert holes[0] == Hole(NOW + since_s * SECOND_NS)


def through_a_connector(name, groups, min_burst):
    """Each market's trades, and the ids that it would fetch."""
    venue, outbox, holes = BUILT_IN[name](None), Outbox(), []
    names = {
        pair: venue.read_frame(json.dumps(EXCHANGES[name]([]).frame(Print(pair, 1, NOW, 1))))[0].pair for pair in PAIRS
    }

    async def pairs():
        return [Pair(names[pair], "", *pair.split("/")) for pair in PAIRS[:2]]

    async def stream(*_):
        for frames in groups:
            yield venue.read_frames(frames)
        done.set()
        await asyncio.sleep(10)

    async def work():
        connector = Connector(venue, outbox, clock=lambda: NOW, warms=False)
        connector.repairs.fill = lambda tape, hole: holes.append((tape, hole))
        connector.follow({"BTC": "bitcoin", "ETH": "ether"})
        running = asyncio.create_task(connector.run())
        await asyncio.wait_for(done.wait(), 10)
        await sockets.end(running)

    venue.pairs, venue.stream, done = pairs, stream, asyncio.Event()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(base, "_MIN_BURST", min_burst)
        asyncio.run(work())
    trades = {}
    for batch in (each.trades for each in outbox.take()):
        for index, *row in zip(batch.market_indexes, batch.trade_ids, batch.times_ns, batch.prices, strict=True):
            trades.setdefault(batch.markets[index].asset, []).append(tuple(row))
    wanted = {(tape.pair.base, each) for tape, hole in holes for each in hole.ids or () if tape.first_missing([each])}
    return trades, wanted


STEPS = st.tuples(
    st.sampled_from(PAIRS),
    st.sampled_from([1] * 12 + [0, -2, 3]),
    st.sampled_from([0] * 12 + [-MINUTE_NS, -HOUR_NS, MINUTE_NS]),
    st.sampled_from([False] * 9 + [True]),
)


@pytest.mark.parametrize("name", BUILT_IN)
@settings(max_examples=80)
@given(st.lists(st.lists(STEPS, min_size=1, max_size=6), min_size=2, max_size=6))
def test_repeats_gaps_old_trades_and_heartbeats_come_to_the_same_in_bursts(name, drawn):
    exchange, last, groups = EXCHANGES[name]([]), dict.fromkeys(PAIRS, 100), []
    for steps in drawn:
        groups.append([])
        for pair, step, age_ns, is_heartbeat in steps:
            last[pair] += step
            heartbeat = {"type": "heartbeat", "event": "", "product_id": pair.replace("/", "-")}
            frame = exchange.frame(Print(pair, last[pair], NOW + age_ns, 1 + len(groups)))
            groups[-1].append(json.dumps(heartbeat | {"last_trade_id": last[pair]} if is_heartbeat else frame))
    assert through_a_connector(name, groups, 1) == through_a_connector(name, groups, 1_000)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_flood_over_a_socket_is_taken_in_bursts_with_each_trade_once(name, monkeypatch):
    book = [Print(PAIRS[n % 3], n // 3 + 1, NOW - SECOND_NS, 100 + n) for n in range(3_000)]
    script = [*book[:1_000], *book[990:2_000], DROP], book[2_000:]
    sizes, add_many = [], Outbox.add_many
    monkeypatch.setattr(Outbox, "add_many", lambda self, part: (sizes.append(len(part.prices)), add_many(self, part)))
    # So that the frames pile up, however quick this machine is.
    monkeypatch.setattr(sockets, "_BACKLOG_FRAMES", 1)
    monkeypatch.setattr(sockets, "_GATHER_S", 0.02)
    monkeypatch.setattr(sockets, "_MAX_AHEAD_BYTES", 30_000)
    found = follow(EXCHANGES[name](PAIRS, [], script), NOW, until=lambda found: len(found.trades) >= 3_000)
    assert (sorted(found.trades), found.gaps) == (sorted(book), [])
    assert sum(sizes) > 1_000


def test_a_socket_is_read_no_further_ahead_than_the_limit():
    async def work():
        received = []

        async def receive():
            received.append(1)
            return SimpleNamespace(data="x" * (1 << 18))

        bursts = sockets.SocketReader(SimpleNamespace(receive=receive), None, 5).bursts()
        first = await anext(bursts)
        await asyncio.sleep(0.05)
        await bursts.aclose()
        return len(first), len(received)

    assert asyncio.run(work()) == (4, 8)


@given(st.lists(st.tuples(st.sampled_from(["1", "2", "3", "5", "8", "x", None]), st.integers(0, 3)), max_size=20))
def test_a_tape_remembers_as_a_dictionary_would(steps):
    tape, seen = Tape(Pair("", "", "", ""), Market()), {}
    for trade_id, time_ns in steps:
        if trade_id is None:
            tape.forget(time_ns)
            seen = {key: each for key, each in seen.items() if each >= time_ns}
        else:
            assert tape.is_new(Trade("", trade_id, time_ns, 1, 1)) == (trade_id not in seen)
            seen.setdefault(trade_id, time_ns)
        if "x" not in seen:
            absent = [str(each) for each in range(2, 6) if str(each) not in seen]
            assert (tape.missing(Hole(0, range(2, 6))), tape.first_missing(range(2, 6))) == (len(absent), absent[0])
