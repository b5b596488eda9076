"""Frames that came together. A busy stream's trades are read as columns, in a fifth of the time."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import count
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from indexsmith.core.times import EARLIEST_NS, LATEST_NS
from indexsmith.ingest.checks import LARGEST, SMALLEST
from indexsmith.ingest.live.rest import SHAPE_ERRORS

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Frame = str | bytes
# Left to `int`, as the decoder would read "1e3" or "7.0" by way of a float.
Whole = int | str


class Plain(msgspec.Struct, gc=False):
    """A frame that holds trades in the usual form, or a part of one."""


class Columns(NamedTuple):
    """Of some plain frames."""

    # Each distinct pair, and each trade's position among those.
    pairs: tuple[list[str], Integers]
    ids: Integers
    times_ns: Integers
    prices: Floats
    quantities: Floats
    # How many of the trades each frame has.
    counts: list[int] | int = 1


def read_plain(
    frames: Sequence[Frame], form: type[Plain], columns_of: Callable[[list[Any]], Columns]
) -> tuple[Columns, Integers] | None:
    """The trades of the frames that have this form, and each one's frame. None if any of those is unsound."""
    if set(map(type, frames)) != {str}:
        # Only a text frame is known to be UTF-8 in the fields that are skipped.
        return None
    decode, plain, places = _decoder(form), [], []
    for place, frame in enumerate(frames):
        try:
            plain.append(decode(frame))
        except (msgspec.DecodeError, *SHAPE_ERRORS):
            continue
        places.append(place)
    try:
        found = columns_of(plain)
    except SHAPE_ERRORS:
        return None
    figures = np.concatenate([found.prices, found.quantities])
    is_sound = len(figures) and figures.min() >= SMALLEST and figures.max() <= LARGEST and found.ids.min() >= 0
    if not (is_sound and found.times_ns.min() >= EARLIEST_NS and found.times_ns.max() < LATEST_NS):
        return None
    return found, np.repeat(places, found.counts)


@cache
def _decoder(form: type[Plain]) -> Callable[[Frame], Any]:
    """It reads a price from a string too."""
    return msgspec.json.Decoder(form, strict=False).decode


def pairs_of(rows: list[Any], field: str, prefix: str = "") -> tuple[list[str], Integers]:
    numbers = defaultdict[str, int](count().__next__)
    codes = np.fromiter(map(numbers.__getitem__, _each(rows, field)), np.int64, len(rows))
    return [each.removeprefix(prefix) for each in numbers], codes


def integers_of(rows: list[Any], field: str) -> Integers:
    return np.fromiter(map(int, _each(rows, field)), np.int64, len(rows))


def floats_of(rows: list[Any], field: str) -> Floats:
    return np.fromiter(_each(rows, field), np.float64, len(rows))


def epoch_times_of(rows: list[Any], field: str, unit_ns: int) -> Integers:
    """Clipped first, as one that overflowed could land in range."""
    times_ns: Integers = integers_of(rows, field).clip(0, LATEST_NS // unit_ns) * unit_ns
    return times_ns


def iso_times_of(rows: list[Any], field: str) -> Integers:
    texts = pa.array(list(_each(rows, field)), pa.string())
    if (pc.min(pc.binary_length(texts)).as_py() or 0) < len("2025-01-31T21:00:00Z"):
        raise ValueError("Arrow would take a time that has only an hour")
    times_ns: Integers = texts.cast(pa.timestamp("ns", "UTC")).to_numpy().view(np.int64)
    return times_ns


def _each(rows: list[Any], field: str) -> Iterator[Any]:
    return map(attrgetter(field), rows)
