"""What stands in for Kafka's logs and for ClickHouse. Neither ever loses what it has taken."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import pyarrow as pa

from indexsmith.core.topics import Gate, Partition, Topic
from indexsmith.ledger.chain import Head, Heads
from indexsmith.ledger.positions import Positions
from indexsmith.ledger.recorder import Recorder
from indexsmith.ledger.store import Store
from indexsmith.v1.event_pb2 import Event

_PAGE = 20


class Message(NamedTuple):
    offset: int
    value: bytes
    headers: list[tuple[str, bytes]]
    timestamp: int


class Logs:
    """It answers as a LogReader does."""

    def __init__(self) -> None:
        self.partitions: dict[tuple[str, int], list[Message]] = defaultdict(list)

    def end_offset(self, topic: str, number: int) -> int:
        return len(self.partitions[topic, number])

    def last_value(self, topic: str, number: int) -> bytes | None:
        return next(self.values_from_last(topic, number), None)

    def values_from_last(self, topic: str, number: int) -> Iterator[bytes]:
        return (each.value for each in reversed(self.partitions[topic, number]))

    def read(self, topic: str, number: int, offset: int) -> list[Message]:
        return self.partitions[topic, number][offset : offset + _PAGE]


class Tables:
    """Every row that was ever inserted into the two tables that hold the record. The others follow from the events."""

    def __init__(self) -> None:
        self.rows: dict[str, list[dict[str, Any]]] = {"events": [], "deliveries": []}

    def deliveries(self) -> dict[tuple[Partition, int], dict[str, Any]]:
        """As a query sees them: the last row inserted for each place."""
        return {
            (Partition(Topic(each["topic"]), each["partition"]), each["offset"]): each
            for each in self.rows["deliveries"]
        }


class _Connection:
    name, may_grow = "the simulated store", False

    def __init__(self, tables: Tables, at_step: Callable[[str], None]) -> None:
        self._tables, self._at_step = tables, at_step

    def append(self, table: str, rows: pa.Table) -> None:
        if table in self._tables.rows and rows.num_rows:
            self._at_step(f"before inserting {table}")
            plain = rows.drop_columns(["occurred_at", "recorded_at"]) if table == "events" else rows
            self._tables.rows[table] += plain.to_pylist()
            self._at_step(f"after inserting {table}")


class SimulatedRecorder(Recorder):
    def __init__(self, tables: Tables, at_step: Callable[[str], None]) -> None:
        self._tables = tables
        super().__init__(cast(Store, _Connection(tables, at_step)), flushes_when_full=False)

    def _read_ends(self, only: Partition | None) -> tuple[str, Positions, Heads]:
        positions, heads = Positions(defaultdict(int), defaultdict(Gate)), {}
        own = (each for each in self._tables.deliveries().items() if each[0][0] == only)
        for (partition, offset), row in sorted(own, key=lambda each: each[0]):
            positions.next_offsets[partition], heads[partition] = offset + 1, Head(offset, row["link"])
            positions.gates[partition].last_sequences[row["stream"]] = row["sequence"]
        return "", positions, heads

    def _check_repeat(self, event: Event) -> None:
        """The checks at the end do this for every message."""
