"""The folder of files that a live platform starts from. `indexsmith fetch` makes one."""

from pathlib import Path

from indexsmith.core.errors import InputError
from indexsmith.ingest.feed import MarketData
from indexsmith.ingest.files import layouts
from indexsmith.ingest.files.reader import read_market_data
from indexsmith.ingest.files.table import read_table
from indexsmith.methodology.definition import Catalogue

_REQUIRED = (layouts.DAILY, layouts.ASSETS)
_OPTIONAL = (layouts.EXCHANGES, layouts.MEMBERS, layouts.ACTIONS, layouts.INPUTS)


def read_folder(folder: Path, catalogue: Catalogue, symbols: set[str]) -> MarketData:
    """Each file is named after its kind, in any format. What names an index outside `symbols` is left out."""
    tables = []
    for layout in (*_REQUIRED, *_OPTIONAL):
        paths = sorted(folder.glob(f"{layout.kind}.*"))
        if not paths and layout in _REQUIRED:
            raise InputError(f"{folder}: has no {layout.kind}.csv; `indexsmith fetch --out {folder}` makes one")
        tables += [read_table(path, [layout]) for path in paths]
    data = read_market_data(tables, catalogue=catalogue)
    data.actions = [each for each in data.actions if not each.index or each.index in symbols]
    data.member_lists = [each for each in data.member_lists if each.index in symbols]
    return data
