"""A service packs a checkpoint while its ticks go on, and sends what it would have sent had it waited."""

import asyncio
import threading
from unittest.mock import Mock

import pytest

from indexsmith.core import snapshots
from indexsmith.core.topics import Partition, Topic
from indexsmith.runtime.host import Host
from indexsmith.runtime.in_process import run_in_process
from indexsmith.runtime.kafka.machine_worker import MachineWorker
from indexsmith.runtime.kafka.records import Record, decode
from indexsmith.runtime.settings import Settings
from tools.simulator import market, storage
from tools.simulator.scenario import simulate

INBOX, CHECKPOINTS = Partition(Topic.TRADES), Partition(Topic.CHECKPOINTS)


class Sent(list):
    async def __call__(self, topic, number, key, value, headers):
        self.append((topic.removeprefix("indexsmith."), value, headers))
        return asyncio.ensure_future(asyncio.sleep(0))

    @property
    def topics(self):
        return [topic for topic, *_ in self]


@pytest.fixture(autouse=True)
def small_checkpoints(monkeypatch):
    """The simulator's market has few bytes."""
    monkeypatch.setattr("indexsmith.runtime.host.CHECKPOINT_BYTES", 400)
    monkeypatch.setattr("indexsmith.runtime.host._CHECKPOINT_RATIO", 0.5)


@pytest.fixture
def inbox():
    submissions = [market.start(1, 1, False), *market.market(0).submissions()]
    list(run_in_process(submissions, recorder := Mock()))
    return [each.args[0] for each in recorder.record.call_args_list if each.args[0].partition == INBOX]


async def worker_after(deliveries, sent):
    await (worker := MachineWorker(Settings(), sent, storage.Logs(), None)).open(INBOX)
    for offset, delivery in enumerate(deliveries):
        await worker.receive(Record(delivery, offset, {}))
    return worker


def test_they_are_those_of_a_host_that_packs_at_once(inbox):
    async def work():
        await (await worker_after(inbox, sent)).checkpoint(final=True)

    host, sent = Host(INBOX, checkpoints=True), Sent()
    expected = [each for delivery in inbox for each in host.receive(delivery) if each.partition == CHECKPOINTS]
    asyncio.run(work())
    assert len(expected) > 2
    assert [decode(CHECKPOINTS, 0, *rest, 0).delivery for topic, *rest in sent if topic == "checkpoints"] == expected


def test_rates_do_not_wait_for_one_but_a_snapshot_does(inbox, monkeypatch):
    host, sent, may_pack, pack = Host(INBOX, checkpoints=True), Sent(), threading.Event(), snapshots.pack
    said = [[each.partition.topic for each in host.receive(delivery)] for delivery in inbox]
    first = next(offset for offset, topics in enumerate(said) if Topic.CHECKPOINTS in topics)
    end = next(offset for offset, topics in enumerate(said) if offset > first and Topic.RATES in topics) + 1
    monkeypatch.setattr(snapshots, "pack", lambda state: may_pack.wait(20) and pack(state))

    async def work():
        worker = await worker_after(inbox[:end], sent)
        await worker.checkpoint()
        assert sent.topics == [topic for topics in said[:end] for topic in topics if topic != Topic.CHECKPOINTS]
        may_pack.set()
        await worker.checkpoint(final=True)

    asyncio.run(work())
    assert sent.topics[-2:] == ["checkpoints", "snapshots.trades"]


def test_faults_break_nothing(monkeypatch):
    monkeypatch.setattr(snapshots, "pack", pack := Mock(wraps=snapshots.pack))
    assert [each.breaches for each in map(simulate, range(15))] == [[]] * 15
    assert pack.call_count > 15
