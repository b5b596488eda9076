"""The `exchanges` file."""

from collections.abc import Sequence

from indexsmith.core.exchanges import RATINGS
from indexsmith.ingest.files.records import Parsers, distinct, read_columns, warn_of_unread_columns
from indexsmith.ingest.files.table import Table
from indexsmith.ingest.files.values import parse_boolean, parse_exchange, parse_optional_date
from indexsmith.v1.facts_pb2 import ExchangeFacts


def _parse_rating(text: str) -> str:
    if text and text.upper() not in RATINGS:
        raise ValueError(f"is not one of: {' '.join(RATINGS)}")
    return text.upper()


_PARSERS: Parsers = {
    "exchange": parse_exchange,
    "effective_from": parse_optional_date,
    "known_from": parse_optional_date,
    "rating": _parse_rating,
    "excluded": parse_boolean,
    "us_access": parse_boolean,
}


def read_exchanges(tables: Sequence[Table], warnings: list[str]) -> list[ExchangeFacts]:
    warn_of_unread_columns(tables, warnings)
    return distinct(
        tables,
        lambda table: [ExchangeFacts(**row) for row in read_columns(table, _PARSERS, numbers=["score"])],
        lambda row: (row.exchange, row.effective_from, row.known_from),
        "has other facts for {0!r} from the same date",
    )
