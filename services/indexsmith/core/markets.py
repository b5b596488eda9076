"""What ingest and rates must agree on: the methods, the shard of an asset, and USDC."""

import zlib
from typing import Final

from indexsmith.v1.market_pb2 import Market

VWAP: Final = "vwap-60m"
BLENDED: Final = "blended"
BLENDED_SETTLEMENT: Final = "blended-settlement"
METHODS: Final = (VWAP, BLENDED, BLENDED_SETTLEMENT)

USD: Final = "USD"
USDC: Final = "USDC"


def shard_of(asset: str, shard_count: int) -> int:
    return zlib.crc32(asset.encode()) % shard_count


def prices_usdc(market: Market) -> bool:
    """Every shard reads these markets, so that all convert USDC at one rate without waiting on another."""
    return market.base == USDC and market.quote == USD
