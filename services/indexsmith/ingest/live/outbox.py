"""Gathers what the connectors find into submissions."""

import asyncio
from collections.abc import Iterator

from indexsmith.ingest.venues.base import Trade
from indexsmith.v1.feed_pb2 import Coverage, Gap
from indexsmith.v1.market_pb2 import Market
from indexsmith.v1.submission_pb2 import Submission

_MAX_IN_ONE = 10_000
_MAX_WAITING = 200_000


class Outbox:
    def __init__(self) -> None:
        self._trades: list[tuple[Market, Trade]] = []
        self.coverage = Coverage()
        self.gaps: list[Gap] = []
        self.warnings: list[str] = []

    def add(self, market: Market, trade: Trade) -> None:
        self._trades.append((market, trade))

    async def wait_for_room(self) -> None:
        """While the platform is behind, a stream goes unread. What that loses is found like any other gap."""
        while len(self._trades) > _MAX_WAITING:
            await asyncio.sleep(0.1)

    def take(self) -> list[Submission]:
        """Coverage comes last, as it vouches for the trades before it."""
        submissions = list(_in_batches(self._trades))
        if self.coverage.ListFields() or self.gaps or self.warnings:
            coverage = self.coverage if self.coverage.ListFields() else None
            submissions.append(Submission(coverage=coverage, gaps=self.gaps, warnings=self.warnings))
        self._trades, self.coverage, self.gaps, self.warnings = [], Coverage(), [], []
        return submissions


def _in_batches(trades: list[tuple[Market, Trade]]) -> Iterator[Submission]:
    for start in range(0, len(trades), _MAX_IN_ONE):
        submission, positions = Submission(), dict[int, int]()
        batch = submission.trades
        for market, trade in trades[start : start + _MAX_IN_ONE]:
            if positions.setdefault(id(market), len(batch.markets)) == len(batch.markets):
                batch.markets.append(market)
            batch.market_indexes.append(positions[id(market)])
            batch.times_ns.append(trade.time_ns)
            batch.prices.append(trade.price)
            batch.quantities.append(trade.quantity)
            batch.trade_ids.append(trade.trade_id)
        yield submission
