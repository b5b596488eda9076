"""Loopback servers that answer as the exchanges and CoinGecko are documented to."""
