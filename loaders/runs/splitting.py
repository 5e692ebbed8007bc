"""Splitting a result file into each run's checked rows."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format, ResultFile
from ionrepo.loaders.formats.run_names import look_alikes, tell_apart
from ionrepo.loaders.runs import spool
from ionrepo.loaders.runs.assembly import RunTable
from ionrepo.loaders.runs.checks import check_rows
from ionrepo.loaders.runs.settings import Settings
from ionrepo.loaders.tables.base import match_fields
from ionrepo.loaders.tables.cells import Cells, read_cells
from ionrepo.schema.runtime.errors import InputError, listing
from ionrepo.schema.runtime.workers import Workers
from ionrepo.science.confidence.fdr import q_from_decoys, q_from_error_probabilities


class _QValueLookup(NamedTuple):
    """The q-value of each posterior error probability (PEP) in a file."""

    error_probability: np.ndarray  # distinct and rising
    q_value: np.ndarray


@dataclass(frozen=True)
class RunRows:
    """One run of a result file, whose rows wait to be assembled. The fields after `spooled` are of the whole file."""

    name: str
    spooled: spool.Spooled
    result: ResultFile
    source_sha256: str
    quantity_basis: str  # what its peptides' intensities are; see `assemble`
    warnings: list[str]
    is_scored: bool  # it has q-values
    has_decoys: bool
    q_values: _QValueLookup | None  # if it has error probabilities in their place

    def read(self) -> RunTable:
        """Return the run's rows, with any q-values that were computed from error probabilities."""
        table = self.spooled.read()
        if self.q_values is not None:
            positions = np.searchsorted(self.q_values.error_probability, table["error_probability"].to_numpy())
            q_value = pa.array(self.q_values.q_value[positions])
            table = table.set_column(table.column_names.index("q_value"), "q_value", q_value)
        return RunTable(rows=table, source=self.result.source.label, is_scored=self.is_scored)


@dataclass
class _FileSummary:
    """What is known of a file only when all its blocks have passed."""

    n_scored: int = 0
    n_decoys: int = 0
    n_fragments: int = 0
    error_probabilities: list[pa.Table] = field(default_factory=list)  # with `is_decoy`

    def add(self, block: pa.Table) -> None:
        self.n_scored += len(block) - block["q_value"].null_count
        self.n_decoys += pc.sum(block["is_decoy"]).as_py() or 0
        self.n_fragments += len(pc.list_flatten(block["intensities"]))
        if block["error_probability"].null_count < len(block):
            self.error_probabilities.append(block.select(["error_probability", "is_decoy"]))

    def q_values(self) -> _QValueLookup | None:
        """Return q-values for the file's error probabilities, if it has any: by its decoys, or else by their mean.

        They hold over the whole file, as the tool's own filter did.
        """
        if not self.error_probabilities:
            return None
        matches = pa.concat_tables(self.error_probabilities)
        pep = matches["error_probability"].to_numpy()
        is_decoy = matches["is_decoy"].to_numpy()
        q_value = q_from_decoys(-pep, is_decoy) if is_decoy.any() else q_from_error_probabilities(pep)
        distinct_pep, first = np.unique(pep, return_index=True)
        return _QValueLookup(error_probability=distinct_pep, q_value=q_value[first])


def split_file(
    result: ResultFile, settings: Settings, scratch: Path, report: Callable[[str], None], workers: Workers
) -> list[RunRows]:
    """Read and check a file, and return its runs in the order of their names. Raise an InputError if it is refused.

    The workers, which must be threads, convert one block while the next is parsed. `report` is told of each block.
    """
    file_format = result.format
    source = result.source
    basis, format_warnings = file_format.describe(set(match_fields(file_format.fields, result.table.header)))
    summary = _FileSummary()

    def checked_blocks() -> Iterator[pa.Table]:
        all_cells = read_cells(result.table, file_format.fields, settings.decimal_mark)
        for block in workers.map(checked_rows, ((file_format, cells) for cells in all_cells)):
            summary.add(block)
            report(f"{block['row'][-1].as_py():,} rows")
            yield block

    with ThreadPoolExecutor(1) as thread:
        # A plain file is hashed while it is parsed, and an archive's member afterwards.
        hashing = None if source.member else thread.submit(source.sha256)
        runs = spool.by_run(checked_blocks(), scratch)
    if not runs:
        raise InputError(f"{source.label} has a header but no rows. Did the search identify anything?")
    if file_format.without_fragments and not summary.n_fragments:
        raise InputError(f"{source.label} {file_format.without_fragments}")

    names = _run_names(list(runs), result)
    q_values = summary.q_values()
    source_sha256 = hashing.result() if hashing else source.sha256()
    warnings = [*format_warnings, *dict.fromkeys(result.table.warnings)]
    return [
        RunRows(
            name=name,
            spooled=spooled,
            result=result,
            source_sha256=source_sha256,
            quantity_basis=basis,
            warnings=warnings,
            is_scored=summary.n_scored > 0,
            has_decoys=summary.n_decoys > 0,
            q_values=q_values,
        )
        for name, spooled in zip(names, runs.values(), strict=True)
    ]


def checked_rows(file_format: Format, cells: Cells, *, is_library: bool = False) -> pa.Table:
    """Return a block of cells as rows with the columns of `formats.base.ROWS`, after `check_rows` has passed them."""
    return check_rows(file_format.convert(cells), cells.table.label, cells.headers, is_library=is_library)


def _run_names(keys: list[spool.RunKey], result: ResultFile) -> list[str]:
    """Return a distinct name for each run, and add a warning to the file's table if some look alike."""
    if result.format.run_from_file_name:
        return [result.base_name]
    n_runs_by_name = Counter(key.name for key in keys)
    similar_names = look_alikes(n_runs_by_name)
    if similar_names:
        result.table.warnings.append(
            f"These names look alike, and are stored as different runs: {listing(map(repr, similar_names))}."
        )
    longer_names = {
        name: tell_apart(name, [key.path for key in keys if key.name == name])
        for name, n_runs in n_runs_by_name.items()
        if n_runs > 1
    }
    return [longer_names[key.name][key.path] if key.name in longer_names else key.name for key in keys]
