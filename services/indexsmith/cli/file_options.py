"""The options of every command that reads market data from files."""

from typing import Annotated

import typer

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.options import FileOptions

Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="[FILE:]OURS=THEIRS", help="Read a column as one of ours. May be repeated."),
]
Constants = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="[FILE:]COLUMN=VALUE",
        help="Fill a column that a file lacks, such as asset or pair. May be repeated.",
    ),
]
Header = Annotated[
    str, typer.Option("--header", metavar="A,B,...", help="The columns of files with no header.", show_default=False)
]
Symbols = Annotated[
    list[str] | None,
    typer.Option("--symbol", metavar="SYMBOL=ASSET", help="The asset that a symbol means. May be repeated."),
]
DateOrder = Annotated[
    str, typer.Option("--date-order", metavar="dmy|mdy", help="How to read 03/04/2024.", show_default=False)
]
Decimal = Annotated[
    str, typer.Option("--decimal", metavar="point|comma", help="How to read 1.250.", show_default=False)
]
Encoding = Annotated[
    str, typer.Option("--encoding", metavar="NAME", help="The code page, such as cp1252.", show_default=False)
]
RejectBadRows = Annotated[bool, typer.Option("--reject-bad-rows", help="Set bad rows aside, and take the rest.")]


def file_options(
    columns: list[str] | None,
    constants: list[str] | None,
    header: str,
    symbols: list[str] | None,
    date_order: str,
    decimal: str,
    encoding: str,
    reject_bad_rows: bool,
) -> FileOptions:
    return FileOptions(
        columns=_pairs("--column", "OURS=THEIRS", columns),
        constants=_pairs("--set", "COLUMN=VALUE", constants),
        header=header.split(",") if header else (),
        symbols=_pairs("--symbol", "SYMBOL=ASSET", symbols),
        date_order=date_order.lower(),
        decimal=decimal.lower(),
        encoding=encoding,
        reject_bad_rows=reject_bad_rows,
    )


def _pairs(option: str, form: str, entries: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for entry in entries or ():
        key, _, value = entry.partition("=")
        if not (key and value):
            raise InputError(f"{option} {entry!r} is not of the form {form}")
        if pairs.setdefault(key, value) != value:
            raise InputError(f"{option} gives {key} two values")
    return pairs
