"""What a fetch has got so far, kept in its folder so that the next one goes on from there."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import msgspec

from indexsmith.core.errors import InputError
from indexsmith.core.files import replace_file
from indexsmith.ingest.coingecko.client import Coin, Figures, Ticker

CACHE_NAME = ".fetched"
Saved = TypeVar("Saved")


@dataclass
class Progress:
    top: int = 0
    days: int = 0
    # Every coin that has ever been among the largest, as an index may still hold it.
    coins: dict[str, Coin] = field(default_factory=dict)
    # The last date that the pages below are for.
    through: str = ""
    coin_pages: dict[str, list[Coin]] = field(default_factory=dict)
    ticker_pages: dict[str, list[Ticker]] = field(default_factory=dict)
    # By file name, the digest of what was last written there.
    written: dict[str, str] = field(default_factory=dict)


@dataclass
class History:
    # The dates that have been asked for.
    first: str = "9999"
    through: str = ""
    rows: dict[str, Figures] = field(default_factory=dict)


class Cache:
    def __init__(self, folder: Path) -> None:
        self._folder = folder / CACHE_NAME
        self.progress = self._load("progress", Progress) or Progress()

    def save_progress(self) -> None:
        self._save("progress", self.progress)

    def history(self, coin: str) -> History:
        return self._load(_name_of(coin), History) or History()

    def save_history(self, coin: str, history: History) -> None:
        self._save(_name_of(coin), history)

    def _load(self, name: str, kind: type[Saved]) -> Saved | None:
        path = self._folder / f"{name}.json"
        try:
            return msgspec.json.decode(path.read_bytes(), type=kind) if path.exists() else None
        except msgspec.DecodeError:
            raise InputError(f"{path}: is damaged; delete it, and fetch again") from None

    def _save(self, name: str, content: object) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        replace_file(self._folder / f"{name}.json", msgspec.json.encode(content))


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _name_of(coin: str) -> str:
    """An id comes from outside, so it is no safe name for a file."""
    return digest_of(coin.encode())
