"""How much an asset trades, and how large it is."""

from collections.abc import Mapping

from indexsmith.methodology import rules
from indexsmith.reconstitution.review import Review, Verdict
from indexsmith.reconstitution.screens.listing import days_of

TOTAL_VOLUME = "Without volume by exchange, total volume stands for that of the eligible ones."


def require_daily_trading(review: Review, screen: rules.TradedDaily) -> None:
    volumes = review.volumes(screen.days)

    def traded(asset: str) -> Verdict:
        if asset in volumes.venues:
            count = sum(all(daily) for daily in volumes.venues[asset].values())
            detail = f"traded on each of {screen.days} days on {count} exchanges; needs {screen.exchanges}"
            return count >= screen.exchanges, detail
        review.assumptions.add(TOTAL_VOLUME)
        days = sum(volume > 0 for volume in volumes.totals[asset])
        return days == screen.days, f"traded on {days} of {screen.days} days; needs all"

    review.test(screen.rule, traded)


def require_trading_days(review: Review, screen: rules.TradingDays) -> None:
    window = days_of(review, screen)
    volumes = review.volumes(window)

    def traded(asset: str) -> Verdict:
        if asset not in volumes.venues:
            review.assumptions.add(TOTAL_VOLUME)
        days = window - volumes.totals[asset].count(0)
        return days >= screen.minimum, f"traded on {days} of {window} days; needs {screen.minimum}"

    review.test(screen.rule, traded)


def rank_liquidity(review: Review, screen: rules.LiquidityRank) -> None:
    medians = review.median_volumes(screen.days)
    ranks = review.ranks(medians)

    def liquid(asset: str) -> Verdict:
        limit, role = review.limit_for(asset, screen.newcomer, screen.incumbent)
        figure = f"rank {ranks[asset]} by {screen.days}-day median volume ({medians[asset]:.0f} USD)"
        return ranks[asset] <= limit, f"{figure}; limit {limit} for {role}"

    review.test(screen.rule, liquid)


def require_volume(review: Review, screen: rules.MinVolume) -> None:
    days = days_of(review, screen)
    _require_at_least(review, screen, f"{days}-day median volume", review.median_volumes(days))


def require_market_cap(review: Review, screen: rules.MinMarketCap) -> None:
    _require_at_least(review, screen, "market cap", review.market_caps)


def _require_at_least(
    review: Review, screen: rules.MinVolume | rules.MinMarketCap, name: str, figures: Mapping[str, float]
) -> None:
    def reaches(asset: str) -> Verdict:
        limit, role = review.limit_for(asset, screen.newcomer, screen.incumbent)
        return figures[asset] >= limit, f"{name} of {figures[asset]:.2f} USD; needs {limit:.0f} as {role}"

    review.test(screen.rule, reaches)
