"""Sends submissions to ingest, and hears what became of them."""

import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer, TopicPartition
from kafka.admin import OffsetSpec
from opentelemetry.trace import SpanKind

from indexsmith.core import wire
from indexsmith.core.errors import InputError
from indexsmith.core.topics import Partition, Topic
from indexsmith.runtime.kafka.broker import MAX_SNAPSHOT_BYTES, LogReader, client_options, reaching_kafka
from indexsmith.runtime.kafka.records import Message, decode, encode_headers
from indexsmith.runtime.settings import Settings
from indexsmith.runtime.telemetry import trace_context, tracer
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.notice_pb2 import Receipt
from indexsmith.v1.submission_pb2 import Submission

_MAX_UNACKNOWLEDGED = 200
_POLL_S = 0.1


class Submitter:
    def __init__(self, settings: Settings) -> None:
        self._topic = settings.topic_name(Topic.SUBMISSIONS)
        self._producer = KafkaProducer(
            **client_options(settings),
            enable_idempotence=True,
            acks="all",
            allow_auto_create_topics=False,
            batch_size=1 << 18,
            max_request_size=MAX_SNAPSHOT_BYTES,
        )

    def submit(self, submissions: Iterable[Submission]) -> None:
        """Returns once Kafka holds them all. Each begins a trace."""
        self.send(map(self._message, submissions))

    def _message(self, submission: Submission) -> Message:
        with tracer.start_as_current_span("submit", kind=SpanKind.PRODUCER):
            value = wire.delimited(Event.SUBMISSION_FIELD_NUMBER, submission.SerializeToString())
            return Message(self._topic, 0, None, value, encode_headers(trace_context()))

    def send(self, messages: Iterable[Message]) -> None:
        receipts: deque[Any] = deque()
        for topic, number, key, value, headers in messages:
            receipts.append(self._producer.send(topic, value, key=key, partition=number, headers=headers))
            if len(receipts) > _MAX_UNACKNOWLEDGED:
                receipts.popleft().get()
        for receipt in receipts:
            receipt.get()

    def close(self) -> None:
        self._producer.close()


@contextmanager
def submitting(settings: Settings) -> Iterator[Callable[[Iterable[Submission]], None]]:
    with reaching_kafka(settings), closing(Submitter(settings)) as submitter:
        yield submitter.submit


def require_platform(settings: Settings) -> int:
    """Returns the end of its notices. A run's first is its start, or that it was rebuilt."""
    notices = TopicPartition(settings.topic_name(Topic.NOTICES), 0)
    with reaching_kafka(settings), closing(KafkaAdminClient(**client_options(settings))) as admin:
        exists = notices.topic in admin.list_topics()
        if exists and (end := admin.list_partition_offsets({notices: OffsetSpec.LATEST})[notices].offset):
            return int(end)
    raise InputError(f"no platform has started on {settings.kafka}; run `indexsmith serve ingest` or `make up`")


def import_submissions(settings: Settings, submissions: Iterable[Submission], wait_s: float) -> Receipt:
    notices, token = settings.topic_name(Topic.NOTICES), uuid.uuid4().hex
    offset = require_platform(settings)
    with reaching_kafka(settings), closing(LogReader(settings)) as log:
        with closing(Submitter(settings)) as submitter:
            submitter.submit(_stamped(submission, token) for submission in submissions)
            submitter.submit([Submission(token=token, wants_receipt=True)])

        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline:
            if log.end_offset(notices, 0) == offset:
                time.sleep(_POLL_S)
                continue
            for message in log.read(notices, 0, offset):
                offset += 1
                receipt = decode(
                    Partition(Topic.NOTICES), message.offset, message.value, message.headers
                ).delivery.event.receipt
                if receipt.token == token:
                    return receipt
    raise InputError(f"ingest has not answered in {wait_s:g} s; the data is in Kafka, and goes in once ingest runs")


def _stamped(submission: Submission, token: str) -> Submission:
    submission.token = token
    return submission
