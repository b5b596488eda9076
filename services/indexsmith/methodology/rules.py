"""The named rules that a definition can use, with their parameters."""

from datetime import date
from typing import Annotated, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, PositiveInt, model_validator

Flag = Literal["stablecoin", "wrapped", "pegged", "staked", "gas", "meme", "privacy", "security", "governance"]
FLAGS: tuple[str, ...] = get_args(Flag)

# These two limits bound the daily history that reconstitution keeps.
MAX_WINDOW_DAYS = 190
MAX_NOTICE_DAYS = 45

WindowDays = Annotated[int, Field(ge=1, le=MAX_WINDOW_DAYS)]
NoticeDays = Annotated[int, Field(ge=0, le=MAX_NOTICE_DAYS)]
Fraction = Annotated[float, Field(gt=0, le=1)]


class Rule(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Universe(Rule):
    """Narrows the market in the order of these fields."""

    parent: str | None = None
    without_flags: tuple[Flag, ...] = ()
    min_exchanges: PositiveInt | None = None
    largest: PositiveInt | None = None


class ExcludeFlags(Rule):
    rule: Literal["exclude-flags"]
    flags: tuple[Flag, ...]


class Exchanges(Rule):
    rule: Literal["exchanges"]
    minimum: PositiveInt


class ListingAge(Rule):
    rule: Literal["listing-age"]
    days: PositiveInt


class UsAccess(Rule):
    rule: Literal["us-access"]


class TradedDaily(Rule):
    rule: Literal["traded-daily"]
    days: WindowDays
    exchanges: PositiveInt = 1


class LiquidityRank(Rule):
    """Ranks what is left by median daily volume. Each limit is the worst rank that passes."""

    rule: Literal["liquidity-rank"]
    days: WindowDays
    newcomer: PositiveInt
    incumbent: PositiveInt


Screen = Annotated[
    ExcludeFlags | Exchanges | ListingAge | UsAccess | TradedDaily | LiquidityRank, Field(discriminator="rule")
]


class Buffer(Rule):
    count: PositiveInt
    upper: PositiveInt
    lower: PositiveInt

    @model_validator(mode="after")
    def _straddles_the_count(self) -> Self:
        if not self.upper <= self.count <= self.lower:
            raise ValueError("count must be from upper to lower")
        return self


class Weighting(Rule):
    method: Literal["market-cap"]
    cap: Fraction = 1.0
    # Absent: the largest asset has the same cap as the others.
    largest_cap: Fraction | None = None

    @model_validator(mode="after")
    def _largest_has_most_room(self) -> Self:
        if self.largest_cap is not None and self.largest_cap < self.cap:
            raise ValueError("largest_cap needs a cap for the other assets that is no higher")
        return self


class Schedule(Rule):
    months: Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(min_length=1)]
    # 2 is the month's second business day, and -1 its last.
    business_day: Annotated[int, Field(ge=-15, le=15)]
    announce_days_ahead: NoticeDays = 0
    weight_days_ahead: NoticeDays = 0
    # Counted back from the announcement.
    reference_business_days_ahead: Annotated[int, Field(ge=0, le=5)] = 0
    # Effective dates that the pattern gives but the index did not use.
    skip: tuple[date, ...] = ()

    @model_validator(mode="after")
    def _selects_before_it_weights(self) -> Self:
        if self.business_day == 0:
            raise ValueError("business_day counts from 1, or back from -1")
        if self.weight_days_ahead > self.announce_days_ahead:
            raise ValueError("weight_days_ahead cannot exceed announce_days_ahead")
        return self


class Pricing(Rule):
    spot: Literal["vwap-60m", "blended"]
    settlement: Literal["blended-settlement"]
    close: Literal["new-york"] = "new-york"
