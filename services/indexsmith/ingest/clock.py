"""The platform's one clock: it decides every tick and every close."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from indexsmith.core.times import HOUR_NS, ONE_DAY, format_time, utc_date
from indexsmith.methodology.calendar import NEW_YORK, SETTLEMENT_WINDOW_NS, close_ns
from indexsmith.v1.clock_pb2 import Close, SettlementWindow, Tick
from indexsmith.v1.market_pb2 import MarketDay
from indexsmith.v1.notice_pb2 import NOTICE_KIND_REVIEW, Notice
from indexsmith.v1.run_pb2 import RunStarted

# A shorter silence is ticked through, so that no tick is missing after an outage.
MAX_FILLED_GAP_NS = 6 * HOUR_NS


@dataclass
class Clock:
    """Closes every date once, from trades while it ticks and from daily rows while it does not."""

    settings: RunStarted
    # The last tick or close.
    now_ns: int = 0
    step: int = 0
    next_close: date | None = None
    # Zero while daily rows set the time.
    ticking_since_ns: int = 0
    facts_revision: int = 0

    def is_open(self, day: date) -> bool:
        return self.next_close is None or day >= self.next_close

    def close_from_rows(self, rows: MarketDay, history_ends: str) -> Iterator[MarketDay]:
        """Lets `rows` stand for the close of their date, after an empty day for each date skipped."""
        day = date.fromisoformat(rows.date)
        self.ticking_since_ns = 0
        yield from self._empty_days(before=day, history_ends=history_ends)
        yield self._close_day(rows, day, history_ends)

    def start_ticking(self, time_ns: int) -> Iterator[MarketDay]:
        if self.ticking_since_ns:
            return
        start_ns = self._on_tick(max(self.now_ns, time_ns))
        day = utc_date(start_ns)
        first_open = day if close_ns(day) > start_ns else day + ONE_DAY
        yield from self._empty_days(before=first_open, history_ends="")
        self.next_close = first_open
        self.now_ns = self.ticking_since_ns = start_ns

    def advance(self, time_ns: int, live: bool) -> Iterator[Tick | Close | Notice]:
        if not self.ticking_since_ns:
            return
        target_ns, interval_ns = self._on_tick(time_ns), self.settings.tick_interval_ns
        if target_ns - self.now_ns > MAX_FILLED_GAP_NS:
            gap = f"{format_time(self.now_ns)} to {format_time(target_ns)}"
            yield Notice(kind=NOTICE_KIND_REVIEW, message=f"The clock jumps from {gap}, with no ticks between.")
            yield from self._closes_by(target_ns - interval_ns, live)
            self.now_ns = self.ticking_since_ns = target_ns - interval_ns
        while self.now_ns < target_ns:
            resumed = self.now_ns == self.ticking_since_ns
            self.now_ns += interval_ns
            self.step += 1
            yield Tick(
                step=self.step,
                time_ns=self.now_ns,
                live=live,
                shard_count=self.settings.shard_count,
                resumed=resumed,
                windows=self._windows(),
            )
            yield from self._closes_by(self.now_ns, live)

    def _on_tick(self, time_ns: int) -> int:
        return time_ns - time_ns % self.settings.tick_interval_ns

    def _windows(self) -> list[SettlementWindow]:
        day = self.next_close
        if day is None or self.now_ns <= close_ns(day) - SETTLEMENT_WINDOW_NS:
            return []
        return [SettlementWindow(close_name=NEW_YORK, date=day.isoformat(), close_ns=close_ns(day))]

    def _closes_by(self, time_ns: int, live: bool) -> Iterator[Close]:
        while self.next_close and close_ns(self.next_close) + self.settings.grace_ns <= time_ns:
            close = self._close(self.next_close)
            close.live = live
            close.partial = self.ticking_since_ns > close.time_ns - SETTLEMENT_WINDOW_NS or self.now_ns < close.time_ns
            yield close

    def _empty_days(self, before: date, history_ends: str) -> Iterator[MarketDay]:
        while self.next_close and self.next_close < before:
            yield self._close_day(MarketDay(date=self.next_close.isoformat()), self.next_close, history_ends)

    def _close_day(self, rows: MarketDay, day: date, history_ends: str) -> MarketDay:
        rows.close.CopyFrom(self._close(day))
        rows.close.history_ends = history_ends
        self.now_ns = max(self.now_ns, rows.close.time_ns)
        return rows

    def _close(self, day: date) -> Close:
        self.step += 1
        self.next_close = day + ONE_DAY
        return Close(
            step=self.step,
            name=NEW_YORK,
            date=day.isoformat(),
            time_ns=close_ns(day),
            shard_count=self.settings.shard_count,
            facts_revision=self.facts_revision,
        )
