"""Reads the files of an import. Every row is checked before any is sent, and trades wait on disk in order of time."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from indexsmith.core.errors import InputError
from indexsmith.core.times import DAY_NS, utc_date
from indexsmith.ingest.feed import MarketData
from indexsmith.ingest.files.bad_rows import BadRows, sifted
from indexsmith.ingest.files.layouts import TRADES
from indexsmith.ingest.files.options import NO_OPTIONS, FileOptions
from indexsmith.ingest.files.reader import ANY_LAYOUT, add_doubts, read_all_but_trades, refuse_future_rows
from indexsmith.ingest.files.records import remarks_on
from indexsmith.ingest.files.sorted_trades import SortedTrades
from indexsmith.ingest.files.source import Source, refuse_idle_options, within_memory
from indexsmith.ingest.files.spill import RUN_ROWS
from indexsmith.ingest.files.symbol_book import SymbolBook, shared_symbol
from indexsmith.ingest.files.table import chunks_of, whole_table
from indexsmith.ingest.files.trades import fallback_exchanges, rows_of


def read_for_import(
    paths: Sequence[Path], now_ns: int, exchange: str = "", options: FileOptions = NO_OPTIONS, run_rows: int = RUN_ROWS
) -> MarketData:
    """The trades are in `trade_stream`. No more than `run_rows` of them are sorted in memory at once."""
    sources = [Source(path, ANY_LAYOUT, options) for path in paths]
    refuse_idle_options(sources, options)
    refuse_future = partial(refuse_future_rows, now_ns=now_ns)
    bad_rows, assets = BadRows(), options.assets_by_symbol
    tables = [whole_table(source) for source in sources if source.shape.layout is not TRADES]
    sifted(tables, refuse_future)
    data = read_all_but_trades(tables, assets, None, bad_rows)

    sources = [source for source in sources if source.shape.layout is TRADES]
    trades = SortedTrades([each.path for each in sources], bad_rows if options.reject_bad_rows else None, run_rows)
    for number, fallback in enumerate(fallback_exchanges([source.shape for source in sources], exchange)):
        remarks: list[str] = []
        with within_memory(sources[number].path):
            for chunk in chunks_of(sources[number]):
                sifted([chunk], refuse_future)
                trades.add(number, rows_of(chunk, fallback))
                bad_rows.take_from(chunk)
                remarks = remarks or remarks_on(chunk)
        data.warnings += remarks
    trades.finish(assets)
    _refuse_shared_symbols(trades, SymbolBook(data.facts), set(assets))
    data.trade_stream, data.bad_rows = trades, bad_rows
    add_doubts(data, bad_rows)
    return data


def _refuse_shared_symbols(trades: SortedTrades, book: SymbolBook, chosen: set[str]) -> None:
    """Ingest would reject these trades, but only after the others had moved its clock past them."""
    for ((exchange, base, _), day), place in trades.market_days.items():
        assets = book.assets_of(base, utc_date(day * DAY_NS).isoformat(), exchange)
        if len(assets) > 1 and base not in chosen:
            raise InputError(f"{trades.place(*place)}: {shared_symbol(base, assets)}")
