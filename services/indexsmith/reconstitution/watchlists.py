"""The two selections in which a newcomer must first spend a review on a watchlist."""

import statistics
from collections.abc import Sequence
from fractions import Fraction

from indexsmith.core.notices import listed
from indexsmith.methodology.rules import MedianTests, TopRanks
from indexsmith.reconstitution.eligibility import apply_screen, size_rank
from indexsmith.reconstitution.review import Review, Verdict
from indexsmith.reconstitution.screens.facts import is_one_of


def select_by_medians(review: Review, rule: MedianTests) -> None:
    """The medians, and the next watchlist, are those of the whole pool, before any of it is screened out."""
    ranks, caps = review.ranks(review.market_caps), review.market_caps
    review.test(
        "pool", lambda asset: (ranks[asset] <= rule.pool, f"{size_rank(review, ranks, asset)}; limit {rule.pool}")
    )
    pool = list(ranks)[: rule.pool]
    if not pool:
        return
    if len(pool) < rule.pool:
        review.doubts.append(f"only {len(pool)} assets are eligible for a pool of {rule.pool}, and it is not widened")
    volumes = review.median_volumes(rule.days)
    medians = [statistics.median(Fraction(figures[asset]) for asset in pool) for figures in (caps, volumes)]

    def reaches(asset: str, multiple: float) -> bool:
        return all(
            each[asset] >= _exact(multiple) * median for each, median in zip((caps, volumes), medians, strict=True)
        )

    for screen in rule.screens:
        apply_screen(review, screen)
    review.test("watchlist", lambda asset: _watchlist_verdict(review, asset))
    ranked = list(review.ranks(caps))
    multiples = {asset: review.limit_for(asset, rule.newcomer_multiple, 1)[0] for asset in ranked}
    if (count := sum(reaches(asset, multiples[asset]) for asset in ranked)) < rule.relax_below:
        review.doubts.append(f"only {count} assets pass the median tests, so newcomers need only the medians")
        multiples = dict.fromkeys(ranked, 1)
    passing = [asset for asset in ranked if reaches(asset, multiples[asset])]
    added = _make_up_count(review, ranked, passing, rule.min_count)

    def seated(asset: str) -> Verdict:
        figures = f"market cap {caps[asset]:.0f} and median volume {volumes[asset]:.0f} USD"
        test = f"{figures}; needs {multiples[asset]:g} times {float(medians[0]):.0f} and {float(medians[1]):.0f}"
        if asset in passing[rule.max_count :]:
            return False, f"{test}; all {rule.max_count} seats went to larger assets"
        return asset in passing or asset in added, test + f"; added to reach {rule.min_count}" * (asset in added)

    review.test("selection", seated)
    _apply_min_weights(review, rule, drops_lowest_ranked=True)
    review.next_watchlist = [asset for asset in pool if asset not in review.remaining and reaches(asset, 1)]


def select_top_ranks(review: Review, rule: TopRanks) -> None:
    ranks = review.ranks(review.market_caps)
    verdicts: dict[str, Verdict] = {}
    for asset, rank in ranks.items():
        limit, role = review.limit_for(asset, rule.newcomer_rank, rule.max_count)
        verdicts[asset] = rank <= limit, f"{size_rank(review, ranks, asset)}; limit {limit} for {role}"
    listings = {asset: _watchlist_verdict(review, asset) for asset in ranks if verdicts[asset][0]}
    passing = [asset for asset, (is_listed, _) in listings.items() if is_listed or review.waiver("watchlist", asset)]
    added = _make_up_count(review, list(ranks), passing, rule.min_count)

    review.test("watchlist", lambda asset: None if asset in added else listings.get(asset))
    for asset in added:
        verdicts[asset] = True, f"{size_rank(review, ranks, asset)}; added to reach {rule.min_count}"
    review.test("selection", verdicts.get)
    _apply_min_weights(review, rule, drops_lowest_ranked=False)
    review.next_watchlist = [asset for asset in list(ranks)[: rule.newcomer_rank] if asset not in review.remaining]


def _watchlist_verdict(review: Review, asset: str) -> Verdict:
    if asset in review.incumbents:
        return True, "an incumbent needs no place on the watchlist"
    if review.watchlist is None:
        return True, "at a first review, every asset counts as on the watchlist"
    earlier_sector = review.sibling_sectors.get(asset)
    if earlier_sector and not is_one_of(earlier_sector, [review.facts[asset].sector]):
        return True, f"on the watchlist, as it was reclassified from {earlier_sector}"
    return asset in review.watchlist, f"{'on' if asset in review.watchlist else 'not on'} the watchlist"


def _make_up_count(review: Review, ranked: Sequence[str], passing: Sequence[str], min_count: int) -> list[str]:
    added = [asset for asset in ranked if asset not in passing][: max(0, min_count - len(passing))]
    if added:
        review.doubts.append(f"the tests are relaxed to add {listed(added)}, toward a count of {min_count}")
    if len(passing) + len(added) < min_count:
        review.doubts.append(f"there are only {len(passing) + len(added)} members, fewer than {min_count}")
    return added


def _apply_min_weights(review: Review, rule: MedianTests | TopRanks, drops_lowest_ranked: bool) -> None:
    """Drops one member at a time, which raises the weights of the others."""
    members, dropped = list(review.ranks(review.market_caps)), {}
    while rule.min_weight and len(members) > rule.min_count:
        total, shortfalls = sum(Fraction(review.market_caps[asset]) for asset in members), {}
        for asset in members:
            limit, role = review.limit_for(asset, rule.min_weight.newcomer, rule.min_weight.incumbent)
            weight = Fraction(review.market_caps[asset]) / total
            if weight < _exact(limit) and not review.waiver("min-weight", asset):
                shortfalls[asset] = f"a weight of {float(weight):.4%}; needs {limit:.2%} as {role}"
        if not shortfalls:
            break
        *_, lightest = shortfalls
        leaver = members[-1] if drops_lowest_ranked and not review.waiver("min-weight", members[-1]) else lightest
        dropped[leaver] = False, shortfalls.get(leaver) or f"ranks lowest, and {lightest} has {shortfalls[lightest]}"
        members.remove(leaver)
    review.test("min-weight", dropped.get)


def _exact(figure: float) -> Fraction:
    """The decimal as it was written, so that an asset exactly on a threshold passes."""
    return Fraction(repr(figure))
