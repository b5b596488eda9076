# How `indexsmith fetch` drafts assets.csv from CoinGecko's categories and listings. Edit it, and fetch again.
# It is a rough guide, and not any publisher's classification. Each list holds CoinGecko's ids of categories.
flags:
  stablecoin: [stablecoins]
  wrapped: [wrapped-tokens, bridged-tokens]
  pegged: [tokenized-gold, tokenized-btc]
  staked: [liquid-staking-tokens, liquid-restaking-tokens]
  meme: [meme-token]
  privacy: [privacy-coins]
  governance: [governance]

# An asset takes the first sector that fits.
sectors:
  Stablecoin: [stablecoins]
  Currency: [proof-of-work-pow, payment-solutions]
  Smart Contract Platform: [smart-contract-platform]
  DeFi: [decentralized-finance-defi]
  Computing: [depin, oracle, artificial-intelligence]
  Culture & Entertainment: [gaming, non-fungible-tokens-nft]

# An asset takes every tag and every code that fits, in this order.
industry_tags:
  Platform: [smart-contract-platform]
  Decentralized Finance: [decentralized-finance-defi]
  Decentralized Infrastructure: [depin]
ldacs:
  "1030402005": [centralized-exchange-token-cex]
  "1030201005": [decentralized-exchange]

# The exchanges whose USD and USDC pairs count as listings: our name, and CoinGecko's id.
exchanges:
  coinbase: gdax
  kraken: kraken
  bitstamp: bitstamp
  gemini: gemini
  cryptocom: crypto_com
  bitfinex: bitfinex
  bullish: bullish_com
  bybit: bybit_spot
  okx: okex
# Those of them that are open to U.S. customers.
us_exchanges: [coinbase, kraken, bitstamp, gemini, cryptocom]

# Cells of assets.csv to set by hand, by asset.
overrides:
  bitcoin: {sector: Currency, industry_tags: ""}
