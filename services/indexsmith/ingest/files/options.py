"""What a user can say about files that do not say enough themselves."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from indexsmith.core.errors import InputError


@dataclass(frozen=True)
class FileOptions:
    """A key of `columns` or `constants` may start with a file's name and a colon, to hold for that file alone."""

    # Our name for a column, and the file's.
    columns: Mapping[str, str] = field(default_factory=dict)
    # The value of a column that a daily or trades file lacks.
    constants: Mapping[str, str] = field(default_factory=dict)
    # The columns of files that have no header.
    header: Sequence[str] = ()
    # The asset of a `SYMBOL`, or of a `SYMBOL:Name`.
    symbols: Mapping[str, str] = field(default_factory=dict)
    date_order: str = ""
    decimal: str = ""
    encoding: str = ""
    reject_bad_rows: bool = False

    def __post_init__(self) -> None:
        if self.date_order not in ("", "dmy", "mdy"):
            raise InputError(f"--date-order {self.date_order!r} is not dmy or mdy")
        if self.decimal not in ("", "point", "comma", ".", ","):
            raise InputError(f"--decimal {self.decimal!r} is not point or comma")
        try:
            "a".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, ValueError):
            raise InputError(f"--encoding {self.encoding!r} is not a text encoding such as cp1252") from None

    @property
    def decimal_mark(self) -> str:
        return {"point": ".", "comma": ","}.get(self.decimal, self.decimal)

    @property
    def assets_by_symbol(self) -> dict[str, str]:
        return {symbol.upper(): asset for symbol, asset in self.symbols.items()}


NO_OPTIONS = FileOptions()


def for_file(path: Path, entries: Mapping[str, str]) -> dict[str, str]:
    """Those that name the file win over those that name none."""
    scoped = sorted((*key.rpartition(":")[::2], value) for key, value in entries.items())
    return {name: value for file, name, value in scoped if not file or file == path.name or Path(file) == path}
