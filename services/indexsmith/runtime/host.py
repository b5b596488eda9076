"""Wraps a machine with what every runner needs: its inbox position, its routing and its snapshot."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from indexsmith.calculation.machine import CalculationMachine
from indexsmith.classification.machine import ClassificationMachine
from indexsmith.core import snapshots, streams
from indexsmith.core.machine import Machine, event_id
from indexsmith.core.topics import Delivery, Gate, Partition, Topic, name_of, route
from indexsmith.ingest.machine import IngestMachine
from indexsmith.rates.machine import RatesMachine
from indexsmith.reconstitution.machine import ReconstitutionMachine
from indexsmith.v1.checkpoint_pb2 import Checkpoint
from indexsmith.v1.classification_pb2 import GetFactsResponse
from indexsmith.v1.event_pb2 import Event

# By inbox, given the number of the partition.
MACHINES: dict[Topic, Callable[[int], Machine[Any]]] = {
    Topic.SUBMISSIONS: lambda _: IngestMachine(),
    Topic.TRADES: RatesMachine,
    Topic.FACTS: lambda _: ClassificationMachine(),
    Topic.RECONSTITUTION: lambda _: ReconstitutionMachine(),
    Topic.CALCULATION: CalculationMachine,
}
# Ingest's events are where a replay begins, and classification's few are read from the start.
_CHECKPOINTED = (Topic.TRADES, Topic.RECONSTITUTION, Topic.CALCULATION)
# A checkpoint is due after this much input, and after this many times the size of the last one.
# That bounds both the work of a replay and the checkpoints' share of the store.
CHECKPOINT_BYTES = 1 << 20
_CHECKPOINT_RATIO = 12
_MAX_CHECKPOINT_BYTES = 30 << 20


@dataclass
class Cursor:
    next_offset: int = 0
    gate: Gate = field(default_factory=Gate)
    # By partition: the last sequence sent there.
    sent: dict[str, int] = field(default_factory=dict)
    bytes_since_checkpoint: int = 0
    checkpoint_bytes: int = 0


class Draft(NamedTuple):
    """A checkpoint that can be packed while its machine goes on."""

    envelope: Event
    state: bytes

    def packed(self) -> Event:
        checkpoint = Event(checkpoint=Checkpoint(snapshot=snapshots.pack(self.state)))
        checkpoint.MergeFrom(self.envelope)
        return checkpoint


class Host:
    def __init__(self, inbox: Partition, checkpoints: bool = False) -> None:
        self._checkpoints = checkpoints and inbox.topic in _CHECKPOINTED
        self.machine = MACHINES[inbox.topic](inbox.number)
        self.cursor = Cursor()

    @property
    def may_be_due(self) -> bool:
        """Until then, the size of the last checkpoint has no bearing on the next."""
        return self.cursor.bytes_since_checkpoint >= CHECKPOINT_BYTES

    def receive(self, delivery: Delivery) -> list[Delivery]:
        """Takes the next message of the inbox. If the machine then has a question, `answer` comes next."""
        draft, deliveries = self.receive_drafting(delivery)
        return self.complete(draft.packed()) + deliveries if draft else deliveries

    def receive_drafting(self, delivery: Delivery) -> tuple[Draft | None, list[Delivery]]:
        """A draft must be packed and completed before a snapshot, and before a message once `may_be_due`."""
        self.cursor.next_offset += 1
        if not self.cursor.gate.admit(delivery):
            return None, []
        draft = self._draft_before(delivery.event) if self._checkpoints else None
        return draft, self._address(self.machine.handle(delivery.event))

    def complete(self, checkpoint: Event) -> list[Delivery]:
        self.cursor.checkpoint_bytes = size = len(checkpoint.checkpoint.snapshot)
        return self._address([checkpoint] if size <= _MAX_CHECKPOINT_BYTES else [])

    def answer(self, reply: GetFactsResponse) -> list[Delivery]:
        return self._address(self.machine.answer(reply))

    def snapshot(self) -> bytes:
        """State and position are saved as one, so that neither can run ahead of the other."""
        return snapshots.encode((self.cursor, self.machine.snapshot()))

    def restore(self, snapshot: bytes) -> None:
        self.cursor, state = snapshots.decode(snapshot, tuple[Cursor, bytes])
        self.machine.restore(state)

    def _draft_before(self, event: Event) -> Draft | None:
        cursor, head = self.cursor, self.machine.head
        is_due = self.may_be_due and cursor.bytes_since_checkpoint >= _CHECKPOINT_RATIO * cursor.checkpoint_bytes
        cursor.bytes_since_checkpoint = event.ByteSize() + (0 if is_due else cursor.bytes_since_checkpoint)
        if not is_due:
            return None
        stream, offset = streams.checkpoints_of(self.machine.stream), cursor.next_offset - 1
        envelope = Event(
            id=event_id(stream, offset),
            run=head.run,
            stream=stream,
            sequence=offset,
            occurred_at_ns=head.recorded_at_ns,
            recorded_at_ns=head.recorded_at_ns,
        )
        return Draft(envelope, self.machine.snapshot())

    def sent_key(self, partition: Partition, stream: str) -> str:
        own = name_of(partition)
        return own if stream == self.machine.stream else f"{own}/{stream}"

    def _address(self, events: list[Event]) -> list[Delivery]:
        deliveries = []
        for event in events:
            for copy, partition in enumerate(route(event)):
                key = self.sent_key(partition, event.stream)
                deliveries.append(Delivery(partition, event, self.cursor.sent.get(key, 0), primary=copy == 0))
                self.cursor.sent[key] = event.sequence
        return deliveries
