"""The `assets` file."""

from collections.abc import Callable, Sequence
from typing import Any

from indexsmith.ingest.files.table import Table
from indexsmith.ingest.files.values import parse_boolean, parse_date, parse_list, parse_name, parse_whole_number
from indexsmith.methodology.rules import FLAGS
from indexsmith.v1.facts_pb2 import AssetFacts


def _parse_flags(text: str) -> list[str]:
    flags = parse_list(text.lower())
    if not set(flags) <= set(FLAGS):
        raise ValueError(f"is not a list, with ; between, of: {' '.join(FLAGS)}")
    return flags


_PARSERS: dict[str, Callable[[str], Any]] = {
    "asset": parse_name,
    "effective_from": lambda text: parse_date(text).isoformat() if text else "",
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
}


def read_facts(tables: Sequence[Table], warnings: list[str]) -> list[AssetFacts]:
    """Ordered by asset and date."""
    found: dict[tuple[str, str], tuple[AssetFacts, str]] = {}
    for table in tables:
        # A misspelt column would otherwise pass as an absent one, whose fact is assumed to hold.
        if table.ignored_columns:
            warnings.append(f"{table.path.name}: columns not read: {', '.join(table.ignored_columns)}.")
        if "flags" not in table:
            warnings.append(f"{table.path.name}: with no flags column, no asset is a stablecoin, memecoin or the like.")
        columns = {name: table.parse(name, parser).rows() for name, parser in _PARSERS.items() if name in table}
        for position in range(len(table)):
            row = AssetFacts(**{name: column[position] for name, column in columns.items()})
            earlier, place = found.setdefault((row.asset, row.effective_from), (row, table.place(position)))
            if earlier != row:
                table.fail(position, f"has other facts for {row.asset!r} from the same date than {place}")
    return [found[key][0] for key in sorted(found)]
