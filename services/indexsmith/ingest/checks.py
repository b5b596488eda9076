"""Limits on input. File readers apply them row by row, and ingest again to whatever reaches its topic."""

from datetime import date

import numpy as np

from indexsmith.core.times import FIRST_YEAR, LAST_YEAR
from indexsmith.methodology.rules import FLAGS
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.market_pb2 import MarketDay, TradeBatch

# Wide enough for vendors' files, where a dead token can be priced at 1e-46. No product of these overflows.
SMALLEST = 1e-70
LARGEST = 1e70


def is_date(text: str) -> bool:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        return False
    return day.isoformat() == text and FIRST_YEAR <= day.year <= LAST_YEAR


def fault_in_facts(row: AssetFacts) -> str | None:
    if not row.asset or (row.effective_from and not is_date(row.effective_from)):
        return "asset facts with no asset or a bad date"
    return None if set(row.flags) <= set(FLAGS) else "asset facts with an unknown flag"


def fault_in_day(rows: MarketDay) -> str | None:
    figures, venues = (rows.prices, rows.market_caps, rows.supplies, rows.volumes_usd), rows.venues
    if not is_date(rows.date):
        return "daily rows with a bad date"
    if {len(column) for column in figures} != {len(set(rows.assets)), len(rows.assets)}:
        return "daily rows with uneven columns or a repeated asset"
    if not len(venues.assets) == len(venues.exchanges) == len(venues.volumes_usd):
        return "daily rows with uneven columns or a repeated asset"
    values = np.concatenate([np.array(column, np.float64) for column in (*figures, venues.volumes_usd)])
    in_range = (values == 0) | ((values >= SMALLEST) & (values <= LARGEST))
    return None if in_range.all() else "daily rows with a figure that is negative or out of range"


def fault_in_batch(batch: TradeBatch) -> str | None:
    columns = (batch.market_indexes, batch.times_ns, batch.prices, batch.quantities, batch.trade_ids)
    if len({len(column) for column in columns}) > 1 or max(batch.market_indexes, default=-1) >= len(batch.markets):
        return "trades with uneven columns or an unlisted market"
    named = all(market.exchange and market.base and market.quote for market in batch.markets)
    return None if named else "trades with no exchange, base or quote"
