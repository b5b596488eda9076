"""A connection to ClickHouse, embedded or a server, with its schema up to date."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, urlsplit

import clickhouse_connect
import pyarrow as pa
from clickhouse_connect.driver.client import Client
from clickhouse_connect.driver.exceptions import ClickHouseError

from indexsmith.core.errors import InputError
from indexsmith.ledger.folder import claim_folder
from indexsmith.ledger.folder import is_in_use as is_in_use
from indexsmith.ledger.server import EMBEDDED, Server, server_at

DATABASE = "indexsmith"
StoreError = ClickHouseError
_MIGRATIONS = sorted((Path(__file__).parent / "migrations").glob("*.sql"))
FORMAT_VERSION = len(_MIGRATIONS)
_CHAIN_FORMAT = 2
_LARGE_INSERT_ROWS = 10_000
# A running ledger writes this often, and what was on its way at any moment is stored within `SETTLING_S`.
FLUSH_EVERY_S = 2
SETTLING_S = 2 * FLUSH_EVERY_S


class Store:
    # Of an embedded store that this process holds.
    folder: Path | None = None
    # True where another process or thread may be writing to it.
    may_grow = False
    server = EMBEDDED
    _connect: Callable[[], Client]

    def __init__(self, client: Client, name: str) -> None:
        self._client = client
        # Safe to print: a URL's credentials are left out.
        self.name = name

    @contextmanager
    def for_reading(self) -> Iterator["Store"]:
        """Another connection, for another thread."""
        with closing(self._connect()) as client:
            client.database = self._client.database
            if self.folder:
                client.command("SET readonly = 2")
            other = Store(client, self.name)
            other.may_grow = True
            yield other

    def execute(self, statement: str) -> None:
        self._client.command(self.server.adapted(statement))

    def rows(self, query: str, **parameters: Any) -> list[tuple[Any, ...]]:
        return [tuple(row) for row in self._client.query(query, parameters).result_rows]

    def arrow(self, query: str, **parameters: Any) -> pa.Table:
        return self._client.query_arrow(query, parameters, use_strings=True)

    def append(self, table: str, rows: pa.Table) -> None:
        if rows.num_rows:
            # One insert holds no repeats, and looking for them would double the cost of a large one.
            settings = {"optimize_on_insert": 0} if rows.num_rows >= _LARGE_INSERT_ROWS else None
            self._client.insert_arrow(f"{table}_log", rows, settings=settings)

    def format_version(self) -> int:
        if not self._client.command("EXISTS TABLE migrations"):
            return 0
        return int(self.rows("SELECT max(version) FROM migrations")[0][0])

    def migrate(self) -> None:
        """Every statement is safe to repeat, so an interrupted migration completes the next time."""
        version = self.format_version()
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.name}: has store format {version}, and this indexsmith reads up to {FORMAT_VERSION}; upgrade it"
            )
        self.execute("CREATE TABLE IF NOT EXISTS migrations (version UInt32) ENGINE = MergeTree ORDER BY version")
        for number, path in enumerate(_MIGRATIONS[version:], start=version + 1):
            for statement in _statements(path):
                self.execute(statement)
            if number == _CHAIN_FORMAT:
                from indexsmith.ledger.upgrade import chain_earlier_events

                chain_earlier_events(self)
            self.execute(f"INSERT INTO migrations SELECT {number}")


def _statements(path: Path) -> list[str]:
    return [each.strip() for each in re.sub(r"--.*", "", path.read_text(encoding="utf-8")).split(";") if each.strip()]


def view_queries() -> dict[str, str]:
    """By name, as the migrations leave them."""
    pattern = r"CREATE (?:OR REPLACE )?VIEW (?:IF NOT EXISTS )?(\w+) AS\s(.*)"
    found = (re.fullmatch(pattern, each, re.DOTALL) for path in _MIGRATIONS for each in _statements(path))
    return {match[1]: match[2] for match in found if match}


@contextmanager
def open_store(location: str, create: bool = True, migrates: bool = True) -> Iterator[Store]:
    """`location` is a folder or an http(s) URL. A process can have one folder open at a time."""
    url = _as_url(location)
    name = f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path}" if url else location
    if url and url.scheme not in ("http", "https"):
        raise InputError(f"{name}: a store is a folder, or a URL that starts with http:// or https://")
    # The client logs each failure before it raises it.
    for library in ("clickhouse_connect", "urllib3"):
        logging.getLogger(library).setLevel(logging.ERROR)
    with ExitStack() as stack:
        try:
            if url:
                database, server, folder = url.path.strip("/") or DATABASE, server_at(url), None
                address = server.options
            elif not find_spec("chdb"):
                raise InputError(f"{name}: a store in a folder needs the package chdb; install it, or give a URL")
            else:
                folder = stack.enter_context(claim_folder(Path(location), create))
                database, server, address = DATABASE, EMBEDDED, {"interface": "chdb", "path": str(folder)}
            connect = partial(_connect, address)
            store = _prepared(stack.enter_context(closing(connect())), server, database, name, create)
            if (version := store.format_version()) < FORMAT_VERSION and not migrates:
                raise InputError(f"{name}: has store format {version}, and needs migrating to {FORMAT_VERSION}")
            if version != FORMAT_VERSION:
                store.migrate()
            store.folder, store.may_grow, store._connect = folder, folder is None, connect
            yield store
        except ClickHouseError as error:
            raise InputError(f"{name}: ClickHouse failed: {cause_of(error)}") from error


def _as_url(location: str) -> SplitResult | None:
    if "://" not in location:
        return None
    # With one of these in a password, a part of it would be taken for the host, and shown.
    with suppress(ValueError):
        if (url := urlsplit(location)).port != 0 and "@" not in url.path + url.query + url.fragment:
            return url
    raise InputError("the store's URL cannot be read; in a password, write / ? # as %2F %3F %23")


def cause_of(error: Exception) -> str:
    return str(error).partition("\n")[0][:300]


def _connect(address: dict[str, Any]) -> Client:
    client = clickhouse_connect.get_client(**address)
    if address["interface"] == "chdb":
        # Its answers cross no network.
        client.command("SET output_format_arrow_compression_method = 'none'")
    return client


def _prepared(client: Client, server: Server, database: str, name: str, create: bool) -> Store:
    if not re.fullmatch(r"\w+", database):
        raise InputError(f"{name}: the database name may hold only letters, digits and _")
    if not client.command(f"EXISTS DATABASE {database}"):
        if not create:
            raise InputError(f"{name}: holds no indexsmith store")
        client.command(server.creating(database))
    client.database = database
    store = Store(client, name)
    store.server = server
    return store
