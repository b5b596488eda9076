"""Every metric, by its name in Prometheus. The table in docs/monitoring.md is generated from this list."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from typing import Literal, NamedTuple

from opentelemetry.metrics import CallbackOptions, Counter, Histogram, Meter, Observation

DELAY_BOUNDS_S = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 30, 120)
# Whoever submits data chooses the names of exchanges and indices.
MAX_LABEL_VALUES = 128
_OPEN_LABELS = ("exchange", "index")


class Metric(NamedTuple):
    name: str
    kind: Literal["counter", "gauge", "histogram"]
    source: str
    meaning: str
    labels: tuple[str, ...] = ()

    def of(self, value: float, *labels: object) -> "Reading":
        return Reading(self, value, tuple(map(str, labels)))


class Reading(NamedTuple):
    metric: Metric
    value: float
    labels: tuple[str, ...]


METRICS: list[Metric] = []


def _listed(
    kind: Literal["counter", "gauge", "histogram"], name: str, source: str, meaning: str, *labels: str
) -> Metric:
    METRICS.append(Metric(f"indexsmith_{name}", kind, source, meaning, labels))
    return METRICS[-1]


_counter, _gauge = partial(_listed, "counter"), partial(_listed, "gauge")
_TICKING, _READING = "ingest, rates, calculation", "all but the gateway"

READY = _gauge("ready", "all", "1 while the readiness probe passes")
DEPENDENCY_UP = _gauge("dependency_up", "all", "0 while it waits for kafka, store or classification", "dependency")
LAG = _gauge("consumer_lag_messages", _READING, "Messages that it has yet to take", "topic", "partition")
LAG_S = _gauge("consumer_lag_seconds", _READING, "The age of the oldest of them", "topic", "partition")
SNAPSHOT_BYTES = _gauge(
    "snapshot_bytes", "each machine", "The packed size of its last snapshot, less what ingest saves apart", "partition"
)
TICK_DELAY = _listed("histogram", "tick_delay_seconds", _TICKING, "From a wall-clock tick's time until it is done")
LAST_TICK = _gauge("last_tick_timestamp_seconds", _TICKING, "The last tick that it has done", "partition", "clock")
WALL_CLOCK = _gauge("wall_clock", "ingest", "1 if the wall clock sets the time, and 0 if data does")
TRADES = _counter("trades_total", "ingest", "Trades recorded")
REJECTS = _counter("rejects_total", "ingest", "Trades and other inputs refused")
GAPS = _counter("gaps_total", "ingest", "Gaps in a feed that could not be filled")
SET_ASIDE = _counter("set_aside_total", "ingest", "Messages that were no events")
REVIEWS = _counter("review_notices_total", "each machine", "Notices that a person should look at")
RATE_AGE = _gauge(
    "rate_age_seconds",
    "rates",
    "From an asset's last trade to the last tick: the least, median and most, over the assets that traded in the day",
    "partition",
    "of",
)
EXCHANGE_SILENCE = _gauge(
    "exchange_silence_seconds", "rates", "From an exchange's last trade to the last tick", "partition", "exchange"
)
CONTRIBUTORS = _gauge(
    "assets_by_contributing_exchanges",
    "rates",
    "Those assets, by how many exchanges with a fresh trade make their blended rate: 0, 1, 2 or 3+",
    "partition",
    "exchanges",
)
LEVELS = _counter("levels_total", "calculation", "Levels published")
FLAGGED = _gauge(
    "flagged_members", "calculation", "Members that the last level flags, such as for a stale rate", "index"
)
RECONSTITUTION_DUE = _gauge(
    "reconstitution_due_timestamp_seconds", "calculation", "The close at which the next composition is due", "index"
)
OVERDUE = _gauge("reconstitution_overdue", "calculation", "1 while a composition is past its effective date", "index")
LEDGER_LAG = _gauge("ledger_lag_seconds", "ledger", "The age of the oldest message that it has taken and not stored")
REQUESTS = _counter("gateway_requests_total", "gateway", "HTTP answers, by class: 2xx to 5xx", "status")
STREAMS = _gauge("gateway_streams", "gateway", "Open subscriptions")


class Board:
    """Takes a process's readings, and does nothing with them until it has a meter."""

    def __init__(self) -> None:
        self.is_on, self._component = False, ""
        self._counters: dict[Metric, Counter] = {}
        self._histograms: dict[Metric, Histogram] = {}
        self._shown: dict[Hashable, list[Reading]] = {}
        self._label_values: dict[str, set[str]] = defaultdict(set)

    def connect(self, meter: Meter, component: str) -> None:
        self.is_on, self._component = True, component
        for metric in METRICS:
            name, meaning = metric.name, metric.meaning
            if metric.kind == "gauge":
                meter.create_observable_gauge(name, [partial(self._observe, metric)], description=meaning)
            elif metric.kind == "counter":
                self._counters[metric] = meter.create_counter(name, description=meaning)
            else:
                self._histograms[metric] = meter.create_histogram(
                    name, description=meaning, explicit_bucket_boundaries_advisory=DELAY_BOUNDS_S
                )

    def add(self, reading: Reading) -> None:
        """To a counter or a histogram. A counter should start with a zero, or its first rise goes unseen."""
        if counter := self._counters.get(reading.metric):
            counter.add(reading.value, self._attributes(reading))
        elif histogram := self._histograms.get(reading.metric):
            histogram.record(reading.value, self._attributes(reading))

    def show(self, owner: Hashable, readings: Iterable[Reading]) -> None:
        """In place of all the gauges that `owner` showed before, so that none outlives its partition."""
        if self.is_on:
            self._shown[owner] = list(readings)

    def _observe(self, metric: Metric, _: CallbackOptions) -> Iterator[Observation]:
        worst: dict[tuple[tuple[str, str], ...], float] = {}
        for reading in (each for shown in list(self._shown.values()) for each in shown if each.metric is metric):
            key = tuple(self._attributes(reading).items())
            worst[key] = max(worst.get(key, reading.value), reading.value)
        return (Observation(value, dict(key)) for key, value in worst.items())

    def _attributes(self, reading: Reading) -> dict[str, str]:
        labels = zip(reading.metric.labels, reading.labels, strict=True)
        return {"component": self._component, **{name: self._bounded(name, value) for name, value in labels}}

    def _bounded(self, label: str, value: str) -> str:
        if label not in _OPEN_LABELS:
            return value
        known = self._label_values[label]
        if len(known) < MAX_LABEL_VALUES:
            known.add(value)
        return value[:64] if value in known else "other"


board = Board()
