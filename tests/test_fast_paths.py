"""Each quick way against a plain one that is written here."""

import csv
import io
import math
import struct
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexsmith.core import snapshots, wire
from indexsmith.core.decimal_columns import exact_texts
from indexsmith.core.prices import daily_quotes
from indexsmith.core.text import csv_text
from indexsmith.core.times import HOUR_NS, MINUTE_NS, SECOND_NS
from indexsmith.core.trade_arrays import TradeArrays
from indexsmith.ingest import numbered_trades
from indexsmith.ingest.admission import Admission, shard_batches
from indexsmith.ingest.contributors import Contributors
from indexsmith.ingest.files.values import parse_time_ns
from indexsmith.ingest.symbols import SymbolTable
from indexsmith.ledger.chain import read_heads
from indexsmith.ledger.positions import read_positions
from indexsmith.ledger.rows import restore_rows
from indexsmith.ledger.store import open_store
from indexsmith.rates.markets import column_sums
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.market_pb2 import Market, MarketDay, TradeBatch
from tests.support import Trade, columns, ns

NOW = ns("2024-03-01T23:00:00Z")
SYMBOLS = SymbolTable({name: AssetFacts(asset=name, symbol=name[0].upper()) for name in ("a", "two", "too")})
MARKETS = [Market(exchange=venue, base=base, quote="USD") for venue, base in ("xA", "yA", "xT")]
# The same market as the first, with its asset already named.
MARKETS.append(Market(exchange="x", base="A", quote="USD", asset="a"))
NUMBERS = st.sampled_from([0, 1, 2, 3, 5, 8, 10**17, 10**18 - 1]).map(str)
LOOK_ALIKES = st.sampled_from(
    ["", "01", "-1", "-0", " 1", "1,2", "1.0", "\N{ARABIC-INDIC DIGIT ONE}", "[", str(10**18), str(2**64)]
)


def batches(ids):
    figure, minutes = st.sampled_from([1.0, 1.0, 1.0, 2.0, 0.0, math.nan]), st.sampled_from([-61, -59, -5, 0, 0, 9, 10])
    return st.lists(st.tuples(st.integers(0, len(MARKETS) - 1), minutes, figure, figure, ids), max_size=12)


def one_by_one(seen, rows, now_ns):
    """What becomes of each trade."""
    for index, time_ns, price, quantity, trade_id in rows:
        key = MARKETS[index].exchange, MARKETS[index].base, trade_id
        if key in seen:
            yield "repeat" if seen[key][1:] == (price, quantity) else "another price"
        elif not (price > 0 and quantity > 0):
            yield "not a positive"
        elif not now_ns - HOUR_NS <= time_ns < now_ns + 10 * MINUTE_NS:
            yield "behind" if time_ns < now_ns else "ahead"
        elif MARKETS[index].base == "T":
            yield "symbol of too and two"
        else:
            seen |= {key: (time_ns, price, quantity)} if trade_id else {}
            yield "accepted"


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 0, 20]), st.booleans(), batches(NUMBERS) | batches(NUMBERS | LOOK_ALIKES)),
        max_size=10,
    )
)
def test_admission_by_arrays_equals_one_trade_after_another_through_packing_forgetting_and_restarts(steps):
    admission, seen, now_ns = Admission(), {}, NOW
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numbered_trades, "_SEGMENT_ROWS", 3)
        for minutes, restarts, drawn in steps:
            now_ns += minutes * MINUTE_NS
            seen = {key: each for key, each in seen.items() if each[0] >= now_ns - HOUR_NS}
            admission = snapshots.decode(snapshots.encode(admission), Admission) if restarts else admission
            # The nanoseconds number the rows.
            rows = [(index, now_ns + age * MINUTE_NS + row, *rest) for row, (index, age, *rest) in enumerate(drawn)]
            columns = dict(zip(TradeArrays._fields[1:], zip(*rows, strict=True), strict=False))
            found = admission.admit(TradeBatch(markets=MARKETS, **columns), now_ns, True, lambda _: SYMBOLS)
            expected, outcomes = list(one_by_one(seen, rows, now_ns)), ["repeat"] * len(rows)
            for reason, trades in {"accepted": found.trades, **found.refused}.items():
                for row in trades.times_ns % SECOND_NS:
                    outcomes[row] = expected[row] if expected[row] in reason.replace("that repeat", "") else reason
            assert (outcomes, found.repeats) == (expected, expected.count("repeat"))
            listed = [(each.exchange, each.asset) for each in found.trades.to_batch().markets]
            assert listed == list(
                dict.fromkeys((MARKETS[rows[row][0]].exchange, "a") for row in found.trades.times_ns % SECOND_NS)
            )


def test_a_snapshot_from_before_trades_were_packed_still_knows_them():
    earlier = {"seen": {"x A/USD": {"7": (NOW, 1.0, 2.0), "~f": (NOW, 1.0, 2.0)}}, "forgotten_before_ns": NOW - HOUR_NS}
    columns = {"times_ns": [NOW] * 4, "prices": [1] * 4, "quantities": [2, 3, 2, 2], "trade_ids": ["7", "7", "~f", "8"]}
    admission = snapshots.decode(snapshots.encode(earlier), Admission)
    found = admission.admit(
        TradeBatch(markets=MARKETS, market_indexes=[0] * 4, **columns), NOW, True, lambda _: SYMBOLS
    )
    assert (found.trades.trade_ids.tolist(), found.repeats, len(found.refused)) == (["8"], 2, 1)


def test_a_hundred_thousand_trades_take_under_eight_bytes_each_in_a_snapshot():
    admission, count, random = Admission(), 20_000, np.random.default_rng(1)
    for first in range(0, 5 * count, count):
        ids = np.arange(first, first + count)
        figures = {"prices": random.random(count) + 1, "quantities": random.random(count) + 1}
        batch = TradeBatch(
            markets=MARKETS[:2], market_indexes=ids % 2, times_ns=NOW + ids * 10**6, trade_ids=map(str, ids), **figures
        )
        assert admission.admit(batch, NOW, True, lambda _: SYMBOLS).repeats == 0
    assert len(snapshots.pack(snapshots.encode(admission))) < 8 * 5 * count
    assert admission.admit(batch, NOW, True, lambda _: SYMBOLS).repeats == count


def test_a_columns_texts_are_each_doubles_shortest_digits_with_no_exponent():
    random = np.random.default_rng(1)
    any_bits = [each for each in struct.unpack("20000d", random.bytes(160_000)) if math.isfinite(each)]
    powers = [base**power for base in (2.0, 10.0) for power in range(-80, 80)]
    edges = [math.nextafter(each, toward) for each in powers for toward in (0, each, math.inf)]
    prices = (10 ** random.uniform(-4, 15, 100_000)).tolist()
    for values in (any_bits, edges, prices, [0.0], []):
        assert exact_texts(values) == [f"{Decimal(repr(each)):f}" for each in values]


@settings(max_examples=200)
@given(st.datetimes(datetime(2009, 1, 1), datetime(2098, 12, 31), timezones=st.just(UTC)))  # noqa: DTZ001
def test_a_feeds_stamp(moment):
    expected = (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1) * 1000
    assert parse_time_ns(f"{moment:%Y-%m-%dT%H:%M:%S.%f}Z") == expected


@pytest.mark.parametrize(
    "text",
    [
        "2024-02-30T10:00:00.000001Z",
        "2024-03-01T10:00:61.000001Z",
        "2008-12-31T10:00:00.000001Z",
        "2024-03-01T10:00:00.0_0001Z",
    ],
)
def test_what_only_looks_like_one_is_refused(text):
    with pytest.raises(ValueError, match="is not"):
        parse_time_ns(text)


def test_the_ends_of_the_partitions_come_from_their_projection_and_equal_a_scan(restated):
    with open_store(str(restated)) as store:
        store.execute("SET optimize_use_projections = 0")
        scanned = read_positions(store), read_heads(store)
        store.execute("SET optimize_use_projections = 1, force_optimize_projection = 1")
        positions = read_positions(store)
        store.execute("SET force_optimize_projection = 0")
        assert (positions, read_heads(store)) == scanned
    assert {each: head.offset + 1 for each, head in scanned[1].items()} == positions.next_offsets != {}


def test_the_functions_that_were_released_for_plain_columns_still_take_them():
    trades = columns([Trade(NOW, 2.0, 3.0, trade_id="7")])
    (volumes := Contributors()).add_trades(trades)
    names = {"exchange": ["x"], "base": ["A"], "quote": ["USD"], "asset": ["A"]}
    rows = {"time": [NOW], **names, "price": [2.0], "quantity": [3.0], "trade_id": ["7"]}
    restore_rows(event := Event(trades=TradeBatch(shards=[0])), "trades", rows)
    assert list(shard_batches(trades, 1, 10)) == [event.trades] == [trades.to_batch([0])]
    assert list(volumes.traded.values()) == [{"A": {"x": 6.0}}]


@given(st.lists(st.integers(0, 127), max_size=200) | st.lists(st.integers(0, 2**28 - 1), max_size=200))
def test_columns_written_as_bytes_equal_those_written_as_lists(numbers):
    column = np.array([*numbers, *(each >> 14 for each in numbers)], np.int64)
    fields = wire.small_integers(2, column) + wire.fixed_integers(3, -column) + wire.doubles(4, column / 7)
    plain = TradeBatch(market_indexes=column.tolist(), times_ns=(-column).tolist(), prices=(column / 7).tolist())
    assert TradeBatch.FromString(fields).SerializeToString() == plain.SerializeToString()


@given(st.lists(st.lists(st.text('a ,"\n;') | st.none() | st.integers(0, 9), min_size=1, max_size=3), max_size=3))
def test_a_csv_file_is_what_the_csv_module_writes(rows):
    csv.writer(plain := io.StringIO(), lineterminator="\n").writerows([["a,b", "c"], *rows])
    assert csv_text(["a,b", "c"], rows) == plain.getvalue()


@pytest.mark.parametrize("width", [1, 2, 3, 9, 800])
def test_a_rings_columns_are_summed_row_after_row_whatever_their_number(width):
    ring = 10 ** np.random.default_rng(1).uniform(-3, 3, (30, width))
    assert column_sums(ring).tolist() == [reduce(add, column) for column in ring.T.tolist()]


def test_a_days_prices_follow_a_change_to_its_rows_and_none_to_an_earlier_answer():
    day = MarketDay(assets=["a", "b"], prices=[1, 0])
    daily_quotes(day).prices["a"] = 9
    assert daily_quotes(day).prices == {"a": 1}
    day.prices[1], day.assets[0] = 2, "c"
    assert daily_quotes(day).prices == {"c": 1, "b": 2}
