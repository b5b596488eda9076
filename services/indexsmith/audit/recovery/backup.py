"""A store as one file, and back. The file is a zip of Parquet files, which other tools can read too."""

import io
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import msgspec
import pyarrow as pa
import pyarrow.parquet as parquet

from indexsmith.audit.record import Record
from indexsmith.audit.recovery.cut import Cut, consistent_cut
from indexsmith.core.errors import InputError
from indexsmith.core.files import staged
from indexsmith.core.topics import Partition
from indexsmith.ledger import chain
from indexsmith.ledger.positions import read_positions, read_run
from indexsmith.ledger.rows import with_origin
from indexsmith.ledger.schemas import SCHEMAS
from indexsmith.ledger.seals import parse_stored, stored_seals
from indexsmith.ledger.store import FORMAT_VERSION, SETTLING_S, Store

BACKUP_FORMAT = 1
_MANIFEST = "backup.json"
# Those whose rows can be restored unchanged.
_STORE_FORMATS = (2, 3)
_FILE_ROWS, _SEQUENCES_COUNTED = 500_000, 20
_SCHEMAS = SCHEMAS | {
    "events": with_origin(SCHEMAS["events"].empty_table(), [], []).schema,
    "seals": pa.schema({"number": pa.uint64(), "seal": pa.string()}),
    "deliveries": chain.SCHEMA,
}
_DAMAGE = (
    zipfile.BadZipFile,
    pa.ArrowException,
    msgspec.MsgspecError,
    LookupError,
    ValueError,
    EOFError,
    # zipfile's, for a member that claims encryption or an unknown compression.
    RuntimeError,
)


class Manifest(msgspec.Struct, frozen=True):
    format: int
    store_format: int
    run: str
    # By partition, the offset after its last delivery.
    offsets: dict[str, int]
    # In the order in which they are restored, each with its number of rows.
    files: dict[str, int]
    # The deliveries at the store's uneven end that it does not hold.
    left_out: int

    def rows(self, table: str) -> int:
        return sum(count for name, count in self.files.items() if name.startswith(f"{table}/"))


def write_backup(record: Record, path: Path) -> Manifest:
    store, run, offsets = record.store, record.settings.run, read_positions(record.store).next_offsets
    if store.may_grow:
        # What follows the end shows whether a decision is whole.
        time.sleep(SETTLING_S)
    cut, files = consistent_cut(record, offsets), dict[str, int]()
    if not any(cut.sequences.values()):
        raise InputError(f"{store.name}: has no whole event yet")
    left_out = sum(
        store.rows(
            f"SELECT count() FROM chain WHERE {chain.on(each)} AND offset >= {end:d} AND offset < {offsets[each]:d}"
        )[0][0]
        for each, end in cut.offsets.items()
        if end < offsets[each]
    )
    with staged(path.parent) as staging, zipfile.ZipFile(staging / path.name, "w") as archive:
        for table, rows in _pages(store, cut):
            content, name = io.BytesIO(), f"{table}/{len(files):06}.parquet"
            parquet.write_table(rows, content, compression="zstd")
            archive.writestr(name, content.getvalue())
            files[name] = rows.num_rows
        ends = {chain.name_of(each): end for each, end in cut.offsets.items()}
        manifest = Manifest(BACKUP_FORMAT, FORMAT_VERSION, run, ends, files, left_out)
        archive.writestr(_MANIFEST, msgspec.json.encode(manifest))
    return manifest


def _pages(store: Store, cut: Cut) -> Iterator[tuple[str, pa.Table]]:
    """Rows, then positions, then seals, as the ledger writes them."""

    def select(table: str, condition: str, **parameters: str) -> Iterator[tuple[str, pa.Table]]:
        schema = _SCHEMAS[table]
        rows = store.arrow(f"SELECT {', '.join(schema.names)} FROM {table}_log FINAL WHERE {condition}", **parameters)
        if rows.num_rows:
            yield table, rows.cast(schema)

    for table in SCHEMAS:
        for stream, first, last in _stretches(store, table):
            last = min(last, cut.sequences.get(stream, 0))
            yield from select(
                table, f"stream = {{stream:String}} AND sequence BETWEEN {first:d} AND {last:d}", stream=stream
            )
    for partition, end in sorted(cut.offsets.items()):
        for first in range(0, end, _FILE_ROWS):
            yield from select(
                "deliveries",
                f"{chain.on(partition)} AND offset >= {first:d} AND offset < {min(end, first + _FILE_ROWS):d}",
            )
    beyond = (
        seal.number
        for seal in parse_stored(store, stored_seals(store))
        if any(head.offset >= cut.offsets.get(each, 0) for each, head in seal.heads.items())
    )
    yield from select("seals", f"number < {min(beyond, default=2**63):d}")


def _stretches(store: Store, table: str) -> Iterator[tuple[str, int, int]]:
    """Ranges of each stream's sequences, of a bounded number of rows. A checkpoint counts by its size."""
    size = "sum(1 + intDiv(length(body), 200))" if table == "events" else "count()"
    groups = (
        f"SELECT stream, intDiv(sequence, {_SEQUENCES_COUNTED}) AS part, min(sequence) AS first, "
        f"max(sequence) AS last, {size} AS size FROM {table}_log GROUP BY ALL"
    )
    filed = (
        f"SELECT stream, first, last, intDiv(sum(size) OVER (PARTITION BY stream ORDER BY part), {_FILE_ROWS}) "
        f"AS file FROM ({groups})"
    )
    for stream, _, first, last in store.rows(
        f"SELECT stream, file, min(first), max(last) FROM ({filed}) GROUP BY ALL ORDER BY ALL"
    ):
        yield stream, first, last


def restore_backup(path: Path, store: Store) -> Manifest:
    """Into an empty store. It is safe to repeat, should it be interrupted."""
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = _manifest(path, archive)
            ends = {chain.partition_named(name): end for name, end in manifest.offsets.items()}
            offsets = read_positions(store).next_offsets
            if read_run(store) not in ("", manifest.run) or any(
                end > ends.get(each, 0) for each, end in offsets.items()
            ):
                raise InputError(f"{store.name}: holds other events; a backup is restored into a new store")
            for name, count in manifest.files.items():
                table, rows = name.partition("/")[0], parquet.read_table(pa.BufferReader(archive.read(name)))
                if rows.num_rows != count:
                    raise ValueError(f"{name} has {rows.num_rows:,} rows, not {count:,}")
                store.append(table, rows.cast(_SCHEMAS[table]))
    except _DAMAGE as error:
        raise InputError(f"{path}: is damaged, or is no backup ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    _close_chains(store, ends)
    return manifest


def _manifest(path: Path, archive: zipfile.ZipFile) -> Manifest:
    content = archive.read(_MANIFEST)
    formats = msgspec.json.decode(content, type=dict)
    if formats["format"] != BACKUP_FORMAT or formats["store_format"] not in _STORE_FORMATS:
        raise InputError(f"{path}: needs a later indexsmith")
    if damaged := archive.testzip():
        raise ValueError(f"{damaged} has another checksum")
    return msgspec.json.decode(content, type=Manifest)


def _close_chains(store: Store, ends: dict[Partition, int]) -> None:
    """A chain's last row holds its whole link, and the cut may have fallen on one that has only the first bytes."""
    heads = {partition: chain.last_whole_link(store, partition, end) for partition, end in ends.items()}
    pages = ((each, chain.read_entries(store, each, head.offset + 1)) for each, head in heads.items())
    entries = {partition: [entry for page in own for entry in page] for partition, own in pages}
    if entries := {partition: own for partition, own in entries.items() if own}:
        for partition, own in entries.items():
            link = heads[partition].link
            for entry in own:
                if not chain.shows(entry.link, link := chain.next_link(link, partition, entry)):
                    raise InputError(
                        f"the backup's chain of {chain.name_of(partition)} breaks at offset {entry.offset}"
                    )
        chain.append_entries(store, heads, entries)
