"""What each kind of action makes of a basket."""

from collections.abc import Sequence
from dataclasses import replace

from indexsmith.calculation.basket import Basket, Prices, Valuation
from indexsmith.core import actions
from indexsmith.core.actions import covers, moved_to
from indexsmith.core.prices import Quotes
from indexsmith.v1.action_pb2 import Action, Instruction
from indexsmith.v1.composition_pb2 import Rebalance


def prices_set_by(due: Sequence[Instruction], quotes: Quotes) -> dict[str, float]:
    """A deletion's own price. In a migration, a token with no fresh price takes that of the other."""
    fresh, fixed = quotes.prices.keys() - quotes.stale, {}
    for action in (each.action for each in due):
        if action.kind == actions.DELETE and action.HasField("price"):
            fixed[action.asset] = action.price
        elif action.kind == actions.MIGRATE and action.asset not in fresh and action.new_asset in fresh:
            fixed[action.asset] = quotes.prices[action.new_asset] * action.ratio
        elif action.kind == actions.MIGRATE and action.asset in fresh and action.new_asset not in fresh:
            fixed[action.new_asset] = quotes.prices[action.asset] / action.ratio
    return fixed


def changed_at_close(basket: Basket, action: Action, prices: Prices) -> Basket | str:
    """The same basket if the action does not touch it, and the reason if it cannot be carried out."""
    if action.kind == actions.ADD:
        return _with_addition(basket, action, prices)
    if action.asset not in basket.units:
        return basket
    if action.kind == actions.DELETE:
        return basket.without(action.asset)
    migrated = basket.converted(action.asset, action.new_asset, action.ratio)
    # Until the new token has a price of its own, it is carried at the old one's.
    return migrated.plus(
        action.new_asset,
        0,
        basket.value_at(prices).prices[action.asset] / action.ratio,
        migrated.factors[action.new_asset],
    )


def _with_addition(basket: Basket, action: Action, prices: Prices) -> Basket | str:
    price = prices.of(action.asset)
    if action.asset in basket.units:
        return "it is already a member"
    if not price:
        return "it has no price"
    units = action.supply or basket.value_at(prices).value * action.weight / (1 - action.weight) / price
    return basket.plus(action.asset, units, price, factor=1)


def changed_at_its_time(basket: Basket, action: Action) -> Basket:
    """A forked coin is worth nothing until it trades, so none of these changes the basket's value."""
    if action.kind == actions.REDENOMINATE:
        return basket.converted(action.asset, action.asset, action.ratio)
    if action.kind == actions.FORK and action.ratio and action.asset in basket.units:
        units, factor = basket.units[action.asset] * action.ratio, basket.factors.get(action.asset, 1)
        return basket.plus(action.new_asset, units, 0, factor)
    return basket


def changed_in_advance(basket: Basket, action: Action) -> Basket:
    """For a composition that has been weighted and is still to take effect. The others keep their proportions."""
    if action.kind == actions.MOVE and action.date == basket.scheduled_date:
        return replace(basket, effective_date=moved_to(action), moved_from=action.date)
    if action.kind in (actions.REDENOMINATE, actions.MIGRATE):
        return basket.converted(action.asset, action.new_asset or action.asset, action.ratio)
    is_excluded = action.kind == actions.EXCLUDE and covers(action, basket.scheduled_date)
    if (is_excluded or action.kind == actions.DELETE) and len(basket.units) > 1:
        return basket.without(action.asset)
    return basket


def describe_change(before: tuple[Basket, Valuation], after: tuple[Basket, Valuation]) -> Rebalance:
    (old, old_value), (new, new_value) = before, after
    rebalance = Rebalance(composition_id=new.composition_id)
    for asset, price in sorted((old_value.prices | new_value.prices).items()):
        price_before = old_value.prices.get(asset, price)
        rebalance.changes.add(
            asset=asset,
            units_before=old.units.get(asset, 0),
            units_after=new.units.get(asset, 0),
            price=price,
            price_before=0 if price_before == price else price_before,
        )
    return rebalance
