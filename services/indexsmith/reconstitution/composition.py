"""Locks in the supplies and the weights of a selection."""

from datetime import date

from indexsmith.core.markets import EXTENDED_SETTLEMENT
from indexsmith.core.notices import listed
from indexsmith.core.prices import Quotes, closing_method, daily_quotes, rate_quotes, substitutes, with_fallback
from indexsmith.methodology.rules import Pricing, Weighting
from indexsmith.reconstitution.plan import Announced, dates_message
from indexsmith.reconstitution.state import ReconstitutionState
from indexsmith.reconstitution.weighting import weigh
from indexsmith.v1.composition_pb2 import Composition
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.market_pb2 import MarketDay


def compose(
    state: ReconstitutionState, symbol: str, announced: Announced, pricing: Pricing, closing: Event
) -> tuple[Composition | None, list[str]]:
    """`closing` is the event of today's close. Returns the composition, if any member can be weighted, and doubts."""
    dates, members, rule = announced.dates, set(announced.members), Weighting.model_validate_json(announced.weighting)
    today = closing.close.date or closing.market_day.date
    # Weights from before the announcement rest on the daily rows of their date.
    looks_back = dates.weighting < dates.announcement
    prices = state.history.last_prices(members, dates.weighting)
    if looks_back:
        quotes = daily_quotes(state.history.days.get(dates.weighting, MarketDay()))
    else:
        quotes, closes = _closing_prices(state, members, pricing, closing)
        prices |= closes
    supplies = state.history.last_supplies(set(prices), getattr(dates, rule.supply_on))
    units = _units_of(state, rule.of, announced.scheduled) if rule.of else None
    weighable = {asset: supply for asset, supply in supplies.items() if units is None or asset in units}
    announced.weighted = True
    announced.members = [asset for asset in announced.members if asset in weighable]

    troubles = {
        "are weighted at a stale or carried price": weighable.keys() - (quotes.prices.keys() - quotes.stale),
        "have no known price or supply, and are left out": members - supplies.keys(),
        f"have no weight in {rule.of}, and are left out": supplies.keys() - weighable.keys(),
    }
    doubts = [f"For {dates.effective}, these {trouble}: {listed(each)}." for trouble, each in troubles.items() if each]
    if today != dates.weighting.isoformat() and not looks_back:
        doubts.append(f"The weights for {dates.effective} are set late, at the prices of {today}.")
    if not weighable:
        return None, doubts
    constituents, relaxed = weigh(prices, weighable, rule, units)
    if relaxed:
        doubts.append(f"The caps for {dates.effective} sum to less than 100% and were scaled up.")
    announced.units = {each.asset: each.supply * each.adjustment_factor for each in constituents}
    composition = Composition(
        index=symbol,
        dates=dates_message(dates),
        constituents=constituents,
        selection_id=announced.selection_id,
        scheduled_date=announced.moved_from.isoformat() if announced.moved_from else "",
    )
    return composition, doubts


def _closing_prices(
    state: ReconstitutionState, members: set[str], pricing: Pricing, closing: Event
) -> tuple[Quotes, dict[str, float]]:
    """Today's quotes at the index's own close, and each member's latest closing price."""
    method = closing_method(pricing.settlement, pricing.close)
    closes = {asset: price for asset in members if (price := state.closes.get(asset, method))}
    if closing.HasField("market_day"):
        return daily_quotes(closing.market_day), closes
    own = (pricing.close, closing.close.date)
    shards = [each for step in state.settlements.values() for each in step if (each.close.name, each.close.date) == own]
    quotes = rate_quotes(shards, pricing.settlement)
    if not pricing.extended_fallback:
        return quotes, closes
    extended = rate_quotes(shards, EXTENDED_SETTLEMENT)
    closes |= {asset: extended.prices[asset] for asset in members & substitutes(quotes, extended)}
    return with_fallback(quotes, extended), closes


def _units_of(state: ReconstitutionState, symbol: str, scheduled: date) -> dict[str, float]:
    weighted = (each for each in state.plans[symbol].announced[::-1] if each.weighted and each.scheduled <= scheduled)
    return next((each.units for each in weighted), {})
