"""One index's review: gathers its evidence, and gives the selection to announce."""

from collections import Counter
from collections.abc import Mapping, Set
from datetime import date
from typing import NamedTuple

from indexsmith.core.actions import covers, reaches
from indexsmith.core.exchanges import Eligibility
from indexsmith.core.notices import listed
from indexsmith.core.times import ONE_DAY
from indexsmith.methodology.definition import Catalogue, Version, pricing_on
from indexsmith.methodology.rules import Buffer, MedianTests
from indexsmith.methodology.schedule import Reconstitution
from indexsmith.reconstitution.plan import Announced, dates_message
from indexsmith.reconstitution.review import Review
from indexsmith.reconstitution.selection import select, select_listed
from indexsmith.reconstitution.size_classes import classify
from indexsmith.reconstitution.state import ReconstitutionState
from indexsmith.v1.classification_pb2 import GetFactsResponse
from indexsmith.v1.composition_pb2 import Selection
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.facts_pb2 import MemberList

# Publishers review at least quarterly, so an older list has probably been replaced.
_FRESH_LIST_DAYS = 85


class Outcome(NamedTuple):
    # Both are None when no asset qualifies.
    selection: Selection | None
    announced: Announced | None
    watchlist: list[str] | None
    doubts: list[str]


def hold_review(
    state: ReconstitutionState,
    catalogue: Catalogue,
    symbol: str,
    dates: Reconstitution,
    facts: GetFactsResponse,
    draft: Event | None = None,
) -> Outcome:
    """The selection is written straight into `draft`, as it is large to copy."""
    plan, version = state.plans[symbol], catalogue[symbol].version_on(dates.effective)
    assert version.weighting, "a return series has no reconstitutions"
    lists = {each.index: each for each in facts.member_lists}
    review = _gather(state, catalogue, symbol, dates, facts)
    if symbol in lists:
        members = select_listed(review, _imported(review, lists[symbol], dates), lists[symbol].effective_from)
    else:
        _look_at_others(review, state, catalogue, version, dates, lists)
        members = select(review, version)
    doubts = [f"For {dates.effective}, {doubt}." for doubt in review.doubts]
    if not members:
        return Outcome(None, None, None, [*doubts, _why_none(review, dates, has_started=bool(plan.announced))])

    announced = Announced(dates, members, "", version.weighting.model_dump_json())
    announced.move(plan.moves.get(dates.effective, dates.effective))
    if version.size_classes:
        previous = plan.scheduled_by(dates.effective)
        remembered = (
            {asset: size for asset, size in previous.sizes.items() if asset in previous.members} if previous else {}
        )
        announced.sizes = {size.asset: size for size in classify(review, version.size_classes, remembered)}
    if isinstance(version.selection, MedianTests):
        announced.sectors = {asset: review.facts[asset].sector for asset in members if asset in review.facts}
    if isinstance(version.selection, Buffer) and len(members) < version.selection.count:
        seats = f"{len(members)} of {version.selection.count} seats"
        doubts.append(f"Eligible assets fill only {seats} for {dates.effective}.")
    heading = Selection(
        index=symbol,
        dates=dates_message(announced.dates),
        version=version.effective_from.isoformat(),
        definition_id=plan.definition_id,
        members=members,
        assumptions=sorted(review.assumptions),
        watchlist=review.next_watchlist,
    )
    selection = (draft or Event()).selection
    selection.CopyFrom(heading)
    selection.facts.CopyFrom(facts)
    review.record_decisions(selection)
    return Outcome(selection, announced, review.next_watchlist, doubts)


def _gather(
    state: ReconstitutionState, catalogue: Catalogue, symbol: str, dates: Reconstitution, facts: GetFactsResponse
) -> Review:
    plan, scheduled = state.plans[symbol], dates.effective.isoformat()
    decided = [each for each in state.committee.values() if covers(each.action, scheduled)]
    return Review(
        dates.reference,
        state.history,
        {row.asset: row for row in facts.facts},
        plan.members_by(dates.effective),
        exchanges=Eligibility(facts.exchanges),
        method=pricing_on(catalogue, symbol, dates.effective).spot,
        watchlist=None if plan.watchlist is None else set(plan.watchlist),
        committee=[each.action for each in decided if reaches(each, symbol)],
    )


def _look_at_others(
    review: Review,
    state: ReconstitutionState,
    catalogue: Catalogue,
    version: Version,
    dates: Reconstitution,
    lists: Mapping[str, MemberList],
) -> None:
    """An imported list of an index's members wins over those that were selected here."""
    parents, members_of, sizes_of = version.universe.parents, {}, {}
    for other in sorted({*parents, *(getattr(screen, "index", "") for screen in version.all_screens)} - {""}):
        announced = state.plans[other].scheduled_by(dates.effective)
        sizes_of[other] = announced.sizes if announced else {}
        if other in lists:
            members_of[other] = _imported(review, lists[other], dates)
            continue
        members_of[other] = state.plans[other].members_by(dates.effective)
        if catalogue[other].stand_in:
            review.assumptions.add(f"The parent index {other} is a stand-in, not its publisher's list.")
        # Where it is the only parent, no asset qualifies, and that says as much.
        if not announced and parents != (other,):
            review.doubts.append(f"{other}, which the rules draw on, has no members yet")
    review.members_of, review.sizes_of = members_of, sizes_of
    review.parent_members = {asset for parent in parents for asset in members_of[parent]}

    # What the siblings hold just before this reconstitution, whether or not they have had theirs.
    held = (
        state.plans[each].scheduled_by(dates.effective - ONE_DAY) for each in version.siblings if each in state.plans
    )
    review.sibling_sectors = {
        asset: sector for each in held if each for asset, sector in each.sectors.items() if asset in each.members
    }


def _imported(review: Review, members: MemberList, dates: Reconstitution) -> Set[str]:
    assets = set(map(review.history.successor_of, members.assets))
    review.assumptions.add(f"The members of {members.index} come from imported lists, from the date of the first.")
    if unknown := assets - review.history.first_prices.keys():
        review.doubts.append(f"these on the imported list of {members.index} have no prices: {listed(unknown)}")
    if (dates.effective - date.fromisoformat(members.effective_from)).days > _FRESH_LIST_DAYS:
        review.doubts.append(f"the latest imported list of {members.index} is that of {members.effective_from}")
    return assets


def _why_none(review: Review, dates: Reconstitution, has_started: bool) -> str:
    failures = Counter(decision.checks[-1].rule for decision in review.decisions())
    causes = ", ".join(f"{count} failed {rule}" for rule, count in failures.most_common())
    outcome = "the composition stays as it is" if has_started else "the index has not started"
    return (
        f"No asset qualifies for {dates.effective} ({causes or f'no daily rows by {dates.reference}'}), so {outcome}."
    )
