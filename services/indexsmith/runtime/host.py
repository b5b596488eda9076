"""Wraps a machine with what every runner needs: its inbox position, its routing and its snapshot."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from indexsmith.calculation.machine import CalculationMachine
from indexsmith.classification.machine import ClassificationMachine
from indexsmith.core import snapshots
from indexsmith.core.machine import Machine
from indexsmith.core.topics import Delivery, Gate, Partition, Topic, route
from indexsmith.ingest.machine import IngestMachine
from indexsmith.rates.machine import RatesMachine
from indexsmith.reconstitution.machine import ReconstitutionMachine
from indexsmith.v1.classification_pb2 import GetFactsResponse
from indexsmith.v1.event_pb2 import Event

# By inbox, given the number of the partition.
MACHINES: dict[Topic, Callable[[int], Machine[Any]]] = {
    Topic.SUBMISSIONS: lambda _: IngestMachine(),
    Topic.TRADES: RatesMachine,
    Topic.FACTS: lambda _: ClassificationMachine(),
    Topic.RECONSTITUTION: lambda _: ReconstitutionMachine(),
    Topic.CALCULATION: lambda _: CalculationMachine(),
}


@dataclass
class Cursor:
    next_offset: int = 0
    gate: Gate = field(default_factory=Gate)
    # By partition: the last sequence sent there.
    sent: dict[str, int] = field(default_factory=dict)


class Host:
    def __init__(self, inbox: Partition) -> None:
        self.machine = MACHINES[inbox.topic](inbox.number)
        self.cursor = Cursor()

    def receive(self, delivery: Delivery) -> list[Delivery]:
        """Takes the next message of the inbox. If the machine then has a question, `answer` comes next."""
        self.cursor.next_offset += 1
        return self._address(self.machine.handle(delivery.event)) if self.cursor.gate.admit(delivery) else []

    def answer(self, reply: GetFactsResponse) -> list[Delivery]:
        return self._address(self.machine.answer(reply))

    def snapshot(self) -> bytes:
        """State and position are saved as one, so that neither can run ahead of the other."""
        return snapshots.encode((self.cursor, self.machine.snapshot()))

    def restore(self, snapshot: bytes) -> None:
        self.cursor, state = snapshots.decode(snapshot, tuple[Cursor, bytes])
        self.machine.restore(state)

    def _address(self, events: list[Event]) -> list[Delivery]:
        deliveries = []
        for event in events:
            for copy, partition in enumerate(route(event)):
                key = f"{partition.topic}/{partition.number}"
                deliveries.append(Delivery(partition, event, self.cursor.sent.get(key, 0), primary=copy == 0))
                self.cursor.sent[key] = event.sequence
        return deliveries
