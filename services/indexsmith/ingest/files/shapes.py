"""Works out from a header, a file's name and the user's options which kind of file it is and what each column holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.grid import Grid
from indexsmith.ingest.files.layouts import DAILY, STRIKE, TRADES, VOLUME_PARTS, Layout, squeezed
from indexsmith.ingest.files.options import FileOptions, for_file
from indexsmith.ingest.files.vendors import VENDOR_COLUMNS, VENDORS, Vendor, header_for


@dataclass(frozen=True)
class Shape:
    layout: Layout
    # The file's columns, in our spelling.
    names: Sequence[str]
    # For columns that the file lacks.
    constants: Mapping[str, str] = field(default_factory=dict)
    vendor: Vendor | None = None
    # What stands in `asset`, where it is no id.
    keyed_by: str = ""

    @property
    def known(self) -> set[str]:
        unused = VOLUME_PARTS if self.layout is DAILY and "volume_usd" in self.names else ()
        return self.layout.known.union(VENDOR_COLUMNS if self.vendor else ()).difference(unused)

    def columns_of(self, grid: Grid) -> dict[str, pa.Array]:
        given = {name: pa.repeat(value, len(grid.row_numbers)) for name, value in self.constants.items()}
        known = self.known
        return given | {name: column for name, column in zip(self.names, grid.columns, strict=True) if name in known}


class ShapeFinder:
    def __init__(self, path: Path, layouts: Sequence[Layout], options: FileOptions) -> None:
        self._path, self._layouts, self._header = path, layouts, options.header
        self._renames = {squeezed(theirs): ours for ours, theirs in for_file(path, options.columns).items()}
        self._constants = for_file(path, options.constants)
        self._vendors = [vendor for vendor in VENDORS if vendor.layout in layouts]

    def score(self, header: Sequence[str]) -> int:
        vendors = [len(vendor.columns) for vendor in self._vendors if vendor.fits(header)]
        return max(vendors + [self._known_columns(layout, header) for layout in self._layouts])

    def name_columns(self, cells: Sequence[str]) -> Sequence[str]:
        return self._header or (header_for(cells) if TRADES in self._layouts else ())

    def shape_of(self, grid: Grid, member: str = "") -> Shape:
        """The first of the layouts that fits. `member` is the name that the file has within its archive."""
        if STRIKE not in self._layouts and STRIKE.fits(grid.header):
            raise InputError(f"{self._path}: is a strike file, which names trades to leave out of a recalculation")
        own = [self._shape(layout, grid.header) for layout in self._layouts]
        vendors = [self._vendor_shape(vendor, grid, member) for vendor in self._vendors if vendor.fits(grid.header)]
        for shape in own + vendors:
            if shape.layout.fits([*shape.names, *shape.constants]):
                return shape
        nearest = vendors[0] if vendors else max(own, key=lambda each: self._known_columns(each.layout, grid.header))
        missing = "; ".join(nearest.layout.missing([*nearest.names, *nearest.constants]))
        cause = f"lacks these columns: {missing}" if missing else "has the columns of another kind of file"
        if vendors:
            wanted = "asset=ID" if nearest.layout is DAILY else "pair=BTC-USD"
            raise InputError(f"{self._path}: its name does not say what it is of; give --set {wanted}")
        advice = " (see --column, --set and --header)" if missing else ""
        place = f"{self._path}: row {grid.header_row}"
        raise InputError(f"{place}: as the header of the {nearest.layout.kind} file, it {cause}{advice}")

    def _known_columns(self, layout: Layout, header: Sequence[str]) -> int:
        return len(layout.known.intersection(self._names(layout, header, header)))

    def _names(self, layout: Layout, header: Sequence[str], defaults: Sequence[str]) -> list[str]:
        """A column that the user chose takes the place of one that has the name already."""
        chosen = {
            position: name
            for position, cell in enumerate(header)
            if (ours := self._renames.get(squeezed(cell))) and (name := layout.names([ours])[0]) in layout.known
        }
        names = layout.names([chosen.get(position, cell) for position, cell in enumerate(defaults)])
        return [chosen.get(position, "" if name in chosen.values() else name) for position, name in enumerate(names)]

    def _shape(self, layout: Layout, header: Sequence[str]) -> Shape:
        return Shape(layout, self._names(layout, header, header), self._given(layout))

    def _given(self, layout: Layout) -> dict[str, str]:
        pairs = zip(layout.names(list(self._constants)), self._constants.values(), strict=True)
        return {name: value for name, value in pairs if name in layout.known and layout in (DAILY, TRADES)}

    def _vendor_shape(self, vendor: Vendor, grid: Grid, member: str) -> Shape:
        names, given = self._names(vendor.layout, grid.header, vendor.renamed(grid.header)), self._given(vendor.layout)
        named = vendor.named_by(Path(member).name) or vendor.named_by(self._path.name)
        has_id = "asset" in given and "asset" not in names
        return Shape(vendor.layout, names, named | given, vendor, "" if has_id else vendor.keyed_by)
