"""What actions do to the selections and to history, so that the next review starts from what the index holds."""

from collections.abc import Iterator
from datetime import date

from indexsmith.core import actions
from indexsmith.core.actions import covers, describe, key_of, moved_to, reaches
from indexsmith.core.notices import for_review
from indexsmith.core.times import ONE_DAY
from indexsmith.reconstitution.conversion import Conversion
from indexsmith.reconstitution.plan import IndexPlan
from indexsmith.reconstitution.state import ReconstitutionState
from indexsmith.v1.action_pb2 import Action, Instruction
from indexsmith.v1.notice_pb2 import Notice


def receive(state: ReconstitutionState, instruction: Instruction) -> None:
    action = instruction.action
    if action.kind != actions.MOVE:
        state.committee.pop(key_of(action), None)
        state.agenda.put(instruction)
        return
    scheduled, target = date.fromisoformat(action.date), date.fromisoformat(moved_to(action))
    for plan in _reached(state, instruction).values():
        plan.moves[scheduled] = target
        for announced in (each for each in plan.announced if each.scheduled == scheduled):
            announced.move(target)


def apply_before_close(state: ReconstitutionState, priced_at_ns: int) -> list[Notice]:
    notices: list[Notice] = []
    for instruction in state.agenda.take_timed(priced_at_ns):
        action = instruction.action
        if action.kind in actions.ON_REVIEWS:
            state.committee[key_of(action)] = instruction
            notices += _amend_announced(state, instruction)
        elif action.kind == actions.REDENOMINATE:
            _redenominate(state, action)
        elif action.kind == actions.FORK and action.ratio:
            for plan in _reached(state, instruction).values():
                held = plan.in_effect(state.last_closed)
                if held and action.asset in held.members and action.new_asset not in held.members:
                    held.members.append(action.new_asset)
    return notices


def _amend_announced(state: ReconstitutionState, instruction: Instruction) -> Iterator[Notice]:
    action = instruction.action
    for symbol, plan in _reached(state, instruction).items():
        coming = (each for each in plan.announced if each.dates.effective > state.last_closed)
        for announced in (each for each in coming if covers(action, each.scheduled.isoformat())):
            if action.kind == actions.EXCLUDE:
                announced.remove(action.asset)
            else:
                message = f"The review for {announced.scheduled} is over, so {describe(action)} does not change it."
                yield for_review(symbol, message)


def _redenominate(state: ReconstitutionState, action: Action) -> None:
    state.closes.redenominate(action.asset, action.ratio)
    state.history.convert(Conversion(action.asset, action.asset, action.ratio, date.fromisoformat(action.date)))
    for units in (each.units for plan in state.plans.values() for each in plan.announced):
        if action.asset in units:
            units[action.asset] *= action.ratio


def apply_after_close(state: ReconstitutionState, today: date) -> None:
    day = today.isoformat()
    for instruction in state.agenda.take(lambda action: action.kind in actions.AT_A_CLOSE and action.date <= day):
        action, plans = instruction.action, _reached(state, instruction)
        if action.kind == actions.MIGRATE:
            state.history.convert(Conversion(action.asset, action.new_asset, action.ratio, today + ONE_DAY))
            for plan in plans.values():
                _migrate(plan, action)
        elif action.kind == actions.ADD:
            held = plans[action.index].in_effect(today)
            if held and action.asset not in held.members and action.asset in state.history.first_prices:
                held.members.append(action.asset)
        elif not action.index or _holds(plans[action.index], action.asset):
            for announced in (each for plan in plans.values() for each in plan.announced):
                announced.remove(action.asset)


def _holds(plan: IndexPlan, asset: str) -> bool:
    return any(asset in each.members for each in plan.announced)


def _reached(state: ReconstitutionState, instruction: Instruction) -> dict[str, IndexPlan]:
    return {symbol: plan for symbol, plan in sorted(state.plans.items()) if reaches(instruction, symbol)}


def _migrate(plan: IndexPlan, action: Action) -> None:
    old, new = action.asset, action.new_asset

    def renamed(assets: list[str]) -> list[str]:
        return list(dict.fromkeys(new if asset == old else asset for asset in assets))

    plan.watchlist = plan.watchlist and renamed(plan.watchlist)
    for announced in plan.announced:
        announced.members = renamed(announced.members)
        if old in announced.units:
            announced.units[new] = announced.units.get(new, 0) + announced.units.pop(old) * action.ratio
        if old in announced.sectors:
            announced.sectors[new] = announced.sectors.pop(old)
        if old in announced.sizes:
            announced.sizes[new] = announced.sizes.pop(old)
