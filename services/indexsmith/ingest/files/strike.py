"""The `strike` file: trades that a recalculation leaves out."""

from collections.abc import Sequence
from typing import NamedTuple

from indexsmith.ingest.files.bad_rows import sifted
from indexsmith.ingest.files.records import Parsers, distinct, read_columns, remarks_on
from indexsmith.ingest.files.table import Table
from indexsmith.ingest.files.values import parse_currency, parse_exchange, parse_name, parse_trade_id


class Strike(NamedTuple):
    exchange: str
    base: str
    quote: str
    trade_id: str
    reason: str


_PARSERS: Parsers = {
    "exchange": parse_exchange,
    "base": lambda text: parse_name(text).upper(),
    "quote": parse_currency,
    "trade_id": lambda text: parse_trade_id(parse_name(text)),
    "reason": str,
}


def read_strikes(tables: Sequence[Table], warnings: list[str] | None = None) -> list[Strike]:
    """Ordered by market and id, each once. Rows that were set aside are in each table's `misfits`."""
    if warnings is not None:
        warnings += [remark for table in tables for remark in remarks_on(table)]
    return sifted(tables, lambda left: distinct(left, _rows, lambda row: row[:4], "has another reason for trade {3!r}"))


def _rows(table: Table) -> list[Strike]:
    return [Strike(**cells) for cells in read_columns(table, _PARSERS)]
