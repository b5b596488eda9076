"""Finds an exchange by its name."""

import aiohttp

from indexsmith.ingest.venues.base import SocketVenue, Venue
from indexsmith.ingest.venues.bitstamp import Bitstamp
from indexsmith.ingest.venues.coinbase import Coinbase
from indexsmith.ingest.venues.gemini import Gemini
from indexsmith.ingest.venues.kraken import Kraken
from indexsmith.ingest.venues.through_ccxt import CcxtVenue

BUILT_IN: dict[str, type[SocketVenue]] = {each.name: each for each in (Coinbase, Kraken, Bitstamp, Gemini)}


def open_venue(name: str, session: aiohttp.ClientSession, rest: str = "", stream: str = "", per_s: float = 0) -> Venue:
    """The last three are for a built-in exchange, in place of its own addresses and pace."""
    return BUILT_IN[name](session, rest, stream, per_s) if name in BUILT_IN else CcxtVenue(name)
