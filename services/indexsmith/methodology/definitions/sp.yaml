# The S&P Digital Market Indices. SPCBDM spells out the shared rules, and the others refer to them by name.
- symbol: SPCBDM
  name: S&P Cryptocurrency Broad Digital Market Index
  launch_date: 2021-07-13
  base: {date: 2017-02-28, value: 100}
  versions:
    - <<: &standalone
        <<: &common
          source: S&P Digital Market Indices Methodology (February 2023)
          weighting: {method: market-cap, supply_on: reference}
        schedule:
          <<: &third-friday {months: [3, 6, 9, 12], friday: 3, announce_days_ahead: 7, reference: month-end}
          weight_on_reference: true
        pricing: &new-york {spot: principal-market, settlement: principal-market-close, days: weekdays}
      effective_from: 2017-02-28
      screens:
        - {rule: exclude-flags, flags: [stablecoin, pegged, wrapped, staked]}
        - &listed {rule: exchanges, minimum: 1}
        - &seasoned {rule: listing-age, months: 3}
        - &traded {rule: trading-days, months: 3, minimum: 60}
        - &sized {rule: min-market-cap, newcomer: 10_000_000, incumbent: 8_000_000}
        - &liquid {rule: min-volume, months: 3, newcomer: 100_000, incumbent: 80_000}
        - &documented {rule: white-paper}
      size_classes:
        price_days: 7
        buffer: 0.2
        large_volume_months: 3
        large_min_volume: 1_000_000
        large_min_exchanges: 3

- symbol: SPBTC
  name: S&P Bitcoin Index
  launch_date: 2021-05-03
  base: {date: 2014-01-01, value: 100}
  versions:
    - <<: *standalone
      effective_from: 2014-01-01
      screens:
        [{rule: only-assets, assets: [{id: bitcoin, symbol: BTC}]}, *listed, *seasoned, *traded, *sized, *liquid, *documented]

- symbol: SPETH
  name: S&P Ethereum Index
  launch_date: 2021-05-03
  base: {date: 2016-04-04, value: 100}
  versions:
    - <<: *standalone
      effective_from: 2016-04-04
      screens:
        [{rule: only-assets, assets: [{id: ethereum, symbol: ETH}]}, *listed, *seasoned, *traded, *sized, *liquid, *documented]

- symbol: SPBTCCC
  name: S&P Bitcoin Index (CET Close)
  launch_date: 2022-02-04
  base: {date: 2014-01-03, value: 100}
  versions:
    - <<: *common
      effective_from: 2014-01-03
      universe: {parent: SPBTC}
      pricing: &zurich {<<: *new-york, close: zurich, holidays: [nyse, six, liechtenstein]}

- symbol: SPETHCC
  name: S&P Ethereum Index (CET Close)
  launch_date: 2022-02-04
  base: {date: 2016-04-04, value: 100}
  versions:
    - <<: *common
      effective_from: 2016-04-04
      universe: {parent: SPETH}
      pricing: *zurich

- symbol: SPCMC
  name: S&P Cryptocurrency MegaCap Index
  launch_date: 2021-05-03
  base: {date: 2017-02-28, value: 100}
  versions:
    - <<: *common
      effective_from: 2017-02-28
      universe: {parent: [SPBTC, SPETH]}

- symbol: SPCBLC
  name: S&P Cryptocurrency LargeCap Index
  launch_date: 2021-07-13
  base: {date: 2017-02-28, value: 100}
  versions:
    - <<: *common
      effective_from: 2017-02-28
      universe: {parent: SPCBDM}
      screens: [{rule: size-class, index: SPCBDM, classes: [large]}]

- symbol: SPCBXL
  name: S&P Cryptocurrency BDM Ex-LargeCap Index
  launch_date: 2021-07-13
  base: {date: 2017-02-28, value: 100}
  versions:
    - <<: *common
      effective_from: 2017-02-28
      universe: {parent: SPCBDM}
      screens: [{rule: size-class, index: SPCBDM, classes: [mid, small]}]

- symbol: SPCBXM
  name: S&P Cryptocurrency BDM Ex-MegaCap Index
  launch_date: 2021-07-13
  base: {date: 2017-02-28, value: 100}
  versions:
    - <<: *common
      effective_from: 2017-02-28
      universe: {parent: SPCBDM}
      screens: [{rule: not-member-of, index: SPCMC}]

- symbol: SPCLXM
  name: S&P Cryptocurrency LargeCap Ex-MegaCap Index
  launch_date: 2021-07-13
  base: {date: 2017-12-18, value: 100}
  versions:
    - <<: *common
      effective_from: 2017-12-18
      universe: {parent: SPCBLC}
      screens: [{rule: not-member-of, index: SPCMC}]

- symbol: SPCC5U
  name: S&P Cryptocurrency Top 5 Index
  launch_date: 2023-02-16
  base: {date: 2018-03-16, value: 1000}
  versions:
    - <<: *common
      effective_from: 2018-03-16
      universe: {parent: SPCBDM}
      screens: &investable
        - {rule: min-volume, months: 3, newcomer: 1_000_000, incumbent: 500_000}
        - {rule: custodians, minimum: 2}
      selection: &top-5 {count: 5, upper: 4, lower: 6}

- symbol: SPCC10U
  name: S&P Cryptocurrency Top 10 Index
  launch_date: 2023-02-16
  base: {date: 2018-03-16, value: 1000}
  versions:
    - <<: *common
      effective_from: 2018-03-16
      universe: {parent: SPCBDM}
      screens: *investable
      selection: &top-10 {count: 10, upper: 8, lower: 12}

- symbol: SPCC10S
  name: S&P Cryptocurrency Top 10 Index (Singapore Close)
  launch_date: 2022-09-20
  base: {date: 2018-03-16, value: 1000}
  versions:
    - <<: *common
      effective_from: 2018-03-16
      universe: {parent: SPCBDM}
      screens: *investable
      selection: *top-10
      pricing: {<<: *new-york, close: singapore}

- symbol: SPCC5
  name: S&P Cryptocurrency Top 5 Equal Weight Index
  launch_date: 2022-01-31
  base: {date: 2018-03-16, value: 1000}
  versions:
    - <<: *common
      effective_from: 2018-03-16
      universe: {parent: SPCBDM}
      screens: *investable
      selection: *top-5
      weighting: &equal {method: equal, supply_on: reference}
      schedule: &priced-a-week-ahead {<<: *third-friday, weight_days_ahead: 7}

- symbol: SPCC10
  name: S&P Cryptocurrency Top 10 Equal Weight Index
  launch_date: 2022-01-31
  base: {date: 2018-03-16, value: 1000}
  versions:
    - <<: *common
      effective_from: 2018-03-16
      universe: {parent: SPCBDM}
      screens: *investable
      selection: *top-10
      weighting: *equal
      schedule: *priced-a-week-ahead

- symbol: SPCFI
  name: S&P Cryptocurrency Financials Index
  launch_date: 2023-01-19
  base: {date: 2017-12-15, value: 100}
  versions:
    - <<: *common
      effective_from: 2017-12-15
      universe: {parent: SPCBDM}
      screens: [{rule: ldacs, any_of: [103020, 103040]}]

- symbol: SPCDEFI
  name: S&P Cryptocurrency DeFi Index
  launch_date: 2023-01-19
  base: {date: 2017-12-15, value: 100}
  versions:
    - <<: *common
      effective_from: 2017-12-15
      universe: {parent: SPCBDM}
      screens:
        - {rule: require-flags, flags: [governance]}
        - rule: ldacs
          none_of: [1030402005]
          any_of:
            [1030200580, 1030201005, 1030203003, 1030203005,
             1030401005, 1030402010, 1030402015, 1030402020, 1030402030, 1030402033, 1030402035]

- symbol: SPCFI15
  name: S&P Cryptocurrency Financials Top 15 Index
  launch_date: 2023-01-19
  base: {date: 2020-12-18, value: 1000}
  versions:
    - <<: *common
      effective_from: 2020-12-18
      universe: {parent: SPCFI}
      screens: *investable
      selection: &top-15 {count: 15, upper: 12, lower: 18}

- symbol: SPCDF15
  name: S&P Cryptocurrency DeFi Top 15 Index
  launch_date: 2023-01-19
  base: {date: 2020-12-18, value: 1000}
  versions:
    - <<: *common
      effective_from: 2020-12-18
      universe: {parent: SPCDEFI}
      screens: *investable
      selection: *top-15
