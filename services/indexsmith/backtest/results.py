"""What a run says about some of its indices."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Self

from indexsmith.core.machine import kind_of
from indexsmith.v1.composition_pb2 import Composition, Rebalance, Selection
from indexsmith.v1.event_pb2 import Event
from indexsmith.v1.level_pb2 import Level
from indexsmith.v1.notice_pb2 import Notice


@dataclass
class IndexResults:
    settlements: list[Level] = field(default_factory=list)
    spots: list[Level] = field(default_factory=list)
    rebalances: list[Rebalance] = field(default_factory=list)
    # By event id.
    selections: dict[str, Selection] = field(default_factory=dict)
    compositions: dict[str, Composition] = field(default_factory=dict)

    def in_effect(self) -> Iterator[tuple[Selection, Composition]]:
        """The reconstitutions that took effect within the run."""
        for rebalance in self.rebalances:
            composition = self.compositions[rebalance.composition_id]
            yield self.selections[composition.selection_id], composition


@dataclass
class Results:
    indices: dict[str, IndexResults]
    notices: list[Notice] = field(default_factory=list)
    # Those of the parents too, as the indices rest on them.
    assumptions: set[str] = field(default_factory=set)

    @classmethod
    def gather(cls, events: Iterable[Event], symbols: Iterable[str]) -> Self:
        results = cls({symbol: IndexResults() for symbol in symbols})
        for event in events:
            kind = kind_of(event)
            if kind == "selection":
                results.assumptions.update(event.selection.assumptions)
            if kind == "notice" and (not event.notice.index or event.notice.index in results.indices):
                results.notices.append(event.notice)
            index = results.indices.get(getattr(getattr(event, kind), "index", ""))
            if index is None:
                continue
            match kind:
                case "level":
                    (index.settlements if event.level.date else index.spots).append(event.level)
                case "rebalance":
                    index.rebalances.append(event.rebalance)
                case "selection":
                    index.selections[event.id] = event.selection
                case "composition":
                    index.compositions[event.id] = event.composition
        return results
