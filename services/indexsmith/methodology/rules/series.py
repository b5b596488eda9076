"""Return series: levels that follow from those of another index, `of`."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat, StringConstraints

from indexsmith.methodology.rules.base import Rule

InputName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z]", to_upper=True)]
# A constant or an input. Either is an annual fraction: 0.05 is 5%.
InterestRate = Annotated[float, Field(ge=-1, le=1)] | InputName


class _Series(Rule):
    of: str


class Currency(_Series):
    """The index in another currency. The input `spot` is units of it for one U.S. dollar."""

    kind: Literal["currency"]
    spot: InputName


class Hedged(_Series):
    """As `currency`, with the dollars sold forward at the end of each month at the input `forward`."""

    kind: Literal["currency-hedged"]
    spot: InputName
    forward: InputName


class Decrement(_Series):
    """Less an annual fee."""

    kind: Literal["decrement"]
    fee: Annotated[float, Field(ge=0, lt=1)]


class FairValue(_Series):
    """Each member's price times its factor in the input `factors`."""

    kind: Literal["fair-value"]
    factors: InputName


class Geared(_Series):
    """`factor` times each day's return, or its opposite, with interest on what is borrowed or held."""

    kind: Literal["leveraged", "inverse"]
    factor: PositiveFloat
    rate: InterestRate


class RiskControl(_Series):
    """An exposure of `target` over the volatility of `days` returns, as it stood `lag` closes ago."""

    kind: Literal["risk-control"]
    target: Annotated[float, Field(gt=0, le=2)]
    cap: PositiveFloat = 1.0
    days: Annotated[int, Field(ge=2, le=366)]
    lag: Annotated[int, Field(ge=0, le=10)]
    rate: InterestRate


Series = Annotated[Currency | Hedged | Decrement | FairValue | Geared | RiskControl, Field(discriminator="kind")]
