"""From a result file to each run's checked rows, which wait on disk."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders import proteins, spool
from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.run_names import look_alikes, tell_apart
from ionrepo.loaders.settings import Settings
from ionrepo.loaders.tables.base import match_fields
from ionrepo.loaders.tables.cells import read_cells
from ionrepo.loaders.workers import ahead
from ionrepo.schema.errors import InputError, listing
from ionrepo.science.fdr import q_from_decoys, q_from_error_probabilities
from ionrepo.science.ions import parse_ion
from ionrepo.science.peptidoforms import parse


@dataclass(frozen=True)
class RunRows:
    name: str
    spooled: spool.Spooled
    result: ResultFile
    source_sha256: str
    basis: str
    warnings: list[str]
    is_scored: bool
    q_values: tuple[np.ndarray, np.ndarray] | None  # error probabilities, and the q-value of each

    def read(self) -> pa.Table:
        table = self.spooled.read()
        if self.q_values is None:
            return table
        own = self.q_values[1][np.searchsorted(self.q_values[0], table["error_probability"].to_numpy())]
        return table.set_column(table.column_names.index("q_value"), "q_value", pa.array(own))


def split_file(result: ResultFile, settings: Settings, scratch: Path, report: Callable[[str], None]) -> list[RunRows]:
    kind, label = result.format, result.source.label
    basis, warnings = kind.describe(set(match_fields(kind.fields, result.table.header)))
    n_scored = n_fragments = 0
    evidence: list[pa.Table] = []

    def converted() -> Iterator[pa.Table]:
        nonlocal n_scored, n_fragments
        for cells in ahead(read_cells(result.table, kind.fields, settings.decimal_mark)):
            table = check_rows(kind.convert(cells), label)
            n_scored += len(table) - table["q_value"].null_count
            n_fragments += len(pc.list_flatten(table["intensities"]))
            if table["error_probability"].null_count < len(table):
                evidence.append(table.select(["error_probability", "is_decoy"]))
            report(f"{cells.rows[-1]:,} rows")
            yield table

    with ThreadPoolExecutor(1) as thread:
        sha256 = thread.submit(result.source.sha256)
        runs = spool.by_run(converted(), scratch)
    if not runs:
        raise InputError(f"{label} has a header but no rows. Did the search identify anything?")
    if kind.without_fragments and not n_fragments:
        raise InputError(f"{label} {kind.without_fragments}")
    names, q_values = _run_names(list(runs), result), _q_values(pa.concat_tables(evidence)) if evidence else None
    shared = (result, sha256.result(), basis, [*warnings, *result.table.warnings], n_scored > 0, q_values)
    return [RunRows(name, spooled, *shared) for name, spooled in zip(names, runs.values(), strict=True)]


def _q_values(evidence: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    """Over the whole file, as the tool's own filter was: by its decoys, or without any by its error probabilities."""
    pep, is_decoy = (column.to_numpy() for column in evidence.columns)
    q_value = q_from_decoys(-pep, is_decoy) if is_decoy.any() else q_from_error_probabilities(pep)
    levels, first = np.unique(pep, return_index=True)
    return levels, q_value[first]


def check_rows(table: pa.Table, label: str) -> pa.Table:
    """What holds for every format, checked while the row's number is at hand."""
    rows = table["row"].to_numpy()
    listed = table["proteins"].combine_chunks().dictionary_encode()
    for code, names in enumerate(listed.dictionary.to_pylist()):
        try:
            proteins.set_name(names)
        except ValueError as error:
            raise InputError(f"{label}, row {rows[pc.index(listed.indices, code).as_py()]}: {error}.") from None

    lists = table["ions"].combine_chunks()
    ions, parent = lists.flatten(), pc.list_parent_indices(lists).to_numpy()
    ordinal = _per_distinct(ions, lambda name: parse_ion(name).ordinal)
    length = _per_distinct(table["peptidoform"].combine_chunks(), lambda text: len(parse(text).sequence))
    is_target = ~table["is_decoy"].fill_null(False).to_numpy()  # a decoy may keep its target's ion names
    if (too_long := np.flatnonzero((ordinal > length[parent]) & is_target[parent])).size:
        row = parent[too_long[0]]
        peptide = table["peptidoform"][row].as_py()
        raise InputError(f"{label}, row {rows[row]}: the ion {ions[too_long[0]]} is longer than {peptide}.")
    return table


def _per_distinct(values: pa.Array, function: Callable[[str], int]) -> np.ndarray:
    encoded = values.dictionary_encode()
    results = pa.array(map(function, encoded.dictionary.to_pylist()), pa.float64())
    return results.take(encoded.indices).to_numpy(zero_copy_only=False)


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
