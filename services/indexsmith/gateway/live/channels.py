"""What a stream can carry, and what one reader wants of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

from indexsmith.core.machine import kind_of
from indexsmith.core.single_rates import rates_in
from indexsmith.core.topics import SHARDED_TOPICS, Partition, Topic, subject_of
from indexsmith.gateway.live.rendering import as_json
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.history_pb2 import Rate

# The public topics have a few more, such as receipts, which are for those who feed the platform.
_KINDS = {"level", "withdrawal", "selection", "composition", "rebalance", "notice", "gap", "restated"}


class Channel(StrEnum):
    LEVELS = "levels"
    RATES = "rates"
    COMPOSITIONS = "compositions"
    NOTICES = "notices"
    RESTATEMENTS = "restatements"

    def partitions(self, shard_count: int) -> list[Partition]:
        topics = (Topic.RATES, Topic.SETTLEMENTS) if self == Channel.RATES else (Topic(self),)
        return [
            Partition(topic, number)
            for topic in topics
            for number in range(shard_count if topic in SHARDED_TOPICS else 1)
        ]


class Item:
    """One value. It is rendered once, however many read it."""

    def __init__(self, message: Event | Rate) -> None:
        self.message, self.method, self.first_sequence = message, "", 0
        if isinstance(message, Rate):
            self.name, self.method = message.asset, message.method
            return
        self.name = subject_of(message)
        self.first_sequence = 0 if message.level.revision else message.level.sequence

    @cached_property
    def json(self) -> str:
        return as_json(self.message)


class Entry:
    """An event at its place on a partition."""

    def __init__(self, offset: int, event: Event) -> None:
        self.offset, self.event, self.size = offset, event, event.ByteSize()
        self._kept = [Item(event)] if kind_of(event) in _KINDS else None
        # Of its one value, so that most readers can pass over it at a glance.
        self.name = self._kept[0].name if self._kept else ""

    def items(self) -> list[Item]:
        if self._kept is None:
            self._kept = list(map(Item, rates_in(self.event)))
        return self._kept

    def shed(self) -> None:
        """Single rates take many times the memory of their columns, so they are kept only while they are new."""
        if kind_of(self.event) not in _KINDS:
            self._kept = None


@dataclass(frozen=True)
class Wanted:
    channel: Channel
    # Of series, assets or indices. Empty: all.
    names: frozenset[str] = frozenset()
    methods: frozenset[str] = frozenset()
    after_sequence: int = 0

    def among(self, items: Iterable[Item]) -> list[Item]:
        """What concerns no one index, such as a gap, goes to all."""
        return [
            each
            for each in items
            if (not self.names or each.name in self.names or not each.name)
            and (not self.methods or each.method in self.methods)
            and not 0 < each.first_sequence <= self.after_sequence
        ]
