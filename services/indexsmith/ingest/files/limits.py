"""How large a file may be. Each limit is far above real data, and stops a damaged file from using up the memory."""

from pathlib import Path

from indexsmith.core.errors import InputError

MIB = 1 << 20
MAX_LINE_LENGTH = 1_000_000
MAX_FIELDS = 2_000
MAX_JSON_DEPTH = 20
# Market data packs to between a third and a thirtieth of its size.
MAX_EXPANSION = 200
ALWAYS_UNPACKED_BYTES = 64 * MIB
MAX_SHEET_ROWS = 1 << 20
# For files that are read whole. A row of any kind but daily and trades becomes a message of its own.
MAX_MARKET_ROWS = 50_000_000
MAX_REFERENCE_ROWS = 2_000_000
# How much of a file is held as Python objects at one time.
CHUNK_CELLS = 140_000


def check_unpacked_size(path: Path, unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * packed_bytes):
        limit = f"{ALWAYS_UNPACKED_BYTES // MIB} MiB and {MAX_EXPANSION} times its size"
        raise InputError(f"{path}: unpacks to more than the limit of {limit}; if it is sound, give it as plain CSV")


def check_field_count(path: Path, row: int, count: int) -> None:
    if count > MAX_FIELDS:
        raise InputError(f"{path}: row {row}: has more than the limit of {MAX_FIELDS:,} fields")
