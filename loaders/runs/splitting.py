"""From a result file to each run's checked rows."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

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


@dataclass(frozen=True)
class RunRows:
    name: str
    spooled: spool.Spooled
    result: ResultFile
    source_sha256: str
    basis: str
    warnings: list[str]
    is_scored: bool
    has_decoys: bool
    q_values: tuple[np.ndarray, np.ndarray] | None  # error probabilities, and the q-value of each

    def read(self) -> RunTable:
        table = self.spooled.read()
        if self.q_values is not None:
            own = self.q_values[1][np.searchsorted(self.q_values[0], table["error_probability"].to_numpy())]
            table = table.set_column(table.column_names.index("q_value"), "q_value", pa.array(own))
        return RunTable(table, self.result.source.label, self.is_scored)


def split_file(
    result: ResultFile, settings: Settings, scratch: Path, report: Callable[[str], None], workers: Workers
) -> list[RunRows]:
    """The workers, which must be threads, convert one block while the next is parsed."""
    kind, label = result.format, result.source.label
    basis, warnings = kind.describe(set(match_fields(kind.fields, result.table.header)))
    n_scored = n_fragments = n_decoys = 0
    evidence: list[pa.Table] = []

    def converted() -> Iterator[pa.Table]:
        nonlocal n_scored, n_fragments, n_decoys
        blocks = read_cells(result.table, kind.fields, settings.decimal_mark)
        for table in workers.map(checked_rows, ((kind, cells) for cells in blocks)):
            n_scored += len(table) - table["q_value"].null_count
            n_decoys += pc.sum(table["is_decoy"]).as_py() or 0
            n_fragments += len(pc.list_flatten(table["intensities"]))
            if table["error_probability"].null_count < len(table):
                evidence.append(table.select(["error_probability", "is_decoy"]))
            report(f"{table['row'][-1].as_py():,} rows")
            yield table

    with ThreadPoolExecutor(1) as thread:
        sha256 = result.source.sha256 if result.source.member else thread.submit(result.source.sha256).result
        runs = spool.by_run(converted(), scratch)
    if not runs:
        raise InputError(f"{label} has a header but no rows. Did the search identify anything?")
    if kind.without_fragments and not n_fragments:
        raise InputError(f"{label} {kind.without_fragments}")
    names, q_values = _run_names(list(runs), result), _q_values(pa.concat_tables(evidence)) if evidence else None
    shared = (
        result,
        sha256(),
        basis,
        [*warnings, *dict.fromkeys(result.table.warnings)],
        n_scored > 0,
        n_decoys > 0,
        q_values,
    )
    return [RunRows(name, spooled, *shared) for name, spooled in zip(names, runs.values(), strict=True)]


def checked_rows(kind: Format, cells: Cells, *, is_library: bool = False) -> pa.Table:
    return check_rows(kind.convert(cells), cells.table.label, cells.headers, is_library=is_library)


def _q_values(evidence: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """Over the whole file, as the tool's own filter was: by its decoys, or without any by its error probabilities."""
    pep, is_decoy = (column.to_numpy() for column in evidence.columns)
    q_value = q_from_decoys(-pep, is_decoy) if is_decoy.any() else q_from_error_probabilities(pep)
    levels, first = np.unique(pep, return_index=True)
    return levels, q_value[first]


def _run_names(keys: list[tuple[str, str]], result: ResultFile) -> list[str]:
    if result.format.run_from_file_name:
        return [result.own_name]
    uses = Counter(name for name, _ in keys)
    if alike := look_alikes(uses):
        result.table.warnings.append(
            f"These names look alike, and are stored as different runs: {listing(map(repr, alike))}."
        )
    apart = {
        name: tell_apart(name, [path for other, path in keys if other == name])
        for name, count in uses.items()
        if count > 1
    }
    return [apart[name][path] if name in apart else name for name, path in keys]
