"""Runs every machine in one process: for the demo, back-tests and tests."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import cast

from indexsmith.classification.machine import ClassificationMachine
from indexsmith.classification.server import serve_classification
from indexsmith.core.topics import Delivery, Partition, Topic
from indexsmith.ledger.recorder import Recorder
from indexsmith.runtime.facts_client import FactsClient
from indexsmith.runtime.host import MACHINES, Host
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.submission_pb2 import Submission


def run_in_process(submissions: Iterable[Submission], recorder: Recorder | None = None) -> Iterator[Event]:
    """Yields each event once. A submission's consequences are all worked out before the next is taken."""
    hosts = {Partition(Topic.FACTS): Host(Partition(Topic.FACTS))}
    classification = cast(ClassificationMachine, hosts[Partition(Topic.FACTS)].machine)
    offsets = Counter[Partition]()
    with serve_classification(lambda: classification, "127.0.0.1:0") as address, closing(FactsClient(address)) as facts:
        for submission in submissions:
            queue = deque([Delivery(Partition(Topic.SUBMISSIONS), Event(submission=submission))])
            while queue:
                delivery = queue.popleft()
                partition = delivery.partition
                if recorder and partition.topic != Topic.SUBMISSIONS:
                    recorder.record(delivery, offsets[partition])
                offsets[partition] += 1
                if delivery.primary:
                    yield delivery.event
                if partition.topic in MACHINES:
                    host = hosts.get(partition) or hosts.setdefault(partition, Host(partition))
                    queue += host.receive(delivery)
                    while question := host.machine.question:
                        queue += host.answer(facts.ask(question))
    if recorder:
        recorder.flush()
