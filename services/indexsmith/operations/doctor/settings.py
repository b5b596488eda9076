"""Variables that nothing reads, and keys and certificates that cannot be used."""

import os
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from pathlib import Path

from cryptography import x509

from indexsmith.core.errors import InputError
from indexsmith.core.keys import read_public_key
from indexsmith.core.secrets import secret
from indexsmith.operations.doctor.findings import Finding
from indexsmith.runtime.kafka.security import security_options
from indexsmith.runtime.settings import Settings
from indexsmith.runtime.variables import OTHER_VARIABLES, SECRET_VARIABLES

KNOWN_VARIABLES = {
    *(f"INDEXSMITH_{name.upper()}" for name in Settings.model_fields),
    *OTHER_VARIABLES,
    *(f"{name}_FILE" for name in SECRET_VARIABLES),
}
_RENEW_WITHIN = timedelta(days=14)


def check_settings(settings: Settings) -> list[Finding]:
    return [*_unknown(), *_unusable(settings), *_expiring()] or [Finding("settings", "ok", "They fit together")]


def _unknown() -> Iterator[Finding]:
    for name in sorted(each for each in os.environ if each.startswith("INDEXSMITH_") and each not in KNOWN_VARIABLES):
        meant = next(iter(get_close_matches(name, KNOWN_VARIABLES, 1, 0.85)), "")
        remedy = f"Rename it to {meant}, if that is meant" if meant else "Remove it; docs/settings.md lists the names"
        yield Finding("settings", "warning", f"Nothing reads {name}", remedy)


def _unusable(settings: Settings) -> Iterator[Finding]:
    for check in (
        lambda: security_options(settings),
        settings.service_tls.check,
        settings.gateway_tls.check,
        settings.sealing,
        lambda: list(map(secret, SECRET_VARIABLES)),
        lambda: list(map(read_public_key, settings.token_key_paths)),
        lambda: settings.check_exposure("classification_listen", any(settings.service_tls)),
        lambda: settings.check_exposure("http_listen", settings.gateway_authenticates),
        lambda: settings.check_exposure("grpc_listen", settings.gateway_authenticates),
    ):
        try:
            check()
        except InputError as error:
            yield Finding("settings", "failed", str(error), "Correct the file or the setting; see docs/access.md")


def _expiring() -> Iterator[Finding]:
    for name in sorted(each for each in KNOWN_VARIABLES if each.endswith(("_CERT", "_CA")) and os.environ.get(each)):
        try:
            certificates = x509.load_pem_x509_certificates(Path(os.environ[name]).read_bytes())
        except (OSError, ValueError):
            continue
        # A bundle of authorities may hold old ones beside the one in use.
        ends = (max if name.endswith("_CA") else min)(each.not_valid_after_utc for each in certificates)
        if (left := ends - datetime.now(UTC)) < _RENEW_WITHIN:
            is_over = left < timedelta(0)
            finding = f"{name} {'expired' if is_over else 'expires'} on {ends:%Y-%m-%d}"
            yield Finding("settings", "failed" if is_over else "warning", finding, "Renew it, and restart the services")
