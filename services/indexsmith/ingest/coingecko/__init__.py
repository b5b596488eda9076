"""Daily rows and a draft of asset facts, from CoinGecko."""
