"""When an index is reconstituted."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from indexsmith.methodology.rules.base import NoticeDays, Rule

BusinessDays = Annotated[int, Field(ge=0, le=5)]


class Schedule(Rule):
    """The effective date is a business day or a Friday of each month. The other dates count back from it."""

    months: Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...], Field(min_length=1)]
    business_day: Annotated[int, Field(ge=-15, le=15)] | None = None
    """2 is the month's second business day, and -1 its last. The other dates move forward to a business day."""
    friday: Annotated[int, Field(ge=1, le=4)] | None = None
    """3 is the month's third Friday. No date moves for a holiday."""
    announce_days_ahead: NoticeDays = 0
    weight_days_ahead: NoticeDays = 0
    weight_business_days_ahead: BusinessDays = 0
    weight_on_reference: bool = False
    reference: Literal["announcement", "month-end", "parent"] = "announcement"
    """Counted back from the announcement; or the last day of the month before; or the parent's."""
    reference_business_days_ahead: BusinessDays = 0
    skip: tuple[date, ...] = ()
    """Effective dates that the pattern gives but the index did not use."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.business_day is None) == (self.friday is None):
            raise ValueError("give either business_day or friday")
        if self.business_day == 0:
            raise ValueError("business_day counts from 1, or back from -1")
        if sum(map(bool, (self.weight_days_ahead, self.weight_business_days_ahead, self.weight_on_reference))) > 1:
            raise ValueError("give one of weight_days_ahead, weight_business_days_ahead and weight_on_reference")
        if self.weight_days_ahead > self.announce_days_ahead:
            raise ValueError("weight_days_ahead cannot exceed announce_days_ahead")
        if self.weight_business_days_ahead > self.announce_days_ahead:
            raise ValueError("weight_business_days_ahead cannot exceed announce_days_ahead")
        return self
