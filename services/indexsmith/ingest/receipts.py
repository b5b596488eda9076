"""Counts what becomes of the rows of an import."""

from indexsmith.v1.notice_pb2 import Tally

# An import that never asks for its receipt must not leave its counts behind for ever.
_MAX_OPEN_RECEIPTS = 100
# By token and outcome.
Tallies = dict[str, dict[str, Tally]]


def count(tallies: Tallies, token: str, outcome: str, rows: int, rejected: bool) -> None:
    if not (token and rows):
        return
    tallies.setdefault(token, {}).setdefault(outcome, Tally(outcome=outcome, rejected=rejected)).count += rows
    if len(tallies) > _MAX_OPEN_RECEIPTS:
        del tallies[next(iter(tallies))]
