"""Asks the classification service a machine's question."""

import grpc

from indexsmith.runtime.telemetry import trace_context
from indexsmith.v1.classification_pb2 import GetFactsRequest, GetFactsResponse
from indexsmith.v1.classification_pb2_grpc import ClassificationServiceStub

_DEADLINE_S = 10
_OPTIONS = [
    # A proxy set for the outside world must not carry calls between services.
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", 64 << 20),
    ("grpc.max_reconnect_backoff_ms", 2000),
]


class FactsClient:
    def __init__(self, address: str) -> None:
        self._channel = grpc.insecure_channel(address, _OPTIONS)
        self._stub = ClassificationServiceStub(self._channel)

    def ask(self, question: GetFactsRequest) -> GetFactsResponse:
        return self._stub.GetFacts(question, timeout=_DEADLINE_S, metadata=tuple(trace_context().items()))

    def close(self) -> None:
        self._channel.close()
