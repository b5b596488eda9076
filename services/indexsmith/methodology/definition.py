"""An index as data: a base and dated versions of its rules."""

from collections.abc import Mapping
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from indexsmith.core.errors import InputError
from indexsmith.core.times import FIRST_YEAR, LAST_YEAR
from indexsmith.methodology.rules import Buffer, Pricing, Rule, Schedule, Screen, Universe, Weighting

SETTLEMENT_SUFFIX = "SETT"
Day = Annotated[date, Field(ge=date(FIRST_YEAR, 1, 1), le=date(LAST_YEAR, 12, 31))]


class Base(Rule):
    date: Day
    value: PositiveFloat


class Version(Rule):
    """The rules for the reconstitutions that take effect from one date on."""

    effective_from: Day
    source: str = ""
    universe: Universe = Universe()
    screens: tuple[Screen, ...] = ()
    # Absent: every eligible asset.
    selection: Buffer | None = None
    weighting: Weighting
    # Each of these two is the parent's where absent.
    schedule: Schedule | None = None
    pricing: Pricing | None = None

    @model_validator(mode="after")
    def _stands_alone_or_has_a_parent(self) -> Self:
        if self.universe.parent is None and (self.schedule is None or self.pricing is None):
            raise ValueError("an index with no parent needs its own schedule and pricing")
        return self


class Definition(Rule):
    symbol: Annotated[str, Field(pattern=r"^[A-Z][A-Z0-9_-]{0,31}$")]
    name: str
    # True where these rules only approximate a methodology that is not implemented.
    stand_in: bool = False
    launch_date: Day | None = None
    base: Base
    decimals: Annotated[int, Field(ge=0, le=12)] = 2
    versions: Annotated[tuple[Version, ...], Field(min_length=1)]

    @field_validator("versions", mode="before")
    @classmethod
    def _inherit(cls, versions: Any) -> Any:
        """A version states only the keys that change."""
        if not isinstance(versions, list) or not all(isinstance(version, dict) for version in versions):
            return versions
        whole: list[dict[str, Any]] = []
        for version in versions:
            whole.append({**(whole[-1] if whole else {}), **version})
        return whole

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if any(earlier.effective_from >= later.effective_from for earlier, later in pairwise(self.versions)):
            raise ValueError("each version needs an effective_from later than the one before")
        if self.symbol.endswith(SETTLEMENT_SUFFIX):
            raise ValueError(f"a symbol cannot end in {SETTLEMENT_SUFFIX}, which names settlement series")
        return self

    @property
    def first_value_date(self) -> date:
        return self.versions[0].effective_from

    @property
    def parents(self) -> list[str]:
        return sorted({version.universe.parent for version in self.versions if version.universe.parent})

    def version_on(self, day: date) -> Version:
        """The first version also serves for days before it."""
        return next((each for each in reversed(self.versions) if each.effective_from <= day), self.versions[0])


Catalogue = Mapping[str, Definition]


def pricing_on(catalogue: Catalogue, symbol: str, day: date) -> Pricing:
    version = catalogue[symbol].version_on(day)
    return version.pricing or pricing_on(catalogue, version.universe.parent or "", day)


def parents_first(catalogue: Catalogue, symbols: list[str]) -> list[str]:
    """The symbols and all that they descend from, each after its parents."""
    ordered: list[str] = []

    def visit(symbol: str, children: tuple[str, ...]) -> None:
        if symbol in children:
            raise InputError(f"an index cannot descend from itself: {' -> '.join([*children, symbol])}")
        if symbol not in catalogue:
            role = f", the parent of {children[-1]}" if children else ""
            raise InputError(f"unknown index {symbol!r}{role}; known: {', '.join(sorted(catalogue))}")
        if symbol not in ordered:
            for parent in catalogue[symbol].parents:
                visit(parent, (*children, symbol))
            ordered.append(symbol)

    for symbol in sorted(symbols):
        visit(symbol, ())
    return ordered
