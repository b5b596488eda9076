"""Serves a classification machine over gRPC, with health checking and reflection."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from opentelemetry import propagate, trace

from indexsmith.classification.machine import ClassificationMachine
from indexsmith.core.errors import InputError
from indexsmith.v1.classification_pb2 import (
    DESCRIPTOR,
    GetFactsRequest,
    GetFactsResponse,
    GetSizeClassesRequest,
    GetSizeClassesResponse,
)
from indexsmith.v1.classification_pb2_grpc import (
    ClassificationServiceServicer,
    add_ClassificationServiceServicer_to_server,
)

SERVICE_NAME = DESCRIPTOR.services_by_name["ClassificationService"].full_name
_THREADS = 4
_MAX_CALLS = 64
_STOP_GRACE_S = 1

# Gives the machine to answer from, or None while it is being restored.
MachineSource = Callable[[], ClassificationMachine | None]


class _Servicer(ClassificationServiceServicer):
    def __init__(self, source: MachineSource) -> None:
        self._source = source

    def GetFacts(self, request: GetFactsRequest, context: grpc.ServicerContext) -> GetFactsResponse:  # noqa: N802
        with self._answering("GetFacts", request, context) as machine:
            try:
                return machine.facts(request)
            except LookupError as error:
                context.abort(grpc.StatusCode.UNAVAILABLE, str(error))

    def GetSizeClasses(  # noqa: N802
        self, request: GetSizeClassesRequest, context: grpc.ServicerContext
    ) -> GetSizeClassesResponse:
        with self._answering("GetSizeClasses", request, context) as machine:
            classes = machine.size_classes(request)
            if classes is None:
                context.abort(grpc.StatusCode.NOT_FOUND, f"{request.index!r} has no size classes on {request.date}")
            return GetSizeClassesResponse(classes=classes)

    @contextmanager
    def _answering(
        self, call: str, request: GetFactsRequest | GetSizeClassesRequest, context: grpc.ServicerContext
    ) -> Iterator[ClassificationMachine]:
        caller = propagate.extract({key: value for key, value in context.invocation_metadata()})  # noqa: C416
        with trace.get_tracer(__name__).start_as_current_span(call, caller, trace.SpanKind.SERVER):
            for name in ("date", *(each for each in ("known_on", "members_on") if getattr(request, each, ""))):
                try:
                    setattr(request, name, date.fromisoformat(getattr(request, name)).isoformat())
                except ValueError:
                    context.abort(
                        grpc.StatusCode.INVALID_ARGUMENT, f"{name} {getattr(request, name)!r} is not YYYY-MM-DD"
                    )
            machine = self._source()
            if machine is None:
                context.abort(grpc.StatusCode.UNAVAILABLE, "the asset facts are being restored")
            yield machine


@contextmanager
def serve_classification(source: MachineSource, address: str) -> Iterator[str]:
    """Yields the address served, with the port filled in if 0 was asked for."""
    with ThreadPoolExecutor(_THREADS) as threads:
        # gRPC shares ports by default, and a second platform on this one would answer with other facts.
        server = grpc.server(threads, options=[("grpc.so_reuseport", 0)], maximum_concurrent_rpcs=_MAX_CALLS)
        add_ClassificationServiceServicer_to_server(_Servicer(source), server)
        status = health.HealthServicer()
        status.set(SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(status, server)
        reflection.enable_server_reflection([SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME], server)
        try:
            port = server.add_insecure_port(address)
        except RuntimeError:
            raise InputError(f"cannot listen on {address}; set INDEXSMITH_CLASSIFICATION_LISTEN") from None
        server.start()
        try:
            yield f"{address.rpartition(':')[0]}:{port}"
        finally:
            server.stop(_STOP_GRACE_S).wait()
