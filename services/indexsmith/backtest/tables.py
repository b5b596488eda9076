"""A back-test's results as rows, for its files and for the Python API."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from indexsmith.backtest.results import IndexResults, Results, cause_of, turnover_of
from indexsmith.core.labels import flag_names, outcome_of

DAILY_ASSUMPTION = (
    "Each daily row, the close of its UTC date, stands for that date's 16:00 New York close and snapshots."
)
OTHER_CLOSES_ASSUMPTION = "Daily rows stand for the Singapore and Zurich closes too."
Row = tuple[str | float | None, ...]


class ResultTable(NamedTuple):
    # By column: `text`, `date` or `number`. The first column, `index`, is implied.
    columns: dict[str, str]
    rows_of: Callable[[IndexResults], Iterator[Row]]

    def rows(self, results: Results) -> Iterator[Row]:
        return ((symbol, *row) for symbol, index in results.indices.items() for row in self.rows_of(index))


def assumptions_of(results: Results) -> list[str]:
    has_other_closes = any(day.close.earlier for day in results.days[-1:])
    return [DAILY_ASSUMPTION, *[OTHER_CLOSES_ASSUMPTION] * has_other_closes, *sorted(results.assumptions)]


def notices_of(results: Results) -> list[str]:
    return [f"{notice.index}: {notice.message}".removeprefix(": ") for notice in results.notices]


def _levels(index: IndexResults) -> Iterator[Row]:
    """On the date of a change the divisor is the new one, to go with the constituents listed under that date."""
    new_divisors = {rebalance.date: rebalance.divisor_after for rebalance in index.rebalances}
    for level in index.settlements:
        yield level.date, level.value, new_divisors.get(level.date, level.divisor) or None


def _constituents(index: IndexResults) -> Iterator[Row]:
    for day, constituents in index.holdings().items():
        for each in sorted(constituents, key=lambda each: (-each.weight, each.asset)):
            yield day, each.asset, each.weight, each.supply, each.adjustment_factor


def _decisions(index: IndexResults) -> Iterator[Row]:
    for rebalance, (selection, _) in zip(index.reconstitutions, index.in_effect(), strict=True):
        day = rebalance.effective_date
        for each in selection.decisions:
            last = each.checks[-1]
            yield day, each.asset, outcome_of(each), last.rule, last.detail


def _changes(index: IndexResults) -> Iterator[Row]:
    for each in index.rebalances:
        action, divisors = each.instruction.action, (each.divisor_before or None, each.divisor_after)
        yield each.date, cause_of(each), action.asset, each.level, *divisors, turnover_of(each), action.reason


def _flags(index: IndexResults) -> Iterator[Row]:
    return ((level.date, ";".join(flag_names(level)), ";".join(level.flagged_assets)) for level in index.settlements)


def _columns(date: str, texts: str, numbers: str = "", last_texts: str = "") -> dict[str, str]:
    kinds = (("date", date), ("text", texts), ("number", numbers), ("text", last_texts))
    return {name: kind for kind, names in kinds for name in names.split()}


TABLES = {
    "levels": ResultTable(_columns("date", "", "level divisor"), _levels),
    "constituents": ResultTable(_columns("effective_date", "asset", "weight supply adjustment_factor"), _constituents),
    "decisions": ResultTable(_columns("effective_date", "asset outcome rule detail"), _decisions),
    "changes": ResultTable(
        _columns("date", "cause asset", "level divisor_before divisor_after turnover", "reason"), _changes
    ),
    "flags": ResultTable(_columns("date", "flags flagged_assets"), _flags),
}
