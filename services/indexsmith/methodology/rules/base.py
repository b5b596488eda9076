"""What all rules are built from."""

from typing import Annotated, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

Flag = Literal["stablecoin", "wrapped", "pegged", "staked", "gas", "meme", "privacy", "security", "governance"]
FLAGS: tuple[str, ...] = get_args(Flag)

# These two limits bound the daily history that reconstitution keeps.
MAX_WINDOW_DAYS = 190
MAX_NOTICE_DAYS = 45

WindowDays = Annotated[int, Field(ge=1, le=MAX_WINDOW_DAYS)]
NoticeDays = Annotated[int, Field(ge=0, le=MAX_NOTICE_DAYS)]
Fraction = Annotated[float, Field(gt=0, le=1)]
Names = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], Field(min_length=1)]


class Rule(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)
