"""One live run on real Kafka, with trades all the while, through every kind of failure in turn."""

import os
import random
import re
import threading
import time
from collections import defaultdict
from contextlib import closing, contextmanager, suppress
from datetime import timedelta
from itertools import count, pairwise
from types import SimpleNamespace

import pytest
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from indexsmith.core.keys import write_key_pair
from indexsmith.core.times import SECOND_NS, utc_date
from indexsmith.core.topics import RECORDED_TOPICS
from indexsmith.ingest.feed import MarketData
from indexsmith.ledger.store import open_store
from indexsmith.runtime.kafka.broker import client_options
from indexsmith.runtime.kafka.submitter import Submitter, import_submissions
from indexsmith.runtime.settings import Settings
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.submission_pb2 import Submission
from tests.corrections import ASSETS, catalogue, day_rows
from tests.kafka_platform import broker, events_of, messages, platform
from tests.stand_ins.clickhouse import server
from tests.support import Trade, columns, command, eventually, facts, levels_of, payloads, write_definitions

TRADES_A_SECOND = int(os.environ.get("FAULTS_TRADES_A_SECOND", 200))
# With five families, TOP and KID are in different ones.
FAMILIES, SHARDS, SERIES = 5, 3, ("TOP", "KID", "TWO")
_MAX_S = 900


class Run:
    def __init__(self, kafka, services):
        self.kafka, self.services, self.settings = kafka, services, Settings(kafka=kafka.address)
        self.newest_ns, self.trade_ids, self.recoveries_s, self.exits = dict.fromkeys(SERIES, 0), [], {}, []
        self._stop = threading.Event()

    @contextmanager
    def trading(self):
        threads = [threading.Thread(target=each) for each in (self._trade, self._subscribe)]
        for each in threads:
            each.start()
        try:
            yield
        finally:
            self._stop.set()
            for each in threads:
                each.join(120)

    def _trade(self):
        chance, ids = random.Random(1), map(str, count())
        pairs = [(each, "USD") for each in (*ASSETS, "USDC")] + [(each, "USDC") for each in ASSETS]
        with closing(Submitter(self.settings)) as submitter:
            for _ in range(_MAX_S * 2):
                trades = [
                    Trade(
                        time.time_ns(),
                        (1 if base == "USDC" else 9) * chance.uniform(0.999, 1.001),
                        1,
                        "x",
                        base,
                        quote,
                        next(ids),
                    )
                    for base, quote in chance.choices(pairs, k=TRADES_A_SECOND // 2)
                ]
                with suppress(KafkaError):
                    submitter.submit([Submission(trades=columns(trades).to_batch())])
                    self.trade_ids += [each.trade_id for each in trades]
                if self._stop.wait(0.5):
                    return

    def _subscribe(self):
        with closing(KafkaConsumer(**client_options(self.settings), enable_auto_commit=False)) as consumer:
            consumer.assign([TopicPartition("indexsmith.levels", 0)])
            for _ in range(_MAX_S * 100):
                for message in (
                    each for batch in consumer.poll(timeout_ms=200).values() for each in batch if each.headers
                ):
                    level = Event.FromString(message.value).level
                    self.newest_ns[level.series] = max(self.newest_ns.get(level.series, 0), level.time_ns)
                if self._stop.is_set():
                    return

    def ticks(self, what):
        """Waits until every series has a level from after now."""
        now_ns = time.time_ns()
        eventually(lambda: min(self.newest_ns[each] for each in SERIES) > now_ns, f"ticks {what}")

    @contextmanager
    def timed(self, fault):
        started = time.monotonic()
        yield
        self.ticks(f"after {fault}")
        self.recoveries_s[fault] = time.monotonic() - started

    def partitions_of(self, name):
        return int(
            ([-1, *re.findall(r"ready, with (\d+) partitions", self.services.processes[name].log.read_text())])[-1]
        )

    def shared(self, names, total):
        eventually(
            lambda: sum(map(self.partitions_of, names)) == total and min(map(self.partitions_of, names)) > 0,
            f"{names} to share",
        )


def kill_each(run):
    services = run.services
    for name in ("ingest", "rates", "calculation"):
        with run.timed(f"kill -9 of {name}"):
            services.processes[name].stop(kill=True)
            services.start([name])
    away = ("classification", "reconstitution", "ledger")
    for name in away:
        services.processes[name].stop(kill=True)
        run.ticks(f"with no {name}")
    with run.timed("the start of classification, reconstitution and the ledger"):
        services.start(away)


def scale_and_pause(run):
    services, rates = run.services, ("rates", "rates.2", "rates.3")
    with run.timed("more workers"):
        services.start([*rates, "calculation.2", "ledger.2", "ingest.2"])
        run.shared(rates, SHARDS)
        run.shared(["calculation", "calculation.2"], FAMILIES)
        run.shared(["ledger", "ledger.2"], len(RECORDED_TOPICS) + 2 * (SHARDS - 1) + FAMILIES - 1)
    ingest = max(("ingest", "ingest.2"), key=run.partitions_of)
    paused = [services.processes[each].process() for each in ("rates.2", "calculation", "ledger", ingest)]
    try:
        with run.timed("a pause, until others have taken over"):
            for each in paused:
                each.suspend()
            run.shared(["ledger.2"], len(RECORDED_TOPICS) + 2 * (SHARDS - 1) + FAMILIES - 1)
            run.shared(["rates", "rates.3"], SHARDS)
    finally:
        for each in paused:
            each.resume()
    run.ticks("once the paused have woken")
    run.ticks("a little later")
    with run.timed("fewer workers"):
        for name in ("rates.2", "rates.3", "calculation.2", "ingest.2", "ledger.2"):
            run.exits += [name] * (not services.processes[name].stop())


def restart_the_broker(run):
    with run.timed("kill -9 of the broker"):
        run.kafka.broker.stop(kill=True)
        run.kafka.start()


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    folder, today = tmp_path_factory.mktemp("faults"), utc_date(time.time_ns())
    write_key_pair(folder / "seal.key")
    options = (
        "--wall-clock",
        "--definitions",
        str(write_definitions(folder / "indices", catalogue())),
        "--index",
        "KID",
        "--index",
        "TWO",
    )
    settings = {
        "partitions": SHARDS,
        "families": FAMILIES,
        "tick_s": 1,
        "snapshot_s": 5,
        "seal_key": folder / "seal.key",
        "seal_s": 3,
    }
    with server(folder / "front") as (url, variables), broker(folder) as kafka:
        with platform(kafka, folder, *options, store=url, **settings, **variables) as services:
            run = Run(kafka, services)
            days = [day_rows(today - timedelta(back)) for back in range(45, 0, -1)]
            import_submissions(run.settings, MarketData(facts(*ASSETS), days).submissions(), 120)
            with run.trading():
                run.ticks("at first")
                with closing(KafkaProducer(bootstrap_servers=kafka.address)) as producer:
                    for topic in ("submissions", "trades", "calculation", "levels"):
                        producer.send(f"indexsmith.{topic}", b"\xff not an event", partition=0).get(30)
                for faults in (kill_each, scale_and_pause, restart_the_broker):
                    faults(run)
            run.exits += [
                name
                for name, each in services.processes.items()
                if "." not in name and name != "gateway" and not each.process()
            ]
        print(*(f"\n{seconds:5.1f} s  {fault}" for fault, seconds in run.recoveries_s.items()))
        found = [each for each in messages(kafka, *RECORDED_TOPICS) if each.headers]
        yield SimpleNamespace(**locals(), events=list({each.id: each for each in events_of(found)}.values()))


def test_no_process_had_to_exit(story):
    assert story.run.exits == []


def test_no_id_has_two_contents_though_many_were_sent_twice(story):
    contents, places = defaultdict(set), set()
    for message in story.found:
        contents[name := Event.FromString(message.value).id].add(message.value)
        places.add((name, message.topic, message.partition))
    print(f"{len(contents):,} events, {len(story.found) - len(places):,} repeats, {len(story.run.trade_ids):,} trades")
    assert ({len(each) for each in contents.values()}, len(story.found) > len(places)) == ({1}, True)


@pytest.mark.parametrize("series", SERIES)
def test_no_tick_is_missing(story, series):
    levels = sorted(levels_of(story.events, series), key=lambda each: each.sequence)
    assert [each.sequence for each in levels] == list(range(1, len(payloads(story.events, "tick")) + 1))
    assert {later.time_ns - earlier.time_ns for earlier, later in pairwise(levels)} == {SECOND_NS}


def test_the_ledger_holds_each_event_and_each_acknowledged_trade_once_and_what_was_set_aside(story, monkeypatch):
    for name, value in story.variables.items():
        monkeypatch.setenv(name, value)
    with open_store(story.url) as store:
        assert sorted(name for (name,) in store.rows("SELECT id FROM events")) == sorted(
            each.id for each in story.events
        )
        trade_ids = [name for (name,) in store.rows("SELECT trade_id FROM trades")]
    assert (len(trade_ids), set(story.run.trade_ids) - set(trade_ids)) == (len(set(trade_ids)), set())
    assert sorted((each.topic, each.content) for each in payloads(story.events, "set_aside")) == [
        (topic, b"\xff not an event") for topic in ("calculation", "levels", "submissions", "trades")
    ]


def test_replay_and_verify_pass(story):
    environment = os.environ | story.variables
    replayed = command("replay", "--store", story.url, environment=environment)
    assert replayed.out.startswith(f"Replay is exact: {len(payloads(story.events, 'level')):,} levels"), replayed
    verified = command("verify", "--store", story.url, "--key", story.folder / "seal.key.pub", environment=environment)
    assert (verified.status, "no signature covers" in verified.out) == (0, False), verified
