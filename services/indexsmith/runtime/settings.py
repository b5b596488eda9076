"""Settings of the runners and the feeds, from INDEXSMITH_* environment variables."""

import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING, Self

from pydantic import SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from indexsmith.core.errors import InputError
from indexsmith.core.secrets import secret
from indexsmith.core.times import SECOND_NS
from indexsmith.core.tls import Tls
from indexsmith.core.topics import Topic
from indexsmith.ingest.coingecko.client import Access
from indexsmith.ingest.feed import start_submission
from indexsmith.methodology.definition import Catalogue
from indexsmith.runtime.variables import Variables
from indexsmith.runtime.variables import VenueAddress as VenueAddress
from indexsmith.v1.submission_pb2 import Submission

if TYPE_CHECKING:
    from indexsmith.ledger.sealer import Sealing


class Settings(BaseSettings, Variables):
    model_config = SettingsConfigDict(env_prefix="INDEXSMITH_")

    @field_validator("tick_s")
    @classmethod
    def _meets_every_close(cls, seconds: int) -> int:
        if 60 % seconds:
            raise ValueError("must divide a minute")
        return seconds

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not self.kafka_tls and (self.kafka_ca or self.kafka_cert):
            raise InputError("INDEXSMITH_KAFKA_CA and INDEXSMITH_KAFKA_CERT need INDEXSMITH_KAFKA_TLS=true")
        if bool(self.kafka_username) != bool(self.kafka_password.get_secret_value()):
            raise InputError("INDEXSMITH_KAFKA_USERNAME and INDEXSMITH_KAFKA_PASSWORD are given together")
        if self.kafka_username and self.kafka_sasl == "PLAIN" and not self.kafka_tls:
            raise InputError("SASL's PLAIN would send the password in the clear; set INDEXSMITH_KAFKA_TLS=true")
        if any(self.service_tls) and not all(self.service_tls):
            raise InputError("INDEXSMITH_GRPC_CA, INDEXSMITH_GRPC_CERT and INDEXSMITH_GRPC_KEY are given together")
        if any(self.gateway_tls) and not (self.gateway_cert and self.gateway_key):
            raise InputError("TLS at the gateway needs both INDEXSMITH_GATEWAY_CERT and INDEXSMITH_GATEWAY_KEY")
        if self.monitor_listen and not (self.monitor_public or _is_loopback(self.monitor_listen)):
            raise InputError(
                f"INDEXSMITH_MONITOR_LISTEN is {self.monitor_listen}, where others could read the metrics. "
                "Set INDEXSMITH_MONITOR_PUBLIC=true if they may"
            )
        return self

    @property
    def service_tls(self) -> Tls:
        return Tls(self.grpc_ca, self.grpc_cert, self.grpc_key)

    @property
    def gateway_tls(self) -> Tls:
        return Tls(self.gateway_client_ca, self.gateway_cert, self.gateway_key)

    def check_exposure(self, listener: str, authenticates: bool) -> None:
        address = getattr(self, listener)
        if not (authenticates or self.allow_public or _is_loopback(address)):
            raise InputError(
                f"INDEXSMITH_{listener.upper()} is {address}, where others could connect with no authentication. "
                "Set that up as in docs/access.md, or set INDEXSMITH_ALLOW_PUBLIC=true"
            )

    @property
    def origin_name(self) -> str:
        return f"{self.topic_prefix}.origin"

    @property
    def coingecko(self) -> Access:
        return Access(
            self.coingecko_key.get_secret_value(), self.coingecko_plan, self.coingecko_url, self.coingecko_per_minute
        )

    def sealing(self) -> "Sealing | None":
        from indexsmith.core.keys import read_private_key
        from indexsmith.ledger.sealer import Sealing

        if self.seal_key is None:
            if self.seal_previous_key or self.seal_export:
                raise InputError("INDEXSMITH_SEAL_PREVIOUS_KEY and INDEXSMITH_SEAL_EXPORT need INDEXSMITH_SEAL_KEY")
            return None
        previous = read_private_key(self.seal_previous_key) if self.seal_previous_key else None
        return Sealing(read_private_key(self.seal_key), previous, self.seal_s, self.seal_export)

    def start_submission(
        self,
        catalogue: Catalogue,
        symbols: Sequence[str],
        *,
        wall_clock: bool,
        start_date: date | None = None,
        shard_count: int = 1,
    ) -> Submission:
        return start_submission(
            uuid.uuid4().hex[:16],
            catalogue,
            symbols,
            start_date=start_date,
            shard_count=shard_count,
            batch_size=self.batch_size,
            tick_interval_ns=self.tick_s * SECOND_NS,
            grace_ns=self.grace_s * SECOND_NS,
            wall_ns=time.time_ns() if wall_clock else None,
        )

    def topic_name(self, topic: Topic) -> str:
        return f"{self.topic_prefix}.{topic}"

    def latest_name(self, topic: Topic) -> str:
        return f"{self.topic_prefix}.latest.{topic}"

    @property
    def token_key_paths(self) -> list[Path]:
        return [Path(each.strip()) for each in self.token_keys.split(",")] if self.token_keys else []

    @property
    def gateway_authenticates(self) -> bool:
        return bool(self.token_keys or self.gateway_client_ca)

    def snapshots_name(self, inbox: Topic) -> str:
        return f"{self.topic_prefix}.snapshots.{inbox}"


def _is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost" or address.startswith("unix:")


def load_settings(**overrides: object) -> Settings:
    """An override of None leaves the environment's value."""
    secrets = (name for name, field in Settings.model_fields.items() if field.annotation is SecretStr)
    given = {name: secret(f"INDEXSMITH_{name.upper()}") or None for name in secrets} | overrides
    try:
        return Settings(**{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]
    except SettingsError:
        raise InputError("INDEXSMITH_VENUES is not JSON") from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(f"INDEXSMITH_{str(first['loc'][0]).upper()} is {first['input']!r}: {cause}") from None
