"""Asset facts by the date they hold from and the revision at which they became known."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from indexsmith.v1.facts_pb2 import AssetFacts


@dataclass
class FactBook:
    # Entry n holds the rows of revision n + 1. Entries are only ever added.
    revisions: list[list[AssetFacts]] = field(default_factory=list)

    def add(self, rows: Iterable[AssetFacts]) -> None:
        self.revisions.append(list(rows))

    def in_force(self, day: str, revision: int | None = None) -> dict[str, AssetFacts]:
        """Each asset's latest row from `day` or before, as known at `revision`."""
        facts: dict[str, AssetFacts] = {}
        for row in (row for rows in self.revisions[:revision] for row in rows):
            since = facts[row.asset].effective_from if row.asset in facts else ""
            if since <= row.effective_from <= day:
                facts[row.asset] = row
        return facts
