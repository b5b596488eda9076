"""Takes trades and ticks, and works out every method."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from indexsmith.core.exchanges import Eligibility
from indexsmith.core.markets import (
    BLENDED,
    BLENDED_SETTLEMENT,
    CLOSING_METHODS,
    EXTENDED,
    EXTENDED_SETTLEMENT,
    PRINCIPAL_MARKET,
    PRINCIPAL_MARKET_CLOSE,
    VWAP,
    VWAP_CLOSE,
)
from indexsmith.core.times import DAY_NS, HOUR_NS, utc_date
from indexsmith.rates.blended import STALE_AGE_NS, Blend, Blended
from indexsmith.rates.contributors import Contributors
from indexsmith.rates.markets import IGNORED, AssetRates, Floats, Integers, MarketTable, Trades, no_floats, no_integers
from indexsmith.rates.principal import Principal
from indexsmith.rates.redenomination import Redenomination
from indexsmith.rates.settlement import SettlementHour
from indexsmith.rates.vwap import Vwap
from indexsmith.rates.warmth import Warmth, raise_to_candles
from indexsmith.v1.facts_pb2 import ExchangeFacts
from indexsmith.v1.feed_pb2 import Coverage
from indexsmith.v1.market_pb2 import Market, TradeBatch
from indexsmith.v1.run_pb2 import ContributingExchanges

_NO_TRADES = Trades(no_integers(), no_integers(), no_floats(), no_floats())
# Longer than ingest lets a trade be late.
_REDENOMINATIONS_KEPT_NS = 2 * HOUR_NS


@dataclass
class RateEngine:
    vwap: Vwap
    blended: Blended = field(default_factory=Blended)
    table: MarketTable = field(default_factory=MarketTable)
    # Trades that no tick has seen, as they came after the last one or are stamped after it.
    waiting: list[Trades] = field(default_factory=list)
    # By closing time.
    hours: dict[int, SettlementHour] = field(default_factory=dict)
    principal: Principal = field(default_factory=Principal)
    exchanges: list[ExchangeFacts] = field(default_factory=list)
    # The recent ones, for trades that come late and are in the old units.
    redenominations: list[Redenomination] = field(default_factory=list)
    # False saves work where nobody reads that method.
    with_principal: bool = True
    # By asset, the exchanges behind `vwap-60m`.
    chosen: dict[str, list[str]] = field(default_factory=dict)
    warmth: Warmth = field(default_factory=Warmth)

    def __post_init__(self) -> None:
        # Of the last tick, for `explain`.
        self.blends: dict[str, Blend] = {}
        self._grow()

    def add(self, batch: TradeBatch) -> None:
        known = len(self.table.keys)
        numbers = self.table.numbers(batch.markets)
        if len(self.table.keys) > known:
            self._grow()
        trades = Trades(
            numbers[np.array(batch.market_indexes, np.int64)],
            np.array(batch.times_ns, np.int64),
            np.array(batch.prices, np.float64),
            np.array(batch.quantities, np.float64),
        )
        self.waiting.append(trades.where(trades.markets != IGNORED))

    def set_exchanges(self, rows: Collection[ExchangeFacts], chosen: Iterable[ContributingExchanges] = ()) -> None:
        self.exchanges, self.chosen = list(rows), {each.asset: list(each.exchanges) for each in chosen}
        self._contributors_by_day.clear()

    def cover(self, coverage: Coverage, is_read: Callable[[Market], bool]) -> None:
        """A market that is new to the feeds counts as cold at once, and as warm only from the next tick."""
        if coverage.restarted_ns:
            named, keys = coverage.restarted_exchanges, self.table.keys
            self.warmth.restart(coverage.restarted_ns, lambda market: not named or keys[market][1] in named)
        read = [each for each in coverage.markets if is_read(each.market)]
        for each, number in zip(read, self.table.numbers(each.market for each in read).tolist(), strict=True):
            if number == IGNORED:
                continue
            if each.HasField("hours") or each.HasField("days"):
                self.warmth.waiting.append((number, each))
            else:
                self.warmth.cover(number, each)
        for market in filter(is_read, coverage.dropped):
            self.warmth.drop(self.table.number(market))
        self._grow()

    def warming(self, time_ns: int, method: str) -> set[str]:
        cold = self.warmth.cold_markets(method, time_ns, self.contributors(time_ns).of_method(method))
        return set(map(self.table.assets.__getitem__, self.table.asset_numbers[cold].tolist()))

    def take_in_candles(self) -> None:
        """After a tick, which has taken in the trades that the candles include."""
        blended, principal = self.blended, self.principal
        for market, coverage in self.warmth.waiting:
            raise_to_candles(blended.quantities, blended.last_hour, HOUR_NS, market, coverage.hours)
            raise_to_candles(principal.quantities, principal.last_day, DAY_NS, market, coverage.days)
            self.warmth.cover(market, coverage)
        self.warmth.waiting.clear()

    def redenominate(self, change: Redenomination) -> None:
        change.restate_memory(self)
        self.redenominations.append(change)

    @property
    def held_rates(self) -> list[Floats]:
        return [self.vwap.held, self.blended.held, self.blended.held_extended, self.principal.held]

    def forget_held_rates(self) -> None:
        for prices in (*self.held_rates, self.principal.last_prices):
            prices[:] = np.nan

    def tick(self, time_ns: int, closes_ns: Collection[int] = ()) -> dict[str, AssetRates]:
        """The spot rates by method. `closes_ns` are the closes whose settlement this tick is part of."""
        trades, table, markets = self._take_due(time_ns), self.table, self.contributors(time_ns)
        blend = self.blended.tick(time_ns, trades, table, markets.rated)
        self.blends = {BLENDED: blend}
        rates = {
            VWAP: self.vwap.tick(time_ns, trades.where(markets.in_vwap[trades.markets]), table),
            BLENDED: blend.rates,
        }
        if self.with_principal:
            rates[PRINCIPAL_MARKET] = self.principal.tick(time_ns, trades, table, markets.scores, blend.usdc)
        self.hours = {close_ns: self._hour(close_ns) for close_ns in closes_ns}
        for hour in self.hours.values():
            hour.tick(time_ns, trades, blend, table)
            if time_ns <= hour.close_ns:
                hour.spots = {closing: rates[spot] for spot, closing in CLOSING_METHODS.items() if spot in rates}
        if markets.extends:
            wider = self.blended.extended(time_ns, table, markets.admitted, markets.serve_us, blend.usdc)
            rates[EXTENDED], self.blends[EXTENDED] = wider.rates, wider
            for hour in self.hours.values():
                hour.tick_extended(time_ns, trades, wider, table)
        else:
            self.blended.held_extended[:] = np.nan
        return rates

    def settle(self, close_ns: int) -> AssetRates:
        return self._hour(close_ns).rates()

    def closing_rates(self, close_ns: int) -> dict[str, AssetRates]:
        hour = self._hour(close_ns)
        extended = {EXTENDED_SETTLEMENT: hour.extended.rates()} if hour.extended else {}
        return {BLENDED_SETTLEMENT: hour.rates(), **hour.spots, **extended}

    def exchange_counts(self, time_ns: int, method: str) -> Integers:
        """By asset number: the exchanges that count toward a method and have traded it in the last day."""
        active = self.blended.quantities.any(axis=0) & self.contributors(time_ns).of_method(method)
        return self.table.exchange_counts(active)

    def fresh_exchange_counts(self, time_ns: int) -> Integers:
        """By asset number: those that made the last tick's blended rate, with a trade that is not stale."""
        used = np.zeros(len(self.table.keys), np.bool_)
        if blend := self.blends.get(BLENDED):
            used[: len(blend.contributing)] = blend.contributing
        return self.table.exchange_counts(used & (time_ns - self.blended.last_times_ns < STALE_AGE_NS))

    def _grow(self) -> None:
        self._contributors_by_day: dict[str, Contributors] = {}
        for method in (self.vwap, self.blended, self.principal):
            method.grow(self.table)
        for hour in self.hours.values():
            hour.grow(self.table)

    def contributors(self, time_ns: int) -> Contributors:
        day = utc_date(time_ns).isoformat()
        if day not in self._contributors_by_day:
            eligibility = Eligibility.on(self.exchanges, day, day)
            self._contributors_by_day = {day: Contributors.of(self.table, eligibility, self.chosen)}
        return self._contributors_by_day[day]

    def _hour(self, close_ns: int) -> SettlementHour:
        if close_ns in self.hours:
            return self.hours[close_ns]
        held = {VWAP_CLOSE: self.vwap.held, PRINCIPAL_MARKET_CLOSE: self.principal.held}
        spots = {method: AssetRates(values, np.ones(len(values), np.bool_)) for method, values in held.items()}
        hour = SettlementHour(close_ns, fallback=self.blended.held, spots=spots)
        hour.grow(self.table)
        return hour

    def _take_due(self, time_ns: int) -> Trades:
        if not self.waiting:
            return _NO_TRADES
        trades = Trades._make(np.concatenate(column) for column in zip(*self.waiting, strict=True))
        due = trades.times_ns < time_ns
        self.waiting = [] if due.all() else [trades.where(~due)]
        trades = trades.where(due)
        for change in self.redenominations:
            trades = change.restate_trades(trades, self.table)
        self.redenominations = [
            each for each in self.redenominations if time_ns - each.time_ns < _REDENOMINATIONS_KEPT_NS
        ]
        return trades
