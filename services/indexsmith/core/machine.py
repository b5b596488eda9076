"""The contract between a service and whatever runs it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from indexsmith.core import snapshots
from indexsmith.v1.classification_pb2 import GetFactsRequest, GetFactsResponse
from indexsmith.v1.event_pb2 import Event

State = TypeVar("State")


def event_id(stream: str, sequence: int) -> str:
    return f"{stream}/{sequence}"


def kind_of(event: Event) -> str:
    return event.WhichOneof("payload") or ""


@dataclass
class StreamHead:
    run: str = ""
    sequence: int = 0
    recorded_at_ns: int = 0


class Machine(ABC, Generic[State]):
    """Events in, events out. The same inbox gives the same bytes, on any run and after any restore.

    A machine reads no clock and does no I/O, and keeps all that it remembers in `state`.
    When it needs asset facts it sets `question` and stops; the runner must `answer` before it goes on.
    """

    def __init__(self, stream: str, state: State) -> None:
        self.stream = stream
        self.state = state
        self.head = StreamHead()
        self.question: GetFactsRequest | None = None
        self._reply: GetFactsResponse | None = None
        self._cause = ""
        self._outbox: list[Event] = []

    def handle(self, event: Event) -> list[Event]:
        self.head.run = self.head.run or event.run
        self.head.recorded_at_ns = max(self.head.recorded_at_ns, event.recorded_at_ns)
        self._cause = event.id
        self._apply(event)
        return self._take_outbox()

    def answer(self, reply: GetFactsResponse) -> list[Event]:
        self.question, self._reply = None, reply
        self._advance()
        return self._take_outbox()

    def snapshot(self) -> bytes:
        return snapshots.encode((snapshots.encode(self.head), snapshots.encode(self.state)))

    def restore(self, snapshot: bytes) -> None:
        head, state = snapshots.decode(snapshot, tuple[bytes, bytes])
        self.head = snapshots.decode(head, StreamHead)
        self.state = snapshots.decode(state, type(self.state))

    @abstractmethod
    def _apply(self, event: Event) -> None: ...

    def _advance(self) -> None:
        """Goes on with work that had to wait."""

    def _emit(self, occurred_at_ns: int, **fields: Any) -> Event:
        self.head.sequence += 1
        event = Event(
            id=event_id(self.stream, self.head.sequence),
            run=self.head.run,
            stream=self.stream,
            sequence=self.head.sequence,
            occurred_at_ns=occurred_at_ns,
            recorded_at_ns=self.head.recorded_at_ns,
            cause=self._cause,
            **fields,
        )
        self._outbox.append(event)
        return event

    def _take_outbox(self) -> list[Event]:
        events, self._outbox = self._outbox, []
        return events
