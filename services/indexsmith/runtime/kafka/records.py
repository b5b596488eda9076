"""Deliveries as Kafka messages."""

import logging
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from google.protobuf.message import DecodeError

from indexsmith.core.machine import kind_of
from indexsmith.core.topics import Delivery, Partition
from indexsmith.core.version import VERSION
from indexsmith.v1.event_pb2 import Event

logger = logging.getLogger(__name__)

_PREVIOUS, _PRIMARY, _SOFTWARE = "indexsmith-previous", "indexsmith-primary", "indexsmith-version"
Headers = list[tuple[str, bytes]]


class Record(NamedTuple):
    delivery: Delivery
    offset: int
    headers: dict[str, str]

    @property
    def software(self) -> str:
        return self.headers.get(_SOFTWARE, "")


def decode(partition: Partition, offset: int, value: bytes | None, raw: Iterable[tuple[str, bytes | None]]) -> Record:
    """A message that is not an event becomes an empty one, which no gate admits."""
    headers = {name: (content or b"").decode(errors="replace") for name, content in raw}
    try:
        event, previous = Event.FromString(value or b""), int(headers.get(_PREVIOUS, 0))
    except (DecodeError, ValueError):
        logger.error("Skipping offset %d of %s/%d, which is not an event", offset, *partition)
        event, previous = Event(), 0
    return Record(Delivery(partition, event, previous, _PRIMARY in headers), offset, headers)


def headers_of(delivery: Delivery, trace_context: Mapping[str, str]) -> Headers:
    headers = {_PREVIOUS: str(delivery.previous), _SOFTWARE: VERSION, **trace_context}
    if delivery.primary:
        headers[_PRIMARY] = "1"
    return encode_headers(headers)


def encode_headers(headers: Mapping[str, str]) -> Headers:
    return [(name, value.encode()) for name, value in headers.items()]


def key_of(event: Event) -> bytes:
    """The series of a level, the index of whatever else has one, and otherwise the stream."""
    payload = getattr(event, kind_of(event))
    return str(getattr(payload, "series", "") or getattr(payload, "index", "") or event.stream).encode()
