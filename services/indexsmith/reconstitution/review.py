"""One review's evidence, and the reason for what happens to each candidate."""

import statistics
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache, partial

from indexsmith.core import wire
from indexsmith.core.actions import RELAX
from indexsmith.core.exchanges import Eligibility
from indexsmith.core.markets import BLENDED
from indexsmith.reconstitution.history import MarketHistory, Volumes
from indexsmith.v1.action_pb2 import Action
from indexsmith.v1.composition_pb2 import Check, Decision, Selection
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.size_pb2 import AssetSize

# Whether an asset passes, and the figure that shows it.
Verdict = tuple[bool, str]


@dataclass
class Review:
    reference_date: date
    history: MarketHistory
    facts: Mapping[str, AssetFacts]
    incumbents: Set[str]
    parent_members: Set[str] = frozenset()
    assumptions: set[str] = field(default_factory=set)
    exchanges: Eligibility = field(default_factory=Eligibility)
    # The index's spot rate, which decides which exchanges are eligible.
    method: str = BLENDED
    # By index, for those that the rules name.
    members_of: Mapping[str, Set[str]] = field(default_factory=dict)
    sizes_of: Mapping[str, Mapping[str, AssetSize]] = field(default_factory=dict)
    # None at a first review, when every asset counts as on it.
    watchlist: Set[str] | None = None
    # The sector under which a sibling index selected each of its members.
    sibling_sectors: Mapping[str, str] = field(default_factory=dict)
    # The exclusions and relaxations that hold for this review.
    committee: Sequence[Action] = ()

    def __post_init__(self) -> None:
        self.market_caps = self.history.market_caps(self.reference_date)
        # The candidates that have passed every test so far.
        self.remaining = sorted({*self.history.assets_on(self.reference_date), *self.incumbents})
        # What a person should look at.
        self.doubts: list[str] = []
        self.next_watchlist: list[str] | None = None
        self._checks: dict[str, list[tuple[str, bool, str]]] = {asset: [] for asset in self.remaining}

    def consider(self, assets: Set[str]) -> None:
        """Before any test, adds candidates that the data does not show."""
        self.remaining = sorted({*self.remaining, *assets})
        self._checks = {asset: [] for asset in self.remaining}

    def test(self, rule: str, judge: Callable[[str], Verdict | None]) -> None:
        """Drops the candidates that fail. A verdict of None passes with nothing to record."""
        passing = []
        for asset in self.remaining:
            verdict = judge(asset)
            if verdict is not None:
                if self.committee and not verdict[0] and (waiver := self.waiver(rule, asset)):
                    verdict = True, f"{verdict[1]}; {by_committee('waived', waiver)}"
                self._checks[asset].append((rule, *verdict))
            if verdict is None or verdict[0]:
                passing.append(asset)
        self.remaining = passing

    def waiver(self, rule: str, asset: str) -> Action | None:
        relaxations = (each for each in self.committee if each.kind == RELAX and each.rule == rule)
        return next((each for each in relaxations if each.asset in ("", asset)), None)

    def ranks(self, figures: Mapping[str, float]) -> dict[str, int]:
        """The remaining candidates from 1, largest figure first. Ties go by asset id."""
        ranked = sorted(self.remaining, key=lambda asset: (-figures[asset], asset))
        return {asset: rank for rank, asset in enumerate(ranked, start=1)}

    def limit_for(self, asset: str, newcomer: float, incumbent: float) -> tuple[float, str]:
        """The limit that applies to an asset, and why."""
        return (incumbent, "an incumbent") if asset in self.incumbents else (newcomer, "a newcomer")

    def volumes(self, days: int) -> Volumes:
        """Of the remaining candidates, on the eligible exchanges."""
        admits = partial(self.exchanges.admits, method=self.method) if self.exchanges.facts else None
        return self.history.volumes(set(self.remaining), self.reference_date, days, admits)

    def median_volumes(self, days: int) -> dict[str, float]:
        return {asset: statistics.median(volumes) for asset, volumes in self.volumes(days).totals.items()}

    def decisions(self) -> list[Decision]:
        self.record_decisions(selection := Selection())
        return selection.decisions[:]

    def record_decisions(self, selection: Selection) -> None:
        selected, incumbents = set(self.remaining), self.incumbents
        fields = (
            _decision_field(asset, asset in selected, asset in incumbents, *checks)
            for asset, checks in self._checks.items()
        )
        selection.MergeFromString(b"".join(fields))


# Most candidates fail an early test, in the same words for many indices and reviews.
@lru_cache(maxsize=1 << 14)
def _decision_field(asset: str, selected: bool, incumbent: bool, *checks: tuple[str, bool, str]) -> bytes:
    content = _verdict_fields(asset, selected, incumbent) + b"".join(map(_check_field, checks))
    return wire.delimited(Selection.DECISIONS_FIELD_NUMBER, content)


@lru_cache(maxsize=1 << 14)
def _verdict_fields(asset: str, selected: bool, incumbent: bool) -> bytes:
    return Decision(asset=asset, selected=selected, incumbent=incumbent).SerializeToString()


@lru_cache(maxsize=1 << 14)
def _check_field(check: tuple[str, bool, str]) -> bytes:
    rule, passed, detail = check
    content = Check(rule=rule, passed=passed, detail=detail).SerializeToString()
    return wire.delimited(Decision.CHECKS_FIELD_NUMBER, content)


def by_committee(verb: str, action: Action) -> str:
    return f"{verb} by the committee from {action.date}" + (f" ({action.reason})" if action.reason else "")
