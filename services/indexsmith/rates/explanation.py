"""A rates machine that keeps the parts of one asset's rate."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from indexsmith.core import markets
from indexsmith.core.times import HOUR_NS
from indexsmith.core.trades import TradeColumns
from indexsmith.methodology.calendar import SETTLEMENT_WINDOW_NS
from indexsmith.rates.engine import RateEngine
from indexsmith.rates.machine import RatesMachine, Shard
from indexsmith.rates.markets import AssetRates
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.rates_pb2 import Rates, Settlement

SPOT_METHODS = {
    markets.BLENDED_SETTLEMENT: markets.BLENDED,
    markets.EXTENDED_SETTLEMENT: markets.EXTENDED,
    **{closing: spot for spot, closing in markets.CLOSING_METHODS.items()},
}
_AVERAGED = (markets.BLENDED_SETTLEMENT, markets.EXTENDED_SETTLEMENT)
# Exchange and quote.
MarketKey = tuple[str, str]


class Trade(NamedTuple):
    time_ns: int
    exchange: str
    base: str
    quote: str
    price: float
    quantity: float
    trade_id: str
    # Empty if it counts.
    left_out: str = ""


class MarketPart(NamedTuple):
    exchange: str
    quote: str
    # In U.S. dollars.
    price: float
    share: float
    # What its share rests on, or why it has none.
    detail: str


class WatchedRates(RatesMachine):
    """It must be run from at least an hour before the rate."""

    def __init__(self, shard: int, asset: str, method: str, time_ns: int) -> None:
        super().__init__(shard)
        self._asset, self._method, self._time_ns = asset, method, time_ns
        self._spot = SPOT_METHODS.get(method, method)
        self._waiting: list[Trade] = []
        self._seen: list[Trade] = []
        # Of a settlement: for each tick, the quantity that counted in it and the parts of its rate.
        self._ticks: list[tuple[float, list[MarketPart]]] = []
        self.parts: list[MarketPart] = []
        self.trades: list[Trade] = []
        # The sequence of ingest's tick or close, once that has come.
        self.decided_at = 0

    @property
    def is_done(self) -> bool:
        return bool(self.decided_at)

    def _apply(self, event: Event) -> None:
        if self.is_done:
            return super()._apply(event)
        batch = TradeColumns.from_batch(event.trades)
        for index, time_ns, price, quantity, trade_id in zip(*batch[1:], strict=True):
            if (market := batch.markets[index]).asset == self._asset:
                self._waiting.append(
                    Trade(time_ns, market.exchange, market.base, market.quote, price, quantity, trade_id)
                )
        super()._apply(event)
        if (event.close if self._method in SPOT_METHODS else event.tick).time_ns == self._time_ns:
            self.decided_at = event.sequence
            if self._method in _AVERAGED:
                self.parts = _averaged(self._ticks)
        return None

    def _fill(
        self, out: Rates | Settlement, shard: Shard, time_ns: int, rates: dict[str, AssetRates], wanted: Collection[str]
    ) -> None:
        if not self.is_done and markets.BLENDED in rates:
            self._after_tick(shard.engine, time_ns)
        super()._fill(out, shard, time_ns, rates, wanted)

    def _after_tick(self, engine: RateEngine, time_ns: int) -> None:
        due = [each for each in self._waiting if each.time_ns < time_ns]
        self._waiting = [each for each in self._waiting if each.time_ns >= time_ns]
        if time_ns <= self._time_ns - max(HOUR_NS, SETTLEMENT_WINDOW_NS):
            return
        reasons = dict(self._reasons(engine, time_ns))
        due = [each._replace(left_out=reasons.get((each.exchange, each.quote), "not in USD or USDC")) for each in due]
        if self._method in _AVERAGED:
            due = self._restated(engine, [each for each in due if self._is_in_window(each)])
            self.trades += due
            quantity = math.fsum(each.quantity for each in due if not each.left_out)
            self._ticks.append((quantity, self._blended(engine, time_ns, reasons)))
            return
        self._seen += due
        if time_ns == self._time_ns:
            self._explain_spot(engine, time_ns, reasons)

    def _explain_spot(self, engine: RateEngine, time_ns: int, reasons: dict[MarketKey, str]) -> None:
        seen = self._restated(engine, self._seen)
        if self._spot == markets.VWAP:
            self.trades = [each for each in seen if self._is_in_window(each)]
            self.parts = _volume_weighted(self.trades)
            return
        last = {(each.exchange, each.quote): each for each in sorted(seen, key=lambda each: each.time_ns)}
        self.trades = [each._replace(left_out=reasons.get(key, each.left_out)) for key, each in sorted(last.items())]
        explain = self._principal if self._spot == markets.PRINCIPAL_MARKET else self._blended
        self.parts = explain(engine, time_ns, reasons)

    def _is_in_window(self, trade: Trade) -> bool:
        return self._time_ns - HOUR_NS <= trade.time_ns < self._time_ns

    def _restated(self, engine: RateEngine, trades: list[Trade]) -> list[Trade]:
        for change in (each for each in engine.redenominations if each.asset == self._asset):
            ratios = (change.ratio if each.time_ns < change.time_ns else 1 for each in trades)
            trades = [
                each._replace(price=each.price / ratio, quantity=each.quantity * ratio)
                for each, ratio in zip(trades, ratios, strict=True)
            ]
        return trades

    def _markets(self, engine: RateEngine) -> dict[int, MarketKey]:
        found = {number: key[1:] for number, key in enumerate(engine.table.keys) if key[0] == self._asset}
        return dict(sorted(found.items(), key=lambda each: each[1]))

    def _reasons(self, engine: RateEngine, time_ns: int) -> Iterator[tuple[MarketKey, str]]:
        """Why each market is left out at this tick, or nothing."""
        allowed, own, blend = engine.contributors(time_ns), self._markets(engine), engine.blends.get(self._spot)
        leader = next((number for number in engine.principal.standings[0].tolist() if number in own), None)
        for number, key in own.items():
            in_usdc, is_vwap = key[1] == markets.USDC, self._spot == markets.VWAP
            reasons = {
                "its exchange is not eligible": not allowed.admitted[number],
                "not in USD": is_vwap and in_usdc,
                "its exchange is not one of the quarter's three": is_vwap and not allowed.in_vwap[number],
                "its exchange is not rated high enough": self._spot == markets.BLENDED and not allowed.rated[number],
                "there is no rate for USDC": not is_vwap
                and in_usdc
                and math.isnan(engine.blends[markets.BLENDED].usdc),
                "it has no weight": blend and not blend.weights[number],
                "an outlier, more than 5% from the rate": blend and not blend.contributing[number],
                "not the principal market": self._spot == markets.PRINCIPAL_MARKET and number != leader,
            }
            yield key, next((reason for reason, applies in reasons.items() if applies), "")

    def _blended(self, engine: RateEngine, time_ns: int, reasons: dict[MarketKey, str]) -> list[MarketPart]:
        blend, blended, own = engine.blends.get(self._spot), engine.blended, self._markets(engine)
        if blend is None:
            return []
        total, parts = math.fsum(blend.weights[number] for number in own if blend.contributing[number]), []
        for number, key in own.items():
            price = float(blended.last_prices[number] * (blend.usdc if key[1] == markets.USDC else 1))
            quantity, age_s = blended.quantities[:, number].sum(), (time_ns - blended.last_times_ns[number]) / 1e9
            if reasons[key]:
                parts.append(MarketPart(*key, price, 0.0, reasons[key]))
            else:
                detail = (
                    f"24-hour quantity {quantity:.7g}, times {blend.weights[number] / quantity:.3g} at {age_s:.0f} s"
                )
                parts.append(MarketPart(*key, price, float(blend.weights[number] / total), detail))
        return parts

    def _principal(self, engine: RateEngine, time_ns: int, reasons: dict[MarketKey, str]) -> list[MarketPart]:
        principal, parts = engine.principal, []
        merits = dict(zip(*(each.tolist() for each in principal.standings), strict=True))
        for number, key in self._markets(engine).items():
            usdc = engine.blends[markets.BLENDED].usdc if key[1] == markets.USDC else 1
            merit = f"score times 30-day volume times decay is {merits.get(number, 0):.7g}"
            detail = f"{reasons[key]}; {merit}" if reasons[key] else merit
            parts.append(MarketPart(*key, float(principal.last_prices[number] * usdc), float(not reasons[key]), detail))
        return parts


def _volume_weighted(trades: list[Trade]) -> list[MarketPart]:
    groups, parts = defaultdict(list), []
    for trade in trades:
        groups[trade.exchange, trade.quote, trade.left_out].append(trade)
    total = math.fsum(each.quantity for each in trades if not each.left_out)
    for (exchange, quote, left_out), own in sorted(groups.items()):
        quantity = math.fsum(each.quantity for each in own)
        price = math.fsum(each.price * each.quantity for each in own) / quantity
        detail = f"{len(own):,} trades, quantity {quantity:.7g}"
        share = 0.0 if left_out else quantity / total
        parts.append(MarketPart(exchange, quote, price, share, f"{left_out}; {detail}" if left_out else detail))
    return parts


def _averaged(ticks: list[tuple[float, list[MarketPart]]]) -> list[MarketPart]:
    total, counted = math.fsum(quantity for quantity, _ in ticks), [each for each in ticks if each[0]]
    by_market: dict[MarketKey, list[tuple[float, MarketPart]]] = defaultdict(list)
    for quantity, parts in counted:
        for part in parts:
            by_market[part.exchange, part.quote].append((part.share * quantity / total, part))
    averaged = []
    for key, own in sorted(by_market.items()):
        share, used = math.fsum(weight for weight, _ in own), [(weight, part) for weight, part in own if weight]
        price = math.fsum(weight * part.price for weight, part in used) / share if share else own[-1][1].price
        reasons = "".join(f"; {each}" for each in sorted({part.detail for weight, part in own if not weight}))
        averaged.append(
            MarketPart(*key, price, share, f"in {len(used)} of the {len(counted)} ticks with trades{reasons}")
        )
    return averaged
