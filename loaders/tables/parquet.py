"""Reads Parquet files a batch at a time, and refuses those that would unpack beyond the limit."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from ionrepo.loaders.sources.limits import most_unpacked, too_large
from ionrepo.loaders.tables.base import CellBatch
from ionrepo.schema.runtime.errors import InputError

_BATCH_ROWS = 30_000
_BATCH_BYTES = 64 * 2**20
# Where each text repeats the start of the one before (DELTA_BYTE_ARRAY), the size is unknown until it is read.
_PREFIXED_BATCH_ROWS = 500
_BUFFER_BYTES = 2**20
_LEAST_VALUE_BYTES = 4  # in memory, however well a column was packed


class ParquetTable:
    """A Parquet file as a `Table`. Its rows are numbered from 1."""

    decimal_marks = frozenset[str]()

    def __init__(self, path: Path, label: str) -> None:
        self._path = path
        self.label = label
        self.warnings: list[str] = []
        try:
            self.header: list[str] = pyarrow.parquet.read_schema(path).names
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from None

    def batches(self, positions: list[int]) -> Iterator[CellBatch]:
        """Yield all rows, with the columns at these positions in the types that the file has."""
        names = [self.header[position] for position in positions]
        first_row = 1
        try:
            for batch in self._bounded_batches(names):
                columns = [_spelled_out(batch.column(name)) for name in names]
                yield CellBatch(columns, first_row + np.arange(len(batch)))
                first_row += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from None

    def _bounded_batches(self, names: list[str]) -> Iterator[pa.RecordBatch]:
        """Yield batches that take about `_BATCH_BYTES` at most once their texts are spelled out.

        A file can store a long text once and repeat it in every row. Such columns are read as dictionaries, so that
        they can be measured first.
        """
        metadata = pyarrow.parquet.read_metadata(self._path)
        bytes_left = most_unpacked(self._path.stat().st_size)
        chunks = [chunk for chunk in _column_chunks(metadata) if chunk.path_in_schema in names]
        least_bytes = sum(max(chunk.total_uncompressed_size, _LEAST_VALUE_BYTES * chunk.num_values) for chunk in chunks)
        if least_bytes > bytes_left:
            raise too_large(self.label)

        text_chunks = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        is_prefixed = any("DELTA_BYTE_ARRAY" in chunk.encodings for chunk in text_chunks)
        batch_rows = _PREFIXED_BATCH_ROWS if is_prefixed else _BATCH_ROWS
        with pyarrow.parquet.ParquetFile(
            self._path,
            metadata=metadata,
            read_dictionary=_dictionary_columns(text_chunks),
            pre_buffer=False,
            buffer_size=_BUFFER_BYTES,
        ) as file:
            for batch in file.iter_batches(batch_rows, columns=names, use_threads=False):
                n_bytes = sum(map(_spelled_out_bytes, batch.columns))
                bytes_left -= n_bytes
                if bytes_left < 0:
                    raise too_large(self.label)
                n_slices = 1 + n_bytes // _BATCH_BYTES
                slice_rows = max(len(batch) // n_slices, 1)
                for start in range(0, len(batch), slice_rows):
                    yield batch.slice(start, slice_rows)

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.label} is a damaged or incomplete Parquet file. Copy it again. ({error})")


def _column_chunks(metadata: pyarrow.parquet.FileMetaData) -> Iterator[pyarrow.parquet.ColumnChunkMetaData]:
    """Yield the description of each column in each row group."""
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        yield from map(group.column, range(group.num_columns))


def _dictionary_columns(text_chunks: list[pyarrow.parquet.ColumnChunkMetaData]) -> list[str]:
    """Return the columns to read as dictionaries: those that have one, unless a part of them is delta-encoded."""
    with_dictionary = {chunk.path_in_schema for chunk in text_chunks if chunk.has_dictionary_page}
    delta_encoded = {
        chunk.path_in_schema
        for chunk in text_chunks
        if any(encoding.startswith("DELTA") for encoding in chunk.encodings)
    }
    return list(with_dictionary - delta_encoded)


def _spelled_out_bytes(values: pa.Array) -> int:
    if not pa.types.is_dictionary(values.type):
        return values.nbytes
    lengths = pc.binary_length(values.dictionary).take(values.indices)
    return pc.sum(lengths, min_count=0).as_py()


def _spelled_out(values: pa.Array) -> pa.Array:
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
