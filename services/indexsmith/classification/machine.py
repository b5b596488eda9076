"""The classification service's state and its one query."""

from indexsmith.core.facts import FactBook
from indexsmith.core.machine import Machine
from indexsmith.v1.classification_pb2 import GetFactsRequest, GetFactsResponse
from indexsmith.v1.event_pb2 import Event


class ClassificationMachine(Machine[FactBook]):
    def __init__(self) -> None:
        super().__init__("classification", FactBook())

    def _apply(self, event: Event) -> None:
        if event.HasField("facts_recorded"):
            self.state.add(event.facts_recorded.rows)

    @property
    def revision(self) -> int:
        return len(self.state.revisions)

    def facts(self, request: GetFactsRequest) -> GetFactsResponse:
        """A request that names a revision has one answer for ever, whatever is corrected later."""
        revision = request.revision if request.HasField("revision") else self.revision
        if revision > self.revision:
            raise LookupError(f"revision {revision} of the asset facts has not arrived; {self.revision} has")
        facts = self.state.in_force(request.date, revision)
        assets = facts.keys() & set(request.assets) if request.assets else facts.keys()
        return GetFactsResponse(date=request.date, revision=revision, facts=[facts[each] for each in sorted(assets)])
