"""Where an asset is listed, and since when."""

from indexsmith.methodology import rules
from indexsmith.methodology.calendar import days_in_months
from indexsmith.reconstitution.review import Review, Verdict

# The window in which an exchange must show volume to count as listing an asset.
LISTING_WINDOW_DAYS = 30


def days_of(review: Review, period: rules.Window | rules.ListingAge) -> int:
    return period.days or days_in_months(review.reference_date, period.months or 0)


def listings(review: Review) -> dict[str, list[str]]:
    """The eligible exchanges of each candidate for which volume by exchange, or else its facts, name them."""
    named = {
        asset: [each for each in review.facts[asset].exchanges if review.exchanges.admits(each, review.method)]
        for asset in review.remaining
        if asset in review.facts and review.facts[asset].exchanges
    }
    venues = review.volumes(LISTING_WINDOW_DAYS).venues if review.history.first_listings else {}
    return named | {asset: [name for name, daily in split.items() if any(daily)] for asset, split in venues.items()}


def exchange_verdict(review: Review, listed: dict[str, list[str]], asset: str, minimum: int) -> Verdict | None:
    if asset not in review.facts:
        return None
    if asset in listed:
        count = len(listed[asset])
    elif review.facts[asset].HasField("exchange_count"):
        review.assumptions.add("Without volume by exchange, exchange_count stands for an asset's listings.")
        count = review.facts[asset].exchange_count
    else:
        review.assumptions.add("With no exchange_count column, every asset counts as listed widely enough.")
        return True, "assumed: no exchange_count"
    return count >= minimum, f"on {count} exchanges; needs {minimum}"


def require_exchanges(review: Review, minimum: int) -> None:
    listed = listings(review)
    review.test("exchanges", lambda asset: exchange_verdict(review, listed, asset, minimum))


def require_listing_age(review: Review, screen: rules.ListingAge) -> None:
    # A listing after the reference date is not yet known to this review.
    since = {asset: day for asset, day in review.history.listing_dates().items() if day <= review.reference_date}
    needed = days_of(review, screen)

    def seasoned(asset: str) -> Verdict:
        if asset not in since:
            review.assumptions.add(
                "Where no listing date shows in the data, an asset's age counts from its first price."
            )
        first = since.get(asset) or review.history.first_prices.get(asset)
        if first is None:
            return False, "no price yet"
        # The window ends with the reference date, so both ends count.
        days = (review.reference_date - first).days + 1
        return days >= needed, f"listed for {days} days, since {first}; needs {needed}"

    review.test(screen.rule, seasoned)


def require_us_access(review: Review, screen: rules.UsAccess) -> None:
    listed = listings(review) if any(row.HasField("us_access") for row in review.exchanges.facts.values()) else {}

    def accessible(asset: str) -> Verdict:
        facts = review.facts[asset]
        if facts.HasField("us_access"):
            return facts.us_access, f"{'open' if facts.us_access else 'closed'} to U.S. customers"
        if asset in listed:
            count = sum(map(review.exchanges.serves_us, listed[asset]))
            return count > 0, f"on {count} exchanges that are open to U.S. customers; needs 1"
        review.assumptions.add("With no us_access column, every asset counts as open to U.S. customers.")
        return True, "assumed: no us_access"

    review.test(screen.rule, accessible)
