"""Writes one method's rates, for the service and for the ledger, which stores no texts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexsmith.core import wire
from indexsmith.core.decimal_columns import exact_texts
from indexsmith.v1.rates_pb2 import RateColumns


def write_rates(columns: RateColumns, assets: list[str], values: NDArray[np.float64], statuses: NDArray[Any]) -> None:
    columns.assets.extend(assets)
    columns.texts.extend(exact_texts(values.tolist()))
    figures = wire.doubles(columns.VALUES_FIELD_NUMBER, values)
    columns.MergeFromString(figures + wire.small_integers(columns.STATUSES_FIELD_NUMBER, statuses))
