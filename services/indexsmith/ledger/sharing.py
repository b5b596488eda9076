"""Lets other commands read an embedded store while a service holds it, and pass submissions to that platform.

The holder listens on loopback, and leaves the address and a token in the folder, for its own user alone.
"""

import hmac
import json
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import grpc
import pyarrow as pa

from indexsmith.core.errors import InputError
from indexsmith.ledger.store import Store, cause_of, is_in_use, open_store
from indexsmith.v1.sharing_pb2 import QueryRequest, QueryResponse, SubmitRequest, SubmitResponse
from indexsmith.v1.sharing_pb2_grpc import (
    SharingServiceServicer,
    SharingServiceStub,
    add_SharingServiceServicer_to_server,
)
from indexsmith.v1.submission_pb2 import Submission

_FILE_NAME = "sharing.json"
_THREADS = 2
_MAX_CALLS = 256
_DEADLINE_S = 600
_PROBE_S = 5
_OPTIONS = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0), ("grpc.so_reuseport", 0)]

Submit = Callable[[Sequence[Submission]], None]
# What goes on beside a running ledger. The last argument tells whether it is the one that leads.
Attendant = Callable[[Store, Submit, Callable[[], bool]], AbstractContextManager[None]]


class SharedStore(Store):
    """Read only."""

    def __init__(self, channel: grpc.Channel, token: str, name: str) -> None:
        self._stub, self._metadata = SharingServiceStub(channel), (("token", token),)
        self.name, self.may_grow = name, True

    def rows(self, query: str, **parameters: Any) -> list[tuple[Any, ...]]:
        return list(zip(*(column.to_pylist() for column in self.arrow(query, **parameters).columns), strict=True))

    def arrow(self, query: str, **parameters: Any) -> pa.Table:
        reply = self._call(self._stub.Query, QueryRequest(sql=query, parameters=json.dumps(parameters)))
        return pa.ipc.open_stream(reply.table).read_all()

    def submit(self, submissions: Sequence[Submission]) -> None:
        self._call(self._stub.Submit, SubmitRequest(submissions=submissions))

    def answers(self) -> bool:
        try:
            self._stub.Submit(SubmitRequest(), timeout=_PROBE_S, metadata=self._metadata)
        except grpc.RpcError as error:
            return error.code() == grpc.StatusCode.DEADLINE_EXCEEDED
        return True

    def _call(self, method: Callable[..., Any], request: object) -> Any:
        try:
            return method(request, timeout=_DEADLINE_S, metadata=self._metadata)
        except grpc.RpcError as error:
            gone = error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)
            raise InputError(f"{self.name}: {'its ledger has stopped' if gone else error.details()}") from None


class _Servicer(SharingServiceServicer):
    def __init__(self, store: Store, submit: Submit, token: str) -> None:
        self._store, self._submit, self._token = store, submit, token

    def Query(self, request: QueryRequest, context: grpc.ServicerContext) -> QueryResponse:
        with self._answering(context):
            table, sink = self._store.arrow(request.sql, **json.loads(request.parameters)), pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema) as writer:
                writer.write_table(table)
            return QueryResponse(table=sink.getvalue().to_pybytes())

    def Submit(self, request: SubmitRequest, context: grpc.ServicerContext) -> SubmitResponse:
        with self._answering(context):
            if request.submissions:
                self._submit(list(request.submissions))
            return SubmitResponse()

    @contextmanager
    def _answering(self, context: grpc.ServicerContext) -> Iterator[None]:
        given = next((value for key, value in context.invocation_metadata() if key == "token"), "")
        if not hmac.compare_digest(str(given).encode(), self._token.encode()):
            context.abort(grpc.StatusCode.UNAUTHENTICATED, "the token is wrong")
        try:
            yield
        except Exception as error:
            context.abort(grpc.StatusCode.INTERNAL, cause_of(error))


@contextmanager
def sharing(store: Store, submit: Submit, leads: Callable[[], bool] = lambda: True) -> Iterator[None]:
    """A server needs none, and a folder has only one ledger."""
    if store.folder is None:
        yield
        return
    path, token = store.folder / _FILE_NAME, secrets.token_hex(32)
    with store.for_reading() as reading, ThreadPoolExecutor(_THREADS) as threads:
        server = grpc.server(threads, options=_OPTIONS, maximum_concurrent_rpcs=_MAX_CALLS)
        add_SharingServiceServicer_to_server(_Servicer(reading, submit, token), server)
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            path.unlink(missing_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                json.dump({"port": port, "token": token}, file)
            yield
        finally:
            path.unlink(missing_ok=True)
            server.stop(0).wait()


@contextmanager
def open_for_reading(
    location: str, turn: AbstractContextManager[object] | None = None, migrates: bool = True
) -> Iterator[Store]:
    """Through the service that holds the folder, if one does. Otherwise threads that share a `turn` open it in turn."""
    with _shared(location) as shared:
        if shared:
            yield shared
            return
    with turn if turn and "://" not in location else nullcontext(), open_store(location, False, migrates) as store:
        yield store


@contextmanager
def _shared(location: str) -> Iterator[SharedStore | None]:
    """The file outlives a crash and is copied with the folder, so it counts only while this folder is locked."""
    try:
        offer = json.loads((Path(location) / _FILE_NAME).read_bytes()) if is_in_use(Path(location)) else {}
        address, token = f"127.0.0.1:{offer['port']:d}", str(offer["token"])
    except (OSError, ValueError, LookupError, TypeError):
        yield None
        return
    with grpc.insecure_channel(address, _OPTIONS) as channel:
        store = SharedStore(channel, token, location)
        yield store if store.answers() else None
