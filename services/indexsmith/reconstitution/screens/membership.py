"""Assets by name, and by their place in other indices."""

from collections.abc import Set

from indexsmith.core.facts import COPY_FLAGS
from indexsmith.core.labels import SIZE_NAMES
from indexsmith.core.notices import listed
from indexsmith.methodology import rules
from indexsmith.reconstitution.review import Review, Verdict


def require_membership(review: Review, rule: str, index: str, members: Set[str], wanted: bool = True) -> None:
    inside, outside = (wanted, f"a member of {index}"), (not wanted, f"not a member of {index}")
    review.test(rule, lambda asset: inside if asset in members else outside)


def screen_membership(review: Review, screen: rules.Membership) -> None:
    require_membership(review, screen.rule, screen.index, review.members_of[screen.index], screen.rule == "member-of")


def require_size_class(review: Review, screen: rules.InSizeClass) -> None:
    def in_class(asset: str) -> Verdict:
        size = review.sizes_of[screen.index].get(asset)
        if size is None:
            return False, f"has no size class in {screen.index}"
        return SIZE_NAMES[size.final] in screen.classes, f"{SIZE_NAMES[size.final]} in {screen.index}: {size.detail}"

    review.test(screen.rule, in_class)


def screen_assets(review: Review, screen: rules.Assets) -> None:
    named, wanted = {_find(review, each) for each in screen.assets}, screen.rule == "only-assets"
    verdicts = {True: (wanted, "named in the definition"), False: (not wanted, "not named in the definition")}
    review.test(screen.rule, lambda asset: verdicts[asset in named])


def _find(review: Review, named: rules.NamedAsset) -> str:
    """Each data source has its own ids, so a symbol serves where the id is not found."""
    asset = review.history.successor_of(named.id)
    if asset in review.facts or asset in review.history.first_prices:
        return asset
    spellings = {each.upper() for each in (named.id, named.symbol) if each}
    holders = [
        row.asset
        for row in review.facts.values()
        if (row.asset.upper() in spellings or (named.symbol and row.symbol.upper() == named.symbol.upper()))
        and COPY_FLAGS.isdisjoint(row.flags)
    ]
    if not holders:
        symbol = f" or the symbol {named.symbol}" if named.symbol else ""
        review.doubts.append(f"no asset has the id {named.id}{symbol}")
        return ""
    largest = min(holders, key=lambda each: (-review.market_caps.get(each, 0), each))
    if len(holders) > 1:
        review.doubts.append(f"{named.id} could be any of {listed(holders)}, and the largest, {largest}, is taken")
    return largest
