"""The `trades` file."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from indexsmith.core.errors import InputError
from indexsmith.core.trades import TradeColumns
from indexsmith.ingest.files.table import Table
from indexsmith.ingest.files.values import parse_currency, parse_name, parse_time_ns, parse_trade_id
from indexsmith.v1.market_pb2 import Market

_PAIR = re.compile(r"([^-/_:\s]+)[-/_:]([^-/_:\s]+)")


class _Trade(NamedTuple):
    """Sorts by time, then by the exchange's own count, so that the order of the rows changes nothing."""

    time_ns: int
    market: tuple[str, str, str]
    id_length: int
    trade_id: str
    price: float
    quantity: float


def read_trades(tables: Sequence[Table], exchange: str = "", assets: Mapping[str, str] | None = None) -> TradeColumns:
    """In order of time, each trade once.

    `exchange` serves for rows that name none. `assets` gives the asset of a symbol, where facts should not.
    """
    found: dict[tuple[tuple[str, str, str], str], tuple[_Trade, Table, int]] = {}
    for table in tables:
        occurrences = Counter[_Trade]()
        for position, trade in enumerate(_rows(table, exchange)):
            if not trade.trade_id:
                occurrences[trade] += 1
                trade = trade._replace(trade_id=_derived_id(trade, occurrences[trade]))
            key = (trade.market, trade.trade_id)
            earlier, other, other_position = found.setdefault(key, (trade, table, position))
            if (earlier.price, earlier.quantity) != (trade.price, trade.quantity):
                other_row = other.place(other_position)
                table.fail(position, f"trade {trade.trade_id!r} has another price or quantity in {other_row}")
            if trade < earlier:
                found[key] = (trade, table, position)

    trades = sorted(trade for trade, _, _ in found.values())
    markets = {key: index for index, key in enumerate(sorted({trade.market for trade in trades}))}
    return TradeColumns(
        markets=[
            Market(exchange=venue, base=base, quote=quote, asset=(assets or {}).get(base, ""))
            for venue, base, quote in markets
        ],
        market_indexes=[markets[trade.market] for trade in trades],
        times_ns=[trade.time_ns for trade in trades],
        prices=[trade.price for trade in trades],
        quantities=[trade.quantity for trade in trades],
        trade_ids=[trade.trade_id for trade in trades],
    )


def _rows(table: Table, exchange: str) -> Iterator[_Trade]:
    if not exchange and "exchange" not in table:
        raise InputError(f"{table.path}: has no exchange column; name the exchange with --exchange")
    exchanges = table.parse("exchange", lambda text: parse_name(text or exchange.strip()).lower()).rows()
    if "base" in table and "quote" in table:
        bases = table.parse("base", lambda text: parse_name(text).upper()).rows()
        pairs = list(zip(bases, table.parse("quote", parse_currency).rows(), strict=True))
    else:
        pairs = table.parse("symbol", _parse_pair).rows()
    times_ns, ids = table.parse("time", parse_time_ns).rows(), table.parse("trade_id", parse_trade_id).rows()
    prices, quantities = table.numbers("price"), table.numbers("quantity")
    table.refuse("price", prices == 0, "is not above zero")
    table.refuse("quantity", quantities == 0, "is not above zero")
    columns = zip(times_ns, exchanges, pairs, ids, prices.tolist(), quantities.tolist(), strict=True)
    for time_ns, venue, pair, trade_id, price, quantity in columns:
        yield _Trade(time_ns, (venue, *pair), len(trade_id), trade_id, price, quantity)


def _parse_pair(text: str) -> tuple[str, str]:
    if pair := _PAIR.fullmatch(text.upper()):
        return parse_name(pair[1]), parse_currency(pair[2])
    raise ValueError("is not a pair such as BTC-USD; give base and quote columns")


def _derived_id(trade: _Trade, occurrence: int) -> str:
    """The same in every file that holds the trade. Equal rows within one file are separate trades."""
    content = f"{trade.time_ns} {trade.price!r} {trade.quantity!r} {occurrence}"
    return "~" + hashlib.blake2b(content.encode(), digest_size=8).hexdigest()
