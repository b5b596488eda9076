"""One review's evidence, and the reason for what happens to each candidate."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field
from datetime import date

from indexsmith.reconstitution.history import MarketHistory
from indexsmith.v1.composition_pb2 import Check, Decision
from indexsmith.v1.facts_pb2 import AssetFacts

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

    def __post_init__(self) -> None:
        self.market_caps = self.history.market_caps(self.reference_date)
        # The candidates that have passed every test so far.
        self.remaining = sorted({*self.history.assets_on(self.reference_date), *self.incumbents})
        self._checks: dict[str, list[Check]] = {asset: [] for asset in self.remaining}

    def test(self, rule: str, judge: Callable[[str], Verdict | None]) -> None:
        """Drops the candidates that fail. A verdict of None passes with nothing to record."""
        passing = []
        for asset in self.remaining:
            verdict = judge(asset)
            if verdict is not None:
                self._checks[asset].append(Check(rule=rule, passed=verdict[0], detail=verdict[1]))
            if verdict is None or verdict[0]:
                passing.append(asset)
        self.remaining = passing

    def ranks(self, figures: Mapping[str, float]) -> dict[str, int]:
        """The remaining candidates from 1, largest figure first. Ties go by asset id."""
        ranked = sorted(self.remaining, key=lambda asset: (-figures[asset], asset))
        return {asset: rank for rank, asset in enumerate(ranked, start=1)}

    def decisions(self) -> list[Decision]:
        selected = set(self.remaining)
        return [
            Decision(asset=asset, selected=asset in selected, incumbent=asset in self.incumbents, checks=checks)
            for asset, checks in self._checks.items()
        ]
