"""Which assets are eligible."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveInt, model_validator

from indexsmith.methodology.rules.base import Flag, Names, Rule, WindowDays

_FLAG_RULES = {"stablecoin": "no-stablecoins", "meme": "no-memecoins", "security": "no-securities"}
Months = Annotated[int, Field(ge=1, le=6)]
# YAML reads a bare code as a number.
Code = Annotated[str, Field(pattern=r"^\d+$"), BeforeValidator(str, json_schema_input_type=int | str)]


def flag_rule(flag: str) -> str:
    """The name under which a decision records that a flag barred an asset."""
    return _FLAG_RULES.get(flag, f"no-{flag}-tokens")


class Universe(Rule):
    """Narrows the market in the order of these fields."""

    parent: str | Names | None = None
    """The index whose members are the candidates. With several, the members of any."""
    without_flags: tuple[Flag, ...] = ()
    min_exchanges: PositiveInt | None = None
    largest: PositiveInt | None = None

    @property
    def parents(self) -> tuple[str, ...]:
        return (self.parent,) if isinstance(self.parent, str) else self.parent or ()


class ExcludeFlags(Rule):
    """Bars an asset that has any of the flags."""

    rule: Literal["exclude-flags"]
    flags: tuple[Flag, ...]


class RequireFlags(Rule):
    """Passes an asset that has all of the flags."""

    rule: Literal["require-flags"]
    flags: tuple[Flag, ...]


class Exchanges(Rule):
    """Passes an asset that is on this many eligible exchanges."""

    rule: Literal["exchanges"]
    minimum: PositiveInt


class _Period(Rule):
    """Calendar days or calendar months, ending with the reference date."""

    days: PositiveInt | None = None
    months: Months | None = None

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        if (self.days is None) == (self.months is None):
            raise ValueError("give either days or months")
        return self


class Window(_Period):
    """A period over which daily rows are read."""

    days: WindowDays | None = None


class ListingAge(_Period):
    """Passes an asset that was listed by the first day of the period."""

    rule: Literal["listing-age"]


class UsAccess(Rule):
    """Passes an asset that is open to U.S. customers."""

    rule: Literal["us-access"]


class WhitePaper(Rule):
    """Passes an asset that has a white paper."""

    rule: Literal["white-paper"]


class CoinbaseCustody(Rule):
    """Passes an asset that Coinbase's custodian supports."""

    rule: Literal["coinbase-custody"]


class Custodians(Rule):
    """Passes an asset with this many qualifying custodians."""

    rule: Literal["custodians"]
    minimum: PositiveInt


class TradedDaily(Rule):
    """Passes an asset that had volume on every day of the window."""

    rule: Literal["traded-daily"]
    days: WindowDays
    exchanges: PositiveInt = 1


class TradingDays(Window):
    """Passes an asset that had volume on this many days of the window."""

    rule: Literal["trading-days"]
    minimum: PositiveInt


class LiquidityRank(Rule):
    """Ranks what is left by median daily volume. Each limit is the worst rank that passes."""

    rule: Literal["liquidity-rank"]
    days: WindowDays
    newcomer: PositiveInt
    incumbent: PositiveInt


class MinVolume(Window):
    """The least median daily volume that passes, in U.S. dollars."""

    rule: Literal["min-volume"]
    newcomer: NonNegativeFloat
    incumbent: NonNegativeFloat


class MinMarketCap(Rule):
    """The least market cap that passes, in U.S. dollars."""

    rule: Literal["min-market-cap"]
    newcomer: NonNegativeFloat
    incumbent: NonNegativeFloat


class Sector(Rule):
    """Passes an asset of any of these sectors, in any case."""

    rule: Literal["sector"]
    names: Names


class Precedence(Rule):
    """Where an asset's first tag is `tag` and its second is one of `yields_to`, the second is its industry."""

    tag: str
    yields_to: Names


class Industry(Rule):
    """Passes an asset whose industry, which is its first tag, is one of these."""

    rule: Literal["industry"]
    tags: Names
    precedence: Precedence | None = None


class Ldacs(Rule):
    """Looks at an asset's first two LDACS codes. A code matches by prefix."""

    rule: Literal["ldacs"]
    any_of: Annotated[tuple[Code, ...], Field(min_length=1)]
    none_of: tuple[Code, ...] = ()


class NamedAsset(Rule):
    """The asset with this id or, if the data has none, with this symbol."""

    id: str
    symbol: str | None = None


def _named(asset: Any) -> Any:
    return {"id": asset} if isinstance(asset, str) else asset


class Assets(Rule):
    """Passes only these assets, or all but these."""

    rule: Literal["only-assets", "exclude-assets"]
    assets: Annotated[
        tuple[Annotated[NamedAsset, BeforeValidator(_named, json_schema_input_type=NamedAsset | str)], ...],
        Field(min_length=1),
    ]


class Membership(Rule):
    """Passes the members of another index for the same effective date, or all but them."""

    rule: Literal["member-of", "not-member-of"]
    index: str


class InSizeClass(Rule):
    """Passes an asset that another index has put in one of these size classes."""

    rule: Literal["size-class"]
    index: str
    classes: Annotated[tuple[Literal["large", "mid", "small"], ...], Field(min_length=1)]


Screen = Annotated[
    ExcludeFlags
    | RequireFlags
    | Exchanges
    | ListingAge
    | UsAccess
    | WhitePaper
    | CoinbaseCustody
    | Custodians
    | TradedDaily
    | TradingDays
    | LiquidityRank
    | MinVolume
    | MinMarketCap
    | Sector
    | Industry
    | Ldacs
    | Assets
    | Membership
    | InSizeClass,
    Field(discriminator="rule"),
]


def universe_rules(universe: Universe) -> set[str]:
    """The names under which decisions record the tests of a universe."""
    limits = {"parent": universe.parent, "exchanges": universe.min_exchanges, "largest": universe.largest}
    return {name for name, limit in limits.items() if limit} | set(map(flag_rule, universe.without_flags))


def screen_rules(screen: Screen) -> set[str]:
    return set(map(flag_rule, screen.flags)) if isinstance(screen, ExcludeFlags) else {screen.rule}
