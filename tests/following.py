"""Runs a real connector against a stand-in, and gathers what it sends on."""

import asyncio
import time
from types import SimpleNamespace

from indexsmith.ingest.live.connector import Connector, Patience
from indexsmith.ingest.live.outbox import Outbox
from indexsmith.ingest.live.rest import new_session
from indexsmith.ingest.venues.registry import open_venue
from tests.stand_ins.exchanges import Print

QUICK = Patience(stall_s=1.5, pause_s=0.01, reconnect_s=0.02)
_QUIET_S = 0.4


def follow(exchange, now_ns=None, symbols=None, until=lambda found: True, make_venue=None, meanwhile=None, **options):
    """Until the scripts have been played, `until` holds, and nothing has been left to fetch for a while."""
    found = SimpleNamespace(trades=[], markets=set(), gaps=[], warnings=[], coverage=[], dropped=[], submissions=[])
    quotes = tuple(pair.split("/")[1] for pair in exchange.pairs)
    options = {"clock": (lambda: now_ns) if now_ns else time.time_ns, "warms": False, "quotes": quotes} | options

    async def work():
        async with new_session() as session, asyncio.timeout(40):
            name, outbox = type(exchange).__name__.lower(), Outbox()
            venue = make_venue() if make_venue else open_venue(name, session, *exchange.addresses.values())
            connector = Connector(venue, outbox, patience=QUICK, **options)
            connector.follow(symbols or {pair.split("/")[0]: pair.split("/")[0] for pair in exchange.pairs})
            running, busy_s = asyncio.create_task(connector.run()), time.monotonic()
            try:
                while not running.done() and time.monotonic() - busy_s < _QUIET_S:
                    await asyncio.sleep(0.01)
                    _gather(found, submissions := outbox.take())
                    if meanwhile:
                        meanwhile(connector, found)
                    if submissions or not (exchange.has_played and connector.repairs.is_idle and until(found)):
                        busy_s = time.monotonic()
                assert not running.done(), running.exception()
            finally:
                running.cancel()
                await asyncio.wait([running])
                await venue.close()

    with exchange:
        asyncio.run(work())
    return found


def _gather(found, submissions):
    for submission in submissions:
        batch = submission.trades
        rows = batch.market_indexes, batch.trade_ids, batch.times_ns, batch.prices, batch.quantities
        for index, trade_id, *figures in zip(*rows, strict=True):
            market = batch.markets[index]
            found.trades.append(Print(f"{market.base}/{market.quote}", int(trade_id), *figures))
            found.markets.add((market.exchange, market.base, market.asset))
        found.gaps += submission.gaps
        found.warnings += submission.warnings
        found.coverage += submission.coverage.markets
        found.dropped += submission.coverage.dropped
        found.submissions.append(submission)


def without_times(trades):
    """Sorted, with any repeats. REST can give a coarser time than the stream."""
    return sorted((each.pair, each.id, each.price, each.quantity) for each in trades)
