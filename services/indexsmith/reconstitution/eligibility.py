"""The universe, and which function applies each screen."""

from collections.abc import Callable
from typing import Any

from indexsmith.core.actions import EXCLUDE
from indexsmith.methodology import rules
from indexsmith.reconstitution.review import Review, by_committee
from indexsmith.reconstitution.screens import facts, liquidity, listing, membership
from indexsmith.reconstitution.screens.listing import LISTING_WINDOW_DAYS as LISTING_WINDOW_DAYS

SCREENS: dict[type[rules.Rule], Callable[[Review, Any], None]] = {
    rules.ExcludeFlags: lambda review, screen: facts.exclude_flags(review, screen.flags),
    rules.RequireFlags: facts.require_flags,
    rules.WhitePaper: facts.require_white_paper,
    rules.CoinbaseCustody: facts.require_coinbase_custody,
    rules.Custodians: facts.require_custodians,
    rules.Sector: facts.require_sector,
    rules.Industry: facts.require_industry,
    rules.Ldacs: facts.require_ldacs,
    rules.Exchanges: lambda review, screen: listing.require_exchanges(review, screen.minimum),
    rules.ListingAge: listing.require_listing_age,
    rules.UsAccess: listing.require_us_access,
    rules.TradedDaily: liquidity.require_daily_trading,
    rules.TradingDays: liquidity.require_trading_days,
    rules.LiquidityRank: liquidity.rank_liquidity,
    rules.MinVolume: liquidity.require_volume,
    rules.MinMarketCap: liquidity.require_market_cap,
    rules.Assets: membership.screen_assets,
    rules.Membership: membership.screen_membership,
    rules.InSizeClass: membership.require_size_class,
}


def apply_universe(review: Review, universe: rules.Universe) -> None:
    """An asset with no facts, or that the committee excludes, keeps its place among the largest and then drops out."""
    if successors := review.history.successors:
        review.test("migrated", lambda asset: (False, f"now {successors[asset]}") if asset in successors else None)
    if universe.parents:
        membership.require_membership(review, "parent", " or ".join(universe.parents), review.parent_members)
    facts.exclude_flags(review, universe.without_flags)
    if universe.min_exchanges:
        listing.require_exchanges(review, universe.min_exchanges)
    unranked = (False, f"no market cap on {review.reference_date}")
    review.test("market-cap", lambda asset: None if asset in review.market_caps else unranked)
    if limit := universe.largest:
        ranks = review.ranks(review.market_caps)
        review.test(
            "largest", lambda asset: (ranks[asset] <= limit, f"{size_rank(review, ranks, asset)}; limit {limit}")
        )
    review.test("classified", lambda asset: None if asset in review.facts else (False, "unclassified: no facts"))
    excluded = {
        each.asset: (False, by_committee("excluded", each)) for each in review.committee if each.kind == EXCLUDE
    }
    review.test("committee", excluded.get)


def apply_screen(review: Review, screen: rules.Screen) -> None:
    SCREENS[type(screen)](review, screen)


def size_rank(review: Review, ranks: dict[str, int], asset: str) -> str:
    return f"rank {ranks[asset]} by market cap ({review.market_caps[asset]:.0f} USD)"
