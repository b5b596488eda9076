"""Trades as the four venues' raw frames, and indexsmith's own connectors on a file of those."""

import asyncio
import gc
import pickle
import sys
import time
from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

from indexsmith.cli.main import GC_THRESHOLDS
from indexsmith.core.times import MILLISECOND_NS, SECOND_NS, to_datetime
from indexsmith.core.trade_arrays import TradeArrays
from indexsmith.ingest.live.connector import Connector
from indexsmith.ingest.live.outbox import Outbox
from indexsmith.ingest.venues.base import Candle, Message, Pair, Trade, Venue
from indexsmith.ingest.venues.registry import BUILT_IN
from indexsmith.runtime.kafka.submitter import Submitter
from indexsmith.runtime.settings import load_settings
from indexsmith.v1.submission_pb2 import ClockReading, Submission
from tools.bench.market import START_NS, VENUES, Market

_PAIRS = {"coinbase": "{}-USD", "kraken": "{}/USD", "bitstamp": "{}usd", "gemini": "{}USD"}
_ORDER = "0b9c7d52-5f0e-4c1a-9d3b-7a6e2f41c8d5"
_FRAMES = {
    "coinbase": '{{"type":"match","trade_id":{id},"maker_order_id":"{order}","taker_order_id":"{order}","side":"sell",'
    '"size":"{quantity}","price":"{price}","product_id":"{pair}","sequence":{id}00,"time":"{stamp}"}}',
    "kraken": '{{"channel":"trade","type":"update","data":[{{"symbol":"{pair}","side":"buy","price":{price},'
    '"qty":{quantity},"ord_type":"limit","trade_id":{id},"timestamp":"{stamp}"}}]}}',
    "bitstamp": '{{"data":{{"id":{id},"timestamp":"{seconds}","amount":{quantity},"amount_str":"{quantity}",'
    '"price":{price},"price_str":"{price}","type":0,"microtimestamp":"{ms}000","buy_order_id":{id}0000001,'
    '"sell_order_id":{id}0000002}},"channel":"live_trades_{pair}","event":"trade"}}',
    "gemini": '{{"type":"trade","symbol":"{pair}","event_id":{id},"timestamp":{ms},"price":"{price}",'
    '"quantity":"{quantity}","side":"buy"}}',
}


def frames_of(trades: TradeArrays) -> Iterator[tuple[str, str, int, str]]:
    """Each with its venue, its asset and its time in milliseconds."""
    for index, time_ns, price, quantity, number in zip(*(each.tolist() for each in trades[1:]), strict=True):
        (venue, asset, _, _), ms = trades.markets[index], time_ns // MILLISECOND_NS
        stamp = f"{to_datetime(time_ns).isoformat(timespec='microseconds')[:-6]}Z"
        fields = {"id": number, "price": price, "quantity": quantity, "order": _ORDER, "stamp": stamp, "ms": ms}
        frame = _FRAMES[venue].format(pair=_PAIRS[venue].format(asset), seconds=time_ns // SECOND_NS, **fields)
        yield venue, asset, ms, frame


class _Recorded(Venue):
    """A built-in venue's reading of frames, with a queue in place of its socket."""

    def __init__(self, name: str, assets: Sequence[str]) -> None:
        self.name, self._assets, self.waiting = name, assets, asyncio.Queue[list[str]]()
        vars(self).update(counts_trades=BUILT_IN[name].counts_trades, announces_heads=True)

    async def pairs(self) -> list[Pair]:
        return [Pair(_PAIRS[self.name].format(each), "", each, "USD") for each in self._assets]

    async def stream(self, pairs: Sequence[Pair], stall_s: float) -> AsyncGenerator[Iterable[Message], None]:
        while True:
            yield BUILT_IN[self.name].read_frames(await self.waiting.get())
            self.waiting.task_done()

    def trades_since(self, pair: Pair, since_ns: int, before_id: int | None) -> AsyncIterator[list[Trade]]:
        raise LookupError("the recording has no gaps")

    async def candles(self, pair: Pair, span_ns: int) -> list[Candle]:
        return []


async def feed(path: Path, pause_after_ns: int) -> None:
    """The file has a pickle for each tick. After the warm-up it waits for a line, and prints the time."""
    assets, outbox, now_ns = Market().assets, Outbox(), START_NS
    venues = [_Recorded(name, assets) for name in VENUES]
    connectors = [Connector(each, outbox, clock=lambda: now_ns, warms=False) for each in venues]
    tasks = [asyncio.create_task(each.run()) for each in connectors]
    for each in connectors:
        each.follow(dict(zip(assets, assets, strict=True)))
    with path.open("rb") as file, closing(Submitter(load_settings())) as submitter:
        sending = asyncio.create_task(asyncio.sleep(0))
        while file.peek(1):
            now_ns, by_venue = pickle.load(file)
            for venue in venues:
                venue.waiting.put_nowait(by_venue[venue.name])
                await venue.waiting.join()
            # As in the live feeds, frames are read while the last ones are sent.
            submissions = [*outbox.take(), Submission(clock=ClockReading(time_ns=now_ns))]
            await sending
            sending = asyncio.create_task(asyncio.to_thread(submitter.submit, submissions))
            if now_ns == pause_after_ns:
                await sending
                sys.stdin.readline()
                print(time.time(), flush=True)
        await sending
    sys.stdin.readline()
    for task in tasks:
        task.cancel()


if __name__ == "__main__":
    gc.set_threshold(*GC_THRESHOLDS)
    asyncio.run(feed(Path(sys.argv[1]), int(sys.argv[2])))
