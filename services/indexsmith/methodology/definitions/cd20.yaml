symbol: CD20
name: CoinDesk 20 Index
launch_date: 2024-01-12
base: {date: 2022-10-04, value: 1000}
versions:
  # The publisher's back-test: size alone, with a count that grows with the market.
  - effective_from: 2017-12-29
    source: CoinDesk 20 Index Methodology (January 2025), Appendix 1
    universe: {parent: CMI}
    selection: {count: 5, upper: 4, lower: 6}
    weighting: {method: market-cap, largest_cap: 0.50, cap: 0.25}
    schedule: {months: [1, 4, 7, 10], business_day: 2, skip: [2018-01-03]}
    pricing: {spot: blended, settlement: blended-settlement}
  - effective_from: 2020-01-03
    selection: {count: 10, upper: 8, lower: 12}
    weighting: {method: market-cap, largest_cap: 0.40, cap: 0.20}
  - effective_from: 2021-01-05
    selection: {count: 20, upper: 15, lower: 25}
    weighting: {method: market-cap, largest_cap: 0.30, cap: 0.20}

  # The main rules, on the first calendar.
  - effective_from: 2022-10-04
    source: CoinDesk 20 Index Methodology (January 2025), with the prior treatments of Appendix 3
    screens:
      - {rule: exclude-flags, flags: [wrapped, pegged, staked, gas, security]}
      - {rule: exchanges, minimum: 3}
      - {rule: listing-age, days: 90}
      - {rule: us-access}
      - {rule: traded-daily, days: 30, exchanges: 3}
      - {rule: liquidity-rank, days: 90, newcomer: 40, incumbent: 50}
    schedule:
      months: [1, 4, 7, 10]
      business_day: 2
      announce_days_ahead: 14
      reference_business_days_ahead: 2
      weight_days_ahead: 7
      skip: [2025-01-03]

  # Memecoins and privacy tokens are barred.
  - effective_from: 2024-07-02
    screens:
      - {rule: exclude-flags, flags: [wrapped, pegged, staked, gas, meme, privacy, security]}
      - {rule: exchanges, minimum: 3}
      - {rule: listing-age, days: 90}
      - {rule: us-access}
      - {rule: traded-daily, days: 30, exchanges: 3}
      - {rule: liquidity-rank, days: 90, newcomer: 40, incumbent: 50}

  # Its own universe, and reconstitutions at the end of the month.
  - effective_from: 2025-01-31
    source: CoinDesk 20 Index Methodology (January 2025)
    universe: {without_flags: [stablecoin], largest: 250}
    schedule:
      months: [1, 4, 7, 10]
      business_day: -1
      announce_days_ahead: 28
      reference_business_days_ahead: 2
      weight_days_ahead: 7
