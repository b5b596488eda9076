"""Snapshots as messages. docs/topics.md gives the formats.

A busy ingest remembers more trades than a message can hold, and all but the newest are in segments that never change.
So each of those is saved once, in a message of its own.
"""

import zlib
from collections.abc import Iterator, Set
from typing import NamedTuple

from isal import isal_zlib
from msgspec import MsgspecError

from indexsmith.core import snapshots
from indexsmith.core.errors import InputError
from indexsmith.core.topics import Partition
from indexsmith.ingest.machine import IngestMachine
from indexsmith.ingest.numbered_trades import Segment
from indexsmith.runtime.host import Host
from indexsmith.runtime.kafka.broker import LogReader
from indexsmith.runtime.settings import Settings

SNAPSHOT_FORMAT, PARTED_FORMAT = 1, 2
_WHOLE, _REST, _SEGMENT = bytes([SNAPSHOT_FORMAT]), bytes([PARTED_FORMAT, 0]), bytes([PARTED_FORMAT, 1])
_MAX_WHOLE_SEGMENTS = 32
# A segment's key comes round again, so that compaction bounds the topic with no deletions.
_KEYS = 1 << 14


class Taken(NamedTuple):
    """A snapshot that can be packed while its machine goes on."""

    state: bytes
    # Those that `state` lacks, oldest first.
    segments: list[Segment]

    @property
    def numbers(self) -> list[int]:
        return [each.number for each in self.segments]

    def messages(self, stream: str, saved: Set[int] = frozenset()) -> Iterator[tuple[bytes, bytes]]:
        """Keys and values, but for the segments `saved`. The last may be sent only once Kafka holds the others."""
        for each in (each for each in self.segments if each.number not in saved):
            yield f"{stream}/{each.number % _KEYS}".encode(), _SEGMENT + snapshots.encode(each)
        packed = packed_snapshot(self.state)
        yield stream.encode(), _REST + snapshots.encode((self.numbers, packed)) if self.segments else packed


def take_snapshot(host: Host) -> Taken:
    machine = host.machine
    if not isinstance(machine, IngestMachine) or len(machine.state.admission.numbered.segments) <= _MAX_WHOLE_SEGMENTS:
        return Taken(host.snapshot(), [])
    numbered = machine.state.admission.numbered
    every, first = numbered.segments, max(0, numbered.packed_count - _KEYS // 2)
    numbered.segments = [each for each in every if each.number < first]
    try:
        return Taken(host.snapshot(), every[len(numbered.segments) :])
    finally:
        numbered.segments = every


def restore_snapshot(host: Host, taken: Taken) -> None:
    host.restore(taken.state)
    if isinstance(host.machine, IngestMachine):
        host.machine.state.admission.numbered.extend(taken.segments)


def packed_snapshot(snapshot: bytes) -> bytes:
    return _WHOLE + isal_zlib.compress(snapshot, 1)


def last_snapshot(settings: Settings, log: LogReader, partition: Partition) -> bytes | None:
    if (taken := read_snapshot(settings, log, partition)) and taken.segments:
        restore_snapshot(host := Host(partition), taken)
        return host.snapshot()
    return taken.state if taken else None


def read_snapshot(settings: Settings, log: LogReader, partition: Partition) -> Taken | None:
    topic = settings.snapshots_name(partition.topic)
    try:
        return _read(topic, log.values_from_last(topic, partition.number))
    except (zlib.error, ValueError, MsgspecError):
        raise InputError(f"the last message of {topic} is no snapshot; see `indexsmith rebuild`") from None


def _read(topic: str, values: Iterator[bytes]) -> Taken | None:
    found: dict[int, Segment] = {}

    def is_segment(value: bytes) -> bool:
        if value.startswith(_SEGMENT):
            segment = snapshots.decode(value.removeprefix(_SEGMENT), Segment)
            found[segment.number] = segment
        return value.startswith(_SEGMENT)

    if (packed := next((each for each in values if not is_segment(each)), None)) is None:
        return None
    numbers: list[int] = []
    if packed.startswith(_REST):
        numbers, packed = snapshots.decode(packed.removeprefix(_REST), tuple[list[int], bytes])
    if not packed.startswith(_WHOLE):
        number = int.from_bytes(packed[:1])
        raise InputError(f"{topic} holds a snapshot of format {number}, which needs a later indexsmith")
    for number in numbers:
        while number not in found:
            if (value := next(values, None)) is None:
                raise InputError(f"{topic} lacks a part of its last snapshot; see `indexsmith rebuild`")
            is_segment(value)
    return Taken(zlib.decompress(packed[1:]), [found[each] for each in numbers])
