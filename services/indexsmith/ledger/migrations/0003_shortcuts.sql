-- So that the frequent questions do not read the whole history. No row changes.
-- The projections keep only maxima, which a repeated insert cannot alter.

ALTER TABLE events_log ADD INDEX IF NOT EXISTS by_kind kind TYPE set(0),
    ADD INDEX IF NOT EXISTS by_time occurred_at TYPE minmax, ADD INDEX IF NOT EXISTS by_recording recorded_at TYPE minmax;

ALTER TABLE deliveries_log MODIFY SETTING deduplicate_merge_projection_mode = 'rebuild';
ALTER TABLE deliveries_log ADD PROJECTION IF NOT EXISTS ends (
    SELECT topic, partition, stream, max(offset), max(sequence) GROUP BY topic, partition, stream);

ALTER TABLE levels_log MODIFY SETTING deduplicate_merge_projection_mode = 'rebuild';
ALTER TABLE levels_log ADD PROJECTION IF NOT EXISTS ends (SELECT series, max(time) GROUP BY series);

-- For the rows that are there already. These go on in the background, and answers are the same meanwhile.
ALTER TABLE events_log MATERIALIZE INDEX by_kind, MATERIALIZE INDEX by_time, MATERIALIZE INDEX by_recording;
ALTER TABLE deliveries_log MATERIALIZE PROJECTION ends;
ALTER TABLE levels_log MATERIALIZE PROJECTION ends;

-- It reads only the events of its own kind.
CREATE OR REPLACE VIEW constituent_changes_known_at AS SELECT * FROM constituent_changes
WHERE (stream, sequence) IN (
    SELECT stream, sequence FROM events_log
    WHERE kind = 'rebalance' AND recorded_at <= parseDateTime64BestEffort({at:String}, 9, 'UTC'))
AND concat(stream, '/', toString(sequence)) NOT IN (
    SELECT superseded FROM supersessions WHERE known_at <= parseDateTime64BestEffort({at:String}, 9, 'UTC'));
