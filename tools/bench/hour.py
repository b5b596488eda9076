"""Ingest's machine through 70 minutes at 20,000 trades a second, with its snapshots on real Kafka, and a restart."""

import os
import time
from contextlib import closing
from pathlib import Path

from indexsmith.core.times import SECOND_NS
from indexsmith.core.topics import Delivery, Partition, Topic
from indexsmith.runtime.host import Host
from indexsmith.runtime.kafka.broker import LogReader, ensure_partitions
from indexsmith.runtime.kafka.records import Message
from indexsmith.runtime.kafka.snapshot_topic import read_snapshot, restore_snapshot, take_snapshot
from indexsmith.runtime.kafka.submitter import Submitter
from indexsmith.runtime.settings import Settings
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.submission_pb2 import Submission
from tools.bench import stage
from tools.bench.market import Market, submission_of
from tools.bench.measuring import peak_mib, shown, spread
from tools.bench.recording import apart, opening
from tools.processes import ToolError

_INBOX, _PACE, _SECONDS = Partition(Topic.SUBMISSIONS), 20_000, 4_200


def _recorded(host: Host, submission: Submission) -> int:
    return sum(len(each.event.trades.prices) for each in host.receive(Delivery(_INBOX, Event(submission=submission))))


def _measure(address: str, seconds: int) -> list[str]:
    settings, market, host = Settings(kafka=address), Market(), Host(_INBOX)
    topic, saved, pauses_ms, sizes = settings.snapshots_name(_INBOX.topic), set[int](), [], list[int]()
    ensure_partitions(settings)
    for submission in opening(market):
        _recorded(host, submission)
    with closing(Submitter(settings)) as submitter:
        for second, (tick_ns, trades) in enumerate(market.intervals([(seconds, _PACE)], tick_ns=SECOND_NS), 1):
            _recorded(host, submission := submission_of(tick_ns, trades))
            if second == seconds // 2:
                midway = submission
            if second % settings.snapshot_s == 0 or second == seconds:
                started, taken = time.perf_counter(), take_snapshot(host)
                pauses_ms.append((time.perf_counter() - started) * 1000)
                messages = [Message(topic, 0, *each) for each in taken.messages("ingest", saved)]
                submitter.send(messages)
                saved, sizes = set(taken.numbers), sizes + [len(each.value) for each in messages]
    peak, started = peak_mib(os.getpid()), time.perf_counter()
    with closing(LogReader(settings)) as log:
        host = Host(_INBOX)
        if found := read_snapshot(settings, log, _INBOX):
            restore_snapshot(host, found)
    restart_s = time.perf_counter() - started
    new = submission_of(tick_ns, market.trades(tick_ns, SECOND_NS, 10))
    if [_recorded(host, each) for each in (midway, submission, new)] != [0, 0, 10]:
        raise ToolError("after the restart, ingest does not tell new trades from repeats")
    return [
        f"{seconds * _PACE:,} trades, in {peak:,.0f} MiB",
        f"a snapshot holds it up for {spread(pauses_ms)} ms",
        f"the largest message has {max(sizes) / 2**20:.1f} MiB; in all, {sum(sizes) / seconds / _PACE:.1f} B a trade",
        f"a restart reads them in {shown(restart_s)} s",
    ]


def run(folder: Path, repeats: int, scale: float) -> None:
    """Once, however many `repeats`."""
    with stage.broker(folder) as address:
        print(*(f"  {line}" for line in apart(_measure, address, round(_SECONDS * scale))), sep="\n")
