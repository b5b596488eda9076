"""How members are chosen from the eligible assets, and put in size classes."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, NonNegativeFloat, PositiveInt, Tag, model_validator

from indexsmith.methodology.rules.base import Fraction, Rule, WindowDays
from indexsmith.methodology.rules.screens import Months, Screen


class Buffer(Rule):
    """By market cap: the top `upper`, then incumbents down to `lower`, then newcomers, up to `count`."""

    count: PositiveInt
    upper: PositiveInt
    lower: PositiveInt

    @model_validator(mode="after")
    def _straddles_the_count(self) -> Self:
        if not self.upper <= self.count <= self.lower:
            raise ValueError("count must be from upper to lower")
        return self


class MinWeight(Rule):
    """The least share of the members' market cap on the reference date."""

    newcomer: Fraction
    incumbent: Fraction


class _Watchlisted(Rule):
    min_count: PositiveInt
    max_count: PositiveInt
    min_weight: MinWeight | None = None

    @model_validator(mode="after")
    def _counts_are_in_order(self) -> Self:
        if self.min_count > self.max_count:
            raise ValueError("min_count cannot exceed max_count")
        return self


class MedianTests(_Watchlisted):
    """Of the `pool` largest, those that reach the pool's median market cap and median volume."""

    method: Literal["median-tests"]
    pool: PositiveInt
    days: WindowDays
    newcomer_multiple: Annotated[float, Field(ge=1)]
    relax_below: PositiveInt
    """With fewer members than this, newcomers need only the medians themselves."""
    screens: tuple[Screen, ...] = ()
    """Applied to the pool once its medians are taken."""
    siblings: tuple[str, ...] = ()
    """A member of one of these indices whose sector has changed counts as on the watchlist."""


class TopRanks(_Watchlisted):
    """Incumbents in the top `max_count`, and newcomers in the top `newcomer_rank` that are on the watchlist."""

    method: Literal["top-ranks"]
    newcomer_rank: PositiveInt

    @model_validator(mode="after")
    def _newcomers_need_more(self) -> Self:
        if self.newcomer_rank > self.max_count:
            raise ValueError("newcomer_rank cannot exceed max_count")
        return self


def _method_of(rule: Any) -> Any:
    return rule.get("method", "buffer") if isinstance(rule, dict) else getattr(rule, "method", "buffer")


SelectionRule = Annotated[
    Annotated[Buffer, Tag("buffer")]
    | Annotated[MedianTests, Tag("median-tests")]
    | Annotated[TopRanks, Tag("top-ranks")],
    Discriminator(
        _method_of,
        custom_error_type="selection_method",
        custom_error_message="method must be median-tests or top-ranks, or be absent for a buffer",
    ),
]


class Clusters(Rule):
    """Puts the members in three size classes, by the logarithm of their market cap."""

    price_days: WindowDays
    buffer: Annotated[float, Field(ge=0, lt=1)]
    large_volume_months: Months
    large_min_volume: NonNegativeFloat
    large_min_exchanges: PositiveInt
