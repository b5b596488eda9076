"""JSON Lines files."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.grid import Grid, Misfit, cell_text
from indexsmith.ingest.files.limits import CHUNK_CELLS, MAX_JSON_DEPTH, check_field_count
from indexsmith.ingest.files.text import Text

_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]')
_DEPTH_STEPS = {"[": 1, "{": 1, "]": -1, "}": -1}
_NO_OBJECT = "is not a JSON object; JSON Lines has one on each line"
# Numbers stay text, so that a long trade id or a time with nanoseconds loses no digit.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def json_grids(path: Path, text: Text) -> Iterator[Grid]:
    # A key may first appear on the last line.
    keys: dict[str, Any] = {}
    for number, _, record in _records(path, text):
        keys.update(record or {})
        check_field_count(path, number, len(keys))
    records = _records(path, text)
    while chunk := list(islice(records, CHUNK_CELLS // max(1, len(keys)))):
        sound = {number: record for number, _, record in chunk if record is not None}
        cells = ([cell_text(record.get(key)).encode(errors="replace") for record in sound.values()] for key in keys)
        misfits = [Misfit(number, _NO_OBJECT, line.strip()) for number, line, record in chunk if record is None]
        yield Grid(list(keys), [pa.array(column, pa.string()) for column in cells], list(sound), misfits=misfits)


def _records(path: Path, text: Text) -> Iterator[tuple[int, str, dict[str, Any] | None]]:
    for number, line in enumerate(text.lines(), start=1):
        if not line.strip():
            continue
        if line.count("[") + line.count("{") > MAX_JSON_DEPTH and _depth(line) > MAX_JSON_DEPTH:
            raise InputError(f"{path}: row {number}: is nested deeper than the limit of {MAX_JSON_DEPTH} levels")
        try:
            record = _DECODER.decode(line)
        except ValueError:
            record = None
        yield number, line, record if isinstance(record, dict) else None


def _depth(line: str) -> int:
    return max(accumulate(_DEPTH_STEPS.get(token, 0) for token in _STRING_OR_BRACKET.findall(line)))
