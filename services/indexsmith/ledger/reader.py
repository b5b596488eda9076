"""Reads events back, a page at a time, so that memory does not grow with the length of the record."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa
from google.protobuf.message import DecodeError

from indexsmith.core.machine import event_id
from indexsmith.core.topics import Partition, Topic
from indexsmith.ledger.rows import restore_rows
from indexsmith.ledger.schemas import BULK_TABLES, SCHEMAS
from indexsmith.ledger.store import Store
from indexsmith.v1.event_pb2 import Event

_PAGE_EVENTS = 500


class MissingEventError(Exception):
    """An inbox lists an event that the store does not hold, or holds damaged."""


class Reader:
    def __init__(self, store: Store) -> None:
        self._store = store

    def delivery_counts(self) -> dict[Partition, int]:
        counts = self._store.rows("SELECT topic, partition, count() FROM deliveries GROUP BY ALL ORDER BY ALL")
        return {Partition(Topic(topic), number): count for topic, number, count in counts}

    def last_sequences(self) -> dict[str, int]:
        """For each stream, the last event that any table mentions."""
        ends = " UNION ALL ".join(
            f"SELECT stream, max(sequence) AS last FROM {table}_log GROUP BY stream"
            for table in (*SCHEMAS, "deliveries")
        )
        return dict(self._store.rows(f"SELECT stream, max(last) FROM ({ends}) GROUP BY stream"))

    def row_count(self, table: str) -> int:
        return int(self._store.rows(f"SELECT count() FROM {table}")[0][0])

    def inbox(self, partition: Partition) -> Iterator[list[Event]]:
        """Pages of a partition's events, in the order in which they stood there."""
        offset = 0
        while page := self._store.rows(
            "SELECT offset, stream, sequence FROM deliveries WHERE topic = {topic:String} "
            "AND partition = {number:UInt32} AND offset >= {offset:UInt64} ORDER BY offset LIMIT {limit:UInt32}",
            topic=partition.topic.value,
            number=partition.number,
            offset=offset,
            limit=_PAGE_EVENTS,
        ):
            wanted = defaultdict(list)
            for _, stream, sequence in page:
                wanted[stream].append(sequence)
            found = {stream: self.events(stream, sequences) for stream, sequences in wanted.items()}
            events: list[Event] = []
            for _, stream, sequence in page:
                if sequence not in found[stream]:
                    yield events
                    raise MissingEventError(event_id(stream, sequence))
                events.append(found[stream][sequence])
            yield events
            offset = page[-1][0] + 1

    def events(self, stream: str, sequences: Sequence[int]) -> dict[int, Event]:
        """By sequence. An event that is absent or cannot be decoded is left out."""
        condition = f"sequence IN ({','.join(str(int(sequence)) for sequence in sequences)})"
        bodies = self._select("events", stream, condition)
        events = {}
        for sequence, body in zip(bodies["sequence"].to_pylist(), bodies["body"].to_pylist(), strict=True):
            try:
                events[sequence] = Event.FromString(body)
            except DecodeError:
                continue
        for table in BULK_TABLES:
            for sequence, rows in _by_event(self._select(table, stream, condition)):
                if sequence in events:
                    restore_rows(events[sequence], table, rows)
        return events

    def rows(self, table: str, stream: str, first: int, last: int) -> pa.Table:
        """The rows of a range of one stream's events, as they were written."""
        return self._select(table, stream, f"sequence BETWEEN {first:d} AND {last:d}")

    def _select(self, table: str, stream: str, condition: str) -> pa.Table:
        schema = SCHEMAS[table]
        rows = self._store.arrow(
            f"SELECT {', '.join(schema.names)} FROM {table} WHERE stream = {{stream:String}} AND {condition} "
            "ORDER BY sequence, position, digest",
            stream=stream,
        )
        return rows.cast(schema) if rows.num_rows else schema.empty_table()


def _by_event(rows: pa.Table) -> Iterator[tuple[int, dict[str, list[object]]]]:
    sequences = rows["sequence"].to_numpy().astype(np.int64)
    columns = {
        field.name: (column.cast(pa.int64()) if pa.types.is_timestamp(field.type) else column).to_numpy()
        for field, column in zip(rows.schema, rows.columns, strict=True)
        if field.name not in ("date", "revision", "stream", "sequence", "position", "digest")
    }
    for start, end in pairwise([*np.flatnonzero(np.diff(sequences, prepend=-1)), len(sequences)]):
        yield int(sequences[start]), {name: column[start:end].tolist() for name, column in columns.items()}
