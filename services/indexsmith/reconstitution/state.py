"""All that the reconstitution service remembers."""

from dataclasses import dataclass, field
from datetime import date

from indexsmith.core.actions import Agenda
from indexsmith.core.prices import LastCloses
from indexsmith.reconstitution.history import MarketHistory
from indexsmith.reconstitution.plan import IndexPlan
from indexsmith.v1.action_pb2 import Instruction
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.rates_pb2 import Settlement


@dataclass
class ReconstitutionState:
    # Ingest's events, in its order. They wait here behind a close until every shard has settled it.
    queue: list[Event] = field(default_factory=list)
    # By step.
    settlements: dict[int, list[Settlement]] = field(default_factory=dict)
    history: MarketHistory = field(default_factory=MarketHistory)
    closes: LastCloses = field(default_factory=LastCloses)
    plans: dict[str, IndexPlan] = field(default_factory=dict)
    agenda: Agenda = field(default_factory=Agenda)
    # By key: the exclusions and relaxations that are in force.
    committee: dict[str, Instruction] = field(default_factory=dict)
    last_closed: date = date.min
