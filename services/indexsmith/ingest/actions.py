"""Which actions can be carried out, and which indices each reaches."""

from datetime import date

from indexsmith.core import actions
from indexsmith.core.actions import ACTION_NAMES, moved_to, time_of
from indexsmith.core.times import LATEST_NS, ONE_DAY, utc_date
from indexsmith.ingest.checks import LARGEST, SMALLEST, is_date
from indexsmith.ingest.clock import Clock
from indexsmith.methodology.calendar import CLOSES, close_ns
from indexsmith.methodology.definition import Catalogue
from indexsmith.methodology.links import with_descendants
from indexsmith.methodology.schedule import reconstitution_on, reconstitutions
from indexsmith.v1.action_pb2 import Action

# By kind: the fields that it needs, and those that it may have.
_FIELDS = {
    actions.DELETE: ({"asset"}, {"index", "price"}),
    actions.ADD: ({"index", "asset"}, {"supply", "weight"}),
    actions.MIGRATE: ({"asset", "new_asset", "ratio"}, set()),
    actions.REDENOMINATE: ({"asset", "ratio"}, {"time_ns"}),
    actions.FORK: ({"asset", "new_asset"}, {"index", "ratio", "time_ns"}),
    actions.SUSPEND: ({"index"}, {"time_ns"}),
    actions.RESUME: ({"index"}, {"time_ns"}),
    actions.EXCLUDE: ({"asset"}, {"index", "until"}),
    actions.RELAX: ({"index", "rule"}, {"asset", "until"}),
    actions.MOVE: ({"index", "new_date"}, set()),
}
_INHERITED = (actions.DELETE, actions.FORK, actions.EXCLUDE, actions.MOVE)
_CHANGE_PRICES = (actions.REDENOMINATE, actions.FORK)


def fault_in_action(action: Action) -> str | None:
    """A field that a kind does not read is refused, as whoever filled it in expected it to count."""
    if action.kind not in _FIELDS:
        return "is of no known kind"
    needed, allowed = _FIELDS[action.kind]
    given = {field.name for field, _ in action.ListFields()} - {"kind", "date", "reason", "withdrawn"}
    dates = (action.date, *filter(None, (action.until, action.new_date)))
    figures = (action.ratio, action.price, action.supply, action.weight)
    if not all(map(is_date, dates)):
        return "has a bad date"
    faults = {
        f"needs {' and '.join(sorted(needed - given))}": needed - given,
        f"takes no {' or '.join(sorted(given - needed - allowed)).replace('_ns', '')}": given - needed - allowed,
        "has a figure that is out of range": any(each and not SMALLEST <= each <= LARGEST for each in figures),
        "needs either supply or weight": action.kind == actions.ADD and bool(action.supply) == bool(action.weight),
        "needs a weight below 1, as it is a fraction": action.weight >= 1,
        "needs a new_asset other than its asset": action.asset and action.new_asset == action.asset,
        "has an until before its date": "" < action.until < action.date,
        "has a time outside its date, in UTC": action.time_ns and not _falls_on(action.time_ns, action.date),
    }
    return next((fault for fault, applies in faults.items() if applies), None)


def _falls_on(time_ns: int, day: str) -> bool:
    return time_ns > 0 and utc_date(time_ns).isoformat() == day


def misfit_with(action: Action, catalogue: Catalogue) -> str | None:
    if not action.index:
        return None
    if action.index not in catalogue:
        return f"names an unknown index, {action.index}"
    definition = catalogue[action.index]
    if definition.is_series and action.kind not in (actions.SUSPEND, actions.RESUME):
        return f"names {action.index}, a return series, which has no members"
    if action.kind == actions.RELAX:
        rules = sorted({rule for version in definition.versions for rule in version.waivable_rules})
        if action.rule not in rules:
            return f"names no rule of {action.index} that can be relaxed; those are: {', '.join(rules) or 'none'}"
    return _fault_in_move(action, catalogue) if action.kind == actions.MOVE else None


def _fault_in_move(action: Action, catalogue: Catalogue) -> str | None:
    scheduled, target = date.fromisoformat(action.date), date.fromisoformat(action.new_date)
    if not reconstitution_on(catalogue, action.index, scheduled):
        return f"needs a date on which {action.index} is scheduled to be reconstituted"
    for symbol in indices_reached(action, catalogue):
        dates = next(reconstitutions(catalogue, symbol, scheduled))
        following = next(reconstitutions(catalogue, symbol, scheduled + ONE_DAY), None)
        if target <= (weighted := max(dates.weighting, dates.announcement)):
            return f"needs a new_date after {weighted}, when the weights of {symbol} are set"
        if following and target >= following.effective:
            return f"needs a new_date before {following.effective}, the next reconstitution of {symbol}"
    return None


def indices_reached(action: Action, catalogue: Catalogue) -> list[str]:
    """Empty stands for all."""
    if not action.index or action.kind not in _INHERITED:
        return [action.index] if action.index else []
    day = date.fromisoformat(action.date)
    if action.kind == actions.MOVE:
        return [each for each in _followers(catalogue, action.index, day) if reconstitution_on(catalogue, each, day)]
    return with_descendants(catalogue, action.index, day)


def _followers(catalogue: Catalogue, symbol: str, day: date) -> list[str]:
    """Its descendants, and the indices that take its dates with theirs."""
    takers = [each for each in sorted(catalogue) if catalogue[each].version_on(day).dates_of == symbol]
    found = (each for taker in takers for each in _followers(catalogue, taker, day))
    return list(dict.fromkeys([*with_descendants(catalogue, symbol, day), *found]))


def completed(action: Action, catalogue: Catalogue) -> Action:
    """A relaxation with no end is for the next review."""
    whole = Action()
    whole.CopyFrom(action)
    if action.kind == actions.RELAX and not action.until:
        day = date.fromisoformat(action.date)
        dates = next((each for each in reconstitutions(catalogue, action.index, day) if each.announcement >= day), None)
        whole.until = dates.effective.isoformat() if dates else action.date
    return whole


def final_from_ns(action: Action) -> int:
    """Once the clock has reached this, the action cannot be changed, as a published level may rest on it."""
    if action.kind in actions.ON_REVIEWS:
        # A committee can end these at any time, for the reviews still to come.
        return LATEST_NS
    if action.kind in actions.AT_A_TIME:
        return time_of(action) + 1
    return _first_close_ns(moved_to(action) if action.kind == actions.MOVE else action.date)


def _first_close_ns(day: str) -> int:
    return close_ns(date.fromisoformat(day), next(iter(CLOSES)))


def fault_in_timing(action: Action, earlier_final_ns: int | None, clock: Clock) -> str | None:
    """`earlier_final_ns` is that of the action which this one would replace."""
    reached_ns = max(clock.now_ns, clock.settled_until_ns)
    if earlier_final_ns is not None and earlier_final_ns <= reached_ns:
        return "would change an action whose time has come"
    if action.kind == actions.MOVE:
        first_ns = _first_close_ns(action.date) if earlier_final_ns is None else earlier_final_ns
        return "is from or to a date that has come" if min(first_ns, final_from_ns(action)) <= reached_ns else None
    if action.kind in _CHANGE_PRICES and not action.withdrawn:
        time_ns, day = time_of(action), date.fromisoformat(action.date)
        if time_ns < clock.settled_until_ns:
            return "is from before the last close, whose levels it would have changed"
        if any(0 <= time_ns - close_ns(day, name) <= clock.settings.grace_ns for name in CLOSES):
            return "falls at a close or in its grace period; give a time before or after"
    return None


def refusal(action: Action, fault: str) -> str:
    return f"actions: '{ACTION_NAMES.get(action.kind, '?')}' of {action.date} {fault}"
