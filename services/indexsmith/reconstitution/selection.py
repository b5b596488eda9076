"""Chooses the members from the eligible assets."""

from collections.abc import Sequence, Set

from indexsmith.methodology.definition import Version
from indexsmith.methodology.rules import Buffer, MedianTests, TopRanks
from indexsmith.reconstitution.eligibility import apply_screen, apply_universe, size_rank
from indexsmith.reconstitution.review import Review
from indexsmith.reconstitution.watchlists import select_by_medians, select_top_ranks


def select_with_buffer(ranked: Sequence[str], incumbents: Set[str], buffer: Buffer) -> dict[str, str]:
    """Seat the top `upper`, then incumbents down to `lower`, then the largest newcomers.

    Returns each member with the reason for its seat. As `lower` is at least the count,
    a seat stays empty only when no eligible asset is left.
    """
    steps = {
        f"in the top {buffer.upper}": ranked[: buffer.upper],
        f"an incumbent in the top {buffer.lower}": [each for each in ranked[: buffer.lower] if each in incumbents],
        "the largest newcomer for an open seat": [each for each in ranked if each not in incumbents],
    }
    seats: dict[str, str] = {}
    for reason, assets in steps.items():
        for asset in assets:
            if len(seats) < buffer.count:
                seats.setdefault(asset, reason)
    return seats


def select(review: Review, version: Version) -> list[str]:
    """The members, largest first. `review` is left holding the reasons."""
    apply_universe(review, version.universe)
    for screen in version.screens:
        apply_screen(review, screen)
    match version.selection:
        case MedianTests():
            select_by_medians(review, version.selection)
        case TopRanks():
            select_top_ranks(review, version.selection)
        case _:
            _seat_by_size(review, version.selection)
    return list(review.ranks(review.market_caps))


def select_listed(review: Review, members: Set[str], listed_on: str) -> list[str]:
    """Takes a publisher's list as it stands, with no screen."""
    review.consider(members)
    inside, outside = (
        (True, f"on the imported list of {listed_on}"),
        (False, f"not on the imported list of {listed_on}"),
    )
    review.test("imported-list", lambda asset: inside if asset in members else outside)
    return list(review.ranks(dict.fromkeys(members, 0.0) | review.market_caps))


def _seat_by_size(review: Review, buffer: Buffer | None) -> None:
    ranks = review.ranks(review.market_caps)
    if buffer:
        seats = select_with_buffer(list(ranks), review.incumbents, buffer)
    else:
        seats = dict.fromkeys(ranks, "every eligible asset is a member")
    unseated = f"all {len(seats)} seats were taken first"
    review.test(
        "selection", lambda asset: (asset in seats, f"{size_rank(review, ranks, asset)}; {seats.get(asset, unseated)}")
    )
