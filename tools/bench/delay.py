"""From a tick to a subscriber, at 20,000 trades a second, with all 35 indices."""

import gc
import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np
from kafka import KafkaConsumer, TopicPartition

from indexsmith.core.polling import POLL_BACKOFF_MS
from indexsmith.core.times import SECOND_NS, next_tick_ns, utc_date
from indexsmith.core.topics import Topic
from indexsmith.core.trade_arrays import TradeArrays
from indexsmith.ingest.feed import MarketData
from indexsmith.ingest.simulation import simulate
from indexsmith.runtime.kafka.records import Message
from indexsmith.runtime.kafka.submitter import Submitter, import_submissions
from indexsmith.runtime.settings import Settings
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.submission_pb2 import ClockReading, Submission
from tools.bench import stage
from tools.bench.measuring import Sample, in_turn, judge, peak_mib, ratios, spread
from tools.processes import Background, ToolError

_PACE, _SENDS_A_SECOND, _INDICES, _WARM_UP_S = 20_000, 4, 35, 6


def _feed(address: str, topic: str, seconds: int) -> None:
    """As the live feeds do: a batch four times a second, and the clock behind the one that ends a tick."""
    count, span_ns, random = _PACE // _SENDS_A_SECOND, SECOND_NS // _SENDS_A_SECOND, np.random.default_rng(1)
    market = TradeArrays.from_batch(simulate(trading_day=utc_date(time.time_ns())).trades.to_batch())
    with closing(Submitter(Settings(kafka=address))) as submitter:
        gc.freeze()
        end_ns = next_tick_ns(time.time_ns(), SECOND_NS)
        for number in range(seconds * _SENDS_A_SECOND):
            end_ns += span_ns
            ids = np.fromiter(map(str, range(number * count, (number + 1) * count)), object, count)
            times_ns = end_ns - span_ns + np.arange(count) * (span_ns // count)
            trades = market.take(random.integers(0, len(market.prices), count))._replace(
                times_ns=times_ns, trade_ids=ids
            )
            sent = [Submission(trades=trades.to_batch())]
            sent += [Submission(clock=ClockReading(time_ns=end_ns, live=True))] * (end_ns % SECOND_NS == 0)
            messages = [Message(topic, 0, None, Event(submission=each).SerializeToString()) for each in sent]
            time.sleep(max(0, end_ns - time.time_ns()) / SECOND_NS)
            submitter.send(messages)


def _listen(address: str, source: str, sink: str, ticks: int, tick_of: Callable[[Event], int]) -> list[float]:
    """Each level's delay in milliseconds."""
    feeder = multiprocessing.get_context("spawn").Process(target=_feed, args=(address, source, ticks + 2 * _WARM_UP_S))
    by_tick, deadline = dict[int, list[float]](), time.monotonic() + ticks + 120
    with closing(KafkaConsumer(bootstrap_servers=address, retry_backoff_ms=POLL_BACKOFF_MS)) as consumer:
        consumer.assign([TopicPartition(sink, 0)])
        # Or a collection in this process would pass for a delay.
        gc.collect()
        gc.freeze()
        feeder.start()
        try:
            while len(by_tick) <= ticks + _WARM_UP_S and time.monotonic() < deadline:
                found, now_ns = consumer.poll(timeout_ms=1000), time.time_ns()
                for message in (each for page in found.values() for each in page):
                    if tick_ns := tick_of(Event.FromString(message.value)):
                        by_tick.setdefault(tick_ns, []).append((now_ns - tick_ns) / 1e6)
        finally:
            feeder.kill()
            feeder.join()
    measured = list(by_tick.values())[_WARM_UP_S:-1]
    if len(measured) < ticks or min(map(len, measured)) < _INDICES:
        raise ToolError(f"not every tick had {_INDICES} levels; S&P's indices have none at a weekend or on a holiday")
    return [delay for each in measured for delay in each]


class Delays:
    def __init__(self, folder: Path, address: str, ticks: int) -> None:
        self._folder, self._address, self._ticks = folder, address, ticks
        self.medians: dict[str, list[float]] = {"indexsmith": [], "relay": []}

    def ours(self) -> Sample:
        market = simulate(trading_day=utc_date(time.time_ns()))
        given = {"tick_s": 1, "partitions": 1}
        with stage.platform(self._address, self._folder, ["--wall-clock"], given) as (services, settings):
            import_submissions(settings, MarketData(market.facts, market.days).submissions(), 120)
            topics = map(settings.topic_name, (Topic.SUBMISSIONS, Topic.LEVELS))
            delays = _listen(
                self._address,
                next(topics),
                next(topics),
                self._ticks,
                lambda each: 0 if each.level.date else each.level.time_ns,
            )
            return self._sample("indexsmith", delays, list(services.processes.values()))

    def relay(self) -> Sample:
        topics = [stage.new_topic(self._address) for _ in range(4)]
        hops = [Background(self._folder, f"relay{number}") for number in range(3)]
        with ExitStack() as stack:
            for number, (hop, options) in enumerate(zip(hops, [(1, 1), (0, 1), (0, _INDICES)], strict=True)):
                given = self._address, *topics[number : number + 2], *map(str, options)
                hop.start([sys.executable, stage.PEERS / "relay.py", *given])
                stack.callback(hop.stop, kill=True)
                hop.wait_until(partial(_says_ready, hop))
            delays = _listen(
                self._address, topics[0], topics[3], self._ticks, lambda each: each.submission.clock.time_ns
            )
            return self._sample("relay", delays, hops)

    def _sample(self, name: str, delays: list[float], processes: Sequence[Background]) -> Sample:
        self.medians[name].append(statistics.median(delays))
        peak = sum(peak_mib(process.pid) for each in processes if (process := each.process()))
        return Sample(statistics.quantiles(delays, n=100)[-1], peak)


def _says_ready(hop: Background) -> bool:
    return "ready" in hop.log.read_text()


def run(folder: Path, repeats: int, scale: float) -> None:
    with stage.broker(folder) as address:
        delays = Delays(folder, address, ticks=round(105 * scale))
        found = in_turn({"indexsmith": delays.ours, "a bare relay": delays.relay}, repeats, "ms at the 99th percentile")
    print(*(f"  {name}: {spread(each)} ms at the median" for name, each in delays.medians.items()), sep="\n")
    judge("against the relay", ratios(found["indexsmith"], found["a bare relay"]), most=5)
