"""The columns that events are written to, as Arrow types. The files in `migrations/` create the tables."""

import pyarrow as pa

_TEXT, _FLOAT, _DATE, _TIME = pa.string(), pa.float64(), pa.date32(), pa.timestamp("ns", "UTC")
_COUNT, _TEXTS, _BYTES = pa.uint32(), pa.list_(pa.string()), pa.binary()
_COLUMNS = {
    "trades": {
        "time": _TIME,
        "exchange": _TEXT,
        "base": _TEXT,
        "quote": _TEXT,
        "asset": _TEXT,
        "price": _FLOAT,
        "quantity": _FLOAT,
        "trade_id": _TEXT,
    },
    "market_days": {
        "date": _DATE,
        "asset": _TEXT,
        "price": _FLOAT,
        "market_cap": _FLOAT,
        "supply": _FLOAT,
        "volume_usd": _FLOAT,
    },
    "venue_volumes": {"date": _DATE, "asset": _TEXT, "exchange": _TEXT, "volume_usd": _FLOAT},
    "rates": {"time": _TIME, "method": _TEXT, "asset": _TEXT, "rate": _FLOAT, "status": _TEXT, "revision": _COUNT},
    "levels": {
        "series": _TEXT,
        "time": _TIME,
        "index_symbol": _TEXT,
        "level": _FLOAT,
        "published": _TEXT,
        "divisor": _FLOAT,
        "flags": _TEXTS,
        "revision": _COUNT,
        "composition_id": _TEXT,
    },
    "decisions": {
        "index_symbol": _TEXT,
        "effective_date": _DATE,
        "asset": _TEXT,
        "outcome": _TEXT,
        "rule": _TEXT,
        "detail": _TEXT,
    },
    "constituents": {
        "index_symbol": _TEXT,
        "effective_date": _DATE,
        "asset": _TEXT,
        "weight": _FLOAT,
        "price": _FLOAT,
        "supply": _FLOAT,
        "adjustment_factor": _FLOAT,
    },
    "constituent_changes": {
        "index_symbol": _TEXT,
        "time": _TIME,
        "asset": _TEXT,
        "change": _TEXT,
        "units_before": _FLOAT,
        "units_after": _FLOAT,
        "price": _FLOAT,
        "divisor_before": _FLOAT,
        "divisor_after": _FLOAT,
    },
    # Last, as it is written last: an event in this table has all of its other rows.
    "events": {
        "kind": _TEXT,
        "run": _TEXT,
        "occurred_at": _TIME,
        "recorded_at": _TIME,
        "cause": _TEXT,
        "supersedes": _TEXT,
        "body": _BYTES,
    },
}
_KEY = {"stream": _TEXT, "sequence": pa.uint64(), "position": pa.uint32(), "digest": pa.uint64()}
SCHEMAS = {table: pa.schema(columns | _KEY) for table, columns in _COLUMNS.items()}
# What these hold is left out of the body in `events`.
BULK_TABLES = ("trades", "market_days", "venue_volumes", "rates")
