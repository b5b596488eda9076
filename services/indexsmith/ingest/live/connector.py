"""Keeps one exchange's stream open, and sees that each of its trades is sent on once."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import aclosing
from typing import NamedTuple

from indexsmith.core.markets import USD, USDC
from indexsmith.core.times import HOUR_NS, MINUTE_NS, SECOND_NS
from indexsmith.ingest.live.outbox import Outbox
from indexsmith.ingest.live.repair import HORIZON_NS, Repairs
from indexsmith.ingest.live.rest import SHAPE_ERRORS, FeedError, backoff_s
from indexsmith.ingest.live.runs import take_runs
from indexsmith.ingest.live.sockets import end
from indexsmith.ingest.live.tape import Hole, Tape
from indexsmith.ingest.venues.base import Burst, Head, Malformed, Message, Pair, Reconnect, Refusal, Trade, Venue
from indexsmith.v1.feed_pb2 import Gap
from indexsmith.v1.market_pb2 import Market

logger = logging.getLogger(__name__)

# How far an exchange's stamps can be from our clock, and its frames behind its trades.
_MARGIN_NS = MINUTE_NS
# A connection that lasts this long has ended a run of failures.
_HEALTHY_NS = 60 * SECOND_NS
_RELIST_NS = 6 * HOUR_NS
_FORGET_EVERY_NS = 10 * MINUTE_NS


class Patience(NamedTuple):
    stall_s: float = 30
    # Before a gap is fetched; and, with a factor, between attempts.
    pause_s: float = 2
    # Absent: the exchange's own.
    reconnect_s: float | None = None


class Connector:
    def __init__(
        self,
        venue: Venue,
        outbox: Outbox,
        *,
        clock: Callable[[], int] = time.time_ns,
        patience: Patience = Patience(),  # noqa: B008
        quotes: tuple[str, ...] = (USD, USDC),
        warms: bool = True,
    ) -> None:
        self.venue, self._outbox, self._clock, self._patience = venue, outbox, clock, patience
        self._quotes, self._warms = quotes, warms
        self.repairs = Repairs(venue, outbox, clock, patience.pause_s)
        self._wanted: dict[str, str] = {}
        self._has_changed = asyncio.Event()
        self._tapes: dict[str, Tape] = {}
        self._refused: set[Refusal] = set()
        self._last_frame_ns = self._forgotten_ns = 0
        # Frames that are read soon after a wait for room can be as old as its start.
        self._held_since_ns = self._held_until_ns = 0

    def follow(self, assets: Mapping[str, str]) -> None:
        """By the exchange's symbol, the most pressing first."""
        wanted = {self.venue.symbol_of(symbol): asset for symbol, asset in assets.items()}
        if wanted != self._wanted:
            self._has_changed.set()
        self._wanted = wanted

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.repairs.run())
            tasks.create_task(self._stay_connected())

    async def _stay_connected(self) -> None:
        failures, first_s = 0, self._patience.reconnect_s or self.venue.min_reconnect_s
        await self._has_changed.wait()
        while True:
            began_ns = self._clock()
            try:
                await self._connect()
                failures = 0
            except (FeedError, *SHAPE_ERRORS) as error:
                failures = 0 if self._last_frame_ns - began_ns > _HEALTHY_NS else failures + 1
                logger.warning(
                    "%s: %s; connecting again", self.venue.name, error if isinstance(error, FeedError) else repr(error)
                )
            await asyncio.sleep(backoff_s(max(0, failures - 1), first_s))

    async def _connect(self) -> None:
        """Until the stream ends, or the pairs to follow are others."""
        self._has_changed.clear()
        self._choose(await self.venue.pairs())
        names = set(self._tapes)
        reading = asyncio.create_task(self._read() if names else asyncio.Event().wait())
        try:
            while names == set(self._tapes):
                changed = asyncio.create_task(asyncio.wait_for(self._has_changed.wait(), _RELIST_NS / SECOND_NS))
                try:
                    await asyncio.wait([reading, changed], return_when=asyncio.FIRST_COMPLETED)
                finally:
                    await end(changed)
                if reading.done():
                    await reading
                    return
                self._has_changed.clear()
                self._choose(await self.venue.pairs())
        finally:
            await end(reading)

    def _choose(self, pairs: list[Pair]) -> None:
        order = {symbol: place for place, symbol in enumerate(self._wanted)}
        refused = {each.pair for each in self._refused}
        usable = (
            each for each in pairs if each.quote in self._quotes and each.base in order and each.name not in refused
        )
        earlier, self._tapes = self._tapes, {}
        for pair in sorted(usable, key=lambda each: order[each.base]):
            market = Market(exchange=self.venue.name, base=pair.base, quote=pair.quote, asset=self._wanted[pair.base])
            if pair.name in earlier and earlier[pair.name].market == market:
                self._tapes[pair.name] = earlier.pop(pair.name)
            else:
                self._tapes[pair.name] = Tape(pair, market)
                self._outbox.coverage.markets.add(market=market, trades_from_ns=self._clock())
        self._outbox.coverage.dropped.extend(tape.market for tape in earlier.values())

    async def _read(self) -> None:
        is_first = True
        async with aclosing(
            self.venue.stream([tape.pair for tape in self._tapes.values()], self._patience.stall_s)
        ) as frames:
            async for messages in frames:
                now_ns = self._clock()
                if is_first:
                    logger.info("%s: following %d markets", self.venue.name, len(self._tapes))
                    self._catch_up()
                if is_first or now_ns - self._held_until_ns > _HEALTHY_NS:
                    self._held_since_ns = 0
                is_first, self._last_frame_ns = False, now_ns
                is_last = False
                for message in self._take_burst(messages, now_ns) if isinstance(messages, Burst) else messages:
                    if isinstance(message, Trade):
                        self._take_trade(message, now_ns)
                    else:
                        self._take(message, now_ns)
                        is_last |= isinstance(message, Reconnect)
                if is_last:
                    return
                if now_ns - self._forgotten_ns > _FORGET_EVERY_NS:
                    self._forget(now_ns)
                if self._outbox.is_full:
                    self._held_since_ns = self._held_since_ns or now_ns
                    await self._outbox.wait_for_room()
                    self._held_until_ns = self._clock()

    def _catch_up(self) -> None:
        """Now that the stream is open, what came before it can be fetched with nothing falling between."""
        self._suspect_loss_since(self._last_frame_ns)
        for tape in (tape for tape in self._tapes.values() if not tape.has_started):
            tape.has_started = True
            if self._warms:
                self.repairs.warm(tape)

    def _suspect_loss_since(self, time_ns: int) -> None:
        time_ns = self._held_since_ns or time_ns
        for tape in self._tapes.values():
            if tape.has_started and not (self.venue.announces_heads and tape.last_id is not None):
                self.repairs.fill(tape, Hole(time_ns - _MARGIN_NS))

    def _take_burst(self, burst: Burst, now_ns: int) -> Iterable[Message]:
        """Returns what is left to take one by one."""
        trades, is_taken = take_runs(burst.trades, self._tapes, self.venue.counts_trades, now_ns - HORIZON_NS, now_ns)
        self._outbox.add_many(trades)
        return burst.besides(is_taken)

    def _take_trade(self, trade: Trade, now_ns: int) -> None:
        pair, trade_id, time_ns, _, _ = trade
        if tape := self._tapes.get(pair):
            if time_ns > now_ns - HORIZON_NS and tape.is_new(trade):
                self._outbox.add(tape.market, trade)
            if self.venue.counts_trades:
                self._reach(tape, int(trade_id), time_ns if time_ns < now_ns else now_ns)

    def _take(self, message: Message, now_ns: int) -> None:
        match message:
            case Head() if tape := self._tapes.get(message.pair):
                self._reach(tape, message.last_id, now_ns - _MARGIN_NS)
            case Malformed():
                logger.warning("%s: a frame cannot be read (%s)", self.venue.name, message.cause)
                self._suspect_loss_since(now_ns)
            case Refusal():
                self._record_refusal(message, now_ns)

    def _reach(self, tape: Tape, last_id: int, time_ns: int) -> None:
        if hole := tape.hole_up_to(last_id, time_ns):
            self.repairs.fill(tape, hole)

    def _record_refusal(self, refusal: Refusal, now_ns: int) -> None:
        """A pair that is named is given up. Otherwise the whole subscription may have failed, and is tried again."""
        tape, reason = self._tapes.pop(refusal.pair, None), f"the subscription was refused: {refusal.reason[:200]}"
        if refusal not in self._refused and len(self._refused) < 1_000:
            self._refused.add(refusal)
            market = tape.market if tape else Market(exchange=self.venue.name)
            self._outbox.gaps.append(Gap(market=market, from_ns=now_ns, reason=reason))
        if tape is None:
            raise FeedError(reason)
        self._outbox.coverage.dropped.append(tape.market)

    def _forget(self, now_ns: int) -> None:
        self._forgotten_ns = now_ns
        for tape in self._tapes.values():
            tape.forget(now_ns - HORIZON_NS - _MARGIN_NS)
