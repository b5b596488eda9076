# The CoinDesk sector indices. SCPX spells out each set of rules, and the others refer to them by name.
- symbol: SCPX
  name: CoinDesk Smart Contract Platform Select Index
  launch_date: 2022-03-15
  # Until then it was reweighted daily, which is not implemented.
  back_tested_before: 2022-06-26
  base: {date: 2022-03-10, value: 1000}
  versions:
    - <<: &opening
        source: &text-2023 CoinDesk Select Sector Indices Methodology (July 2023)
        universe: {largest: 200}
        selection: &median-tests
          method: median-tests
          pool: 20
          days: 30
          newcomer_multiple: 1.2
          screens: [{rule: exchanges, minimum: 3}]
          relax_below: 6
          min_count: 5
          max_count: 10
          min_weight: {newcomer: 0.01, incumbent: 0.008}
          siblings: [SCPX, DFX, CPUS, CCYS, CNES]
        weighting: {method: market-cap}
        schedule:
          <<: &second-business-day
            months: [1, 4, 7, 10]
            business_day: 2
            announce_days_ahead: 14
            reference_business_days_ahead: 2
          weight_business_days_ahead: 2
        pricing: {spot: vwap-60m, settlement: vwap-60m-close}
        monitoring: {min_members: 5, min_exchanges: 3}
      effective_from: 2022-03-10
      screens:
        - {rule: sector, names: [Smart Contract Platform]}
        - &custody {rule: coinbase-custody}
        - &us-access {rule: us-access}
        - &no-memecoins {rule: exclude-flags, flags: [meme]}
        - &traded {rule: trading-days, days: 30, minimum: 1}
      selection: {<<: *median-tests, min_weight: {newcomer: 0.01, incumbent: 0.01}}

    # Incumbents get a lower minimum weight.
    - {effective_from: 2022-07-05, selection: *median-tests}

    # Members must be in CMI, and supplies are locked a week ahead.
    - &december-2022
      effective_from: 2022-12-21
      selection:
        <<: *median-tests
        screens: [{rule: member-of, index: CMI}, {rule: exchanges, minimum: 3}]
      schedule: &quarter-start {<<: *second-business-day, weight_days_ahead: 7}

    # The rates change a month before the rules do, with no reconstitution between.
    - &new-rates
      effective_from: 2026-04-01
      pricing: {spot: blended, settlement: blended-settlement, extended_fallback: true}
      monitoring: {min_members: 5}
      schedule: {<<: *quarter-start, skip: [2026-04-02]}

    - <<: &new-rules
        effective_from: 2026-04-30
        source: &text-2026 Multi Digital Asset Indices Methodology (March 2026)
        universe: {parent: CD100}
        selection:
          method: top-ranks
          newcomer_rank: 8
          min_count: 5
          max_count: 10
          min_weight: {newcomer: 0.01, incumbent: 0.0075}
        schedule:
          months: [1, 4, 7, 10]
          business_day: -1
          announce_days_ahead: 21
          reference: parent
          weight_days_ahead: 7
      screens:
        - rule: industry
          tags: [Platform]
          precedence: &platform-yields
            tag: Platform
            yields_to:
              - Decentralized Infrastructure
              - Decentralized Finance
              - Yield Optimization
              - Yield Farming
              - Yield Optimization (Yield Farming)
        - *no-memecoins
        - *custody

- symbol: DFX
  name: CoinDesk DeFi Select Index
  launch_date: 2021-07-19
  # It had rules of its own up to the reconstitution of July 2022, for which the later ones stand in.
  back_tested_before: 2022-07-06
  base: {date: 2021-05-10, value: 1000}
  versions:
    - <<: *opening
      effective_from: 2021-05-10
      screens: [{rule: sector, names: [DeFi, Decentralized Finance]}, *custody, *us-access, *no-memecoins, *traded]
    - *december-2022
    - *new-rates
    - <<: *new-rules
      screens:
        - rule: industry
          tags: [Decentralized Finance, Yield Optimization, Yield Farming, Yield Optimization (Yield Farming)]
          precedence: *platform-yields
        - *no-memecoins
        - *custody

- symbol: CPUS
  name: CoinDesk Infrastructure Select Index
  launch_date: 2022-08-30
  base: {date: 2022-07-18, value: 1000}
  versions:
    - <<: *opening
      effective_from: 2022-07-18
      name: CoinDesk Computing Select Index
      screens: [{rule: sector, names: [Computing]}, *custody, *us-access, *no-memecoins, *traded]
    - *december-2022
    - {<<: *new-rates, name: null}
    - <<: *new-rules
      screens:
        - {rule: industry, tags: [Decentralized Infrastructure], precedence: *platform-yields}
        - *no-memecoins
        - *custody

- symbol: CCYS
  name: CoinDesk Currency Select Index
  launch_date: 2022-08-30
  base: {date: 2022-07-18, value: 1000}
  versions:
    - <<: *opening
      effective_from: 2022-07-18
      screens: [{rule: sector, names: [Currency]}, *custody, *us-access, *no-memecoins, *traded]
    - *december-2022

- symbol: CNES
  name: CoinDesk Culture & Entertainment Select Index
  launch_date: 2022-08-30
  base: {date: 2022-07-18, value: 1000}
  versions:
    - <<: *opening
      effective_from: 2022-07-18
      screens:
        [{rule: sector, names: [Culture & Entertainment, Culture and Entertainment]}, *custody, *us-access, *no-memecoins, *traded]
    - *december-2022

- symbol: SCPXC
  name: CoinDesk Smart Contract Platform Select Capped Index
  launch_date: 2025-02-12
  base: {date: 2022-03-10, value: 1000}
  versions:
    - effective_from: 2022-03-10
      source: *text-2026
      universe: {parent: SCPX}
      weighting: {method: market-cap, cap: 0.30}

- symbol: SCPXX
  name: CoinDesk Smart Contract Platform Select ex ETH Index
  launch_date: 2022-03-15
  back_tested_before: 2022-06-26
  base: {date: 2022-03-10, value: 1000}
  versions:
    - effective_from: 2022-03-10
      source: *text-2023
      universe: {parent: SCPX}
      screens: [{rule: exclude-assets, assets: [{id: ethereum, symbol: ETH}]}]
      weighting: {method: market-cap}
    - {effective_from: 2026-04-30, source: *text-2026}

- symbol: CCYX
  name: CoinDesk Currency Select Ex Bitcoin Index
  launch_date: 2022-08-30
  base: {date: 2022-07-18, value: 1000}
  versions:
    - effective_from: 2022-07-18
      source: *text-2023
      universe: {parent: CCYS}
      screens: [{rule: exclude-assets, assets: [{id: bitcoin, symbol: BTC}]}]
      weighting: {method: market-cap}

# CCYS stands first, as CMIS keeps its dates and rates when three of the five change theirs.
- symbol: CMIS
  name: CoinDesk Market Select Index
  launch_date: 2022-12-22
  base: {date: 2022-07-18, value: 1000}
  versions:
    - effective_from: 2022-07-18
      source: *text-2023
      universe: {parent: [CCYS, CNES, CPUS, DFX, SCPX]}
      weighting: {method: market-cap}
