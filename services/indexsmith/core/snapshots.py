"""Saves a machine's state: dataclasses of plain values, arrays and protobuf messages."""

from typing import Any, TypeVar

import msgspec
import numpy as np
from google.protobuf.message import Message

State = TypeVar("State")


def encode(state: object) -> bytes:
    return msgspec.msgpack.encode(state, enc_hook=_to_plain)


def decode(data: bytes, kind: type[State]) -> State:
    return msgspec.msgpack.decode(data, type=kind, dec_hook=_from_plain)


def _to_plain(value: object) -> object:
    if isinstance(value, Message):
        return value.SerializeToString()
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    raise TypeError(f"a snapshot cannot hold a {type(value).__name__}")


def _from_plain(kind: Any, plain: Any) -> object:
    if isinstance(plain, bytes):
        return kind.FromString(plain)
    dtype, shape, data = plain
    return np.frombuffer(data, dtype).reshape(shape).copy()
