"""The one check that every route, subscription and call goes through."""

import math
import time
from collections.abc import Sequence
from http import HTTPStatus
from typing import NamedTuple, Self

from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter

from indexsmith.core.keys import read_public_key
from indexsmith.core.roles import Role
from indexsmith.gateway.access.tokens import claims_of
from indexsmith.runtime.settings import Settings


class RefusedError(Exception):
    def __init__(self, status: HTTPStatus, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class Pass(NamedTuple):
    expires_at_s: float = math.inf

    def check(self) -> None:
        """For a stream, before each message."""
        if time.time() >= self.expires_at_s:
            raise RefusedError(HTTPStatus.UNAUTHORIZED, "the token has expired")


class Guard:
    """With no keys, everyone has every role."""

    def __init__(self, public_keys: Sequence[bytes], per_minute: int) -> None:
        self._public_keys, self._limit = public_keys, RateLimitItemPerMinute(per_minute)
        self._limiter = FixedWindowRateLimiter(MemoryStorage())

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(list(map(read_public_key, settings.token_key_paths)), settings.requests_per_minute)

    def admit(self, role: Role | None, authorization: str, address: str) -> Pass:
        """With no `role`, it is open to all. A request counts against its token's subject, or else its address."""
        if role is None or not self._public_keys:
            self._count("address", address)
            return Pass()
        scheme, _, token = authorization.partition(" ")
        try:
            if scheme.lower() != "bearer":
                raise ValueError("this needs a bearer token")
            claims = claims_of(token.strip(), self._public_keys)
        except ValueError as error:
            self._count("address", address)
            raise RefusedError(HTTPStatus.UNAUTHORIZED, str(error)) from None
        self._count("subject", claims.subject)
        if role not in claims.roles:
            raise RefusedError(HTTPStatus.FORBIDDEN, f"this needs the role {role}")
        return Pass(claims.expires_at_s)

    def _count(self, *caller: str) -> None:
        if not self._limiter.hit(self._limit, *caller):
            raise RefusedError(HTTPStatus.TOO_MANY_REQUESTS, f"over {self._limit.amount:,} requests in a minute")
