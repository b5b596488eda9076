"""`rates`."""

from pathlib import Path
from typing import Annotated

import typer

from indexsmith.cli import file_options as reading
from indexsmith.cli.options import Exchange, ExchangesFile, Format, FormatOption, parsed
from indexsmith.cli.output import print_table, tracked, warn
from indexsmith.core.decimals import exact_text
from indexsmith.core.errors import InputError
from indexsmith.core.times import format_time
from indexsmith.ingest.files.values import parse_time_ns


def rates(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Trade files.")],
    method: Annotated[
        str, typer.Option(metavar="M", help="vwap-60m, blended, blended-settlement or principal-market.")
    ],
    at: Annotated[
        str, typer.Option(metavar="TIME", help="The time of the tick, or of the close. UTC unless it names a zone.")
    ],
    exchange: Exchange = "",
    style: FormatOption = Format.TABLE,
    exchanges: ExchangesFile = None,
    column: reading.Columns = None,
    constant: reading.Constants = None,
    header: reading.Header = "",
    symbol: reading.Symbols = None,
    date_order: reading.DateOrder = "",
    decimal: reading.Decimal = "",
    encoding: reading.Encoding = "",
    reject_bad_rows: reading.RejectBadRows = False,
) -> None:
    """Work out reference rates from trade files.

    The status is ok, stale (no recent trade supports the rate) or missing (there is no rate).
    """
    from indexsmith.core.markets import METHODS
    from indexsmith.ingest.files.layouts import EXCHANGES, TRADES
    from indexsmith.ingest.files.reader import read_market_data
    from indexsmith.ingest.files.source import refuse_idle_options
    from indexsmith.ingest.files.table import read_table
    from indexsmith.rates.lookup import rates_at

    if method not in METHODS:
        raise InputError(f"unknown rate method {method!r}; known: {', '.join(METHODS)}")
    time_ns = parsed("--at", at, parse_time_ns)
    options = reading.file_options(column, constant, header, symbol, date_order, decimal, encoding, reject_bad_rows)
    tables = [read_table(path, [TRADES], options) for path in files]
    tables += [read_table(exchanges, [EXCHANGES], options)] if exchanges else []
    refuse_idle_options(tables, options)
    data = read_market_data(tables, exchange, options.assets_by_symbol)
    warn(data.warnings)
    for market in data.trades.markets:
        market.asset = market.asset or market.base
    rows = [
        (rate.asset, format_time(time_ns), method, None if rate.value is None else exact_text(rate.value), rate.status)
        for rate in rates_at(
            data.trades, method, time_ns, lambda ticks: tracked(ticks, "Ticking", len(ticks)), data.exchanges
        )
    ]
    print_table(("asset", "time", "method", "rate", "status"), rows, style)
