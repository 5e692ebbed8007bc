"""Parquet files, read a batch at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from ionrepo.loaders.tables.base import Batch
from ionrepo.schema.errors import InputError

_BATCH_ROWS = 30_000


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
            with pyarrow.parquet.ParquetFile(self._path, pre_buffer=False, buffer_size=2**20) as file:
                for batch in file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                    yield Batch([batch.column(name) for name in names], row + np.arange(len(batch)))
                    row += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise self._damaged(error) from None

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.label} is a damaged or incomplete Parquet file. Copy it again. ({error})")
