"""The figures that return series read."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field

from indexsmith.v1.series_pb2 import SeriesInput


@dataclass
class InputBook:
    # By name, date and asset. Dates are in order, and the asset is empty but for a fair value factor.
    figures: dict[str, dict[str, dict[str, float]]] = field(default_factory=dict)

    def add(self, rows: Iterable[SeriesInput]) -> None:
        for row in rows:
            self.figures.setdefault(row.name, {}).setdefault(row.date, {})[row.asset] = row.value
        self.figures = {name: dict(sorted(by_date.items())) for name, by_date in self.figures.items()}

    def latest(self, name: str, day: str) -> tuple[str, float] | None:
        """The last figure on or before a day, with its date."""
        by_date = self.figures.get(name, {})
        dates = list(by_date)
        earlier = dates[: bisect_right(dates, day)]
        return next(((each, by_date[each][""]) for each in reversed(earlier) if "" in by_date[each]), None)

    def by_asset(self, name: str, day: str) -> dict[str, float]:
        return self.figures.get(name, {}).get(day, {})

    def forget(self, day: str) -> None:
        """Keeps the last figures up to a day, and all later ones."""
        for by_date in self.figures.values():
            dates = list(by_date)
            for each in dates[: max(0, bisect_right(dates, day) - 1)]:
                del by_date[each]
