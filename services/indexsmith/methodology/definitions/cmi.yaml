symbol: CMI
name: CoinDesk Market Index (stand-in)
stand_in: true
base: {date: 2022-08-29, value: 1000}
versions:
  - effective_from: 2017-12-29
    source: A stand-in that gives CD20 its universe before 2025, and not the publisher's methodology
    universe: {without_flags: [stablecoin], min_exchanges: 2, largest: 250}
    weighting: {method: market-cap}
    # CD20's dates of those years, so that the parent selects first and from the same data.
    schedule:
      months: [1, 4, 7, 10]
      business_day: 2
      announce_days_ahead: 14
      reference_business_days_ahead: 2
      weight_days_ahead: 7
    pricing: {spot: blended, settlement: blended-settlement}
