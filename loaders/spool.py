"""Sorts a file's rows by run on disk, so that memory holds one run however many the file has."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats.base import ROWS
from ionrepo.loaders.tables.cells import joined

_BUFFER_BYTES = 48 * 2**20
_KEY_SEPARATOR = "\0"


def by_run(tables: Iterable[pa.Table], scratch: Path) -> tuple[list[tuple[str, str]], Iterator[pa.Table]]:
    """Each run's name and path, in order, and their tables one after the other."""
    file = TemporaryFile(dir=scratch)  # noqa: SIM115 (the iterator closes it)
    pieces: dict[str, list[tuple[int, int]]] = {}
    try:
        for table in _buffered(tables):
            for key, piece in _split(table):
                for batch in piece.to_batches():
                    data = batch.serialize()
                    pieces.setdefault(key, []).append((file.tell(), len(data)))
                    file.write(data)
    except BaseException:
        file.close()
        raise

    def read(offset: int, size: int) -> pa.RecordBatch:
        file.seek(offset)
        return pa.ipc.read_record_batch(pa.py_buffer(file.read(size)), ROWS)

    def runs() -> Iterator[pa.Table]:
        with file:
            for key in sorted(pieces):
                yield pa.Table.from_batches([read(*place) for place in pieces[key]]).combine_chunks()

    return [(name, path) for name, path in (key.split(_KEY_SEPARATOR, 1) for key in sorted(pieces))], runs()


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
