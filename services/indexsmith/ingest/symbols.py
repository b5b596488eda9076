"""Finds the asset that an exchange's symbol stands for."""

from collections import defaultdict
from collections.abc import Mapping

from indexsmith.v1.facts_pb2 import AssetFacts

# A bridged or wrapped copy often shares the original's symbol, and is never what an exchange means by it.
_COPY_FLAGS = {"wrapped", "pegged", "staked"}


class SymbolTable:
    def __init__(self, facts: Mapping[str, AssetFacts]) -> None:
        self._ids = {asset.upper(): asset for asset in sorted(facts)}
        self._holders: dict[str, list[AssetFacts]] = defaultdict(list)
        for asset in sorted(facts):
            self._holders[facts[asset].symbol.upper()].append(facts[asset])

    def assets_of(self, symbol: str) -> list[str]:
        """More than one means that it is ambiguous. A symbol that no facts name is its own asset."""
        holders = self._holders.get(symbol.upper(), [])
        originals = [row for row in holders if _COPY_FLAGS.isdisjoint(row.flags)]
        return [row.asset for row in originals or holders] or [self._ids.get(symbol.upper(), symbol)]
