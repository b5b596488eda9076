"""The `actions` file: what happens between reconstitutions."""

from collections.abc import Sequence
from functools import partial

from indexsmith.core.actions import ACTION_NAMES, key_of, time_of
from indexsmith.ingest.actions import fault_in_action, misfit_with
from indexsmith.ingest.files.records import Parsers, distinct, read_columns
from indexsmith.ingest.files.table import Table
from indexsmith.ingest.files.values import parse_boolean, parse_date, parse_name, parse_optional_date, parse_time_ns
from indexsmith.methodology.definition import Catalogue
from indexsmith.v1.action_pb2 import Action

_KINDS = {name: number for number, name in ACTION_NAMES.items()}


def _parse_kind(text: str) -> int:
    if text.lower() not in _KINDS:
        raise ValueError(f"is not one of: {' '.join(_KINDS)}")
    return _KINDS[text.lower()]


_PARSERS: Parsers = {
    "action": _parse_kind,
    "date": lambda text: parse_date(text).isoformat(),
    "time": lambda text: parse_time_ns(text) if text else 0,
    "index": str.upper,
    "asset": lambda text: text and parse_name(text),
    "new_asset": lambda text: text and parse_name(text),
    "rule": str.lower,
    "until": parse_optional_date,
    "new_date": parse_optional_date,
    "reason": str,
    "withdrawn": parse_boolean,
}


def read_actions(tables: Sequence[Table], catalogue: Catalogue | None) -> list[Action]:
    """In order of time, and then of kind, so that the order of the rows changes nothing."""
    found = distinct(tables, partial(_rows, catalogue), lambda row: (key_of(row),), "gives this action other terms")
    return sorted(found, key=lambda action: (time_of(action), action.kind))


def _rows(catalogue: Catalogue | None, table: Table) -> list[Action]:
    # A misspelt price or index would pass as none, and the action would do something else.
    if table.ignored_columns:
        table.fail_header(f"an actions file has no column {table.ignored_columns[0]!r}; remarks go in reason")
    actions = []
    for position, row in enumerate(read_columns(table, _PARSERS, numbers=["ratio", "price", "supply", "weight"])):
        action = Action(kind=row.pop("action"), time_ns=row.pop("time", 0), **row)
        if fault := fault_in_action(action) or (catalogue and misfit_with(action, catalogue)):
            table.fail(position, f"'{ACTION_NAMES[action.kind]}' {fault}")
        actions.append(action)
    return actions
