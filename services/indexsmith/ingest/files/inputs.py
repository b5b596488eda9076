"""The `inputs` file: what return series read."""

from collections.abc import Sequence

import numpy as np

from indexsmith.ingest.files.records import Parsers, distinct, read_columns, warn_of_unread_columns
from indexsmith.ingest.files.table import Table
from indexsmith.ingest.files.values import parse_date, parse_name
from indexsmith.v1.series_pb2 import SeriesInput

_PARSERS: Parsers = {"date": lambda text: parse_date(text).isoformat(), "input": parse_name, "asset": str}


def read_inputs(tables: Sequence[Table], warnings: list[str]) -> list[SeriesInput]:
    warn_of_unread_columns(tables, warnings)
    return distinct(tables, _rows, lambda row: (row.date, row.name, row.asset), "has another value of {1!r} on {0}")


def _rows(table: Table) -> list[SeriesInput]:
    table.refuse("value", ~np.array(table.parse("value", bool).rows()), "is empty")
    values = table.numbers("value", negative_ok=True).tolist()
    return [
        SeriesInput(name=row["input"].upper(), date=row["date"], asset=row.get("asset", ""), value=value)
        for row, value in zip(read_columns(table, _PARSERS), values, strict=True)
    ]
