"""Topic administration and direct reads, through kafka-python."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.errors import InvalidPartitionsError, KafkaError, OffsetOutOfRangeError, TopicAlreadyExistsError

from indexsmith.core.errors import InputError
from indexsmith.core.polling import POLL_BACKOFF_MS, RECONNECTING
from indexsmith.core.topics import LATEST_TOPICS, SHARDED_TOPICS, Topic
from indexsmith.runtime.host import MACHINES
from indexsmith.runtime.kafka.security import security_options
from indexsmith.runtime.settings import Settings
from indexsmith.runtime.waiting import Dependency

KAFKA = Dependency("kafka", (KafkaError,))
MAX_EVENT_BYTES = 32 << 20
MAX_SNAPSHOT_BYTES = 64 << 20
_MAX_STEP_BACK = 64
_DAY_MS, _SEGMENT_MS = 86_400_000, 600_000


def client_options(settings: Settings) -> dict[str, Any]:
    servers, timeout_ms = settings.kafka.split(","), settings.kafka_timeout_s * 1000
    reaching = {"bootstrap_servers": servers, "bootstrap_timeout_ms": timeout_ms, **RECONNECTING}
    return reaching | security_options(settings)


@contextmanager
def reaching_kafka(settings: Settings) -> Iterator[None]:
    # The client logs each attempt to connect; one line at the end says as much.
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    try:
        yield
    except KafkaError as error:
        is_secured = settings.kafka_tls or settings.kafka_username
        advice = (
            "check the INDEXSMITH_KAFKA_* settings"
            if is_secured
            else "start it with `make up`, or name another with --kafka"
        )
        raise InputError(f"Kafka at {settings.kafka} failed ({error}); {advice}") from error


def ensure_topics(settings: Settings) -> int:
    """Creates what is missing, whichever service starts first. Returns the number of rates shards."""
    return ensure_partitions(settings)[Topic.TRADES]


class Layout(NamedTuple):
    partitions: int
    configs: dict[str, str]


def partition_counts(shards: int, families: int) -> dict[Topic, int]:
    return dict.fromkeys(Topic, 1) | dict.fromkeys(SHARDED_TOPICS, shards) | {Topic.CALCULATION: families}


def topic_layouts(settings: Settings, counts: Mapping[Topic, int]) -> dict[str, Layout]:
    """Every topic, by name."""
    events = {"retention.ms": str(settings.retention_days * _DAY_MS), "max.message.bytes": str(MAX_EVENT_BYTES)}
    snapshots = {"cleanup.policy": "compact", "max.message.bytes": str(MAX_SNAPSHOT_BYTES)}
    # Only a closed segment is compacted, and by default one stays open for a week.
    latest = {"cleanup.policy": "compact", "max.message.bytes": str(MAX_EVENT_BYTES), "segment.ms": str(_SEGMENT_MS)}
    layouts = {settings.topic_name(topic): Layout(count, events) for topic, count in counts.items()}
    layouts |= {settings.snapshots_name(topic): Layout(counts[topic], snapshots) for topic in MACHINES}
    layouts |= {settings.latest_name(topic): Layout(1, latest) for topic in LATEST_TOPICS}
    return layouts | {settings.origin_name: Layout(1, {"retention.ms": "-1"})}


def ensure_partitions(settings: Settings) -> dict[Topic, int]:
    """The same, but returns each topic's number of partitions."""
    with closing(KafkaAdminClient(**client_options(settings))) as admin:
        # These two decide for the others, should two services have been given different numbers.
        deciding = [settings.topic_name(topic) for topic in (Topic.TRADES, Topic.CALCULATION)]
        wanted = topic_layouts(settings, partition_counts(settings.partitions, settings.families))
        found = _ensure(admin, {name: wanted[name] for name in deciding}, settings.replication)
        counts = partition_counts(*(found[name] for name in deciding))
        layouts = topic_layouts(settings, counts)
        for name, count in _ensure(admin, layouts, settings.replication).items():
            if count < layouts[name].partitions:
                with suppress(InvalidPartitionsError):
                    admin.create_partitions({name: layouts[name].partitions})
    return counts


def _ensure(admin: Any, layouts: Mapping[str, Layout], replication: int) -> dict[str, int]:
    existing = set(admin.list_topics())
    in_sync = {"min.insync.replicas": str(replication - 1)} if replication > 2 else {}
    missing = {
        name: {"num_partitions": count, "replication_factor": replication or -1, "configs": configs | in_sync}
        for name, (count, configs) in layouts.items()
        if name not in existing
    }
    if missing:
        with suppress(TopicAlreadyExistsError):
            admin.create_topics(missing)
        admin.wait_for_topics(list(missing))
    return {each["name"]: len(each["partitions"]) for each in admin.describe_topics(list(layouts))}


class LogReader:
    """Reads given offsets, outside any consumer group. For one thread at a time."""

    def __init__(self, settings: Settings) -> None:
        self._timeout_s = settings.kafka_timeout_s
        self._consumer = KafkaConsumer(
            **client_options(settings),
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_uncommitted",
            allow_auto_create_topics=False,
            # A fetch left waiting on one partition holds up the read of the next.
            fetch_max_wait_ms=50,
            retry_backoff_ms=POLL_BACKOFF_MS,
        )

    def end_offset(self, topic: str, number: int) -> int:
        return self.end_offsets([(topic, number)])[0]

    def end_offsets(self, places: Sequence[tuple[str, int]]) -> list[int]:
        return self._offsets(self._consumer.end_offsets, places)

    def first_offsets(self, places: Sequence[tuple[str, int]]) -> list[int]:
        return self._offsets(self._consumer.beginning_offsets, places)

    def _offsets(self, ask: Callable[[list[Any], float], Any], places: Sequence[tuple[str, int]]) -> list[int]:
        partitions = [TopicPartition(*each) for each in places]
        try:
            found = ask(partitions, self._timeout_s * 1000)
        except KeyError:
            # Of several, the client passes over any whose leader it does not know. For one alone, it finds out.
            return [int(ask([each], self._timeout_s * 1000)[each]) for each in partitions]
        return [int(found[each]) for each in partitions]

    def last_values(self, topic: str, number: int, count: int) -> list[bytes]:
        """Of the last `count` offsets, those that retention and compaction have left."""
        (first,), end = self.first_offsets([(topic, number)]), self.end_offset(topic, number)
        return self._values_between(topic, number, max(first, end - count), end)

    def last_value(self, topic: str, number: int) -> bytes | None:
        return next(self.values_from_last(topic, number), None)

    def values_from_last(self, topic: str, number: int) -> Iterator[bytes]:
        """Those that compaction has left."""
        (first,), end, step = self.first_offsets([(topic, number)]), self.end_offset(topic, number), 1
        while end > first:
            yield from reversed(self._values_between(topic, number, max(first, end - step), end))
            end, step = end - step, min(2 * step, _MAX_STEP_BACK)

    def _values_between(self, topic: str, number: int, offset: int, end: int) -> list[bytes]:
        values = list[bytes]()
        while offset < end and (page := self._page(topic, number, offset)):
            values += (each.value or b"" for each in page if each.offset < end)
            offset = page[-1].offset + 1
        return values

    def read(self, topic: str, number: int, offset: int) -> list[Any]:
        """One or more messages from `offset` on, which must have been written."""
        messages = self._page(topic, number, offset)
        if not messages or messages[0].offset != offset:
            raise InputError(
                f"Kafka no longer holds offset {offset} of {topic}/{number}; going on would skip events. "
                "`indexsmith rebuild` goes on from the ledger"
            )
        return messages

    def _page(self, topic: str, number: int, offset: int) -> list[Any]:
        partition = TopicPartition(topic, number)
        if self._consumer.assignment() != {partition}:
            self._consumer.assign([partition])
        self._consumer.seek(partition, max(0, offset))
        deadline = time.monotonic() + self._timeout_s
        messages = []
        with suppress(OffsetOutOfRangeError):
            while not (messages := self._consumer.poll(timeout_ms=200).get(partition, [])):
                if time.monotonic() > deadline:
                    raise KafkaError(f"no answer for offset {offset} of {topic}/{number}")
        return list(messages)

    def close(self) -> None:
        self._consumer.close()
