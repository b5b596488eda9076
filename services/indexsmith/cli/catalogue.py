"""`indices` and `schedule`."""

from datetime import date
from itertools import takewhile
from typing import Annotated

import typer

from indexsmith.cli.options import Definitions, Format, FormatOption, chosen_symbols
from indexsmith.cli.output import print_table
from indexsmith.core.decimals import exact_text
from indexsmith.core.errors import InputError
from indexsmith.core.times import FIRST_YEAR, LAST_YEAR


def indices(definitions: Definitions = None, style: FormatOption = Format.TABLE) -> None:
    """List the indices that can be calculated."""
    from indexsmith.methodology.catalogue import load_catalogue

    rows = [
        (
            symbol,
            each.name,
            each.base.date.isoformat(),
            exact_text(each.base.value).removesuffix(".0"),
            each.first_value_date.isoformat(),
            each.launch_date.isoformat() if each.launch_date else None,
            "yes" if each.stand_in else "no",
        )
        for symbol, each in sorted(load_catalogue(definitions).items())
    ]
    print_table(
        ("symbol", "name", "base_date", "base_value", "first_value_date", "launch_date", "stand_in"), rows, style
    )


def schedule(
    symbol: Annotated[str, typer.Argument(metavar="SYMBOL", help="An index, or `all`.")],
    year: Annotated[int, typer.Option(metavar="Y", help="The year of the effective dates.")],
    definitions: Definitions = None,
    style: FormatOption = Format.TABLE,
) -> None:
    """List the dates of an index's reconstitutions."""
    from indexsmith.methodology.catalogue import load_catalogue
    from indexsmith.methodology.schedule import reconstitutions

    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise InputError(f"--year {year} is not between {FIRST_YEAR} and {LAST_YEAR}")
    catalogue = load_catalogue(definitions)
    rows = [
        (index, *(day.isoformat() for day in dates))
        for index in chosen_symbols([symbol], list(catalogue))
        for dates in takewhile(
            lambda each: each.effective.year == year, reconstitutions(catalogue, index, date(year, 1, 1))
        )
    ]
    print_table(("index", "reference_date", "announcement_date", "weighting_date", "effective_date"), rows, style)
