"""How members are weighted and priced, and what sends an index to its committee."""

from typing import Literal, Self

from pydantic import NonNegativeInt, model_validator

from indexsmith.methodology.rules.base import Fraction, Rule


class Weighting(Rule):
    """By market cap, equally, or in proportion to the weights of the index `of`; then capped."""

    method: Literal["market-cap", "equal", "proportional"]
    of: str | None = None
    cap: Fraction = 1.0
    largest_cap: Fraction | None = None
    """Absent: the largest asset has the same cap as the others."""
    supply_on: Literal["weighting", "reference"] = "weighting"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.largest_cap is not None and self.largest_cap < self.cap:
            raise ValueError("largest_cap needs a cap for the other assets that is no higher")
        if (self.method == "proportional") != (self.of is not None):
            raise ValueError("method: proportional and of go together")
        return self


class Pricing(Rule):
    """The rates, the close, and the days on which there are levels."""

    spot: Literal["vwap-60m", "blended", "principal-market"]
    settlement: Literal["blended-settlement", "vwap-60m-close", "principal-market-close"]
    close: Literal["new-york", "zurich", "singapore"] = "new-york"
    extended_fallback: bool = False
    """Where a member's rate is missing or stale, use the one from the wider set of exchanges."""
    days: Literal["all", "weekdays"] = "all"
    holidays: tuple[Literal["nyse", "six", "liechtenstein"], ...] = ()

    @model_validator(mode="after")
    def _has_something_to_extend(self) -> Self:
        if self.extended_fallback and (self.spot, self.settlement) != ("blended", "blended-settlement"):
            raise ValueError("extended_fallback needs the blended rates")
        return self


class Monitoring(Rule):
    """Between reconstitutions, a count below one of these is flagged for review."""

    min_members: NonNegativeInt = 0
    min_exchanges: NonNegativeInt = 0
