"""Raw frames to rates and levels through real Kafka: 200 assets on four venues, and the hour's VWAP."""

import json
import pickle
import socket
import subprocess
import sys
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from kafka import KafkaProducer

from indexsmith.core.times import MILLISECOND_NS, SECOND_NS
from indexsmith.core.topics import Topic
from indexsmith.ingest.admission import shard_batches
from indexsmith.runtime.kafka.broker import LogReader
from indexsmith.runtime.kafka.submitter import import_submissions
from indexsmith.runtime.settings import Settings
from indexsmith.v1.event_pb2 import Event
from tools.bench import stage
from tools.bench.frames import frames_of
from tools.bench.market import INDEX, START_NS, Market
from tools.bench.measuring import ROOT, Sample, in_turn, judge, peak_mib, ratios, require_agreement, spread
from tools.bench.stage import PEERS, Tail
from tools.local_kafka import fetch_jars
from tools.processes import Background

# Seconds and trades a second. The first fills the window and warms the JVM, and is not timed.
_WARM_UP, _PACE = (3_600, 100), 2_000
# Enough that the ledger's wait for its last insert, of up to two seconds, is a small part of the time.
_TIMED_TICKS = 360
# So that a peer's windows close.
_AFTERWARDS = (10, 400)
_PARTITIONS = 2
_TRACED = "indexsmith, tracing everything to a collector that never answers"
# A peer keeps the hour in memory, so both its members must have joined before either reads.
_GATHERING = {"group.initial.rebalance.delay.ms": "3000"}


class Race:
    def __init__(self, folder: Path, address: str, log: LogReader, seconds: int) -> None:
        self._folder, self._address, self._log, self._market = folder, address, log, Market()
        self._seconds, self._trades = seconds, seconds * _PACE
        self._start_ns = START_NS + _WARM_UP[0] * SECOND_NS
        self._end_ns = self._start_ns + seconds * SECOND_NS
        self.frames, self.batches = (stage.new_topic(address, _PARTITIONS) for _ in range(2))
        # Each level by its time, and the last tick's rates by asset.
        self._answers: dict[int | str, float] = {}
        # By the number of rates workers, and process: its processor time for a trade, and its memory.
        self.costs: dict[tuple[int, str], list[Sample]] = defaultdict(list)
        (folder / "weights.json").write_text(json.dumps(self._market.weights))
        (folder / "indices").mkdir()
        (folder / "indices/all.yaml").write_text(self._market.catalogue()[INDEX].model_dump_json(exclude_unset=True))

    def write_input(self) -> None:
        """The peers find the frames in Kafka, keyed by asset and stamped with their times."""
        options = {"bootstrap_servers": self._address, "batch_size": 1 << 18, "linger_ms": 50}
        with closing(KafkaProducer(**options)) as producer, (self._folder / "frames").open("wb") as file:
            for tick_ns, trades in self._market.intervals([_WARM_UP, (self._seconds, _PACE), _AFTERWARDS]):
                by_venue = defaultdict(list)
                for venue, asset, time_ms, frame in frames_of(trades):
                    by_venue[venue].append(frame)
                    key = asset.encode()
                    number = zlib.crc32(key) % _PARTITIONS
                    producer.send(self.frames, frame.encode(), key, partition=number, timestamp_ms=time_ms)
                if tick_ns <= self._end_ns:
                    pickle.dump((tick_ns, by_venue), file)
                for batch in shard_batches(trades, _PARTITIONS, 5_000):
                    producer.send(self.batches, batch.SerializeToString(), b"", partition=batch.shards[0])
                producer.flush()

    def ours(self, workers: int, collector: str = "") -> Sample:
        """Until the ledger has stored the last level, with every trade and three rates of each asset."""
        options = "--definitions", str(self._folder / "indices"), "--index", INDEX
        given = {"partitions": workers} | ({"OTEL_EXPORTER_OTLP_ENDPOINT": collector} if collector else {})
        more = [f"rates.{number}" for number in range(2, workers + 1)]
        with stage.platform(self._address, self._folder, options, given, more) as (
            services,
            settings,
        ):
            import_submissions(settings, self._market.history().submissions(), 120)
            line = [sys.executable, "-m", "tools.bench.frames", str(self._folder / "frames"), str(self._start_ns)]
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            feeder = psutil.Popen(line, env=services.environment, cwd=ROOT, text=True, **pipes)
            try:
                processes = {"connectors": feeder} | {name: each.process() for name, each in services.processes.items()}
                running = {name: each for name, each in processes.items() if each}
                stored = Tail(self._log, settings.latest_name(Topic.LEVELS))
                stored.until(lambda each: Event.FromString(each.value).level.time_ns == self._start_ns)
                before = {name: sum(each.cpu_times()[:2]) for name, each in running.items()}
                print(file=feeder.stdin, flush=True)
                started = float(feeder.stdout.readline())
                (last,) = stored.until(lambda each: Event.FromString(each.value).level.time_ns == self._end_ns)
                costs = {
                    name: Sample((sum(each.cpu_times()[:2]) - before[name]) / self._trades * 1e6, peak_mib(each.pid))
                    for name, each in running.items()
                }
            finally:
                feeder.kill()
                feeder.wait()
        self._agree("indexsmith", self._published(settings, workers))
        for name in () if collector else costs:
            self.costs[workers, name].append(costs[name])
        peak = sum(each.peak_mib for each in costs.values())
        return Sample(self._trades / (last.timestamp / 1000 - started), peak)

    def _published(self, settings: Settings, shards: int) -> Iterable[tuple[int | str, float]]:
        for message in Tail(self._log, settings.topic_name(Topic.LEVELS)).until(bool):
            if not (level := Event.FromString(message.value).level).date:
                yield level.time_ns, level.value
        for shard in range(shards):
            last = Event.FromString(self._log.last_value(settings.topic_name(Topic.RATES), shard) or b"")
            (rates,) = (each for each in last.rates.methods if each.method == "vwap-60m")
            yield from zip(rates.assets, rates.values, strict=True)

    def peer(self, command: Sequence[object], source: str, processes: int, last: Sequence[object] = ()) -> Sample:
        """From the warm-up's last tick to the last of all. Each partition gives its share of a level."""
        sink = stage.new_topic(self._address, stamps_arrival=True)
        with ExitStack() as stack:
            running = [Background(self._folder / sink, f"peer{number}") for number in range(processes)]
            for each in running:
                given = self._address, source, sink, self._folder / "weights.json", each.log.with_suffix(""), *last
                each.start(list(map(str, (*command, *given))))
                stack.callback(each.stop, kill=True)
            tail = Tail(self._log, sink)
            ends, starts = (
                [each.timestamp for each in tail.until(partial(_is_of, time_ns), _PARTITIONS)]
                for time_ns in (self._end_ns, self._start_ns)
            )
            peak = sum(peak_mib(process.pid) for each in running if (process := each.process()))
        shares, rates = defaultdict[int | str, dict[str, float]](dict), dict[str, float]()
        for answer in (json.loads(each.value) for each in tail.messages):
            shares[time_ns := answer["tick_ms"] * MILLISECOND_NS][min(answer["rates"])] = answer["share"]
            rates |= answer["rates"] if time_ns == self._end_ns else {}
        self._agree(str(command[-1]), [*((key, sum(each.values())) for key, each in shares.items()), *rates.items()])
        return Sample(self._trades / (max(ends) - min(starts)) * 1000, peak)

    def _agree(self, name: str, answers: Iterable[tuple[int | str, float]]) -> None:
        found = dict(answers)
        self._answers = self._answers or found
        require_agreement(f"The first run and {name}", found, self._answers)


def _is_of(time_ns: int, message: Any) -> bool:
    return str(time_ns // MILLISECOND_NS).encode() in message.value


def run(folder: Path, repeats: int, scale: float) -> None:
    quix, jars = (stage.peers_python(), PEERS / "quix_vwap.py"), fetch_jars(PEERS / "pom.xml")
    subprocess.run(["javac", "-cp", f"{jars}/*", "-d", folder, PEERS / "StreamsVwap.java"], check=True)
    streams = "java", "-XX:+UseParallelGC", "-Xmx1g", "-cp", f"{jars}/*:{folder}", "StreamsVwap"
    with (
        stage.broker(folder, _GATHERING) as address,
        closing(LogReader(Settings(kafka=address))) as log,
        socket.create_server(("127.0.0.1", 0)) as deaf,
    ):
        race = Race(folder, address, log, seconds=5 * round(_TIMED_TICKS * scale))
        race.write_input()
        contenders = {
            "indexsmith": partial(race.ours, 1),
            "indexsmith, with two rates workers": partial(race.ours, 2),
            _TRACED: partial(race.ours, 1, f"http://127.0.0.1:{deaf.getsockname()[1]}"),
            "Quix Streams": partial(race.peer, quix, race.frames, _PARTITIONS),
            "Kafka Streams": partial(race.peer, streams, race.frames, 1),
            "Quix Streams, given our batches": partial(race.peer, quix, race.batches, 1, [ROOT / "services"]),
        }
        found = in_turn(contenders, repeats, "trades a second")
    judge("against Quix Streams", ratios(found["indexsmith"], found["Quix Streams"]), least=10)
    judge("against Kafka Streams", ratios(found["indexsmith"], found["Kafka Streams"]), least=1)
    judge("with the dead collector", ratios(found[_TRACED], found["indexsmith"]), least=0.9)
    for (workers, name), samples in race.costs.items():
        if workers == 1 or name.startswith("rates"):
            cost, peak = spread([each.figure for each in samples]), max(each.peak_mib for each in samples)
            print(f"  {name}, with {workers} for rates: {cost} µs of processor a trade, {peak:.0f} MiB")
