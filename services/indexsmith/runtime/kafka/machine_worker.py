"""Runs one machine for each partition of an inbox, and publishes what they say."""

import asyncio
import logging
from collections import OrderedDict, deque
from collections.abc import Awaitable, Callable, Iterator
from functools import partial

from opentelemetry import propagate
from opentelemetry.trace import SpanKind

from indexsmith.core.machine import kind_of
from indexsmith.core.topics import Delivery, Partition
from indexsmith.runtime.facts_client import CLASSIFICATION, FactsClient
from indexsmith.runtime.host import Host
from indexsmith.runtime.kafka.broker import KAFKA, MAX_SNAPSHOT_BYTES, LogReader
from indexsmith.runtime.kafka.records import Headers, Record, headers_of, key_of
from indexsmith.runtime.kafka.snapshot_topic import SNAPSHOT_FORMAT as SNAPSHOT_FORMAT
from indexsmith.runtime.kafka.snapshot_topic import Taken, read_snapshot, restore_snapshot, take_snapshot
from indexsmith.runtime.kafka.snapshot_topic import last_snapshot as last_snapshot
from indexsmith.runtime.kafka.snapshot_topic import packed_snapshot as packed_snapshot
from indexsmith.runtime.monitoring.machines import MachineMeter
from indexsmith.runtime.monitoring.metrics import Reading, board
from indexsmith.runtime.settings import Settings
from indexsmith.runtime.telemetry import trace_context, tracer
from indexsmith.runtime.waiting import patiently
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.notice_pb2 import NOTICE_KIND_REVIEW

logger = logging.getLogger(__name__)

_MAX_UNACKNOWLEDGED = 2_000
_MAX_TRACES = 50_000

# Takes the topic, partition, key, value and headers. Queues the message, and gives a future of its receipt.
Send = Callable[[str, int, bytes, bytes | None, Headers], Awaitable["asyncio.Future[object]"]]


class MachineWorker:
    def __init__(self, settings: Settings, send: Send, log: LogReader, facts: FactsClient) -> None:
        self._settings, self._send, self._log, self._facts = settings, send, log, facts
        self.hosts: dict[Partition, Host] = {}
        self._meters: dict[Partition, MachineMeter] = {}
        self._saved_offsets: dict[Partition, int] = {}
        self._saved_segments: dict[Partition, set[int]] = {}
        self._saved_at = _now()
        self._saving: asyncio.Task[None] | None = None
        # A checkpoint takes longer to pack than a tick may wait.
        self._packing: dict[Partition, asyncio.Task[Event]] = {}
        self._unacknowledged: deque[asyncio.Future[object]] = deque()
        # By event id. An output that had to wait still joins the trace of the event that caused it.
        self._traces: OrderedDict[str, dict[str, str]] = OrderedDict()

    async def open(self, partition: Partition) -> None:
        host = Host(partition, checkpoints=True)
        if taken := await patiently(KAFKA, partial(read_snapshot, self._settings, self._log, partition)):
            restore_snapshot(host, taken)
        self._saved_segments[partition] = set(taken.numbers if taken else ())
        self.hosts[partition], self._saved_offsets[partition] = host, host.cursor.next_offset
        if board.is_on:
            self._meters[partition] = MachineMeter(host.machine, partition.number)
        logger.info("%s starts at offset %d of %s/%d", host.machine.stream, host.cursor.next_offset, *partition)

    def drop(self, partition: Partition) -> None:
        del self.hosts[partition]
        self._meters.pop(partition, None)
        self._packing.pop(partition, None)

    def readings(self) -> Iterator[Reading]:
        return (each for meter in self._meters.values() for each in meter.readings())

    def next_offset(self, partition: Partition) -> int:
        return self.hosts[partition].cursor.next_offset

    async def receive(self, record: Record) -> None:
        partition, event = record.delivery.partition, record.delivery.event
        if record.offset < (host := self.hosts[partition]).cursor.next_offset:
            return
        if host.may_be_due and partition in self._packing:
            await self._send_packed(partition)
        name, caller = f"{host.machine.stream} {kind_of(event)}", propagate.extract(record.headers)
        with tracer.start_as_current_span(name, caller, SpanKind.CONSUMER, {"indexsmith.event": event.id}):
            self._traces[event.id] = trace_context()
            draft, deliveries = host.receive_drafting(record.delivery)
            await self._publish(record.delivery, deliveries)
            if draft:
                self._packing[partition] = asyncio.create_task(asyncio.to_thread(draft.packed))
            while question := host.machine.question:
                # No review may be skipped, however long classification is away.
                reply = await patiently(CLASSIFICATION, partial(self._facts.ask, question))
                await self._publish(record.delivery, host.answer(reply))
        if len(self._traces) > _MAX_TRACES:
            self._traces.popitem(last=False)

    async def checkpoint(self, final: bool = False) -> None:
        if self._saving and (final or self._saving.done()):
            await self._saving
            self._saving = None
        due = final or (not self._saving and _now() - self._saved_at >= self._settings.snapshot_s)
        for partition in [each for each, packing in self._packing.items() if due or packing.done()]:
            await self._send_packed(partition)
        # Outputs first: a snapshot that got ahead of a failed send would lose that event for good.
        # The other way round only repeats events after a crash, with the same ids and contents.
        await self._await_receipts(leave=0 if due else _MAX_UNACKNOWLEDGED)
        if not due:
            return
        moved = {each: host for each, host in self.hosts.items() if host.cursor.next_offset > self._saved_offsets[each]}
        self._saved_offsets |= {each: host.cursor.next_offset for each, host in moved.items()}
        self._saved_at = _now()
        saving = self._save([(each, host.machine.stream, take_snapshot(host)) for each, host in moved.items()])
        if final:
            await saving
        else:
            # It takes longer than a tick may wait. A failure is raised by a later call, if there is one.
            self._saving = asyncio.create_task(saving)
            self._saving.add_done_callback(lambda task: task.cancelled() or task.exception())

    async def _send_packed(self, partition: Partition) -> None:
        await self._send_each(self.hosts[partition].complete(await self._packing.pop(partition)))

    async def _publish(self, taken: Delivery, deliveries: list[Delivery]) -> None:
        await self._send_each(deliveries)
        if meter := self._meters.get(taken.partition):
            meter.saw(taken.event, deliveries)

    async def _send_each(self, deliveries: list[Delivery]) -> None:
        for delivery in deliveries:
            (topic, number), event = delivery.partition, delivery.event
            headers = headers_of(delivery, self._traces.get(event.cause) or trace_context())
            name = self._settings.topic_name(topic)
            self._unacknowledged.append(
                await self._send(name, number, key_of(event), event.SerializeToString(), headers)
            )
            await self._await_receipts(leave=_MAX_UNACKNOWLEDGED)
            if event.HasField("notice") and event.notice.kind == NOTICE_KIND_REVIEW:
                logger.warning(
                    "%s is a notice for review%s", event.id, event.notice.index and f" of {event.notice.index}"
                )

    async def _await_receipts(self, leave: int) -> None:
        """Raises if a send failed."""
        while self._unacknowledged and (len(self._unacknowledged) > leave or self._unacknowledged[0].done()):
            await self._unacknowledged.popleft()

    async def _save(self, snapshots: list[tuple[Partition, str, Taken]]) -> None:
        for partition, stream, taken in snapshots:
            topic, saved = self._settings.snapshots_name(partition.topic), self._saved_segments[partition]
            *segments, (key, packed) = await asyncio.to_thread(list, taken.messages(stream, saved))
            if meter := self._meters.get(partition):
                meter.snapshot_bytes = len(packed)
            if len(packed) > MAX_SNAPSHOT_BYTES - 1024:
                logger.error("The state of %s is too large to save; a restart will take longer", stream)
                continue
            await asyncio.gather(*[await self._send(topic, partition.number, *each, []) for each in segments])
            await (await self._send(topic, partition.number, key, packed, []))
            self._saved_segments[partition] = set(taken.numbers)


def _now() -> float:
    return asyncio.get_running_loop().time()
