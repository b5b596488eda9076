"""The dates and figures of one daily table, whichever vendor laid it out."""

from datetime import date

import numpy as np
from numpy.typing import NDArray

from indexsmith.core.times import DAY_NS, ONE_DAY, SECOND_NS, utc_date
from indexsmith.ingest.checks import LARGEST, SMALLEST
from indexsmith.ingest.files.table import Coded, Table
from indexsmith.ingest.files.values import UnsettledError, parse_date, parse_time_ns

# The second is CoinMarketCap's id for it.
_DOLLAR = ("usd", "2781")


def dates_of(table: Table) -> Coded[date]:
    """The UTC date that each row closes."""
    table.parse("currency", _parse_dollar)
    if "time_open" in table:
        closes, opens = table.parse("date", _parse_day_end), table.parse("time_open", parse_date)
        table.refuse("time_open", np.array(opens.rows()) != np.array(closes.rows()), "is not on the day of its close")
        return closes
    vendor = table.shape.vendor
    return table.parse("date", _parse_next_midnight if vendor and vendor.stamps_day_end else _parse_day)


def has_prices(table: Table) -> bool:
    return "price" in table


def figures_of(table: Table, warnings: list[str]) -> NDArray[np.float64]:
    """Price, market cap, supply and volume."""
    # Vendors' volumes are sometimes negative. The row's price is still good, and a gap in it would cost more.
    volumes = table.numbers("volume_usd", negative_ok=True) if "volume_usd" in table else _traded_value(table)
    if len(negative := np.flatnonzero(volumes < 0)):
        first = f"the first in row {table.row_numbers[int(negative[0])]}"
        warnings.append(f"{table.path.name}: negative volume is read as none ({len(negative)} found, {first}).")
    prices = table.numbers("price")
    return np.stack([prices, table.numbers("market_cap"), table.numbers("supply"), np.maximum(volumes, 0)])


def _traded_value(table: Table) -> NDArray[np.float64]:
    quantities, opens, closes = table.numbers("quantity"), table.numbers("open"), table.numbers("close")
    # One price that is unknown would halve the volume.
    table.refuse("open", (quantities > 0) & (opens == 0), "is not above zero")
    table.refuse("close", (quantities > 0) & (closes == 0), "is not above zero")
    volumes = quantities * (opens + closes) / 2
    table.refuse(
        "quantity", (volumes > LARGEST) | ((volumes > 0) & (volumes < SMALLEST)), "gives a volume out of range"
    )
    return volumes


def _parse_dollar(text: str) -> None:
    if text and text.lower() not in _DOLLAR:
        raise UnsettledError("is not the US dollar; export the file again in USD")


def _parse_day(text: str) -> date:
    if not (text.isdigit() and len(text) >= 10):
        return parse_date(text)
    if (time_ns := parse_time_ns(text)) % DAY_NS:
        raise ValueError("has a time of day; give the UTC date alone")
    return utc_date(time_ns)


def _parse_next_midnight(text: str) -> date:
    return parse_date((_parse_day(text) - ONE_DAY).isoformat())


def _parse_day_end(text: str) -> date:
    if (time_ns := parse_time_ns(text)) % DAY_NS < DAY_NS - 60 * SECOND_NS:
        raise ValueError("is not the end of a UTC day")
    return utc_date(time_ns)
