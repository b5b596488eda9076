# Stand-ins that give the sector indices their universe from April 2026. Imported member lists replace them.
- symbol: CD80
  name: CoinDesk 80 Index (stand-in)
  stand_in: true
  base: {date: 2022-10-04, value: 1000}
  versions:
    - effective_from: 2022-10-04
      source: &source A stand-in, and not the publisher's methodology
      universe: {without_flags: [stablecoin], largest: 250}
      screens:
        - {rule: exclude-flags, flags: [wrapped, pegged, staked, gas]}
        - {rule: not-member-of, index: CD20}
        - {rule: exchanges, minimum: 3}
        - {rule: traded-daily, days: 30, exchanges: 3}
        - {rule: liquidity-rank, days: 90, newcomer: 100, incumbent: 120}
      selection: {count: 80, upper: 60, lower: 100}
      weighting: {method: market-cap, cap: 0.05}
      dates_of: CD20
      pricing: {spot: blended, settlement: blended-settlement}

- symbol: CD100
  name: CoinDesk 100 Index (stand-in)
  stand_in: true
  base: {date: 2022-10-04, value: 1000}
  versions:
    - effective_from: 2022-10-04
      source: *source
      universe: {parent: [CD20, CD80]}
      weighting: {method: market-cap}
