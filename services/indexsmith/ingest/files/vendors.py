"""The layouts in which exchanges and data vendors hand out files."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from indexsmith.ingest.files.layouts import DAILY, TRADES, Layout, squeezed


@dataclass(frozen=True)
class Vendor:
    layout: Layout
    # Its names for columns, and ours. An empty name is a column that only marks the layout.
    columns: Mapping[str, str]
    optional: Mapping[str, str] = field(default_factory=dict)
    # The columns that a file's name gives, as named groups.
    file_name: str = "(?!)"
    exchange: str = ""
    # What stands in `asset`, where it is no id: a `symbol` or a `name`.
    keyed_by: str = ""
    # Whether a row is stamped at the midnight that ends its day.
    stamps_day_end: bool = False

    def fits(self, header: Sequence[str]) -> bool:
        return set(map(squeezed, self.columns)) <= set(map(squeezed, header))

    def renamed(self, header: Sequence[str]) -> list[str]:
        ours = {squeezed(theirs): name for theirs, name in {**self.columns, **self.optional}.items()}
        return [ours.get(squeezed(cell), cell) for cell in header]

    def named_by(self, file_name: str) -> dict[str, str]:
        match = re.match(self.file_name, file_name, re.IGNORECASE)
        return match.groupdict() if match else {}


_BINANCE_NAME = r"(?P<symbol>[A-Z0-9]+)-(?:agg)?trades\b"
KRAKEN = Vendor(
    TRADES,
    {"kraken_time": "time", "price": "price", "volume": "quantity"},
    file_name=r"(?P<symbol>[A-Z0-9]+(?:[-_][A-Z]{3,4})?)(?: ?\(\d+\))?(?:\.[A-Z]+)*$",
    exchange="kraken",
)
BINANCE_TRADES = Vendor(
    TRADES,
    {"id": "trade_id", "price": "price", "qty": "quantity", "quote_qty": "", "time": "time", "is_buyer_maker": ""},
    file_name=_BINANCE_NAME,
    exchange="binance",
)
# An aggregate takes the id of its first trade, so that it cannot be counted beside the trades that it sums.
BINANCE_AGGREGATES = Vendor(
    TRADES,
    {"agg_trade_id": "", "price": "price", "quantity": "quantity", "first_trade_id": "trade_id"}
    | {"last_trade_id": "", "transact_time": "time", "is_buyer_maker": ""},
    file_name=_BINANCE_NAME,
    exchange="binance",
)
COINGECKO = Vendor(
    DAILY,
    {"snapped_at": "date", "price": "price", "market_cap": "market_cap", "total_volume": "volume_usd"},
    file_name=r"(?P<asset>.+)-(?P<currency>[A-Z]{3,4})-max\b",
    keyed_by="symbol",
    stamps_day_end=True,
)
COINMARKETCAP_EXPORT = Vendor(
    DAILY,
    {"timeOpen": "time_open", "timeClose": "date", "close": "price", "volume": "volume_usd", "marketCap": "market_cap"},
    optional={"circulatingSupply": "supply", "name": "currency"},
    file_name=r"(?P<asset>.+?)_\d.*historical_data_coinmarketcap",
    keyed_by="name",
)
COINMARKETCAP_SNAPSHOTS = Vendor(
    DAILY,
    {"snapshot_date": "date", "Symbol": "asset", "Name": "name", "Price": "price", "Market Cap": "market_cap"}
    | {"Volume (24h)": "volume_usd"},
    optional={"Circulating Supply": "supply"},
    keyed_by="symbol",
)
VENDORS = (KRAKEN, BINANCE_TRADES, BINANCE_AGGREGATES, COINGECKO, COINMARKETCAP_EXPORT, COINMARKETCAP_SNAPSHOTS)
# Read from vendors' files alone, beside the columns of their layout.
VENDOR_COLUMNS = frozenset({"time_open", "currency", "name"})

_CELL_KINDS: Mapping[str, Callable[[str], object]] = {
    "B": re.compile("true|false", re.IGNORECASE).fullmatch,
    "T": re.compile(r"\d{10}(\d{3}){0,3}([.,]\d+)?").fullmatch,
    "N": re.compile(r"[-\d][\d.,eE+-]*").fullmatch,
}
# A row as the kinds of its cells. A long id looks like a time, and a bad figure is for the row's reader to name.
_HEADERLESS = {"T..": KRAKEN, "[NT]...TBB?": BINANCE_TRADES, "[NT]..[NT][NT]TBB?": BINANCE_AGGREGATES}


def header_for(cells: Sequence[str]) -> list[str]:
    """The header that a vendor left out above this row, if any."""
    kinds = "".join(next((kind for kind, fits in _CELL_KINDS.items() if fits(cell.strip())), "?") for cell in cells)
    for pattern, vendor in _HEADERLESS.items():
        if match := re.fullmatch(rf"({pattern})\?*", kinds):
            width = len(match[1])
            if not "".join(cells[width:]).strip():
                return [*vendor.columns, "is_best_match"][:width]
    return []
