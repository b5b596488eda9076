"""Reads a WebSocket ahead of its connector, so that frames which come together are taken together."""

import asyncio
from collections.abc import AsyncGenerator, Mapping
from contextlib import suppress

import aiohttp

from indexsmith.ingest.live.rest import FeedError

_MAX_AHEAD_BYTES = 1 << 20
# So many at once show a backlog, and a moment's wait brings more of it.
_BACKLOG_FRAMES, _GATHER_S = 100, 0.001


class SocketReader:
    def __init__(self, socket: aiohttp.ClientWebSocketResponse, ping: Mapping[str, str] | None, stall_s: float) -> None:
        self._socket, self._ping, self._stall_s = socket, ping, stall_s
        self._frames: list[str | bytes] = []
        self._bytes = 0
        self._has_come, self._has_room = asyncio.Event(), asyncio.Event()

    async def bursts(self) -> AsyncGenerator[list[str | bytes], None]:
        """Raises FeedError after the last frame of a connection, and TimeoutError once it falls silent."""
        reading = asyncio.create_task(self._read())
        try:
            while self._frames or not reading.done():
                await self._wait()
                frames, self._frames, self._bytes = self._frames, [], 0
                self._has_room.set()
                if not reading.done():
                    self._has_come.clear()
                if frames:
                    yield frames
            await reading
        finally:
            await end(reading)

    async def _wait(self) -> None:
        try:
            # The library's own timeout starts again at each ping, so it would miss a stream that only pings.
            async with asyncio.timeout(self._stall_s / 2):
                await self._has_come.wait()
        except TimeoutError:
            if self._ping:
                await self._socket.send_json(self._ping)
            async with asyncio.timeout(self._stall_s / 2):
                await self._has_come.wait()
        seen = 0
        while len(self._frames) >= seen + _BACKLOG_FRAMES:
            seen = len(self._frames)
            await asyncio.sleep(_GATHER_S)

    async def _read(self) -> None:
        try:
            while isinstance((frame := await self._socket.receive()).data, str | bytes):
                self._frames.append(frame.data)
                self._bytes += len(frame.data) + 1
                self._has_come.set()
                if self._bytes > _MAX_AHEAD_BYTES:
                    self._has_room.clear()
                    await self._has_room.wait()
        finally:
            self._has_come.set()
        raise FeedError(str(frame.data) if frame.type == aiohttp.WSMsgType.ERROR else "the connection was closed")


async def end(task: "asyncio.Task[object]") -> None:
    task.cancel()
    await asyncio.wait([task])
    with suppress(asyncio.CancelledError):
        task.exception()
