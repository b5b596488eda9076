"""A busy ingest's snapshot, whose segments of trades are each saved once."""

import asyncio
import lzma
from contextlib import closing

import msgspec
import numpy as np
import pytest
from kafka import KafkaAdminClient

from indexsmith.core.errors import InputError
from indexsmith.core.times import SECOND_NS
from indexsmith.core.topics import Delivery, Partition, Topic
from indexsmith.ingest import numbered_trades
from indexsmith.runtime.host import Host
from indexsmith.runtime.kafka import snapshot_topic
from indexsmith.runtime.kafka.broker import LogReader
from indexsmith.runtime.kafka.machine_worker import MachineWorker
from indexsmith.runtime.kafka.records import Message, Record
from indexsmith.runtime.kafka.snapshot_topic import last_snapshot, take_snapshot
from indexsmith.runtime.kafka.submitter import Submitter
from indexsmith.runtime.settings import Settings
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.market_pb2 import Market, TradeBatch
from indexsmith.v1.submission_pb2 import ClockReading, Submission
from tests.kafka_platform import broker
from tests.support import ROOT, eventually
from tools.simulator import market, storage
from tools.simulator.scenario import simulate

INBOX, TOPIC = Partition(Topic.SUBMISSIONS), "indexsmith.snapshots.submissions"
RELEASED = ROOT / "tests/released/snapshots-2.msgpack.xz"


@pytest.fixture
def small_segments(monkeypatch):
    monkeypatch.setattr(numbered_trades, "_SEGMENT_ROWS", 1)
    monkeypatch.setattr(snapshot_topic, "_MAX_WHOLE_SEGMENTS", 0)


def batch(minute, count=3):
    """Its trades are numbered from `minute * count`."""
    time_ns = market.START_NS + minute * 60 * SECOND_NS
    trades = TradeBatch(
        markets=[Market(exchange="x", base="A", quote="USD")],
        market_indexes=[0] * count,
        times_ns=[time_ns] * count,
        prices=np.random.default_rng(minute).uniform(1, 2, count).tolist(),
        quantities=[1] * count,
        trade_ids=map(str, range(minute * count, (minute + 1) * count)),
    )
    return Submission(trades=trades, clock=ClockReading(time_ns=time_ns, live=True))


def take(host, submission):
    """The ids of the trades that it records."""
    said = host.receive(Delivery(INBOX, Event(submission=submission)))
    return [int(trade_id) for each in said for trade_id in each.event.trades.trade_ids]


def ingest_after(minutes):
    host = Host(INBOX)
    for submission in (market.start(1, 1, True), *map(batch, range(minutes))):
        take(host, submission)
    return host


def restored(log, settings=Settings()):  # noqa: B008
    (host := Host(INBOX)).restore(last_snapshot(settings, log, INBOX))
    return host


def log_of(values):
    log = storage.Logs()
    log.partitions[TOPIC, 0] = [storage.Message(offset, value, [], 0) for offset, value in enumerate(values)]
    return log


def test_a_quiet_ingest_saves_one_message_of_the_first_format():
    assert [(key, value[0]) for key, value in take_snapshot(ingest_after(3)).messages("ingest")] == [(b"ingest", 1)]


def test_each_segment_is_sent_once_across_restarts_and_the_rest_does_not_grow_with_the_trades(small_segments):
    log, keys = storage.Logs(), []

    async def send(topic, number, key, value, _):
        if topic == TOPIC:
            keys.append(key)
            log.partitions[topic, number].append(storage.Message(0, value, [], 0))
        return asyncio.ensure_future(asyncio.sleep(0))

    async def work():
        submissions = [market.start(1, 1, True), *(batch(minute, 5_000) for minute in range(6))]
        for offset, submission in enumerate(submissions):
            if offset % 3 == 0:
                await (worker := MachineWorker(Settings(), send, log, None)).open(INBOX)
            await worker.receive(Record(Delivery(INBOX, Event(submission=submission)), offset, {}))
            await worker.checkpoint(final=True)

    asyncio.run(work())
    assert keys == [b"ingest", *(key for number in range(6) for key in (b"ingest/%d" % number, b"ingest"))]
    first, *_, last = (len(each.value) for each in log.partitions[TOPIC, 0][2::2])
    assert last - first < 500
    assert [take(restored(log), batch(minute, 5_000))[:1] for minute in (0, 5, 6)] == [[], [], [30_000]]


def test_a_crash_after_a_segment_leaves_the_snapshot_before_it(small_segments):
    earlier, later = ([value for _, value in take_snapshot(ingest_after(n)).messages("")] for n in (2, 3))
    assert restored(log_of([*earlier, later[-2]])).snapshot() == ingest_after(2).snapshot()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda values: values[1:], "lacks a part of its last snapshot"),
        (lambda values: [values[0][:-9], *values[1:]], "is no snapshot"),
        (lambda values: [*values[:-1], values[-1][:-9]], "is no snapshot"),
        (lambda values: [*values, b"\x03"], "format 3, which needs a later indexsmith"),
    ],
)
def test_a_damaged_one_is_refused(small_segments, spoil, message):
    values = [value for _, value in take_snapshot(ingest_after(2)).messages("")]
    with pytest.raises(InputError, match=message):
        restored(log_of(spoil(values)))


def test_a_released_one_still_knows_its_trades():
    host = restored(log_of(msgspec.msgpack.decode(lzma.decompress(RELEASED.read_bytes()))))
    assert [take(host, batch(minute)) for minute in range(4)] == [[], [], [], [9, 10, 11]]


def test_faults_break_nothing_with_segments_apart(small_segments):
    assert [each.breaches for each in map(simulate, range(15))] == [[]] * 15


def test_it_is_whole_after_kafka_has_compacted_keys_that_came_round(small_segments, monkeypatch, tmp_path):
    monkeypatch.setattr(snapshot_topic, "_KEYS", 8)
    configs = {"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    with broker(tmp_path, settings={"log.cleaner.backoff.ms": "100"}) as kafka:
        settings, host, saved = Settings(kafka=kafka.address), ingest_after(0), set()
        with closing(KafkaAdminClient(bootstrap_servers=kafka.address)) as admin:
            admin.create_topics({TOPIC: {"num_partitions": 1, "configs": configs}}, wait_for_metadata=True)
        with closing(Submitter(settings)) as submitter, closing(LogReader(settings)) as log:
            for minute in range(20):
                take(host, batch(minute))
                taken = take_snapshot(host)
                submitter.send(Message(TOPIC, 0, *each) for each in taken.messages("ingest", saved))
                saved = set(taken.numbers)
            eventually(lambda: len(log.last_values(TOPIC, 0, 40)) <= 12, "compaction")
            assert restored(log, settings).snapshot() == host.snapshot()
