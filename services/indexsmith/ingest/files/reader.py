"""Reads a set of files whole, so that a fault in any of them stops all before anything is recorded."""

from collections.abc import Mapping, Sequence

import numpy as np

from indexsmith.core.markets import USD, USDC
from indexsmith.core.times import day_end_ns
from indexsmith.ingest.admission import MAX_EARLY_NS
from indexsmith.ingest.feed import MarketData
from indexsmith.ingest.files.actions import read_actions
from indexsmith.ingest.files.assets import read_facts
from indexsmith.ingest.files.daily import read_days
from indexsmith.ingest.files.exchanges import read_exchanges
from indexsmith.ingest.files.inputs import read_inputs
from indexsmith.ingest.files.layouts import ACTIONS, ASSETS, DAILY, EXCHANGES, INPUTS, MEMBERS, TRADES, Layout
from indexsmith.ingest.files.members import read_member_lists
from indexsmith.ingest.files.table import Table
from indexsmith.ingest.files.trades import read_trades
from indexsmith.ingest.files.values import parse_date, parse_time_ns
from indexsmith.methodology.definition import Catalogue

ANY_LAYOUT = (TRADES, DAILY, ACTIONS, INPUTS, MEMBERS, ASSETS, EXCHANGES)


def read_market_data(
    tables: Sequence[Table],
    exchange: str = "",
    assets: Mapping[str, str] | None = None,
    catalogue: Catalogue | None = None,
) -> MarketData:
    """With a `catalogue`, actions and member lists are checked against it."""

    def of(layout: Layout) -> list[Table]:
        return [table for table in tables if table.layout is layout]

    warnings: list[str] = []
    data = MarketData(
        facts=read_facts(of(ASSETS), warnings),
        days=read_days(of(DAILY), warnings),
        trades=read_trades(of(TRADES), exchange, assets),
        warnings=warnings,
        exchanges=read_exchanges(of(EXCHANGES), warnings),
        member_lists=read_member_lists(of(MEMBERS), warnings, catalogue),
        actions=read_actions(of(ACTIONS), catalogue),
        inputs=read_inputs(of(INPUTS), warnings),
    )
    warnings += _unclassified(data) + _unconverted(data) + _unlisted(data)
    return data


def _unclassified(data: MarketData) -> list[str]:
    """An id spelt two ways drops an asset from every index, so the largest such assets are named."""
    if not (data.facts and data.days):
        return []
    known, last = {row.asset for row in data.facts}, data.days[-1]
    columns = zip(last.assets, last.market_caps, last.prices, last.supplies, strict=True)
    unknown = sorted((-(cap or price * supply), asset) for asset, cap, price, supply in columns if asset not in known)
    largest = ", ".join(asset for _, asset in unknown[:5])
    count = f"{len(unknown)} of the {len(last.assets)} assets of {last.date}"
    return [f"The assets file lacks {count}, so they cannot be members; largest: {largest}."] if unknown else []


def _unconverted(data: MarketData) -> list[str]:
    quotes = sorted({market.quote for market in data.trades.markets} - {USD, USDC})
    return [f"Trades quoted in {', '.join(quotes)} count toward no rate; only USD and USDC do."] if quotes else []


def _unlisted(data: MarketData) -> list[str]:
    """An exchange or asset that is spelt two ways would be passed over without a word."""
    venues = {market.exchange for market in data.trades.markets} | {
        each for row in data.facts for each in row.exchanges
    }
    venues.update(*(day.venues.exchanges for day in data.days))
    unrated = venues - {row.exchange for row in data.exchanges} if data.exchanges else set()
    named = {asset for action in data.actions for asset in (action.asset, action.new_asset) if asset}
    named.update(row.asset for row in data.inputs if row.asset)
    for day in data.days:
        named.difference_update(day.assets if named else ())
    doubts = {
        "The exchanges file lacks these, so they do not count": unrated,
        "Actions or inputs name these, which have no daily rows": named if data.days else set(),
    }
    return [f"{doubt}: {', '.join(sorted(names))}." for doubt, names in doubts.items() if names]


def refuse_future_rows(tables: Sequence[Table], now_ns: int) -> None:
    """Data moves a platform's clock, which never goes back: one mistyped year would shut out all that follows."""
    for table in tables:
        if table.layout is TRADES:
            times = table.parse("time", parse_time_ns)
            table.refuse("time", np.array(times.values)[times.codes] > now_ns + MAX_EARLY_NS, "is in the future")
        elif table.layout is DAILY:
            days = table.parse("date", parse_date)
            ends_ns = np.array([day_end_ns(day) for day in days.values])
            table.refuse("date", ends_ns[days.codes] > now_ns, "has not ended, so it has no close")
