"""What ingest has recorded of definitions, facts and daily rows, to tell a repeat from a correction."""

import hashlib
from dataclasses import dataclass, field

from pydantic import ValidationError

from indexsmith.core.errors import InputError
from indexsmith.core.facts import FactBook
from indexsmith.ingest.checks import is_date
from indexsmith.methodology.definition import Definition, parents_first
from indexsmith.v1.facts_pb2 import AssetFacts
from indexsmith.v1.market_pb2 import MarketDay
from indexsmith.v1.run_pb2 import IndexDefined

Reference = IndexDefined | AssetFacts | MarketDay


@dataclass
class ReferenceData:
    facts: FactBook = field(default_factory=FactBook)
    # By symbol, as JSON.
    definitions: dict[str, str] = field(default_factory=dict)
    # By subject: the digest of the latest content, and the id of the event that recorded it.
    latest: dict[str, tuple[bytes, str]] = field(default_factory=dict)

    def is_repeat(self, item: Reference) -> bool:
        return _subject(item) in self.latest and self.latest[_subject(item)][0] == _digest(item)

    def earlier_event(self, item: Reference) -> str:
        return self.latest.get(_subject(item), (b"", ""))[1]

    def remember(self, item: Reference, event_id: str) -> None:
        self.latest[_subject(item)] = (_digest(item), event_id)

    def fault_in_definition(self, defined: IndexDefined) -> str | None:
        texts = self.definitions | {defined.index: defined.definition}
        try:
            catalogue = {symbol: Definition.model_validate_json(text) for symbol, text in texts.items()}
            parents_first(catalogue, list(catalogue))
        except (ValidationError, InputError):
            return "definitions that are invalid or lack their parent"
        return "definitions with a bad start date" if defined.start_date and not is_date(defined.start_date) else None


def _subject(item: Reference) -> str:
    if isinstance(item, IndexDefined):
        return f"index {item.index}"
    return f"day {item.date}" if isinstance(item, MarketDay) else f"facts {item.effective_from} {item.asset}"


def _digest(item: Reference) -> bytes:
    return hashlib.sha256(item.SerializeToString()).digest()[:16]
