"""Sorts a file's rows by run on disk, so that memory holds one run however many the file has."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats.base import ROWS
from ionrepo.loaders.tables.cells import joined

_BUFFER_BYTES = 48 * 2**20
_KEY_SEPARATOR = "\0"


@dataclass(frozen=True)
class Spooled:
    """Where one run's rows lie."""

    file: Path
    pieces: list[tuple[int, int]]  # offset and size

    def read(self) -> pa.Table:
        with pa.OSFile(str(self.file)) as spooled:
            buffers = (pa.py_buffer(spooled.read_at(size, offset)) for offset, size in self.pieces)
            return pa.Table.from_batches([pa.ipc.read_record_batch(data, ROWS) for data in buffers]).combine_chunks()


def by_run(tables: Iterable[pa.Table], scratch: Path) -> dict[tuple[str, str], Spooled]:
    """By each run's name and path, in order."""
    pieces: dict[str, list[tuple[int, int]]] = {}
    with NamedTemporaryFile(dir=scratch, delete=False) as file:
        for table in _buffered(tables):
            for key, piece in _split(table):
                for batch in piece.to_batches():
                    data = batch.serialize()
                    pieces.setdefault(key, []).append((file.tell(), len(data)))
                    file.write(data)

    return {key.partition(_KEY_SEPARATOR)[::2]: Spooled(Path(file.name), pieces[key]) for key in sorted(pieces)}


def discard(runs: Iterable[Spooled]) -> None:
    for file in {run.file for run in runs}:
        file.unlink()


def _buffered(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Fewer, larger tables: in an unsorted file, each is cut into a piece per run."""
    held: list[pa.Table] = []
    for table in tables:
        held.append(table)
        if sum(part.nbytes for part in held) > _BUFFER_BYTES:
            merged, held = pa.concat_tables(held).combine_chunks(), []
            yield merged
    if held:
        yield pa.concat_tables(held).combine_chunks()


def _split(table: pa.Table) -> Iterator[tuple[str, pa.Table]]:
    run, path = (table[name].combine_chunks().fill_null("") for name in ("run", "run_path"))
    keys = joined(run, _KEY_SEPARATOR, path).dictionary_encode()
    codes = keys.indices.to_numpy()
    positions = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for key, own in zip(keys.dictionary.to_pylist(), positions, strict=False):
        yield key, table.take(own)
