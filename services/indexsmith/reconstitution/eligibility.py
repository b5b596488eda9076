"""The universe and the screens."""

import statistics
from collections.abc import Sequence
from functools import partial
from typing import assert_never

from indexsmith.methodology import rules
from indexsmith.reconstitution.review import Review, Verdict

# The window in which an exchange must show volume to count as listing an asset.
LISTING_WINDOW_DAYS = 30
_FLAG_RULES = {"stablecoin": "no-stablecoins", "meme": "no-memecoins", "security": "no-securities"}


def apply_universe(review: Review, universe: rules.Universe) -> None:
    """An asset with no facts keeps its place among the largest, and only then drops out."""
    if universe.parent:
        parent = universe.parent

        def in_parent(asset: str) -> Verdict:
            inside = asset in review.parent_members
            return inside, f"{'a' if inside else 'not a'} member of {parent}"

        review.test("parent", in_parent)
    _exclude_flags(review, universe.without_flags)
    if universe.min_exchanges:
        _require_exchanges(review, universe.min_exchanges)
    unranked = (False, f"no market cap on {review.reference_date}")
    review.test("market-cap", lambda asset: None if asset in review.market_caps else unranked)
    if limit := universe.largest:
        ranks = review.ranks(review.market_caps)
        review.test(
            "largest", lambda asset: (ranks[asset] <= limit, f"{size_rank(review, ranks, asset)}; limit {limit}")
        )
    review.test("classified", lambda asset: None if asset in review.facts else (False, "unclassified: no facts"))


def apply_screen(review: Review, screen: rules.Screen) -> None:
    match screen:
        case rules.ExcludeFlags():
            _exclude_flags(review, screen.flags)
        case rules.Exchanges():
            _require_exchanges(review, screen.minimum)
        case rules.ListingAge():
            _require_listing_age(review, screen)
        case rules.UsAccess():
            review.test(screen.rule, partial(_us_access, review))
        case rules.TradedDaily():
            _require_daily_trading(review, screen)
        case rules.LiquidityRank():
            _rank_liquidity(review, screen)
        case _:
            assert_never(screen)


def size_rank(review: Review, ranks: dict[str, int], asset: str) -> str:
    return f"rank {ranks[asset]} by market cap ({review.market_caps[asset]:.0f} USD)"


def _exclude_flags(review: Review, flags: Sequence[str]) -> None:
    def unflagged(flag: str, asset: str) -> Verdict | None:
        return (False, f"flagged {flag}") if asset in review.facts and flag in review.facts[asset].flags else None

    for flag in flags:
        review.test(_FLAG_RULES.get(flag, f"no-{flag}-tokens"), partial(unflagged, flag))
    if flags:
        cleared = (True, f"none of: {', '.join(flags)}")
        review.test("exclude-flags", lambda asset: cleared if asset in review.facts else None)


def _require_exchanges(review: Review, minimum: int) -> None:
    venues = review.history.volumes(set(review.remaining), review.reference_date, LISTING_WINDOW_DAYS).venues

    def listed(asset: str) -> Verdict | None:
        if asset not in review.facts:
            return None
        if asset in venues:
            count = sum(any(volumes) for volumes in venues[asset].values())
        elif review.facts[asset].HasField("exchange_count"):
            review.assumptions.add("Without volume by exchange, exchange_count stands for an asset's listings.")
            count = review.facts[asset].exchange_count
        else:
            review.assumptions.add("With no exchange_count column, every asset counts as listed widely enough.")
            return True, "assumed: no exchange_count"
        return count >= minimum, f"on {count} exchanges; needs {minimum}"

    review.test("exchanges", listed)


def _require_listing_age(review: Review, screen: rules.ListingAge) -> None:
    # A listing after the reference date is not yet known to this review.
    listings = {asset: day for asset, day in review.history.listing_dates().items() if day <= review.reference_date}

    def seasoned(asset: str) -> Verdict:
        if asset not in listings:
            review.assumptions.add(
                "Where no listing date shows in the data, an asset's age counts from its first price."
            )
        first = listings.get(asset) or review.history.first_prices.get(asset)
        if first is None:
            return False, "no price yet"
        # The window ends with the reference date, so both ends count.
        days = (review.reference_date - first).days + 1
        return days >= screen.days, f"listed for {days} days, since {first}; needs {screen.days}"

    review.test(screen.rule, seasoned)


def _us_access(review: Review, asset: str) -> Verdict:
    facts = review.facts[asset]
    if not facts.HasField("us_access"):
        review.assumptions.add("With no us_access column, every asset counts as open to U.S. customers.")
        return True, "assumed: no us_access"
    return facts.us_access, f"{'open' if facts.us_access else 'closed'} to U.S. customers"


def _require_daily_trading(review: Review, screen: rules.TradedDaily) -> None:
    volumes = review.history.volumes(set(review.remaining), review.reference_date, screen.days)

    def traded(asset: str) -> Verdict:
        if asset in volumes.venues:
            count = sum(all(daily) for daily in volumes.venues[asset].values())
            detail = f"traded on each of {screen.days} days on {count} exchanges; needs {screen.exchanges}"
            return count >= screen.exchanges, detail
        review.assumptions.add("Without volume by exchange, total volume stands for that of the eligible ones.")
        days = sum(volume > 0 for volume in volumes.totals[asset])
        return days == screen.days, f"traded on {days} of {screen.days} days; needs all"

    review.test(screen.rule, traded)


def _rank_liquidity(review: Review, screen: rules.LiquidityRank) -> None:
    totals = review.history.volumes(set(review.remaining), review.reference_date, screen.days).totals
    medians = {asset: statistics.median(volumes) for asset, volumes in totals.items()}
    ranks = review.ranks(medians)

    def liquid(asset: str) -> Verdict:
        incumbent = asset in review.incumbents
        limit, role = (screen.incumbent, "an incumbent") if incumbent else (screen.newcomer, "a newcomer")
        figure = f"rank {ranks[asset]} by {screen.days}-day median volume ({medians[asset]:.0f} USD)"
        return ranks[asset] <= limit, f"{figure}; limit {limit} for {role}"

    review.test(screen.rule, liquid)
