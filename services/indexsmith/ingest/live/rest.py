"""Reads JSON over HTTP, at a pace that the other side allows."""

import asyncio
import random
from collections.abc import Callable, Mapping
from typing import Any

import aiohttp
import msgspec

from indexsmith.core.version import VERSION

MAX_MESSAGE_BYTES = 16 << 20
_ATTEMPTS = 6
_TIMEOUT_S = 30
_MAX_WAIT_S = 120
_MAX_QUOTED = 200
# What reading a message of the wrong shape can raise.
SHAPE_ERRORS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


class FeedError(Exception):
    """The other side failed, refused, or said something that cannot be read."""


class RefusedError(FeedError):
    def __init__(self, status: int, body: bytes) -> None:
        super().__init__(f"HTTP {status}: {body[:_MAX_QUOTED].decode(errors='replace')}")
        self.status, self.body = status, body


def new_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(headers={"User-Agent": f"indexsmith/{VERSION}"}, trust_env=True)


def backoff_s(failures: int, first_s: float, most_s: float = 60) -> float:
    """Doubles with each failure. The jitter keeps many clients from coming back at once."""
    return min(most_s, first_s * 2.0 ** min(failures, 16)) * random.uniform(1, 1.5)


class Rest:
    def __init__(
        self,
        session: aiohttp.ClientSession,
        url: str,
        requests_per_s: float,
        headers: Mapping[str, str] | None = None,
        is_throttled: Callable[[Any], bool] = lambda _: False,
    ) -> None:
        """`is_throttled` is for a server that says "too many requests" in the body of a good reply."""
        self._session, self._url, self._headers, self._is_throttled = session, url.rstrip("/"), headers, is_throttled
        self._interval_s = 1 / requests_per_s
        self._next_s = 0.0

    async def get(self, path: str, **query: str | int) -> Any:
        """Tries again after a rate limit, a fault of the server or a lost connection."""
        failure = ""
        for attempt in range(_ATTEMPTS):
            await self._take_turn()
            wait_s = backoff_s(attempt, 2 * self._interval_s)
            try:
                status, retry_after, body = await self._request(path, query)
            except (aiohttp.ClientError, TimeoutError) as error:
                failure = str(error) or "no answer in time"
            else:
                if status == 200 and not self._is_throttled(reply := _decoded(body)):
                    return reply
                if status not in (200, 408, 429) and status < 500:
                    raise RefusedError(status, body)
                failure = "the rate limit was exceeded" if status in (200, 429) else f"HTTP {status}"
                wait_s = max(wait_s, min(int(retry_after[:6]), _MAX_WAIT_S) if retry_after.isdecimal() else 0)
            # The pause holds up every request, as a limit is on all of them.
            self._next_s = max(self._next_s, asyncio.get_running_loop().time() + wait_s)
        raise FeedError(f"{path}: {failure}, after {_ATTEMPTS} attempts")

    async def _take_turn(self) -> None:
        loop = asyncio.get_running_loop()
        while (wait_s := self._next_s - loop.time()) > 0:
            await asyncio.sleep(wait_s)
        self._next_s = loop.time() + self._interval_s

    async def _request(self, path: str, query: Mapping[str, str | int]) -> tuple[int, str, bytes]:
        # A redirect could carry a key to another host.
        request = self._session.get(
            self._url + path,
            params=query,
            headers=self._headers,
            allow_redirects=False,
            timeout=aiohttp.ClientTimeout(total=_TIMEOUT_S),
        )
        async with request as response:
            body = bytearray()
            async for chunk in response.content.iter_chunked(1 << 16):
                body += chunk
                if len(body) > MAX_MESSAGE_BYTES:
                    raise FeedError(f"{path}: the reply is over the limit of {MAX_MESSAGE_BYTES >> 20} MiB")
            return response.status, response.headers.get("Retry-After", ""), bytes(body)


def _decoded(body: bytes) -> Any:
    try:
        return msgspec.json.decode(body)
    except (msgspec.DecodeError, *SHAPE_ERRORS):
        raise FeedError("the reply is not JSON") from None
