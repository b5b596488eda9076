"""The files that a back-test writes."""

import csv
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from indexsmith.backtest.chart import write_chart
from indexsmith.backtest.results import IndexResults, Results
from indexsmith.core.decimals import exact_text
from indexsmith.core.errors import InputError
from indexsmith.core.labels import flag_names, outcome_of

DAILY_ASSUMPTION = (
    "Each daily row, the close of its UTC date, stands for that date's 16:00 New York close and snapshots."
)
Row = tuple[str | float, ...]


def check_writable(folder: Path) -> None:
    """Fails now, and not after a long run."""
    with _staging_for(folder):
        pass


def write_files(results: Results, folder: Path) -> None:
    """The files move into `folder` only once all of them are whole."""
    with _staging_for(folder) as staging:
        _write_all(results, staging)
        folder.mkdir(parents=True, exist_ok=True)
        for path in list(staging.iterdir()):
            path.replace(folder / path.name)


def assumptions_of(results: Results) -> list[str]:
    return [DAILY_ASSUMPTION, *sorted(results.assumptions)]


@contextmanager
def _staging_for(folder: Path) -> Iterator[Path]:
    """A scratch folder on the same file system."""
    try:
        nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
        with tempfile.TemporaryDirectory(prefix=".indexsmith-", dir=nearest) as staging:
            yield Path(staging)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror})") from None


def _write_all(results: Results, folder: Path) -> None:
    tables = {
        "levels.csv": ("index,date,level,divisor", _levels),
        "constituents.csv": ("index,effective_date,asset,weight,supply,adjustment_factor", _constituents),
        "decisions.csv": ("index,effective_date,asset,outcome,rule,detail", _decisions),
        "flags.csv": ("index,date,flags,flagged_assets", _flags),
    }
    for name, (header, rows_of) in tables.items():
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(header.split(","))
            for symbol, index in results.indices.items():
                for row in rows_of(index):
                    writer.writerow([symbol, *(exact_text(cell) if isinstance(cell, float) else cell for cell in row)])

    notices = [f"{notice.index}: {notice.message}".removeprefix(": ") for notice in results.notices]
    lines = ["Assumptions", *_listed(assumptions_of(results)), "", "Notices", *_listed(notices or ["None."])]
    (folder / "notes.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    write_chart(results, folder / "levels.png")


def _listed(lines: Iterable[str]) -> list[str]:
    return [f"- {line}" for line in lines]


def _levels(index: IndexResults) -> Iterator[Row]:
    """On an effective date the divisor is the new one, to go with the constituents listed under that date."""
    new_divisors = {rebalance.date: rebalance.divisor_after for rebalance in index.rebalances}
    return ((level.date, level.value, new_divisors.get(level.date, level.divisor)) for level in index.settlements)


def _constituents(index: IndexResults) -> Iterator[Row]:
    for _, composition in index.in_effect():
        for each in sorted(composition.constituents, key=lambda each: (-each.weight, each.asset)):
            yield composition.dates.effective, each.asset, each.weight, each.supply, each.adjustment_factor


def _decisions(index: IndexResults) -> Iterator[Row]:
    for selection, _ in index.in_effect():
        for each in selection.decisions:
            yield (
                selection.dates.effective,
                each.asset,
                outcome_of(each),
                each.checks[-1].rule,
                each.checks[-1].detail,
            )


def _flags(index: IndexResults) -> Iterator[Row]:
    return ((level.date, ";".join(flag_names(level)), ";".join(level.flagged_assets)) for level in index.settlements)
