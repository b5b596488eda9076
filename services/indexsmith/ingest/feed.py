"""Turns market data into submissions, in the order in which a live platform would have met it."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby, islice
from typing import Protocol

from indexsmith.core.markets import METHODS
from indexsmith.core.times import SECOND_NS, TICK_INTERVAL_NS, day_end_ns, next_tick_ns
from indexsmith.core.trades import NO_TRADES, TradeColumns
from indexsmith.ingest.files.findings import Finding
from indexsmith.methodology.definition import Catalogue
from indexsmith.methodology.links import needed_for
from indexsmith.methodology.market_holidays import holidays_for
from indexsmith.v1.action_pb2 import Action
from indexsmith.v1.facts_pb2 import AssetFacts, ExchangeFacts, MemberList
from indexsmith.v1.market_pb2 import Market, MarketDay
from indexsmith.v1.run_pb2 import IndexDefined, RunStarted
from indexsmith.v1.series_pb2 import SeriesInput
from indexsmith.v1.submission_pb2 import BadRow, ClockReading, Start, Submission

DEFAULT_BATCH_SIZE = 5_000
DEFAULT_GRACE_S = 10
# Keeps a submission near half a megabyte.
_MAX_ROWS = 10_000
_MAX_BAD_ROWS = 500

# The position of its market, its time, price, quantity and id.
TradeRow = tuple[int, int, float, float, str]


class TradeStream(Protocol):
    """Trades in order of time, which need not be in memory. Each pass starts from the first."""

    markets: Sequence[Market]

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[TradeRow]: ...


class BadRowStream(Protocol):
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[BadRow]: ...


def start_submission(
    run: str,
    catalogue: Catalogue,
    symbols: Sequence[str],
    *,
    start_date: date | None = None,
    shard_count: int = 1,
    batch_size: int = DEFAULT_BATCH_SIZE,
    tick_interval_ns: int = TICK_INTERVAL_NS,
    grace_ns: int = DEFAULT_GRACE_S * SECOND_NS,
    wall_ns: int | None = None,
) -> Submission:
    """Starts a run of these indices and all that they need. With `wall_ns`, the wall clock sets the time."""
    settings = RunStarted(
        run=run, shard_count=shard_count, tick_interval_ns=tick_interval_ns, grace_ns=grace_ns, methods=METHODS
    )
    since = start_date.isoformat() if start_date else ""
    return Submission(
        start=Start(settings=settings, batch_size=batch_size, wall_clock=wall_ns is not None),
        definitions=[
            IndexDefined(
                index=symbol,
                definition=catalogue[symbol].model_dump_json(),
                start_date=since,
                holidays=holidays_for(catalogue, symbol),
            )
            for symbol in needed_for(catalogue, symbols)
        ],
        clock=None if wall_ns is None else ClockReading(time_ns=wall_ns, live=True),
    )


@dataclass
class MarketData:
    facts: Sequence[AssetFacts] = ()
    # Days and trades are each in order of time.
    days: Sequence[MarketDay] = ()
    trades: TradeColumns = NO_TRADES
    # Ticks go on to this time after the last trade.
    until_ns: int = 0
    warnings: list[str] = field(default_factory=list)
    exchanges: Sequence[ExchangeFacts] = ()
    member_lists: Sequence[MemberList] = ()
    actions: Sequence[Action] = ()
    inputs: Sequence[SeriesInput] = ()
    bad_rows: BadRowStream = ()
    # What the data checks found. `warnings` has it in short.
    findings: Sequence[Finding] = ()
    # In place of `trades`, where they may be too many to hold.
    trade_stream: TradeStream | None = None

    @property
    def markets(self) -> Sequence[Market]:
        return (self.trades if self.trade_stream is None else self.trade_stream).markets

    def submissions(self) -> Iterator[Submission]:
        """All but market data goes first. The services hold each row until its date."""
        if (opening := self._opening()).ListFields():
            yield opening
        bad_rows = iter(self.bad_rows)
        while some := list(islice(bad_rows, _MAX_BAD_ROWS)):
            yield Submission(bad_rows=some)
        for start in range(0, len(self.inputs), _MAX_ROWS):
            yield Submission(inputs=self.inputs[start : start + _MAX_ROWS])
        for _, submission in heapq.merge(self._daily(), self._intraday(), key=lambda timed: timed[0]):
            yield submission
        if self.until_ns:
            yield Submission(clock=ClockReading(time_ns=self.until_ns))

    @property
    def row_count(self) -> int:
        market = sum(len(day.assets) for day in self.days) + len(self.trade_stream or self.trades.times_ns)
        return rows_in(self._opening()) + len(self.inputs) + market

    def apart(self) -> list["MarketData"]:
        """Actions and member lists first, as ingest may refuse one, and no close should then go out without it."""
        if not (self.actions or self.member_lists):
            return [self]
        return [
            MarketData(actions=self.actions, member_lists=self.member_lists),
            replace(self, actions=(), member_lists=()),
        ]

    def _opening(self) -> Submission:
        return Submission(
            facts=self.facts,
            exchanges=self.exchanges,
            member_lists=self.member_lists,
            actions=self.actions,
            warnings=self.warnings,
        )

    def _daily(self) -> Iterable[tuple[int, Submission]]:
        for day in self.days:
            yield (day_end_ns(date.fromisoformat(day.date)), Submission(day=day, history_ends=self.days[-1].date))

    def _intraday(self) -> Iterable[tuple[int, Submission]]:
        """The trades of each interval, with the tick that ends it."""
        held = self.trades
        trades: Iterable[TradeRow] = self.trade_stream or zip(
            held.market_indexes, held.times_ns, held.prices, held.quantities, held.trade_ids, strict=True
        )
        for tick_ns, interval in groupby(trades, key=lambda trade: next_tick_ns(trade[1], TICK_INTERVAL_NS)):
            parts = _parts(interval)
            rows = next(parts)
            while rows:
                following = next(parts, [])
                batch = TradeColumns._make([self.markets, *zip(*rows, strict=True)]).to_batch()
                yield tick_ns, Submission(trades=batch, clock=None if following else ClockReading(time_ns=tick_ns))
                rows = following


def _parts(trades: Iterator[TradeRow]) -> Iterator[list[TradeRow]]:
    while part := list(islice(trades, _MAX_ROWS)):
        yield part


def rows_in(submission: Submission) -> int:
    facts = len(submission.facts) + len(submission.exchanges) + len(submission.member_lists)
    market = len(submission.day.assets) + len(submission.trades.times_ns)
    return facts + len(submission.actions) + len(submission.inputs) + market
