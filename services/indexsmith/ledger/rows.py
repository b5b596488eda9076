"""Events as rows of typed tables, with nothing lost."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from indexsmith.core.labels import RATE_STATUSES, change_of, flag_names, outcome_of
from indexsmith.core.machine import kind_of
from indexsmith.core.trade_arrays import names_in
from indexsmith.core.trades import TradeColumns
from indexsmith.ledger.columns import Coded, Column, Gathered, Runs
from indexsmith.ledger.restoring import restore
from indexsmith.ledger.schemas import SCHEMAS
from indexsmith.v1.event_pb2 import Event

_DAY_COLUMNS = ("assets", "prices", "market_caps", "supplies", "volumes_usd", "venues")
_DIGEST_BYTES = 8
_RATE_COLUMNS = ("assets", "values", "texts", "statuses")
# By number, from zero.
_STATUSES = [name for _, name in sorted(RATE_STATUSES.items())]

# Each table with its number of rows, and its columns in the order of its schema.
Bulk = Iterator[tuple[str, int, list[Column]]]


def content_hash(event: Event) -> bytes:
    return hashlib.sha256(event.SerializeToString()).digest()


def digest_of(event: Event) -> int:
    return int.from_bytes(content_hash(event)[:_DIGEST_BYTES])


class RowBuffer:
    """Gathers the rows of many events, for one insert into each table."""

    def __init__(self) -> None:
        self._tables = {name: Gathered(schema) for name, schema in SCHEMAS.items()}
        self.row_count = 0

    def add(self, event: Event) -> bytes:
        """Returns its `content_hash`."""
        kind, body = kind_of(event), event.SerializeToString()
        whole = hashlib.sha256(body).digest()
        key = event.stream, event.sequence, int.from_bytes(whole[:_DIGEST_BYTES])
        if kind in _BULK:
            body = _without_bulk(body, kind)
            for table, count, columns in _BULK[kind](event):
                if count:
                    self._tables[table].add_columns(key, count, columns)
                    self.row_count += count
        elif (listed := _listed_rows(event, kind))[1]:
            self._tables[listed[0]].add_rows(key, listed[1])
            self.row_count += len(listed[1])
        envelope = kind, event.run, event.occurred_at_ns, event.recorded_at_ns, event.cause, event.supersedes, body
        self._tables["events"].add_rows(key, [envelope])
        self.row_count += 1
        return whole

    def tables(self) -> dict[str, pa.Table]:
        return {name: each.table() for name, each in self._tables.items()}


def with_origin(events: pa.Table, software: Sequence[str], stored_at_ms: Sequence[int]) -> pa.Table:
    """Adds the two columns of `events` that are no part of an event."""
    events = events.append_column("software", pa.array(software, pa.string()))
    return events.append_column("stored_at", pa.array(stored_at_ms, pa.timestamp("ms", "UTC")))


def _without_bulk(whole: bytes, kind: str) -> bytes:
    payload = getattr(body := Event.FromString(whole), kind)
    names = {"trades": TradeColumns._fields, "market_day": _DAY_COLUMNS}.get(kind)
    for message in [payload] if names else payload.methods:
        for name in names or _RATE_COLUMNS:
            message.ClearField(name)
    return body.SerializeToString()


def _floats(column: Sequence[float]) -> NDArray[np.float64]:
    return np.array(column, np.float64)


def _trade_columns(event: Event) -> Bulk:
    batch, indexes = event.trades, np.array(event.trades.market_indexes, np.int64)
    names = (Coded(each, indexes) for each in zip(*names_in(batch.markets), strict=True))
    figures = _floats(batch.prices), _floats(batch.quantities), batch.trade_ids[:]
    yield "trades", len(indexes), [np.array(batch.times_ns, np.int64), *names, *figures]


def _day_columns(event: Event) -> Bulk:
    day, venues, when = event.market_day, event.market_day.venues, [date.fromisoformat(event.market_day.date)]
    figures = (_floats(getattr(day, name)) for name in _DAY_COLUMNS[1:-1])
    yield "market_days", len(day.assets), [Runs(when, [len(day.assets)]), day.assets[:], *figures]
    split = venues.assets[:], venues.exchanges[:], _floats(venues.volumes_usd)
    yield "venue_volumes", len(venues.assets), [Runs(when, [len(venues.assets)]), *split]


def _rate_columns(event: Event) -> Bulk:
    if methods := getattr(event, kind_of(event)).methods[:]:
        counts, assets = [len(each.assets) for each in methods], list[str]()
        for each in methods:
            assets += each.assets[:]
        statuses = np.concatenate([np.array(each.statuses, np.int64) for each in methods])
        yield (
            "rates",
            len(assets),
            [
                Runs([event.occurred_at_ns], [len(assets)]),
                Runs([each.method for each in methods], counts),
                assets,
                np.concatenate([_floats(each.values) for each in methods]),
                Coded(_STATUSES, statuses),
                Runs([each.revision for each in methods], counts),
            ],
        )


_BULK: dict[str, Callable[[Event], Bulk]] = {
    "trades": _trade_columns,
    "market_day": _day_columns,
    "rates": _rate_columns,
    "settlement": _rate_columns,
}


def _listed_rows(event: Event, kind: str) -> tuple[str, list[tuple[Any, ...]]]:
    """Rows that are there for queries. The event's body holds the same."""
    match kind:
        case "level":
            level = event.level
            figures = (level.value, level.text, level.divisor, flag_names(level), level.revision)
            return "levels", [(level.series, level.time_ns, level.index, *figures, level.composition_id)]
        case "selection":
            subject = (event.selection.index, date.fromisoformat(event.selection.dates.effective))
            return "decisions", [
                (*subject, each.asset, outcome_of(each), each.checks[-1].rule, each.checks[-1].detail)
                for each in event.selection.decisions
            ]
        case "composition":
            subject = (event.composition.index, date.fromisoformat(event.composition.dates.effective))
            return "constituents", [
                (*subject, each.asset, each.weight, each.price, each.supply, each.adjustment_factor)
                for each in event.composition.constituents
            ]
        case "rebalance":
            moment = (event.rebalance.index, event.occurred_at_ns)
            divisors = (event.rebalance.divisor_before, event.rebalance.divisor_after)
            return "constituent_changes", [
                (*moment, each.asset, change_of(each), each.units_before, each.units_after, each.price, *divisors)
                for each in event.rebalance.changes
            ]
    return "", []


def restore_rows(event: Event, table: str, rows: Mapping[str, list[Any]]) -> None:
    """`restore`, for one event whose columns are lists."""
    columns = pa.table(dict(rows))
    restore({0: event}, table, columns.append_column("sequence", pa.array([0] * len(columns), pa.int64())))
