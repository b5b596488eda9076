"""The ledger's machine: deliveries in, rows out. The store is its snapshot."""

from collections import defaultdict

import pyarrow as pa

from indexsmith.core.errors import InputError
from indexsmith.core.topics import Delivery, Gate, Partition, Topic
from indexsmith.core.version import VERSION
from indexsmith.ledger.rows import RowBuffer, digest_of
from indexsmith.ledger.store import Store
from indexsmith.v1.event_pb2 import Event

# ClickHouse wants few, large inserts.
_MAX_BUFFERED_ROWS = 200_000
_DIGEST_PAGE = 5_000
_MAX_DIGEST_PAGES = 64
_DELIVERY_SCHEMA = pa.schema(
    {
        "topic": pa.string(),
        "partition": pa.uint32(),
        "offset": pa.uint64(),
        "stream": pa.string(),
        "sequence": pa.uint64(),
    }
)


class Recorder:
    """Goes on from wherever the store ends, so that a repeated or interrupted run adds only what is missing."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._run = next((run for (run,) in store.rows("SELECT run FROM events_log LIMIT 1")), "")
        self._next_offsets: dict[Partition, int] = defaultdict(int)
        self._gates: dict[Partition, Gate] = defaultdict(Gate)
        ends = "SELECT topic, partition, stream, max(offset), max(sequence) FROM deliveries_log GROUP BY ALL"
        for topic, number, stream, offset, sequence in store.rows(ends):
            partition = Partition(Topic(topic), number)
            self._next_offsets[partition] = max(self._next_offsets[partition], offset + 1)
            self._gates[partition].last_sequences[stream] = sequence
        self._digests: dict[tuple[str, int], dict[int, int]] = {}
        self._rows = RowBuffer()
        self._software: list[str] = []
        self._deliveries: list[tuple[str, int, int, str, int]] = []

    def next_offset(self, partition: Partition) -> int:
        return self._next_offsets[partition]

    def record(self, delivery: Delivery, offset: int, software: str = VERSION) -> None:
        """`software` is the version that made the event. It is kept apart, so that it changes no content."""
        partition, event = delivery.partition, delivery.event
        self._run = self._run or event.run
        if event.run and event.run != self._run:
            raise InputError(f"{self._store.name}: holds another run ({self._run}); give this one a new store")
        if offset < self._next_offsets[partition]:
            self._check_repeat(event)
            return
        self._next_offsets[partition] = offset + 1
        if not self._gates[partition].admit(delivery):
            return
        self._deliveries.append((partition.topic.value, partition.number, offset, event.stream, event.sequence))
        if delivery.primary:
            self._rows.add(event)
            self._software.append(software)
        if self._rows.row_count + len(self._deliveries) >= _MAX_BUFFERED_ROWS:
            self.flush()

    def _check_repeat(self, event: Event) -> None:
        """Other software could turn the same input into other events, and those must not join this record."""
        page = (event.stream, event.sequence // _DIGEST_PAGE)
        if page not in self._digests:
            if len(self._digests) >= _MAX_DIGEST_PAGES:
                self._digests.clear()
            query = "SELECT sequence, digest FROM events_log WHERE stream = {stream:String} AND sequence BETWEEN "
            bounds = f"{page[1] * _DIGEST_PAGE} AND {(page[1] + 1) * _DIGEST_PAGE}"
            self._digests[page] = dict(self._store.rows(query + bounds, stream=event.stream))
        if self._digests[page].get(event.sequence) not in (None, digest_of(event)):
            raise InputError(f"{self._store.name}: holds another run, with another event {event.id}; use a new store")

    def flush(self) -> None:
        if not self._deliveries:
            return
        tables = self._rows.tables()
        tables["events"] = tables["events"].append_column("software", pa.array(self._software, pa.string()))
        # Typed rows, then events: no event is ever seen without its rows.
        for name, rows in tables.items():
            self._store.append(name, rows)
        # Positions last, in one insert: a crash before it repeats the rows above, and the repeats merge.
        self._store.append("deliveries", pa.table(list(zip(*self._deliveries, strict=True)), schema=_DELIVERY_SCHEMA))
        self._rows, self._software, self._deliveries = RowBuffer(), [], []
