"""The `assets` file."""

from collections.abc import Sequence

from indexsmith.ingest.files.records import Parsers, distinct, read_columns, warn_of_unread_columns
from indexsmith.ingest.files.table import Table
from indexsmith.ingest.files.values import (
    parse_boolean,
    parse_list,
    parse_name,
    parse_optional_date,
    parse_whole_number,
)
from indexsmith.methodology.rules import FLAGS
from indexsmith.v1.facts_pb2 import AssetFacts


def _parse_flags(text: str) -> list[str]:
    flags = parse_list(text.lower())
    if not set(flags) <= set(FLAGS):
        raise ValueError(f"is not a list, with ; between, of: {' '.join(FLAGS)}")
    return flags


def _parse_venue_symbols(text: str) -> list[str]:
    pairs = [entry.partition(":")[::2] for entry in parse_list(text)]
    if not all(exchange.strip() and symbol.strip() for exchange, symbol in pairs):
        raise ValueError("is not a list such as kraken:XBT;coinbase:MATIC")
    return [f"{exchange.strip().lower()}:{symbol.strip().upper()}" for exchange, symbol in pairs]


_PARSERS: Parsers = {
    "asset": parse_name,
    "effective_from": parse_optional_date,
    "known_from": parse_optional_date,
    "symbol": str,
    "name": str,
    "flags": _parse_flags,
    "sector": str,
    "industry_tags": parse_list,
    "ldacs": lambda text: [str(parse_whole_number(code)) for code in parse_list(text)],
    "exchange_count": parse_whole_number,
    "coinbase_custody": parse_boolean,
    "custodian_count": parse_whole_number,
    "us_access": parse_boolean,
    "white_paper": parse_boolean,
    "venue_symbols": _parse_venue_symbols,
    "exchanges": lambda text: list(dict.fromkeys(parse_list(text.lower()))),
}


def read_facts(tables: Sequence[Table], warnings: list[str]) -> list[AssetFacts]:
    """Ordered by asset and date."""
    warn_of_unread_columns(tables, warnings)
    for table in (table for table in tables if "flags" not in table):
        warnings.append(f"{table.path.name}: with no flags column, no asset is a stablecoin, memecoin or the like.")
    return distinct(
        tables,
        _rows,
        lambda row: (row.asset, row.effective_from, row.known_from),
        "has other facts for {0!r} from the same date",
    )


def _rows(table: Table) -> list[AssetFacts]:
    rows = [AssetFacts(**cells) for cells in read_columns(table, _PARSERS)]
    if "exchanges" in table and "exchange_count" not in table:
        # An empty list is no exchange, where an absent count would be assumed to suffice.
        for row in rows:
            row.exchange_count = len(row.exchanges)
    return rows
