"""The gateway as a process."""

import asyncio
import gc
import logging
import resource
import signal
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import uvicorn

from indexsmith.core.errors import InputError
from indexsmith.gateway.access.guard import Guard
from indexsmith.gateway.access.http import MAX_REQUEST_BYTES
from indexsmith.gateway.live.feeders import follow_kafka, follow_store
from indexsmith.gateway.live.hub import Feeder, Hub
from indexsmith.gateway.rest.app import create_app
from indexsmith.gateway.rpc.server import serving_rpc
from indexsmith.gateway.source import Source
from indexsmith.gateway.watch import counting, watch
from indexsmith.runtime.monitoring.health import Health
from indexsmith.runtime.monitoring.metrics import board
from indexsmith.runtime.monitoring.process import monitoring
from indexsmith.runtime.settings import Settings

logger = logging.getLogger(__name__)
_MAX_OTHER_CONNECTIONS, _STOP_GRACE_S = 256, 5
_BACKLOG, _SEND_BUFFER_BYTES, _UNREAD_MS = 2_048, 1 << 17, 120_000


def serve_gateway(settings: Settings) -> None:
    if not settings.store:
        raise InputError("the gateway needs a store: give --store or set INDEXSMITH_STORE")

    def announce(http: str, rpc: str) -> None:
        logger.info("gateway is ready, with HTTP on %s and gRPC on %s", http, rpc)

    with monitoring("gateway", settings) as health, listening(settings, "set INDEXSMITH_HTTP_LISTEN") as listener:
        run_gateway(settings, listener, announce, "kafka" in settings.model_fields_set, health if board.is_on else None)


def run_gateway(
    settings: Settings,
    listener: socket.socket,
    on_ready: Callable[[str, str], None],
    from_kafka: bool,
    health: Health | None = None,
) -> None:
    """Until SIGINT or SIGTERM. `on_ready` gets the addresses for HTTP and gRPC."""
    guard, source = Guard.of(settings), Source(settings.store or "")
    settings.gateway_tls.check()
    feeder: Feeder = partial(follow_kafka, settings=settings) if from_kafka else partial(follow_store, source=source)
    hub = Hub(source, feeder, settings.heartbeat_s, settings.max_streams)
    app, connections = create_app(source), settings.max_streams + _MAX_OTHER_CONNECTIONS
    app.state.hub, app.state.guard, app.state.slow_reader_s = hub, guard, settings.slow_reader_s
    _allow_open_files(2 * connections)
    options = uvicorn.Config(
        counting(app),
        interface="asgi3",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        lifespan="off",
        limit_concurrency=connections,
        timeout_graceful_shutdown=_STOP_GRACE_S,
        ws="websockets-sansio",
        ws_max_size=MAX_REQUEST_BYTES,
        http="h11",
        h11_max_incomplete_event_size=MAX_REQUEST_BYTES,
        ssl_certfile=settings.gateway_cert,
        ssl_keyfile=settings.gateway_key,
        ssl_ca_certs=settings.gateway_client_ca,
        ssl_cert_reqs=ssl.CERT_REQUIRED if settings.gateway_client_ca else ssl.CERT_NONE,
        # Each connection would compress the same text again.
        ws_per_message_deflate=False,
    )
    server = uvicorn.Server(options)
    # Uvicorn raises a signal again once it has stopped, which by default would end the process there.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, server.handle_exit)

    # Or each full collection would walk all the libraries, and hold up the streams meanwhile.
    gc.freeze()

    async def serve() -> None:
        async with serving_rpc(hub, guard, settings) as address:
            on_ready(f"{settings.http_listen.rpartition(':')[0]}:{listener.getsockname()[1]}", address)
            watching = asyncio.create_task(watch(hub, health)) if health else None
            try:
                await server.serve([listener])
            finally:
                if watching:
                    watching.cancel()
                await hub.close()

    with asyncio.Runner(loop_factory=options.get_loop_factory()) as runner:
        runner.run(serve())


def listening(settings: Settings, advice: str) -> socket.socket:
    """For HTTP."""
    for name in ("http_listen", "grpc_listen"):
        settings.check_exposure(name, settings.gateway_authenticates)
    host, _, port = (address := settings.http_listen).rpartition(":")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host.strip("[]"), int(port)), family=family, backlog=_BACKLOG)
    except (OSError, OverflowError):
        raise InputError(f"cannot listen on {address}; {advice}") from None
    # Connections inherit these. Otherwise a reader that has stalled keeps megabytes, and its socket, for ever.
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNREAD_MS)
    return listener


def _allow_open_files(count: int) -> None:
    """The usual limit of 1,024 is fewer than the streams."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))
