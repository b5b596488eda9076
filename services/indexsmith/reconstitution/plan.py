"""Where one index stands in its calendar."""

from dataclasses import dataclass, field
from datetime import date

from indexsmith.methodology.schedule import Reconstitution
from indexsmith.v1.composition_pb2 import ReconstitutionDates, RulesInForce
from indexsmith.v1.run_pb2 import IndexDefined
from indexsmith.v1.size_pb2 import AssetSize


@dataclass
class Announced:
    dates: Reconstitution
    members: list[str]
    selection_id: str
    # As JSON. A later change of definition does not reach what has been announced.
    weighting: str
    weighted: bool = False
    # The effective date by the calendar, if a committee has moved it.
    moved_from: date | None = None
    # Each of these is by member. Units are known once it is weighted.
    units: dict[str, float] = field(default_factory=dict)
    sectors: dict[str, str] = field(default_factory=dict)
    sizes: dict[str, AssetSize] = field(default_factory=dict)

    @property
    def scheduled(self) -> date:
        return self.moved_from or self.dates.effective

    def move(self, effective: date) -> None:
        self.moved_from = None if effective == self.scheduled else self.scheduled
        self.dates = self.dates._replace(effective=effective)

    def remove(self, asset: str) -> None:
        """An index cannot lose its last member."""
        if asset in self.members and len(self.members) > 1:
            self.members.remove(asset)
            self.units.pop(asset, None)


@dataclass
class IndexPlan:
    defined: IndexDefined
    definition_id: str
    # No reconstitution that is scheduled before this date is left to announce.
    cursor: date
    upcoming: Reconstitution | None = None
    # True while `upcoming` is due and the daily rows of its reference date have not come.
    awaits_rows: bool = False
    # Oldest first: the selection in effect, and those still to take effect.
    announced: list[Announced] = field(default_factory=list)
    rules: RulesInForce | None = None
    # None until a review has made one.
    watchlist: list[str] | None = None
    # A committee's effective dates, by the scheduled ones.
    moves: dict[date, date] = field(default_factory=dict)

    def scheduled_by(self, day: date) -> Announced | None:
        """The latest selection for a date or one before it. Indices match by the calendar, however dates have moved."""
        return next((each for each in self.announced[::-1] if each.scheduled <= day), None)

    def members_by(self, effective: date) -> set[str]:
        announced = self.scheduled_by(effective)
        return set(announced.members) if announced else set()

    def in_effect(self, day: date) -> Announced | None:
        return next((each for each in self.announced[::-1] if each.weighted and each.dates.effective <= day), None)

    def forget(self, today: date) -> None:
        while len(self.announced) > 1 and self.announced[1].dates.effective < today:
            del self.announced[0]

    def next_composition_date(self) -> date | None:
        if waiting := next((each for each in self.announced if not each.weighted), None):
            return waiting.dates.effective
        return self.moves.get(self.upcoming.effective, self.upcoming.effective) if self.upcoming else None


def dates_message(dates: Reconstitution) -> ReconstitutionDates:
    return ReconstitutionDates(**{name: day.isoformat() for name, day in dates._asdict().items()})
