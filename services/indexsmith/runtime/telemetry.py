"""Traces and logs of a process."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

from opentelemetry import propagate, trace
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor

from indexsmith.core.version import VERSION

tracer = trace.get_tracer("indexsmith")
_ENDPOINT_VARIABLES = ("OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT")
# A file is fed far faster than it traded, and the default queue would drop its spans.
_MAX_QUEUED_SPANS = 32_768


@contextmanager
def tracing(service: str) -> Iterator[None]:
    """Trace context always travels with the events. Spans are sent only where a collector is named."""
    provider = TracerProvider(
        resource=Resource.create({"service.name": f"indexsmith-{service}", "service.version": VERSION})
    )
    if any(os.environ.get(name) for name in _ENDPOINT_VARIABLES):
        from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter

        provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(), max_queue_size=_MAX_QUEUED_SPANS))
    trace.set_tracer_provider(provider)
    try:
        yield
    finally:
        provider.shutdown()


def trace_context() -> dict[str, str]:
    """The current span, as headers."""
    headers: dict[str, str] = {}
    propagate.inject(headers)
    return headers


def start_logging(level: str) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s", level="WARNING")
    logging.getLogger("indexsmith").setLevel(level)
