"""Where one index stands in its calendar."""

from dataclasses import dataclass, field
from datetime import date

from indexsmith.methodology.schedule import Reconstitution
from indexsmith.v1.composition_pb2 import ReconstitutionDates, RulesInForce
from indexsmith.v1.run_pb2 import IndexDefined


@dataclass
class Announced:
    dates: Reconstitution
    members: list[str]
    selection_id: str
    # As JSON. A later change of definition does not reach what has been announced.
    weighting: str
    weighted: bool = False


@dataclass
class IndexPlan:
    defined: IndexDefined
    definition_id: str
    # No reconstitution that takes effect before this date is left to announce.
    cursor: date
    upcoming: Reconstitution | None = None
    # True while `upcoming` is due and the daily rows of its reference date have not come.
    awaits_rows: bool = False
    # Oldest first: the selection in effect, and those still to take effect.
    announced: list[Announced] = field(default_factory=list)
    rules: RulesInForce | None = None

    def members_by(self, effective: date) -> set[str]:
        """The latest selection that takes effect on or before a date."""
        return next((set(each.members) for each in self.announced[::-1] if each.dates.effective <= effective), set())

    def forget(self, today: date) -> None:
        while len(self.announced) > 1 and self.announced[1].dates.effective < today:
            del self.announced[0]

    def next_composition_date(self) -> date | None:
        waiting = next((each.dates for each in self.announced if not each.weighted), self.upcoming)
        return waiting.effective if waiting else None


def dates_message(dates: Reconstitution) -> ReconstitutionDates:
    return ReconstitutionDates(**{name: day.isoformat() for name, day in dates._asdict().items()})
