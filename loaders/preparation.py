"""From a result file to runs that are ready to store. Needs no database."""

import pickle
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders import proteins, spool
from ionrepo.loaders.assembly import Measurements, assemble
from ionrepo.loaders.fasta import Proteome
from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.profile import Profile, chromatography_of, profile_of
from ionrepo.loaders.quantities import Quantities, quantify_sample
from ionrepo.loaders.run_names import look_alikes, tell_apart
from ionrepo.loaders.settings import Settings, Standard
from ionrepo.loaders.tables.base import match_fields
from ionrepo.loaders.tables.cells import read_cells
from ionrepo.schema.errors import InputError, listing
from ionrepo.science.amounts import TOP
from ionrepo.science.fdr import q_from_decoys, q_from_error_probabilities
from ionrepo.science.ions import parse_ion
from ionrepo.science.peptidoforms import parse


@dataclass(frozen=True)
class RunContent:
    measurements: Measurements
    quantities: Quantities
    peptide_times: pd.DataFrame  # by peptidoform: sequence, rt_min, is_plain
    chromatography: dict[str, float | None]
    profile: Profile


@dataclass(frozen=True)
class PreparedRun:
    """What planning needs to know of a run. Its content waits on disk."""

    name: str
    result: ResultFile
    source_sha256: str
    content_sha256: str
    quantity_basis: str
    has_mobility: bool
    condition: str | None
    standard: tuple[str, float] | None  # under the accession that the run has for it
    is_in_fasta: bool
    n_precursors: int
    n_fragments: int
    n_proteins: int
    n_decoys: int
    dropped: dict[str, int]
    mass_check: dict[str, int]
    warnings: list[str]
    content_file: Path

    def content(self) -> RunContent:
        return pickle.loads(self.content_file.read_bytes())  # written by this upload, in its private folder


def prepare(
    result: ResultFile, settings: Settings, scratch: Path, report: Callable[[str], None] = lambda _: None
) -> list[PreparedRun]:
    kind, label = result.format, result.source.label
    basis, file_warnings = kind.describe(set(match_fields(kind.fields, result.table.header)))
    n_scored = n_fragments = 0
    evidence: list[pa.Table] = []

    def converted() -> Iterator[pa.Table]:
        nonlocal n_scored, n_fragments
        for cells in read_cells(result.table, kind.fields, settings.decimal_mark):
            table = check_rows(kind.convert(cells), label)
            n_scored += len(table) - table["q_value"].null_count
            n_fragments += len(pc.list_flatten(table["intensities"]))
            if table["error_probability"].null_count < len(table):
                evidence.append(table.select(["error_probability", "is_decoy"]))
            report(f"{cells.rows[-1]:,} rows")
            yield table

    keys, tables = spool.by_run(converted(), scratch)
    if not keys:
        raise InputError(f"{label} has a header but no rows. Did the search identify anything?")
    if kind.without_fragments and not n_fragments:
        raise InputError(f"{label} {kind.without_fragments}")
    if evidence:
        tables = _with_q_values(tables, pa.concat_tables(evidence))
    names, sha256, runs = _run_names(keys, result), result.source.sha256(), []
    for number, (name, table) in enumerate(zip(names, tables, strict=True), 1):
        report(f"run {number} of {len(names)}")
        measured = assemble(table, label, kind, basis, settings, is_scored=n_scored > 0)
        measured.warnings[:0] = [*file_warnings, *result.table.warnings]
        conditions = table["condition"].drop_null().unique().to_pylist()
        described = {"condition": conditions[0] if len(conditions) == 1 else None, "quantity_basis": basis}
        runs.append(_prepared(measured, settings, scratch, name=name, result=result, source_sha256=sha256, **described))
    return runs


def _with_q_values(tables: Iterator[pa.Table], evidence: pa.Table) -> Iterator[pa.Table]:
    """Over the whole file, as the tool's own filter was: by its decoys, or without any by its error probabilities."""
    pep, is_decoy = (column.to_numpy() for column in evidence.columns)
    q_value = q_from_decoys(-pep, is_decoy) if is_decoy.any() else q_from_error_probabilities(pep)
    levels, first = np.unique(pep, return_index=True)
    for table in tables:
        own = q_value[first][np.searchsorted(levels, table["error_probability"].to_numpy())]
        yield table.set_column(table.column_names.index("q_value"), "q_value", pa.array(own))


def _prepared(measured: Measurements, settings: Settings, scratch: Path, **known: Any) -> PreparedRun:
    content_sha256 = measured.sha256()  # of the file's content, whichever FASTA comes with it
    is_in_fasta = settings.proteome is not None and _assign_by_fasta(measured, settings.proteome)
    fragments, is_target = measured.fragments, measured.is_target
    targets = measured.precursors[is_target]
    standard = find_standard(settings.standard, measured.annotations)
    quantities = quantify_sample(targets, standard)
    content = RunContent(measured, quantities, *chromatography_of(targets), profile_of(targets, quantities.proteins))
    amounts = content.quantities.proteins
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file:
        pickle.dump(content, file, pickle.HIGHEST_PROTOCOL)
    return PreparedRun(
        **known,
        content_sha256=content_sha256,
        has_mobility=bool(measured.precursors["ion_mobility"].notna().any()),
        standard=standard if amounts["amount_fmol"].notna().any() else None,
        is_in_fasta=is_in_fasta,
        n_precursors=len(targets),
        n_fragments=int((is_target[fragments.parent] & (fragments.intensity > 0)).sum()),
        n_proteins=amounts["group"].nunique(),
        n_decoys=int(measured.precursors["is_decoy"].sum()),
        dropped=dict(measured.dropped),
        mass_check=measured.mass_check,
        warnings=[*measured.warnings, *_amount_warnings(targets, amounts, settings.standard, standard)],
        content_file=Path(file.name),
    )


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


def _assign_by_fasta(measured: Measurements, proteome: Proteome) -> bool:
    """Returns whether the FASTA has any of the run's peptides."""
    table, is_target = measured.precursors, measured.is_target
    assigned, n_absent = proteome.assign(table.loc[is_target, "sequence"], table.loc[is_target, "proteins"])
    table.loc[is_target, "proteins"] = assigned
    proteome.annotate(measured.annotations, set(";".join(assigned.dropna().unique()).split(";")))
    if n_absent:
        measured.warnings.append("Some peptides are not in the FASTA, and keep the proteins that the file lists.")
    return n_absent < table.loc[is_target, "sequence"].nunique()


def _amount_warnings(
    targets: pd.DataFrame, amounts: pd.DataFrame, asked: Standard | None, found: tuple[str, float] | None
) -> Iterator[str]:
    if targets["proteins"].isna().any():
        yield "Some precursors list no protein. They are stored, and take no part in amounts."
    if targets["quantity"].isna().all():
        yield "No peptide has an intensity to quantify by, so there are no p1 or amounts."
    if asked:
        sizes = zip(amounts["group"].tolist(), amounts["n_peptides"].tolist(), strict=True)
        own = [size for group, size in sizes if found and found[0] in group.split(";")]
        if not own:
            yield f"The standard {asked.accession} has no amount, so there are no amounts in fmol."
        elif min(own) < TOP:
            yield f"The standard {asked.accession} has fewer than {TOP} peptides, so amounts in fmol are rough."


def find_standard(standard: Standard | None, known: proteins.Annotations) -> tuple[str, float] | None:
    """Its accession as the run spells it. An entry name or a gene will do, if it names one protein."""
    if standard is None:
        return None
    wanted = standard.accession.casefold()
    for kinds in (("accession",), ("entry", "gene")):
        for certainty in (True, False):
            matches = {
                accession
                for accession, kind, name, is_certain in known.names
                if kind in kinds and is_certain == certainty and name.casefold() == wanted
            }
            if matches:
                return (matches.pop(), standard.fmol) if len(matches) == 1 else None
    return None
