"""An OTLP collector on loopback that keeps the spans it is sent."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import grpc
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2, trace_service_pb2_grpc


class Span(NamedTuple):
    service: str
    name: str
    trace_id: str
    parent_id: str


class Collector(trace_service_pb2_grpc.TraceServiceServicer):
    def __init__(self):
        self.spans = {}
        self.endpoint = ""

    def Export(self, request, context):  # noqa: N802
        for batch in request.resource_spans:
            service = next(each.value.string_value for each in batch.resource.attributes if each.key == "service.name")
            for span in (span for scope in batch.scope_spans for span in scope.spans):
                self.spans[span.span_id.hex()] = Span(
                    service, span.name, span.trace_id.hex(), span.parent_span_id.hex()
                )
        return trace_service_pb2.ExportTraceServiceResponse()

    def ancestry(self, span_id):
        """From the root of the trace down to the span."""
        span = self.spans[span_id]
        return [*(self.ancestry(span.parent_id) if span.parent_id else []), span]


@contextmanager
def collecting():
    collector = Collector()
    with ThreadPoolExecutor(2) as threads:
        server = grpc.server(threads)
        trace_service_pb2_grpc.add_TraceServiceServicer_to_server(collector, server)
        collector.endpoint = f"http://127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
        server.start()
        try:
            yield collector
        finally:
            server.stop(1).wait()
