-- Rows are only ever inserted, into the *_log tables. Queries read the views, which hide a repeated insert.
-- Each key ends in the digest of the row's event, so only equal rows merge: nothing is overwritten.
-- stream and sequence name that event, and position is the row's place in it.

CREATE TABLE IF NOT EXISTS events_log (
    kind LowCardinality(String),
    run LowCardinality(String),
    occurred_at DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    recorded_at DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    cause String CODEC(ZSTD),
    supersedes String,
    -- The event as protobuf, less the columns that stand in trades, market_days, venue_volumes and rates.
    body String CODEC(ZSTD),
    software LowCardinality(String),
    stored_at DateTime64(3, 'UTC') DEFAULT now64(3) CODEC(Delta, ZSTD),
    stream LowCardinality(String),
    sequence UInt64 CODEC(Delta, ZSTD),
    position UInt32 CODEC(Delta, ZSTD),
    digest UInt64 CODEC(ZSTD)
) ENGINE = ReplacingMergeTree ORDER BY (stream, sequence, position, digest);
CREATE VIEW IF NOT EXISTS events AS SELECT concat(stream, '/', toString(sequence)) AS id, * FROM events_log FINAL;

-- Where each event stood on each topic. For an inbox, this is the order in which its machine read.
CREATE TABLE IF NOT EXISTS deliveries_log (
    topic LowCardinality(String),
    partition UInt32,
    offset UInt64 CODEC(Delta, ZSTD),
    stream LowCardinality(String),
    sequence UInt64 CODEC(Delta, ZSTD)
) ENGINE = ReplacingMergeTree ORDER BY (topic, partition, offset, stream, sequence);
CREATE VIEW IF NOT EXISTS deliveries AS SELECT * FROM deliveries_log FINAL;

CREATE TABLE IF NOT EXISTS trades_log (
    time DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    exchange LowCardinality(String),
    base LowCardinality(String),
    quote LowCardinality(String),
    asset LowCardinality(String),
    price Float64 CODEC(ZSTD),
    quantity Float64 CODEC(ZSTD),
    trade_id String CODEC(ZSTD),
    stream LowCardinality(String),
    sequence UInt64 CODEC(Delta, ZSTD),
    position UInt32 CODEC(Delta, ZSTD),
    digest UInt64 CODEC(ZSTD),
    INDEX by_time time TYPE minmax
) ENGINE = ReplacingMergeTree ORDER BY (stream, sequence, position, digest);
CREATE VIEW IF NOT EXISTS trades AS SELECT * FROM trades_log FINAL;

CREATE TABLE IF NOT EXISTS market_days_log (
    date Date32,
    asset LowCardinality(String),
    price Float64,
    market_cap Float64,
    supply Float64,
    volume_usd Float64,
    stream LowCardinality(String),
    sequence UInt64 CODEC(Delta, ZSTD),
    position UInt32 CODEC(Delta, ZSTD),
    digest UInt64 CODEC(ZSTD)
) ENGINE = ReplacingMergeTree ORDER BY (stream, sequence, position, digest);
CREATE VIEW IF NOT EXISTS market_days AS SELECT * FROM market_days_log FINAL;

CREATE TABLE IF NOT EXISTS venue_volumes_log (
    date Date32,
    asset LowCardinality(String),
    exchange LowCardinality(String),
    volume_usd Float64,
    stream LowCardinality(String),
    sequence UInt64 CODEC(Delta, ZSTD),
    position UInt32 CODEC(Delta, ZSTD),
    digest UInt64 CODEC(ZSTD)
) ENGINE = ReplacingMergeTree ORDER BY (stream, sequence, position, digest);
CREATE VIEW IF NOT EXISTS venue_volumes AS SELECT * FROM venue_volumes_log FINAL;

CREATE TABLE IF NOT EXISTS rates_log (
    time DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    method LowCardinality(String),
    asset LowCardinality(String),
    rate Float64 CODEC(ZSTD),
    status LowCardinality(String),
    revision UInt32,
    stream LowCardinality(String),
    sequence UInt64 CODEC(Delta, ZSTD),
    position UInt32 CODEC(Delta, ZSTD),
    digest UInt64 CODEC(ZSTD),
    INDEX by_time time TYPE minmax
) ENGINE = ReplacingMergeTree ORDER BY (stream, sequence, position, digest);
CREATE VIEW IF NOT EXISTS rates AS SELECT * FROM rates_log FINAL;

CREATE TABLE IF NOT EXISTS levels_log (
    series LowCardinality(String),
    time DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    index_symbol LowCardinality(String),
    level Float64,
    published String CODEC(ZSTD),
    divisor Float64,
    flags Array(LowCardinality(String)),
    revision UInt32,
    composition_id LowCardinality(String),
    stream LowCardinality(String),
    sequence UInt64 CODEC(Delta, ZSTD),
    position UInt32 CODEC(Delta, ZSTD),
    digest UInt64 CODEC(ZSTD),
    INDEX by_sequence sequence TYPE minmax
) ENGINE = ReplacingMergeTree ORDER BY (series, time, stream, sequence, position, digest);
CREATE VIEW IF NOT EXISTS levels AS SELECT * FROM levels_log FINAL;

CREATE TABLE IF NOT EXISTS decisions_log (
    index_symbol LowCardinality(String),
    effective_date Date32,
    asset LowCardinality(String),
    outcome LowCardinality(String),
    rule LowCardinality(String),
    detail String CODEC(ZSTD),
    stream LowCardinality(String),
    sequence UInt64 CODEC(Delta, ZSTD),
    position UInt32 CODEC(Delta, ZSTD),
    digest UInt64 CODEC(ZSTD)
) ENGINE = ReplacingMergeTree ORDER BY (stream, sequence, position, digest);
CREATE VIEW IF NOT EXISTS decisions AS SELECT * FROM decisions_log FINAL;

CREATE TABLE IF NOT EXISTS constituents_log (
    index_symbol LowCardinality(String),
    effective_date Date32,
    asset LowCardinality(String),
    weight Float64,
    price Float64,
    supply Float64,
    adjustment_factor Float64,
    stream LowCardinality(String),
    sequence UInt64 CODEC(Delta, ZSTD),
    position UInt32 CODEC(Delta, ZSTD),
    digest UInt64 CODEC(ZSTD)
) ENGINE = ReplacingMergeTree ORDER BY (stream, sequence, position, digest);
CREATE VIEW IF NOT EXISTS constituents AS SELECT * FROM constituents_log FINAL;

CREATE TABLE IF NOT EXISTS constituent_changes_log (
    index_symbol LowCardinality(String),
    time DateTime64(9, 'UTC') CODEC(Delta, ZSTD),
    asset LowCardinality(String),
    change LowCardinality(String),
    units_before Float64,
    units_after Float64,
    price Float64,
    divisor_before Float64,
    divisor_after Float64,
    stream LowCardinality(String),
    sequence UInt64 CODEC(Delta, ZSTD),
    position UInt32 CODEC(Delta, ZSTD),
    digest UInt64 CODEC(ZSTD)
) ENGINE = ReplacingMergeTree ORDER BY (stream, sequence, position, digest);
CREATE VIEW IF NOT EXISTS constituent_changes AS SELECT * FROM constituent_changes_log FINAL;
