"""Sorting a file's rows by run. Many rows go to disk, so that memory holds a batch however large the file is."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats.base import ROWS
from ionrepo.science.arrays.codes import encode, groups

_BUFFER_BYTES = 48 * 2**20


class RunKey(NamedTuple):
    """What a file calls a run. Each is "" where it does not say."""

    name: str
    path: str  # of the raw file, which tells apart runs of one name


class _Extent(NamedTuple):
    """The bytes of a file that hold some rows."""

    file: Path
    offset: int
    n_bytes: int


@dataclass
class Spooled:
    """Where one run's rows lie."""

    n_bytes: int = 0  # that they take in memory, roughly
    on_disk: list[_Extent] = field(default_factory=list)
    in_memory: list[pa.Table] = field(default_factory=list)

    def read(self) -> pa.Table:
        """Return the run's rows in the file's order, with the columns of `ROWS`."""
        batches = []
        for extent in self.on_disk:
            with pa.OSFile(str(extent.file)) as file:
                file.seek(extent.offset)
                batches.append(pa.ipc.read_record_batch(file.read_buffer(extent.n_bytes), ROWS))
        return pa.concat_tables([pa.Table.from_batches(batches, ROWS), *self.in_memory])


def by_run(tables: Iterable[pa.Table], scratch: Path) -> dict[RunKey, Spooled]:
    """Return where each run's rows lie, sorted by the runs' keys. `discard` deletes what was written to `scratch`."""
    runs: dict[RunKey, Spooled] = {}
    # Several tables are gathered first, as in an unsorted file each would be cut into a tiny piece per run.
    buffered: list[pa.Table] = []
    for table in tables:
        if sum(part.get_total_buffer_size() for part in buffered) > _BUFFER_BYTES:
            _write_out(buffered, runs, scratch)
            buffered = []
        buffered.append(table)
    if buffered:
        for run, rows in _cut_by_run(buffered, runs):
            run.in_memory.append(rows)
    return dict(sorted(runs.items()))


def discard(runs: Iterable[Spooled]) -> None:
    """Delete the files that hold these runs' rows. The runs of one `by_run` share them."""
    for file in {extent.file for run in runs for extent in run.on_disk}:
        file.unlink()


def _write_out(tables: list[pa.Table], runs: dict[RunKey, Spooled], scratch: Path) -> None:
    """Write the tables to a new file, and note in `runs` where each run's rows went."""
    with NamedTemporaryFile(dir=scratch, delete=False) as file:
        for run, rows in _cut_by_run(tables, runs):
            for batch in rows.combine_chunks().to_batches():
                data = batch.serialize()
                run.on_disk.append(_Extent(file=Path(file.name), offset=file.tell(), n_bytes=len(data)))
                file.write(data)


def _cut_by_run(tables: list[pa.Table], runs: dict[RunKey, Spooled]) -> Iterator[tuple[Spooled, pa.Table]]:
    """Yield each run's entry in `runs`, with its rows in the tables. New runs are added, and sizes kept up to date."""
    table = pa.concat_tables(tables)
    name_codes, _ = encode(table["run"])
    path_codes, _ = encode(table["run_path"])
    run_of_row, first_row = groups(name_codes, path_codes)
    keys = table.select(["run", "run_path"]).take(first_row).to_pylist()
    sizes = np.bincount(run_of_row)
    are_runs_interleaved = np.count_nonzero(np.diff(run_of_row)) >= len(first_row)
    if are_runs_interleaved:
        table = table.take(np.argsort(run_of_row, kind="stable"))
        first_row = np.cumsum(sizes) - sizes
    bytes_per_row = table.get_total_buffer_size() // max(len(table), 1)
    for key, start, n_rows in zip(keys, first_row.tolist(), sizes.tolist(), strict=True):
        run = runs.setdefault(RunKey(name=key["run"] or "", path=key["run_path"] or ""), Spooled())
        run.n_bytes += n_rows * bytes_per_row
        yield run, table.slice(start, n_rows)
