"""Sorts a file's rows by run, on disk where they are many, so that memory holds a batch however large the file is."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import NamedTemporaryFile

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats.base import ROWS
from ionrepo.science.arrays.codes import encode, groups

_BUFFER_BYTES = 48 * 2**20


@dataclass
class Spooled:
    """Where one run's rows lie."""

    n_bytes: int = 0
    on_disk: list[tuple[Path, int, int]] = field(default_factory=list)  # with offset and size
    in_memory: list[pa.Table] = field(default_factory=list)

    def read(self) -> pa.Table:
        batches = []
        for file, offset, size in self.on_disk:
            with pa.OSFile(str(file)) as spooled:
                spooled.seek(offset)
                batches.append(pa.ipc.read_record_batch(spooled.read_buffer(size), ROWS))
        return pa.concat_tables([pa.Table.from_batches(batches, ROWS), *self.in_memory])


def by_run(tables: Iterable[pa.Table], scratch: Path) -> dict[tuple[str, str], Spooled]:
    """By each run's name and path, in order."""
    runs: dict[tuple[str, str], Spooled] = {}
    held: list[pa.Table] = []  # several at once: in an unsorted file, each is cut into a piece per run
    for table in tables:
        if sum(part.get_total_buffer_size() for part in held) > _BUFFER_BYTES:
            with NamedTemporaryFile(dir=scratch, delete=False) as file:
                for run, piece in _pieces(held, runs):
                    for data in (batch.serialize() for batch in piece.combine_chunks().to_batches()):
                        run.on_disk.append((Path(file.name), file.tell(), len(data)))
                        file.write(data)
            held = []
        held.append(table)
    for run, piece in _pieces(held, runs) if held else ():
        run.in_memory.append(piece)
    return dict(sorted(runs.items()))


def discard(runs: Iterable[Spooled]) -> None:
    for file in {file for run in runs for file, _, _ in run.on_disk}:
        file.unlink()


def _pieces(tables: list[pa.Table], runs: dict[tuple[str, str], Spooled]) -> Iterator[tuple[Spooled, pa.Table]]:
    table = pa.concat_tables(tables)
    run, first = groups(encode(table["run"])[0], encode(table["run_path"])[0])
    keys, sizes = table.select(["run", "run_path"]).take(first).to_pylist(), np.bincount(run)
    if np.count_nonzero(np.diff(run)) >= len(first):  # else each run's rows lie together already
        table, first = table.take(np.argsort(run, kind="stable")), np.cumsum(sizes) - sizes
    row_bytes = table.get_total_buffer_size() // max(len(table), 1)
    for key, start, size in zip(keys, first.tolist(), sizes.tolist(), strict=True):
        own = runs.setdefault((key["run"] or "", key["run_path"] or ""), Spooled())
        own.n_bytes += size * row_bytes
        yield own, table.slice(start, size)
