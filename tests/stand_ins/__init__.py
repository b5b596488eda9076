"""Loopback servers that answer for the exchanges and CoinGecko."""
