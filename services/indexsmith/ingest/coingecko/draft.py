"""Drafts an assets file from CoinGecko's categories and listings."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError

from indexsmith.core.errors import InputError
from indexsmith.core.markets import USD, USDC
from indexsmith.ingest.coingecko.client import Coin, Ticker
from indexsmith.methodology.catalogue import cause_of
from indexsmith.methodology.rules import Flag, Rule
from indexsmith.methodology.yaml_file import YamlFile

DEFAULT_MAPPING = Path(__file__).with_name("mapping.yaml")
Column = Literal[
    "symbol", "name", "flags", "sector", "industry_tags", "ldacs", "exchanges", "venue_symbols", "us_access"
]


class CategoryMapping(Rule):
    flags: dict[Flag, list[str]] = Field(default_factory=dict)
    sectors: dict[str, list[str]] = Field(default_factory=dict)
    industry_tags: dict[str, list[str]] = Field(default_factory=dict)
    ldacs: dict[Annotated[str, Field(pattern=r"^\d+$")], list[str]] = Field(default_factory=dict)
    exchanges: dict[Annotated[str, Field(pattern=r"^[a-z0-9_.-]+$")], str]
    us_exchanges: list[str] = Field(default_factory=list)
    overrides: dict[str, dict[Column, str]] = Field(default_factory=dict)

    @property
    def categories(self) -> list[str]:
        groups = (*self.flags.values(), *self.sectors.values(), *self.industry_tags.values(), *self.ldacs.values())
        return sorted({category for group in groups for category in group})


def read_mapping(path: Path) -> CategoryMapping:
    file = YamlFile(path)
    try:
        return CategoryMapping.model_validate(file.content)
    except ValidationError as error:
        raise InputError(f"{path}: line {file.line_of(error.errors()[0]['loc'])}: {cause_of(error)}") from None


def draft_rows(
    coins: Iterable[Coin],
    mapping: CategoryMapping,
    categories: Mapping[str, Set[str]],
    tickers: Mapping[str, Sequence[Ticker]],
) -> list[dict[str, str]]:
    """`categories` has each one's coins, and `tickers` is by our name of the exchange."""
    listings: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for exchange, found in tickers.items():
        for ticker in (each for each in found if each.quote in (USD, USDC)):
            listings[ticker.coin].add((exchange, ticker.base))

    def fitting(coin: Coin, groups: Iterable[tuple[str, list[str]]]) -> list[str]:
        return [name for name, group in groups if any(coin.id in categories[each] for each in group)]

    rows = []
    for coin in sorted(coins):
        exchanges = sorted({exchange for exchange, _ in listings[coin.id]})
        row = {
            "asset": coin.id,
            "symbol": coin.symbol,
            "name": coin.name,
            "flags": ";".join(fitting(coin, mapping.flags.items())),
            "sector": "".join(fitting(coin, mapping.sectors.items())[:1]),
            "industry_tags": ";".join(fitting(coin, mapping.industry_tags.items())),
            "ldacs": ";".join(fitting(coin, mapping.ldacs.items())),
            "exchanges": ";".join(exchanges),
            "venue_symbols": ";".join(
                f"{name}:{base}" for name, base in sorted(listings[coin.id]) if base != coin.symbol
            ),
            "us_access": str(not set(exchanges).isdisjoint(mapping.us_exchanges)).lower(),
        }
        rows.append(row | {str(column): cell for column, cell in mapping.overrides.get(coin.id, {}).items()})
    return rows
