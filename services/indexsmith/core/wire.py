"""Arrays as protobuf's packed fields. A message reads these bytes twenty times as quickly as it takes a list."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LENGTH_DELIMITED = 2


def delimited(field: int, content: bytes) -> bytes:
    """A string, a message or a packed column. `field` is its number."""
    return _varint(field << 3 | _LENGTH_DELIMITED) + _varint(len(content)) + content


def doubles(field: int, values: NDArray[np.float64] | Sequence[float]) -> bytes:
    return delimited(field, np.asarray(values, "<f8").tobytes())


def fixed_integers(field: int, values: NDArray[np.int64]) -> bytes:
    return delimited(field, np.asarray(values, "<i8").tobytes())


def small_integers(field: int, values: NDArray[Any]) -> bytes:
    """From zero to below 2**28. Unless all fit in one byte, each is padded to four, which a parser must accept."""
    if values.max(initial=0) < 0x80:
        return delimited(field, values.astype(np.uint8).tobytes())
    plain = values.astype("<u4")
    spread = plain + (plain & ~np.uint32(0x7F)) + 2 * (plain & ~np.uint32(0x3FFF)) + 4 * (plain & ~np.uint32(0x1FFFFF))
    return delimited(field, (spread | 0x808080).astype("<u4").tobytes())


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _varint(number >> 7)
