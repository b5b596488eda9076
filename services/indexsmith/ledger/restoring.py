"""Puts the rows of the bulk tables back into the bodies that they were taken from."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from indexsmith.core.labels import RATE_STATUS_NUMBERS
from indexsmith.core.machine import kind_of
from indexsmith.core.rate_columns import write_rates
from indexsmith.core.trade_arrays import TradeArrays
from indexsmith.v1.event_pb2 import Event

BULK_KINDS = {
    "trades": ["trades"],
    "market_days": ["market_day"],
    "venue_volumes": ["market_day"],
    "rates": ["rates", "settlement"],
}
_DAY_FIELDS = {"price": "prices", "market_cap": "market_caps", "supply": "supplies", "volume_usd": "volumes_usd"}
Spans = Iterator[tuple[Event, slice]]


def restore(events: Mapping[int, Event], table: str, rows: pa.Table) -> None:
    """`events` are by sequence, and `rows` in the order of that."""
    if rows.num_rows:
        sequences = rows["sequence"].to_numpy().astype(np.int64)
        ends = pairwise([*np.flatnonzero(np.diff(sequences, prepend=-1)).tolist(), len(sequences)])
        found = ((events.get(int(sequences[start])), slice(start, end)) for start, end in ends)
        spans = ((event, span) for event, span in found if event and kind_of(event) in BULK_KINDS[table])
        {"trades": _trades, "market_days": _days, "venue_volumes": _venues, "rates": _rates}[table](rows, spans)


def _coded(column: pa.ChunkedArray) -> tuple[NDArray[Any], NDArray[np.int64]]:
    coded = column.combine_chunks().dictionary_encode()
    return coded.dictionary.to_numpy(zero_copy_only=False), coded.indices.to_numpy().astype(np.int64)


def _names(column: pa.ChunkedArray) -> NDArray[Any]:
    """With one string for each distinct name, and not for each row."""
    values, codes = _coded(column)
    names: NDArray[Any] = values[codes]
    return names


def _trades(rows: pa.Table, spans: Spans) -> None:
    indexes, names = np.zeros(rows.num_rows, np.int64), ("exchange", "base", "quote", "asset")
    for values, codes in map(_coded, rows.select(names).columns):
        distinct, indexes = _coded(pa.chunked_array([indexes * len(values) + codes]))
    examples = np.zeros(len(distinct), np.int64)
    examples[indexes] = np.arange(len(indexes))
    markets = list(zip(*(each.to_pylist() for each in rows.select(names).take(examples).columns), strict=True))
    figures = (rows[name].to_numpy() for name in ("price", "quantity", "trade_id"))
    trades = TradeArrays(markets, indexes, rows["time"].cast(pa.int64()).to_numpy(), *figures)
    for event, span in spans:
        trades.take(span).write_to(event.trades)


def _days(rows: pa.Table, spans: Spans) -> None:
    columns = {"assets": _names(rows["asset"])} | {field: rows[name].to_numpy() for name, field in _DAY_FIELDS.items()}
    for event, span in spans:
        for field, column in columns.items():
            getattr(event.market_day, field).extend(column[span].tolist())


def _venues(rows: pa.Table, spans: Spans) -> None:
    assets, exchanges, volumes = _names(rows["asset"]), _names(rows["exchange"]), rows["volume_usd"].to_numpy()
    for event, span in spans:
        venues = event.market_day.venues
        for field, column in ((venues.assets, assets), (venues.exchanges, exchanges), (venues.volumes_usd, volumes)):
            field.extend(column[span].tolist())


def _rates(rows: pa.Table, spans: Spans) -> None:
    (methods, method_codes), (statuses, status_codes) = _coded(rows["method"]), _coded(rows["status"])
    codes = {method: code for code, method in enumerate(methods)}
    numbers = np.array([RATE_STATUS_NUMBERS.get(each, 0) for each in statuses])[status_codes]
    assets, rates = _names(rows["asset"]), rows["rate"].to_numpy()
    for event, span in spans:
        for columns in getattr(event, kind_of(event)).methods:
            own = span.start + (method_codes[span] == codes.get(columns.method, -1)).nonzero()[0]
            write_rates(columns, assets[own].tolist(), rates[own], numbers[own])
