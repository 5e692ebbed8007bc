"""Parquet files, read a batch at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from ionrepo.loaders.sources.limits import most_unpacked, too_large
from ionrepo.loaders.tables.base import Batch
from ionrepo.schema.runtime.errors import InputError

_BATCH_ROWS = 30_000
_BATCH_BYTES = 64 * 2**20
_PREFIXED_BATCH_ROWS = 500  # where each value repeats the start of the last, the size is unknown until it is read


class ParquetTable:
    decimal_marks = frozenset[str]()

    def __init__(self, path: Path, label: str) -> None:
        self._path, self.label = path, label
        self.warnings: list[str] = []
        try:
            self.header: list[str] = pyarrow.parquet.read_schema(path).names
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from None

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        names, row = [self.header[position] for position in positions], 1
        try:
            for batch in self._bounded_batches(names):
                yield Batch([_spelled_out(batch.column(name)) for name in names], row + np.arange(len(batch)))
                row += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from None

    def _bounded_batches(self, names: list[str]) -> Iterator[pa.RecordBatch]:
        """Text that the file stores once and repeats is measured before it is spelled out."""
        metadata, left = pyarrow.parquet.read_metadata(self._path), most_unpacked(self._path.stat().st_size)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        every_chunk = (group.column(position) for group in groups for position in range(group.num_columns))
        chunks = [chunk for chunk in every_chunk if chunk.path_in_schema in names]
        if sum(max(chunk.total_uncompressed_size, 4 * chunk.num_values) for chunk in chunks) > left:
            raise too_large(self.label)
        texts = [chunk for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        delta = {chunk.path_in_schema for chunk in texts if any(name.startswith("DELTA") for name in chunk.encodings)}
        repeated = {chunk.path_in_schema for chunk in texts if chunk.has_dictionary_page} - delta
        n_rows = _PREFIXED_BATCH_ROWS if any("DELTA_BYTE_ARRAY" in chunk.encodings for chunk in texts) else _BATCH_ROWS
        with pyarrow.parquet.ParquetFile(
            self._path, metadata=metadata, read_dictionary=list(repeated), pre_buffer=False, buffer_size=2**20
        ) as file:
            for batch in file.iter_batches(n_rows, columns=names, use_threads=False):
                n_bytes = sum(map(_size, batch.columns))
                if (left := left - n_bytes) < 0:
                    raise too_large(self.label)
                step = max(len(batch) // (1 + n_bytes // _BATCH_BYTES), 1)
                yield from (batch.slice(start, step) for start in range(0, len(batch), step))

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.label} is a damaged or incomplete Parquet file. Copy it again. ({error})")


def _size(values: pa.Array) -> int:
    if not pa.types.is_dictionary(values.type):
        return values.nbytes
    return pc.sum(pc.binary_length(values.dictionary).take(values.indices), min_count=0).as_py()


def _spelled_out(values: pa.Array) -> pa.Array:
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
