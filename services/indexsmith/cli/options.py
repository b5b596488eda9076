"""Options that several commands share."""

from collections.abc import Callable, Iterable
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.values import parse_date
from indexsmith.methodology.symbols import chosen_symbols as chosen_symbols

Value = TypeVar("Value")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print the table.")]
Definitions = Annotated[
    Path | None, typer.Option(metavar="DIR", help="YAML definitions to add to, or put in place of, the built-in ones.")
]
Exchange = Annotated[
    str, typer.Option(metavar="NAME", help="The exchange of trades that name none.", show_default=False)
]
ExchangesFile = Annotated[
    Path | None, typer.Option("--exchanges", metavar="F", help="Which exchanges count. Without it, all do.")
]
Kafka = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Kafka's brokers. [default: 127.0.0.1:9092]")]
StartDate = Annotated[
    str | None,
    typer.Option("--from", metavar="DATE", help="Start afresh at the first effective date from this day on."),
]
STORE_HELP = "A folder (embedded ClickHouse) or a ClickHouse URL."


def parsed(option: str, text: str, parser: Callable[[str], Value]) -> Value:
    try:
        return parser(text)
    except ValueError as error:
        raise InputError(f"{option} {text!r} {error}") from None


def optional_date(option: str, text: str | None) -> date | None:
    return None if text is None else parsed(option, text, parse_date)


def names_all(given: Iterable[str] | None) -> bool:
    return "all" in map(str.lower, given or ())
