"""Parquet files."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from indexsmith.core.errors import InputError
from indexsmith.ingest.files.content import Content
from indexsmith.ingest.files.grid import Grid, arrow_grid
from indexsmith.ingest.files.limits import CHUNK_CELLS, MIB, check_field_count, check_unpacked_size

_BYTES_A_VALUE = 8


def parquet_grids(content: Content) -> Iterator[Grid]:
    try:
        yield from _grids(content)
    except (pa.ArrowException, OSError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{content.path}: cannot be read as Parquet ({cause})") from None


def _grids(content: Content) -> Iterator[Grid]:
    with content.open_for_seeking() as file:
        plain = pq.ParquetFile(file)
        metadata, schema = plain.metadata, plain.schema_arrow
        check_field_count(content.path, 1, metadata.num_columns)
        leaves = [plain.schema.column(each) for each in range(metadata.num_columns)]
        stated_bytes = sum(metadata.row_group(each).total_byte_size for each in range(metadata.num_row_groups))
        value_bytes = metadata.num_rows * sum(max(_BYTES_A_VALUE, leaf.length) for leaf in leaves)
        check_unpacked_size(content.path, max(stated_bytes, value_bytes), content.packed_bytes)
        # A text that many rows repeat is stored once, and is measured before it is written out for each.
        texts = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
        coded = pq.ParquetFile(file, read_dictionary=texts, buffer_size=MIB, pre_buffer=False)
        row_count = unpacked_bytes = 0
        for batch in coded.iter_batches(CHUNK_CELLS // max(1, len(leaves)), use_threads=False):
            batch.validate(full=True)
            unpacked_bytes += sum(map(_unpacked_bytes, batch.columns))
            check_unpacked_size(content.path, unpacked_bytes, content.packed_bytes)
            columns = [column.cast(field.type) for column, field in zip(batch.columns, schema, strict=True)]
            yield Grid(schema.names, columns, range(row_count + 1, row_count + len(batch) + 1))
            row_count += len(batch)
        if not row_count:
            yield arrow_grid(schema.empty_table())


def _unpacked_bytes(column: pa.Array) -> int:
    if pa.types.is_dictionary(column.type):
        return int(pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0)
    if pa.types.is_struct(column.type):
        return sum(map(_unpacked_bytes, column.flatten()))
    return _unpacked_bytes(column.values) if pa.types.is_nested(column.type) else len(column) * _BYTES_A_VALUE
