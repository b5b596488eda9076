"""The classification service's state and its queries."""

from dataclasses import dataclass, field

from indexsmith.core.exchanges import Eligibility
from indexsmith.core.facts import ALL_KNOWN, FactBook, latest
from indexsmith.core.machine import Machine
from indexsmith.core.times import utc_date
from indexsmith.v1.classification_pb2 import GetFactsRequest, GetFactsResponse, GetSizeClassesRequest
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.size_pb2 import SizeClasses


@dataclass
class ClassificationState(FactBook):
    # By index, oldest first.
    size_classes: dict[str, list[SizeClasses]] = field(default_factory=dict)


class ClassificationMachine(Machine[ClassificationState]):
    def __init__(self) -> None:
        super().__init__("classification", ClassificationState())

    def _apply(self, event: Event) -> None:
        if event.HasField("facts_recorded"):
            recorded, day = event.facts_recorded, utc_date(event.recorded_at_ns).isoformat()
            self.state.add(recorded.rows, recorded.exchanges, recorded.member_lists, day)
        elif event.HasField("size_classes"):
            self.state.size_classes.setdefault(event.size_classes.index, []).append(event.size_classes)

    @property
    def revision(self) -> int:
        return len(self.state.revisions)

    def facts(self, request: GetFactsRequest) -> GetFactsResponse:
        """A request that names a revision has one answer for ever, whatever is corrected later."""
        book, day, known_on = self.state, request.date, request.known_on or ALL_KNOWN
        revision = request.revision if request.HasField("revision") else book.revision_on(known_on)
        if revision > self.revision:
            raise LookupError(f"revision {revision} of the asset facts has not arrived; {self.revision} has")
        facts = book.in_force(day, revision, known_on)
        assets = facts.keys() & set(request.assets) if request.assets else facts.keys()
        exchanges = Eligibility.on(book.exchange_rows(revision), day, known_on).facts
        lists = latest(book.member_list_rows(revision), lambda row: row.index, request.members_on or day, known_on)
        return GetFactsResponse(
            date=day,
            revision=revision,
            facts=[facts[each] for each in sorted(assets)],
            exchanges=[exchanges[each] for each in sorted(exchanges)],
            member_lists=[lists[each] for each in sorted(lists)],
        )

    def size_classes(self, request: GetSizeClassesRequest) -> SizeClasses | None:
        known_on, recorded = request.known_on or ALL_KNOWN, self.state.size_classes.get(request.index, [])
        in_effect = (each for each in recorded[::-1] if each.effective_date <= request.date)
        return next((each for each in in_effect if each.known_from <= known_on), None)
