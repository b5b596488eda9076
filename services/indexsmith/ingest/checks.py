"""Limits on input. File readers apply them row by row, and ingest again to whatever reaches its topic."""

from datetime import date

import numpy as np

from indexsmith.core.exchanges import RATINGS
from indexsmith.core.listings import assets_of
from indexsmith.core.times import FIRST_YEAR, LAST_YEAR, LATEST_NS
from indexsmith.core.trade_arrays import TradeArrays
from indexsmith.methodology.rules import FLAGS
from indexsmith.v1.facts_pb2 import AssetFacts, ExchangeFacts, MemberList
from indexsmith.v1.feed_pb2 import Coverage
from indexsmith.v1.market_pb2 import MarketDay, TradeBatch
from indexsmith.v1.series_pb2 import SeriesInput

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
    if not (row.asset and _is_dated(row)):
        return "asset facts with no asset or a bad date"
    return None if set(row.flags) <= set(FLAGS) else "asset facts with an unknown flag"


def fault_in_exchange(row: ExchangeFacts) -> str | None:
    sound = row.exchange and _is_dated(row) and row.rating in ("", *RATINGS) and _in_range(row.score)
    return None if sound else "exchange facts with no exchange, or a bad date, rating or score"


def fault_in_member_list(row: MemberList) -> str | None:
    sound = row.index and row.assets and all(row.assets) and row.effective_from and _is_dated(row)
    return None if sound else "member lists with no index, no asset or a bad date"


def fault_in_input(row: SeriesInput) -> str | None:
    sound = row.name and is_date(row.date) and _in_range(abs(row.value))
    return None if sound else "series inputs with no name, a bad date or a value out of range"


def _is_dated(row: AssetFacts | ExchangeFacts | MemberList) -> bool:
    return all(is_date(day) for day in (row.effective_from, row.known_from) if day)


def _in_range(figure: float) -> bool:
    return figure == 0 or SMALLEST <= figure <= LARGEST


def fault_in_day(rows: MarketDay) -> str | None:
    figures, venues = (rows.prices, rows.market_caps, rows.supplies, rows.volumes_usd), rows.venues
    if not is_date(rows.date):
        return "daily rows with a bad date"
    if {len(column) for column in figures} != {len(assets_of(rows).distinct), len(rows.assets)}:
        return "daily rows with uneven columns or a repeated asset"
    if not len(venues.assets) == len(venues.exchanges) == len(venues.volumes_usd):
        return "daily rows with uneven columns or a repeated asset"
    values = np.concatenate([np.array(column, np.float64) for column in (*figures, venues.volumes_usd)])
    known = values[values != 0]
    in_range = known.min(initial=1) >= SMALLEST and known.max(initial=1) <= LARGEST
    return None if in_range else "daily rows with a figure that is negative or out of range"


def fault_in_coverage(coverage: Coverage) -> str | None:
    for each in coverage.markets:
        candles = (each.hours, each.days)
        is_even = all(len(one.starts_ns) == len(one.quantities) == len(one.values) for one in candles)
        in_range = all(0 <= figure <= LARGEST for one in candles for figure in (*one.quantities, *one.values))
        if not (is_even and in_range and each.market.asset and 0 <= each.trades_from_ns < LATEST_NS):
            return "coverage with no asset, uneven columns or a figure out of range"
    return None if 0 <= coverage.restarted_ns < LATEST_NS else "coverage with a bad time"


def fault_in_batch(batch: TradeBatch | TradeArrays) -> str | None:
    markets, indexes, *others = TradeArrays.of(batch)
    if {len(column) for column in others} != {len(indexes)} or (indexes >= len(markets)).any():
        return "trades with uneven columns or an unlisted market"
    named = all(exchange and base and quote for exchange, base, quote, _ in markets)
    return None if named else "trades with no exchange, base or quote"
