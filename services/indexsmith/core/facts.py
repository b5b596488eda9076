"""Facts by the date they hold from, and by the revision and the date at which they became known."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from indexsmith.v1.facts_pb2 import AssetFacts, ExchangeFacts, MemberList

Row = TypeVar("Row", AssetFacts, ExchangeFacts, MemberList)
# A bridged or wrapped copy often shares the original's symbol, and is never what that symbol means.
COPY_FLAGS = frozenset({"wrapped", "pegged", "staked"})
# Later than any date.
ALL_KNOWN = "9999"


@dataclass
class FactBook:
    # Entry n holds the rows of revision n + 1. Entries are only ever added.
    revisions: list[list[AssetFacts]] = field(default_factory=list)
    # Each of these is by the same n.
    exchanges: dict[int, list[ExchangeFacts]] = field(default_factory=dict)
    member_lists: dict[int, list[MemberList]] = field(default_factory=dict)
    recorded_on: dict[int, str] = field(default_factory=dict)

    def add(
        self,
        rows: Iterable[AssetFacts],
        exchanges: Iterable[ExchangeFacts] = (),
        member_lists: Iterable[MemberList] = (),
        recorded_on: str = "",
    ) -> None:
        entry = len(self.revisions)
        self.exchanges[entry], self.member_lists[entry] = list(exchanges), list(member_lists)
        self.recorded_on[entry] = recorded_on
        # Last, as a reader on another thread takes this to mean that the revision is whole.
        self.revisions.append(list(rows))

    def revision_on(self, day: str) -> int:
        """The last one recorded by the end of a day."""
        return bisect_right(range(len(self.revisions)), day, key=lambda entry: self.recorded_on.get(entry, ""))

    def in_force(self, day: str, revision: int | None = None, known_on: str = ALL_KNOWN) -> dict[str, AssetFacts]:
        """Each asset's latest row from `day` or before, as known at `revision` and on `known_on`."""
        return latest(self._as_known(self.revisions.__getitem__, revision), lambda row: row.asset, day, known_on)

    def exchange_rows(self, revision: int | None = None) -> list[ExchangeFacts]:
        return self._as_known(lambda entry: self.exchanges.get(entry, []), revision)

    def member_list_rows(self, revision: int | None = None) -> list[MemberList]:
        return self._as_known(lambda entry: self.member_lists.get(entry, []), revision)

    def _as_known(self, rows_of: Callable[[int], Sequence[Row]], revision: int | None) -> list[Row]:
        """In the order in which they became known, which no row did before it was recorded."""
        keyed = [
            ((max(row.known_from, self.recorded_on.get(entry, "")), entry, row.known_from), row)
            for entry in range(len(self.revisions))[:revision]
            for row in rows_of(entry)
        ]
        return [row for _, row in sorted(keyed, key=lambda pair: pair[0])]


def latest(rows: Iterable[Row], subject_of: Callable[[Row], str], day: str, known_on: str) -> dict[str, Row]:
    """The row in force for each subject. Of two from the same date, the later in `rows` wins."""
    found: dict[str, Row] = {}
    for row in rows:
        subject = subject_of(row)
        since = found[subject].effective_from if subject in found else ""
        if since <= row.effective_from <= day and row.known_from <= known_on:
            found[subject] = row
    return found
