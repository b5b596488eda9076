"""Puts a run back on an empty broker, from its ledger."""

from collections.abc import Iterator
from contextlib import closing

from indexsmith.audit.record import Record
from indexsmith.audit.recovery.cut import consistent_cut
from indexsmith.audit.recovery.hosts import SUBMISSIONS, rebuilt_hosts
from indexsmith.core.errors import InputError
from indexsmith.core.origin import Origin
from indexsmith.core.times import format_time
from indexsmith.core.topics import Topic
from indexsmith.ledger.chain import name_of
from indexsmith.ledger.positions import read_positions
from indexsmith.runtime.kafka.broker import LogReader, ensure_partitions, reaching_kafka
from indexsmith.runtime.kafka.origin import read_origin
from indexsmith.runtime.kafka.records import Message, headers_of, key_of
from indexsmith.runtime.kafka.snapshot_topic import take_snapshot
from indexsmith.runtime.kafka.submitter import Submitter
from indexsmith.runtime.settings import Settings
from indexsmith.v1.submission_pb2 import Submission


def check_even(record: Record) -> None:
    offsets = read_positions(record.store).next_offsets
    cut = consistent_cut(record, offsets)
    strays = {stream for stream, last in record.reader.last_sequences().items() if last > cut.sequences.get(stream, 0)}
    if cut.offsets != offsets or strays:
        raise InputError(
            f"{record.store.name}: ends unevenly, with events whose causes it lacks. "
            "`indexsmith backup` leaves those out; restore that into a new store, and rebuild from there"
        )


def rebuild(record: Record, settings: Settings) -> int:
    """Returns the time from which the run goes on. No service may be running."""
    run, families = record.settings, record.settings.family_count or 1
    check_even(record)
    hosts, unsent, positions = rebuilt_hosts(record)
    origin = Origin(run.run, {name_of(each): end for each, end in positions.next_offsets.items() if end}, False)
    settings = settings.model_copy(update={"partitions": run.shard_count, "families": families})

    def messages() -> Iterator[Message]:
        for (topic, number), host in hosts.items():
            for key, value in take_snapshot(host).messages(host.machine.stream):
                yield Message(settings.snapshots_name(topic), number, key, value)
        for each in unsent:
            name, value = settings.topic_name(each.partition.topic), each.event.SerializeToString()
            yield Message(name, each.partition.number, key_of(each.event), value, headers_of(each, {}))

    now_ns = hosts[SUBMISSIONS].machine.head.recorded_at_ns
    doubt = (
        f"Kafka was rebuilt from a ledger that ends at {format_time(now_ns)}. Any value published after that is "
        "calculated again, without the inputs that the ledger lacks, and can differ."
    )
    with reaching_kafka(settings):
        _check_empty(settings, origin)
        with closing(Submitter(settings)) as submitter:
            # Until the second of these, no service starts. Whatever an interrupted try has sent is a repeat.
            submitter.send([Message(settings.origin_name, 0, None, origin.encode())])
            submitter.send(messages())
            submitter.submit([Submission(warnings=[doubt])])
            submitter.send([Message(settings.origin_name, 0, None, origin._replace(is_whole=True).encode())])
    return now_ns


def _check_empty(settings: Settings, origin: Origin) -> None:
    counts = ensure_partitions(settings)
    with closing(LogReader(settings)) as log:
        earlier = read_origin(settings, log)
        names = ((settings.topic_name(topic), number) for topic, count in counts.items() for number in range(count))
        is_used = earlier != origin and (earlier or any(log.end_offset(*each) for each in names))
    if is_used or (counts[Topic.TRADES], counts[Topic.CALCULATION]) != (settings.partitions, settings.families):
        raise InputError(
            f"Kafka at {settings.kafka} has topics {settings.topic_prefix}.* already; "
            "delete them, or choose others with INDEXSMITH_TOPIC_PREFIX"
        )
