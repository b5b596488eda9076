"""Which symbols to follow on an exchange."""

from collections.abc import Mapping, Sequence

from indexsmith.core.markets import USDC
from indexsmith.ingest.symbols import SymbolTable
from indexsmith.v1.facts_pb2 import AssetFacts


def symbols_to_follow(
    assets: Sequence[str], facts: Mapping[str, AssetFacts], exchange: str
) -> tuple[dict[str, str], list[str]]:
    """Each symbol's asset, with USDC first; and a doubt for each asset whose symbol there could be another's."""
    table, wanted, doubts = SymbolTable(facts), {}, []
    if len(holders := table.assets_of(USDC, exchange)) == 1:
        wanted[USDC] = holders[0]
    for row in (facts[asset] for asset in assets if asset in facts):
        # The same symbol on an exchange that does not list the asset is another asset's.
        if (row.exchanges and exchange not in row.exchanges) or (
            row.HasField("exchange_count") and not row.exchange_count
        ):
            continue
        own = [each.removeprefix(f"{exchange}:") for each in row.venue_symbols if each.startswith(f"{exchange}:")]
        for symbol in own or [(row.symbol or row.asset).upper()]:
            if table.assets_of(symbol, exchange) == [row.asset]:
                wanted[symbol] = row.asset
            else:
                doubts.append(
                    f"{row.asset} is not followed on {exchange}, as {symbol} may be another asset there. "
                    f"Give it the venue symbol {exchange}:{symbol} if it is not."
                )
    return wanted, doubts
