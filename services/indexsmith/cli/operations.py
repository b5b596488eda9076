"""`prepare`, `doctor` and `status`."""

import time
from typing import Annotated

import typer

from indexsmith.cli.options import STORE_HELP, Format, FormatOption, Kafka
from indexsmith.cli.output import print_table
from indexsmith.cli.past import StoreOption
from indexsmith.core.times import SECOND_NS, format_time

OptionalStore = Annotated[str | None, typer.Option(metavar="S", help=f"{STORE_HELP} [default: INDEXSMITH_STORE]")]
_RETRY_S = 2


def migrate(store: StoreOption) -> None:
    """Create a store's tables, or bring them up to date. A server needs this from a user who may change tables."""
    from indexsmith.ledger.store import open_store

    with open_store(store) as ledger:
        print(f"{ledger.name} has store format {ledger.format_version()}.")


def prepare(kafka: Kafka = None, store: OptionalStore = None) -> None:
    """Create the topics that are missing, and create or migrate the store if one is named. It is safe to repeat."""
    from indexsmith.core.topics import Topic
    from indexsmith.runtime.kafka.broker import ensure_partitions, reaching_kafka
    from indexsmith.runtime.kafka.starting import await_dependencies
    from indexsmith.runtime.monitoring.health import Health
    from indexsmith.runtime.monitoring.logs import start_logging
    from indexsmith.runtime.settings import load_settings

    settings = load_settings(kafka=kafka, store=store)
    start_logging(settings.log_level, settings.log_format, "prepare")
    await_dependencies(settings, Health(settings.stuck_s), with_store=True)
    with reaching_kafka(settings):
        counts = ensure_partitions(settings)
    print(f"{settings.kafka} has the topics. Shards: {counts[Topic.TRADES]}, families: {counts[Topic.CALCULATION]}.")
    if settings.store:
        migrate(settings.store)


def doctor(
    kafka: Kafka = None,
    store: OptionalStore = None,
    wait: Annotated[float, typer.Option(min=0, metavar="SECONDS", help="Check again while anything fails.")] = 0,
    style: FormatOption = Format.TABLE,
) -> None:
    """Check the settings, broker, topics, services, store, clock and feeds, and say how to mend each.

    It changes nothing, and exits with 1 if a check fails.
    """
    from indexsmith.operations.doctor.findings import Finding
    from indexsmith.operations.doctor.rounds import examine

    deadline = time.monotonic() + wait
    while True:
        found = examine(kafka, store)
        has_failed = any(each.result == "failed" for each in found)
        if not has_failed or time.monotonic() >= deadline:
            break
        time.sleep(_RETRY_S)
    if style == Format.TABLE:
        # Side by side, the two texts would be wider than any terminal.
        lines = ((each[:3], *[("", "", f"-> {each.remedy}")] * bool(each.remedy)) for each in found)
        print_table(Finding._fields[:3], (line for pair in lines for line in pair))
    else:
        print_table(Finding._fields, found, style)
    raise typer.Exit(has_failed)


def status(kafka: Kafka = None, style: FormatOption = Format.TABLE) -> None:
    """Show each service's processes, its lag in messages, and the last tick that it passed on."""
    from indexsmith.operations.status import open_cluster
    from indexsmith.runtime.settings import load_settings

    with open_cluster(load_settings(kafka=kafka)) as cluster:
        services, now_ns = cluster.services(), time.time_ns()
    rows = (
        (service, processes, lag, format_time(ns) if ns else None, (now_ns - ns) // SECOND_NS if ns else None)
        for service, processes, lag, ns in services
    )
    print_table(("service", "processes", "lag", "last_tick", "age_s"), rows, style)
