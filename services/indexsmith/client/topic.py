"""Reads the levels topic itself, and asks the gateway only for what the topic cannot vouch for."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, suppress
from typing import Any

from google.protobuf.message import DecodeError
from kafka import KafkaConsumer, TopicPartition
from kafka.errors import OffsetOutOfRangeError

from indexsmith.core.cursor import Cursor
from indexsmith.core.origin import Origin
from indexsmith.core.polling import POLL_BACKOFF_MS, RECONNECTING
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.stream_pb2 import StreamLevelsResponse

# Every series, from a cursor on.
Fill = Callable[[str], Generator[StreamLevelsResponse, None, None]]


class LevelsTopic:
    """Each message names the one that its writer sent before it. So a repeat shows, and so does a gap."""

    def __init__(self, prefix: str, options: Mapping[str, Any], fill: Fill, cursor: str) -> None:
        self._partition, self._origin = TopicPartition(f"{prefix}.levels", 0), TopicPartition(f"{prefix}.origin", 0)
        self._options, self._fill, self._base = options, fill, 0
        self._cursor = Cursor.parse(cursor)
        self._last_sequences: dict[str, int] = {}

    def read(self) -> Generator[tuple[Event, str], None, None]:
        """Each event once, with the cursor after it."""
        fixed = {"enable_auto_commit": False, "auto_offset_reset": "none", "isolation_level": "read_uncommitted"}
        options = {"retry_backoff_ms": POLL_BACKOFF_MS, **RECONNECTING, **self._options, **fixed}
        with closing(KafkaConsumer(**options)) as consumer:
            while True:
                self._base = self._read_base(consumer)
                consumer.assign([self._partition])
                oldest = self._base + consumer.beginning_offsets([self._partition])[self._partition]
                if self._cursor.offsets[0] < oldest:
                    yield from self._filled(oldest)
                consumer.seek(self._partition, self._cursor.offsets[0] - self._base)
                try:
                    end = yield from self._while_unbroken(consumer)
                except OffsetOutOfRangeError:
                    end = 0
                yield from self._filled(end)

    def _read_base(self, consumer: Any) -> int:
        """A broker that was rebuilt counts from zero again, and a cursor does not."""
        consumer.assign([self._origin])
        consumer.seek_to_beginning()
        base, end = 0, consumer.end_offsets([self._origin])[self._origin]
        while consumer.position(self._origin) < end:
            for message in consumer.poll(timeout_ms=1000).get(self._origin, ()):
                with suppress(ValueError):
                    base = Origin.parse(message.value or b"").bases.get("levels/0", 0)
        return base

    def _while_unbroken(self, consumer: Any) -> Generator[tuple[Event, str], None, int]:
        """Returns the offset after the first message that is neither the next nor a repeat."""
        while True:
            for message in consumer.poll(timeout_ms=1000).get(self._partition, ()):
                event, previous = _decoded(message)
                last = self._last_sequences.get(event.stream)
                if last is None or event.run != self._cursor.run or (previous != last and event.sequence > last):
                    return self._base + int(message.offset) + 1
                if previous == last:
                    yield self._take(event, self._cursor.moved(0, self._base + message.offset + 1))

    def _filled(self, end: int) -> Iterator[tuple[Event, str]]:
        with closing(self._fill(str(self._cursor))) as responses:
            for response in responses:
                self._cursor = Cursor.parse(response.cursor)
                yield from (self._take(event, self._cursor) for event in response.events)
                if self._cursor.offsets[0] >= end:
                    return

    def _take(self, event: Event, cursor: Cursor) -> tuple[Event, str]:
        self._last_sequences[event.stream], self._cursor = event.sequence, cursor
        return event, str(cursor)


def _decoded(message: Any) -> tuple[Event, int]:
    with suppress(DecodeError, ValueError):
        return Event.FromString(message.value or b""), int(dict(message.headers).get("indexsmith-previous") or 0)
    return Event(), 0
