"""The `members` file: an index's members as its publisher lists them."""

from collections.abc import Sequence
from itertools import groupby

from indexsmith.ingest.files.records import Parsers, read_columns, warn_of_unread_columns
from indexsmith.ingest.files.table import Table
from indexsmith.ingest.files.values import parse_date, parse_name, parse_optional_date
from indexsmith.methodology.definition import Catalogue
from indexsmith.v1.facts_pb2 import MemberList

_PARSERS: Parsers = {
    "index": lambda text: parse_name(text).upper(),
    "effective_date": lambda text: parse_date(text).isoformat(),
    "known_from": parse_optional_date,
    "asset": parse_name,
}


def read_member_lists(tables: Sequence[Table], warnings: list[str], catalogue: Catalogue | None) -> list[MemberList]:
    warn_of_unread_columns(tables, warnings)
    members = set()
    for table in tables:
        for position, row in enumerate(read_columns(table, _PARSERS)):
            if catalogue is not None and (row["index"] not in catalogue or catalogue[row["index"]].is_series):
                table.fail(position, f"index {row['index']!r} is not an index of the catalogue")
            members.add((row["index"], row["effective_date"], row.get("known_from", ""), row["asset"]))
    return [
        MemberList(index=index, effective_from=effective, known_from=known, assets=[row[3] for row in rows])
        for (index, effective, known), rows in groupby(sorted(members), key=lambda row: row[:3])
    ]
