"""Takes at once the trades of each market that simply goes on from where its tape ends."""

from collections.abc import Mapping

import msgspec
import numpy as np
from numpy.typing import NDArray

from indexsmith.core.trade_arrays import TradeArrays
from indexsmith.ingest.live.tape import Tape
from indexsmith.ingest.repeats import NUMBER_LIMIT
from indexsmith.ingest.venues.bursts import Columns

_ID_BYTES = 8


def take_runs(
    trades: Columns, tapes: Mapping[str, Tape], are_counted: bool, earliest_ns: int, now_ns: int
) -> tuple[TradeArrays, NDArray[np.bool_]]:
    """Those trades, and which they are. A market with a repeat, a gap or an old trade is left whole."""
    pairs, codes = trades.pairs
    order, sizes = np.argsort(codes.astype(np.min_scalar_type(len(pairs))), kind="stable"), np.bincount(codes)
    ids, times_ns, starts = trades.ids[order], trades.times_ns[order], sizes.cumsum() - sizes
    steps = np.diff(ids, prepend=0)
    steps[starts] = 1
    is_regular = (steps == 1 if are_counted else steps > 0) & (times_ns > earliest_ns) & (ids < NUMBER_LIMIT)
    is_taken = np.logical_and.reduceat(is_regular, starts).tolist()
    latest_ns = np.minimum(np.maximum.reduceat(times_ns, starts), now_ns)

    markets, id_bytes, time_bytes = [("", "", "", "")] * len(pairs), ids.tobytes(), times_ns.tobytes()
    runs = (each.tolist() for each in (ids[starts], latest_ns, starts * _ID_BYTES, (starts + sizes) * _ID_BYTES))
    for code, (pair, first, time_ns, start, end) in enumerate(zip(pairs, *runs, strict=True)):
        tape = tapes.get(pair)
        if not (is_taken[code] and tape and first > tape.highest and (not are_counted or first - 1 == tape.last_id)):
            is_taken[code] = False
            continue
        markets[code] = tape.names
        tape.remember_rising(id_bytes[start:end], time_bytes[start:end])
        if are_counted:
            tape.last_id, tape.last_time_ns = tape.highest, max(tape.last_time_ns, time_ns)

    texts = msgspec.json.encode(trades.ids.tolist())[1:-1].decode().split(",")
    every = TradeArrays(markets, codes, *trades[2:5], np.fromiter(texts, object, len(texts)))
    rows = np.array(is_taken)[codes]
    return every if all(is_taken) else every.take(rows), rows
