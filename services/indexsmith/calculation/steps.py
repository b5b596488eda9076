"""Puts the shards' events back into the order of ingest's clock."""

from dataclasses import dataclass, field

from indexsmith.core.machine import kind_of
from indexsmith.core.prices import Quotes, daily_quotes, rate_quotes
from indexsmith.v1.clock_pb2 import Close, Tick
from indexsmith.v1.event_pb2 import Event


@dataclass
class Step:
    """One tick or close: an event from each rates shard, or one day of daily rows."""

    parts: list[Event]

    def __post_init__(self) -> None:
        self._quotes: dict[str, Quotes] = {}

    @property
    def is_daily(self) -> bool:
        return self.parts[0].HasField("market_day")

    @property
    def moment(self) -> Tick | Close:
        first = self.parts[0]
        if first.HasField("rates"):
            return first.rates.tick
        return first.market_day.close if self.is_daily else first.settlement.close

    @property
    def is_whole(self) -> bool:
        return self.is_daily or len(self.parts) == self.moment.shard_count

    def quotes(self, method: str) -> Quotes:
        """Daily rows stand for every method."""
        if self.is_daily:
            method = ""
        if method not in self._quotes:
            payloads = [getattr(part, kind_of(part)) for part in self.parts]
            self._quotes[method] = daily_quotes(payloads[0]) if self.is_daily else rate_quotes(payloads, method)
        return self._quotes[method]


@dataclass
class StepQueue:
    next_number: int = 1
    waiting: dict[int, Step] = field(default_factory=dict)

    def add(self, event: Event) -> None:
        self.waiting.setdefault(Step([event]).moment.step, Step([])).parts.append(event)

    def peek(self) -> Step | None:
        step = self.waiting.get(self.next_number)
        return step if step and step.is_whole else None

    def pop(self) -> None:
        del self.waiting[self.next_number]
        self.next_number += 1
