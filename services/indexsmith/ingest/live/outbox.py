"""Gathers what the connectors find into submissions."""

import asyncio

import numpy as np

from indexsmith.core.trade_arrays import TradeArrays, names_of
from indexsmith.ingest.venues.base import Trade
from indexsmith.v1.feed_pb2 import Coverage, Gap
from indexsmith.v1.market_pb2 import Market
from indexsmith.v1.submission_pb2 import Submission

_MAX_IN_ONE = 10_000
_MAX_WAITING = 200_000


class Outbox:
    def __init__(self) -> None:
        self._parts: list[TradeArrays] = []
        self._count = 0
        # Those that have come one by one since the last part.
        self._markets: list[Market] = []
        self._trades: list[Trade] = []
        self.coverage = Coverage()
        self.gaps: list[Gap] = []
        self.warnings: list[str] = []

    def add(self, market: Market, trade: Trade) -> None:
        self._markets.append(market)
        self._trades.append(trade)

    def add_many(self, trades: TradeArrays) -> None:
        if len(trades.prices):
            self._close_part()
            self._parts.append(trades)
            self._count += len(trades.prices)

    @property
    def is_full(self) -> bool:
        return self._count + len(self._trades) > _MAX_WAITING

    async def wait_for_room(self) -> None:
        """While the platform is behind, a stream goes unread. What that loses is found like any other gap."""
        while self.is_full:
            await asyncio.sleep(0.1)

    def take(self) -> list[Submission]:
        """Coverage comes last, as it vouches for the trades before it."""
        self._close_part()
        submissions = []
        if self._count:
            trades = TradeArrays.joined(self._parts)
            for start in range(0, self._count, _MAX_IN_ONE):
                submissions.append(Submission())
                trades.take(slice(start, start + _MAX_IN_ONE)).write_to(submissions[-1].trades)
        if self.coverage.ListFields() or self.gaps or self.warnings:
            coverage = self.coverage if self.coverage.ListFields() else None
            submissions.append(Submission(coverage=coverage, gaps=self.gaps, warnings=self.warnings))
        self._parts, self._count, self.coverage, self.gaps, self.warnings = [], 0, Coverage(), [], []
        return submissions

    def _close_part(self) -> None:
        if not self._trades:
            return
        # A message cannot be a key.
        distinct = {id(each): each for each in self._markets}
        positions = {identity: position for position, identity in enumerate(distinct)}
        _, ids, times_ns, prices, quantities = zip(*self._trades, strict=True)
        self._parts.append(
            TradeArrays(
                list(map(names_of, distinct.values())),
                np.array([positions[id(each)] for each in self._markets], np.int64),
                np.array(times_ns, np.int64),
                np.array(prices, np.float64),
                np.array(quantities, np.float64),
                np.array(ids, object),
            )
        )
        self._count, self._markets, self._trades = self._count + len(ids), [], []
