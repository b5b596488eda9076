"""Fetches over REST what a stream did not give: the trades of a gap, and the history that warms the rates."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from indexsmith.core.times import DAY_NS, HOUR_NS, SECOND_NS
from indexsmith.ingest.admission import MAX_LATE_NS
from indexsmith.ingest.checks import LARGEST
from indexsmith.ingest.live.outbox import Outbox
from indexsmith.ingest.live.rest import SHAPE_ERRORS, FeedError
from indexsmith.ingest.live.tape import Hole, Tape
from indexsmith.ingest.venues.base import Trade, Venue
from indexsmith.v1.feed_pb2 import Candles, Gap

# Ingest refuses a trade that is an hour late, and one needs a moment to get there.
HORIZON_NS = MAX_LATE_NS - 30 * SECOND_NS
_ATTEMPTS = 3
_CANDLES_KEPT = {HOUR_NS: 24, DAY_NS: 185}


@dataclass
class _Job:
    tape: Tape
    # None warms the market.
    hole: Hole | None
    ready_ns: int
    found_ns: int
    attempts: int = 0


class Repairs:
    def __init__(self, venue: Venue, outbox: Outbox, clock: Callable[[], int], pause_s: float) -> None:
        """`pause_s` lets an exchange's REST side catch up with its stream."""
        self._venue, self._outbox, self._clock, self._pause_s = venue, outbox, clock, pause_s
        # One for each market and kind, so that a bad day cannot make the list grow.
        self._jobs: dict[tuple[str, str], _Job] = {}
        self._is_busy = False

    @property
    def is_idle(self) -> bool:
        return not (self._jobs or self._is_busy)

    def warm(self, tape: Tape) -> None:
        self._put(_Job(tape, None, 0, self._clock()))

    def fill(self, tape: Tape, hole: Hole) -> None:
        self._put(_Job(tape, hole, self._after(self._pause_s), self._clock()))

    async def run(self) -> None:
        while True:
            now_ns = self._after(0)
            # Gaps go first, and markets are warmed in the order in which they were asked for.
            ready = [key for key, job in self._jobs.items() if job.ready_ns <= now_ns]
            if not ready:
                await asyncio.sleep(min(self._pause_s, 0.2))
                continue
            self._is_busy = True
            await self._attempt(self._jobs.pop(min(ready, key=lambda key: key[1] == "warm")))
            self._is_busy = False

    @staticmethod
    def _after(seconds: float) -> int:
        return int((asyncio.get_running_loop().time() + seconds) * SECOND_NS)

    def _put(self, job: _Job) -> None:
        key = job.tape.pair.name, "warm" if job.hole is None else "ids" if job.hole.ids else "time"
        waiting = self._jobs.setdefault(key, job)
        if waiting is not job and waiting.hole and job.hole:
            one, other = waiting.hole.ids, job.hole.ids
            ids = range(min(one.start, other.start), max(one.stop, other.stop)) if one and other else None
            waiting.hole = Hole(min(waiting.hole.since_ns, job.hole.since_ns), ids)
            waiting.found_ns = max(waiting.found_ns, job.found_ns)

    async def _attempt(self, job: _Job) -> None:
        try:
            await (self._fill(job.tape, job.hole) if job.hole else self._warm(job.tape))
        except (FeedError, *SHAPE_ERRORS) as error:
            reason = str(error) if isinstance(error, FeedError) else f"a reply cannot be read ({error!r})"
            job.attempts += 1
            job.ready_ns = self._after(self._pause_s * 5**job.attempts)
            if job.attempts < _ATTEMPTS:
                self._put(job)
            else:
                self._give_up(job, reason)

    async def _fill(self, tape: Tape, hole: Hole) -> None:
        if hole.ids and not tape.missing(hole):
            return
        await self._fetch(tape, hole)
        if tape.missing(hole):
            raise FeedError("the exchange does not give them, or they are more than an hour old")
        if not hole.ids and hole.since_ns < (horizon_ns := self._clock() - HORIZON_NS):
            gap = Gap(
                market=tape.market, from_ns=hole.since_ns, to_ns=horizon_ns, reason="they are more than an hour old"
            )
            self._outbox.gaps.append(gap)

    async def _fetch(self, tape: Tape, hole: Hole) -> None:
        """What came before a failure is kept."""
        since_ns, found = max(hole.since_ns, self._clock() - HORIZON_NS), list[Trade]()
        try:
            async for page in self._venue.trades_since(tape.pair, since_ns, hole.ids.stop if hole.ids else None):
                found += page
        finally:
            # Some exchanges stamp to the second over REST.
            earliest_ns = max(since_ns - SECOND_NS, self._clock() - HORIZON_NS)
            for trade in sorted(found, key=lambda each: (each.time_ns, len(each.trade_id), each.trade_id)):
                is_wanted = int(trade.trade_id) in hole.ids if hole.ids else True
                if is_wanted and trade.time_ns >= earliest_ns and tape.is_new(trade):
                    self._outbox.add(tape.market, trade)

    async def _warm(self, tape: Tape) -> None:
        await self._fetch(tape, Hole(0))
        trades_from_ns = self._clock() - HORIZON_NS
        hours, days = await self._candles(tape, HOUR_NS), await self._candles(tape, DAY_NS)
        self._outbox.coverage.markets.add(market=tape.market, trades_from_ns=trades_from_ns, hours=hours, days=days)

    async def _candles(self, tape: Tape, span_ns: int) -> Candles:
        found = await self._venue.candles(tape.pair, span_ns)
        if not all(
            each.start_ns % span_ns == 0 and 0 <= each.quantity <= LARGEST and 0 <= each.value <= LARGEST
            for each in found
        ):
            raise FeedError("its candles do not start on UTC hours and days, or are out of range")
        now_ns = self._clock()
        kept = sorted(each for each in found if 0 <= now_ns - each.start_ns < _CANDLES_KEPT[span_ns] * span_ns)
        return Candles(
            starts_ns=[each.start_ns for each in kept],
            quantities=[each.quantity for each in kept],
            values=[each.value for each in kept],
        )

    def _give_up(self, job: _Job, reason: str) -> None:
        tape, hole, name = job.tape, job.hole, f"{self._venue.name} {job.tape.pair.name}"
        if hole is None:
            warning = f"{name}: no history ({reason}), so its rates are warming until their windows have filled."
            self._outbox.warnings.append(warning)
            return
        gap = Gap(market=tape.market, from_ns=hole.since_ns, to_ns=job.found_ns, reason=reason)
        if hole.ids:
            gap.missing = min(tape.missing(hole), 1 << 63)
            gap.first_id, gap.last_id = tape.first_missing(hole.ids), tape.first_missing(reversed(hole.ids))
        if gap.missing or not hole.ids:
            self._outbox.gaps.append(gap)
