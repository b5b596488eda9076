"""Which asset a symbol meant on a date, by the facts that came in the same command."""

from bisect import bisect_right
from collections.abc import Sequence

from indexsmith.core.facts import FactBook
from indexsmith.ingest.files.layouts import squeezed
from indexsmith.ingest.symbols import SymbolTable
from indexsmith.v1.facts_pb2 import AssetFacts


class SymbolBook:
    def __init__(self, facts: Sequence[AssetFacts]) -> None:
        self._book = FactBook()
        self._book.add(facts)
        self._changes = sorted({day for row in facts for day in (row.effective_from, row.known_from)})
        self._tables: dict[int, SymbolTable] = {}
        self.assets = {row.asset for row in facts}
        self._by_name: dict[str, set[str]] = {}
        for row in facts:
            for name in filter(None, (row.asset, row.name)):
                self._by_name.setdefault(squeezed(name), set()).add(row.asset)

    def assets_of(self, symbol: str, day: str, exchange: str = "") -> list[str]:
        period = bisect_right(self._changes, day)
        if period not in self._tables:
            self._tables[period] = SymbolTable(self._book.in_force(day, known_on=day))
        return self._tables[period].assets_of(symbol, exchange)

    def assets_named(self, name: str) -> set[str]:
        return self._by_name.get(squeezed(name), set())


def shared_symbol(symbol: str, assets: Sequence[str]) -> str:
    return f"{symbol} is the symbol of {' and '.join(assets)}; choose with --symbol {symbol}=ASSET"
