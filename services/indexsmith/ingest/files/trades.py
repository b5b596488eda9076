"""The `trades` file."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from indexsmith.core.errors import InputError
from indexsmith.core.trades import TradeColumns
from indexsmith.ingest.files.bad_rows import BadRows, sifted
from indexsmith.ingest.files.pairs import parse_pair, usual_symbols
from indexsmith.ingest.files.shapes import Shape
from indexsmith.ingest.files.sorted_trades import FileTrade, SortedTrades
from indexsmith.ingest.files.table import Table
from indexsmith.ingest.files.values import parse_currency, parse_name, parse_time_ns, parse_trade_id
from indexsmith.ingest.files.vendors import KRAKEN


def read_trades(
    tables: Sequence[Table],
    exchange: str = "",
    assets: Mapping[str, str] | None = None,
    bad_rows: BadRows | None = None,
) -> TradeColumns:
    """In order of time, each trade once.

    `exchange` serves for rows that name none. `assets` gives the asset of a symbol, where facts should not.
    `bad_rows` takes trades that conflict, of tables whose rows may be set aside.
    """
    may_skip_rows = all(table.may_skip_rows for table in tables)
    trades = SortedTrades([table.path for table in tables], bad_rows if may_skip_rows else None, run_rows=None)
    for number, fallback in enumerate(fallback_exchanges([table.shape for table in tables], exchange)):
        trades.add(number, rows_of(tables[number], fallback))
    trades.finish(assets or {})
    columns: list[list[object]] = [list(column) for column in zip(*trades, strict=True)] or [[] for _ in range(5)]
    return TradeColumns._make([trades.markets, *columns])


def fallback_exchanges(shapes: Sequence[Shape], exchange: str) -> list[str]:
    """An exchange's own layout names it. The user's `exchange` overrules that, unless another file is in need of it."""
    is_needed = any(not shape.vendor and "exchange" not in (*shape.names, *shape.constants) for shape in shapes)
    return [shape.vendor.exchange if shape.vendor and (is_needed or not exchange) else exchange for shape in shapes]


def rows_of(table: Table, exchange: str) -> Iterator[FileTrade]:
    if not exchange and "exchange" not in table:
        raise InputError(f"{table.path}: has no exchange column; name the exchange with --exchange")
    return sifted([table], lambda left: _checked_rows(table, exchange) if left else iter(()))


def _checked_rows(table: Table, exchange: str) -> Iterator[FileTrade]:
    markets = _markets(table, exchange)
    times_ns, ids = table.parse("time", parse_time_ns).rows(), table.parse("trade_id", parse_trade_id).rows()
    prices, quantities = table.numbers("price"), table.numbers("quantity")
    table.refuse("price", prices == 0, "is not above zero")
    table.refuse("quantity", quantities == 0, "is not above zero")
    return zip(markets, ids, times_ns, prices.tolist(), quantities.tolist(), table.row_numbers, strict=True)


def _markets(table: Table, exchange: str) -> list[tuple[str, str, str]]:
    exchanges = table.parse("exchange", lambda text: parse_name(text or exchange.strip()).lower()).rows()
    if "base" in table and "quote" in table:
        bases = table.parse("base", lambda text: parse_name(text).upper()).rows()
        keys = list(zip(exchanges, bases, table.parse("quote", parse_currency).rows(), strict=True))
        markets = {key: key for key in set(keys)}
    else:
        keys = [(venue, text, "") for venue, text in zip(exchanges, table.parse("symbol", str).rows(), strict=True)]
        markets = {}
        for venue in sorted(set(exchanges)):
            texts = {text for each, text, _ in set(keys) if each == venue}
            pairs = table.parse("symbol", partial(_pair, texts, venue, table.shape.constants.get("symbol", "")))
            markets.update({(venue, text, ""): (venue, *pair) for text, pair in filter(None, pairs.values)})
    if table.shape.vendor is KRAKEN:
        markets |= {key: (each[0], *usual_symbols(*each[1:])) for key, each in markets.items() if each[0] == "kraken"}
    return [markets[key] for key in keys]


def _pair(texts: set[str], exchange: str, hint: str, text: str) -> tuple[str, tuple[str, str]] | None:
    """Each exchange has its own way with names, so it is asked only about its own `texts`."""
    return (text, parse_pair(text, exchange, hint)) if text in texts else None


def refuse_trades_after(table: Table, latest_ns: int) -> None:
    times = table.parse("time", parse_time_ns)
    table.refuse("time", np.array(times.values)[times.codes] > latest_ns, "is in the future")
