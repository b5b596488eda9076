"""Connects the live feeds to the ingest service."""

import logging
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial

import grpc
from kafka.errors import KafkaError

from indexsmith.core.topics import Partition, Topic
from indexsmith.runtime.facts_client import FactsClient
from indexsmith.runtime.feeds import FeedPlan, Feeds, opening
from indexsmith.runtime.host import Host
from indexsmith.runtime.kafka.broker import LogReader
from indexsmith.runtime.kafka.leases import lease
from indexsmith.runtime.kafka.snapshot_topic import last_snapshot
from indexsmith.runtime.kafka.submitter import Submitter
from indexsmith.runtime.needs import Needs, needs_of
from indexsmith.runtime.settings import Settings
from indexsmith.v1.submission_pb2 import Submission

logger = logging.getLogger(__name__)

_INBOX = Partition(Topic.RECONSTITUTION)
_RETRY_S = 1


@contextmanager
def feeding_kafka(settings: Settings, plan: FeedPlan, start: Submission) -> Iterator[None]:
    """The members come from reconstitution's last snapshot, which outlives that service and the topics' retention."""
    ended, reconstitution, offset = threading.Event(), Host(_INBOX), 0
    with (
        closing(Submitter(settings)) as submitter,
        closing(LogReader(settings)) as log,
        closing(FactsClient(settings.classification_address, settings.service_tls)) as facts,
    ):

        def send(submissions: list[Submission]) -> None:
            while not ended.is_set():
                try:
                    return submitter.submit(submissions)
                except KafkaError as error:
                    logger.warning("Kafka does not take the feeds' data; trying again (%s)", error)
                    ended.wait(_RETRY_S)
            return None

        def needs() -> Needs | None:
            nonlocal offset
            try:
                if (end := log.end_offset(settings.snapshots_name(_INBOX.topic), 0)) > offset:
                    reconstitution.restore(last_snapshot(settings, log, _INBOX) or b"")
                    offset = end
                return needs_of(reconstitution, facts, time.time_ns()) if offset else None
            except (KafkaError, grpc.RpcError):
                return None

        feeds = Feeds(plan, settings, send, needs, partial(lease, settings))
        submitter.submit(opening(plan, start, is_shared=True))
        with feeds.running(on_failure=lambda: signal.raise_signal(signal.SIGTERM)):
            try:
                yield
            finally:
                ended.set()
