# The children of CD20. They take its dates and its rates.
- symbol: CD20XB
  name: CoinDesk 20 ex Bitcoin Index
  launch_date: 2025-11-24
  base: {date: 2022-10-04, value: 1000}
  versions:
    - <<: &first
        effective_from: 2022-04-04
        source: Multi Digital Asset Indices Methodology (March 2026)
      universe: {parent: CD20}
      screens:
        - &without-bitcoin {rule: exclude-assets, assets: [{id: bitcoin, symbol: BTC}]}
      weighting: {method: proportional, of: CD20}

- symbol: CD10
  name: CoinDesk 10 Index
  launch_date: 2025-07-10
  base: {date: 2022-10-04, value: 1000}
  versions:
    - <<: *first
      universe: {parent: CD20}
      selection: {count: 10, upper: 8, lower: 12}
      weighting: {method: market-cap}

- symbol: CD10C
  name: CoinDesk 10 Capped Index
  launch_date: 2025-07-10
  base: {date: 2022-10-04, value: 1000}
  versions:
    - <<: *first
      universe: {parent: CD10}
      weighting: {method: market-cap, largest_cap: 0.30, cap: 0.20}

- symbol: CD10CXB
  name: CoinDesk 10 Capped ex Bitcoin Index
  launch_date: 2025-09-16
  base: {date: 2022-10-04, value: 1000}
  versions:
    - <<: *first
      universe: {parent: CD10}
      screens: [*without-bitcoin]
      weighting: {method: proportional, of: CD10C}

# Up to and including the close of 2025-06-30 CD5 followed the DLCS rules, for which the later ones stand in.
- symbol: CD5
  name: CoinDesk 5 Index
  launch_date: 2022-06-16
  back_tested_before: 2025-07-01
  base: {date: 2022-04-04, value: 1000}
  versions:
    - <<: *first
      name: CoinDesk Large Cap Index
      universe: {parent: CD20}
      selection: {count: 5, upper: 4, lower: 6}
      weighting: {method: market-cap}
    - {effective_from: 2025-06-05, name: null}

- symbol: CD5E
  name: CoinDesk 5 Equal Weight Index
  launch_date: 2025-07-10
  base: {date: 2022-04-04, value: 1000}
  versions:
    - <<: *first
      universe: {parent: CD5}
      weighting: {method: equal}
