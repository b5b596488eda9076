"""The columns of each kind of file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from indexsmith.ingest.files.values import tidy

# What an exchange's volume in dollars can be worked out from.
VOLUME_PARTS = ("quantity", "open", "close")


def squeezed(name: str) -> str:
    """Without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", tidy(name).lower())


@dataclass(frozen=True)
class Layout:
    kind: str
    # One column of each group must be present.
    required: tuple[tuple[str, ...], ...]
    optional: tuple[str, ...] = ()
    # Columns that show a file to be of another kind.
    foreign: tuple[str, ...] = ()
    # Other names, which count where the column's own name is absent.
    aliases: Mapping[str, str] = field(default_factory=dict)

    @property
    def known(self) -> set[str]:
        return {*(name for group in self.required for name in group), *self.optional}

    def names(self, header: Sequence[str]) -> list[str]:
        """The header in our spelling, whatever its case and spacing."""
        spelled = {name.replace("_", ""): name for name in (*self.known, *self.aliases, *self.foreign)}
        names = [spelled.get(squeezed(cell), cell.strip()) for cell in header]
        return [self.aliases[name] if self.aliases.get(name, name) not in names else name for name in names]

    def missing(self, header: Sequence[str]) -> list[str]:
        names = set(self.names(header))
        return [" or ".join(group) for group in self.required if names.isdisjoint(group)]

    def fits(self, header: Sequence[str]) -> bool:
        return not self.missing(header) and set(self.names(header)).isdisjoint(self.foreign)


TRADES = Layout(
    "trades",
    required=(("time",), ("base", "symbol"), ("quote", "symbol"), ("price",), ("quantity",)),
    optional=("exchange", "trade_id"),
    aliases={"timestamp": "time", "amount": "quantity", "size": "quantity", "id": "trade_id", "pair": "symbol"},
)


class _DailyLayout(Layout):
    def missing(self, header: Sequence[str]) -> list[str]:
        """A file by exchange may give the parts of its volume, and may leave all prices to another file."""
        names = set(self.names(header))
        if "exchange" in names:
            if names.issuperset(VOLUME_PARTS):
                names.add("volume_usd")
            if names.isdisjoint(("price", "market_cap", "supply")):
                names.update(("price", "supply"))
        return super().missing(list(names))


DAILY: Layout = _DailyLayout(
    "daily",
    required=(("date",), ("asset",), ("price",), ("market_cap", "supply"), ("volume_usd",)),
    optional=("exchange", *VOLUME_PARTS),
)
ASSETS = Layout(
    "assets",
    required=(("asset",),),
    optional=(
        "effective_from",
        "symbol",
        "name",
        "flags",
        "sector",
        "industry_tags",
        "ldacs",
        "exchange_count",
        "coinbase_custody",
        "custodian_count",
        "us_access",
        "white_paper",
        "exchanges",
        "venue_symbols",
        "known_from",
    ),
    foreign=("date", "time", "price", "market_cap", "volume_usd"),
)
EXCHANGES = Layout(
    "exchanges",
    required=(("exchange",),),
    optional=("effective_from", "known_from", "rating", "excluded", "us_access", "score"),
    foreign=("asset", "date", "time", "timestamp", "price", "trade_id"),
)
MEMBERS = Layout(
    "members",
    required=(("index",), ("effective_date",), ("asset",)),
    optional=("known_from",),
    foreign=("effective_from", "outcome"),
)
ACTIONS = Layout(
    "actions",
    required=(("date",), ("action",)),
    optional=(
        *("time", "index", "asset", "new_asset", "ratio", "price", "supply", "weight"),
        *("rule", "until", "new_date", "reason", "withdrawn"),
    ),
)
STRIKE = Layout(
    "strike",
    required=(("exchange",), ("base",), ("quote",), ("trade_id",), ("reason",)),
    foreign=("time", "timestamp", "price"),
)
INPUTS = Layout("inputs", required=(("date",), ("input",), ("value",)), optional=("asset",))
