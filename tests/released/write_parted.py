"""Writes the messages of a snapshot whose segments are apart, as this version saves them."""

import lzma

import msgspec

from indexsmith.ingest import numbered_trades
from indexsmith.runtime.kafka import snapshot_topic
from tests.test_snapshot_topic import RELEASED, ingest_after

if __name__ == "__main__":
    numbered_trades._SEGMENT_ROWS, snapshot_topic._MAX_WHOLE_SEGMENTS = 1, 0
    values = [value for _, value in snapshot_topic.take_snapshot(ingest_after(3)).messages("ingest")]
    with RELEASED.open("xb") as file:
        file.write(lzma.compress(msgspec.msgpack.encode(values)))
