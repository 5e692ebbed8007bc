"""From a result file to runs that are ready to store. Needs no database."""

import pickle
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders import proteins, spool
from ionrepo.loaders.assembly import Measurements, assemble
from ionrepo.loaders.discovery import ResultFile
from ionrepo.loaders.quantities import Quantities, quantify_sample
from ionrepo.loaders.run_names import tell_apart
from ionrepo.loaders.settings import Settings, Standard
from ionrepo.loaders.tables.base import match_fields
from ionrepo.loaders.tables.cells import Cells, read_cells
from ionrepo.schema.errors import InputError
from ionrepo.science import chromatography
from ionrepo.science.ions import parse_ion
from ionrepo.science.peptidoforms import parse


@dataclass(frozen=True)
class RunContent:
    measurements: Measurements
    quantities: Quantities
    peptide_times: pd.DataFrame  # by peptidoform: sequence, rt_min, is_plain
    chromatography: dict[str, float | None]


@dataclass(frozen=True)
class PreparedRun:
    """What planning needs to know of a run. Its content waits on disk."""

    name: str
    result: ResultFile
    source_sha256: str
    content_sha256: str
    quantity_basis: str
    has_mobility: bool
    has_standard: bool
    n_precursors: int
    n_fragments: int
    n_proteins: int
    n_decoys: int
    dropped: dict[str, int]
    warnings: list[str]
    content_file: Path

    def content(self) -> RunContent:
        return pickle.loads(self.content_file.read_bytes())  # written by this upload, in its private folder


def prepare(
    result: ResultFile, settings: Settings, scratch: Path, report: Callable[[str], None] = lambda _: None
) -> list[PreparedRun]:
    kind, label = result.format, result.source.label
    basis, file_warnings = kind.describe(set(match_fields(kind.fields, result.table.header)))
    keys, tables = spool.by_run(_converted(result, settings, report), scratch)
    if not keys:
        raise InputError(f"{label} has a header but no rows. Did the search identify anything?")
    names = _run_names(keys, result)
    source_sha256 = result.source.sha256()
    runs = []
    for number, (name, table) in enumerate(zip(names, tables, strict=True), 1):
        report(f"run {number} of {len(names)}")
        measured = assemble(table, label, kind, basis, settings)
        content, warnings = _derive(measured, settings)
        with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file:
            pickle.dump(content, file, pickle.HIGHEST_PROTOCOL)
        fragments, is_target = measured.fragments, measured.is_target
        runs.append(
            PreparedRun(
                name,
                result,
                source_sha256,
                measured.sha256(),
                basis,
                has_mobility=bool(measured.precursors["ion_mobility"].notna().any()),
                has_standard=bool(content.quantities.proteins["amount_fmol"].notna().any()),
                n_precursors=int(is_target.sum()),
                n_fragments=int((is_target[fragments.parent] & (fragments.intensity > 0)).sum()),
                n_proteins=content.quantities.proteins["group"].nunique(),
                n_decoys=int(measured.precursors["is_decoy"].sum()),
                dropped=dict(measured.dropped),
                warnings=[*file_warnings, *result.table.warnings, *measured.warnings, *warnings],
                content_file=Path(file.name),
            )
        )
    return runs


def _converted(result: ResultFile, settings: Settings, report: Callable[[str], None]) -> Iterator[pa.Table]:
    for cells in read_cells(result.table, result.format.fields, settings.decimal_mark):
        table = result.format.convert(cells)
        _check(table, cells)
        report(f"{cells.rows[-1]:,} rows")
        yield table


def _check(table: pa.Table, cells: Cells) -> None:
    """What holds for every format, checked while the row's number is at hand."""
    label, rows = cells.table.label, table["row"].to_numpy()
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
    if (too_long := np.flatnonzero(ordinal > length[parent])).size:
        row = parent[too_long[0]]
        peptide = table["peptidoform"][row].as_py()
        raise InputError(f"{label}, row {rows[row]}: the ion {ions[too_long[0]]} is longer than {peptide}.")


def _per_distinct(values: pa.Array, function: Callable[[str], int]) -> np.ndarray:
    encoded = values.dictionary_encode()
    results = pa.array(map(function, encoded.dictionary.to_pylist()), pa.float64())
    return results.take(encoded.indices).to_numpy(zero_copy_only=False)


def _run_names(keys: list[tuple[str, str]], result: ResultFile) -> list[str]:
    if result.format.run_from_file_name:
        return [result.own_name]
    uses = Counter(name for name, _ in keys)
    apart = {
        name: tell_apart(name, [path for other, path in keys if other == name])
        for name, count in uses.items()
        if count > 1
    }
    return [apart[name][path] if name in apart else name for name, path in keys]


def _derive(measured: Measurements, settings: Settings) -> tuple[RunContent, list[str]]:
    targets = measured.precursors[measured.is_target]
    standard = find_standard(settings.standard, measured.annotations)
    quantities = quantify_sample(targets, standard)
    warnings = []
    if settings.standard:
        own = quantities.proteins[quantities.proteins["amount_fmol"].notna()]
        own = (
            own[[standard is not None and standard[0] in group.split(";") for group in own["group"]]]
            if len(own)
            else own
        )
        name = settings.standard.accession
        if own.empty:
            warnings.append(f"The standard {name} has no amount, so there are no amounts in fmol.")
        elif own["n_peptides"].min() < 3:
            warnings.append(f"The standard {name} has fewer than three peptides, so amounts in fmol are rough.")
    if targets["proteins"].isna().any():
        warnings.append("Some precursors list no protein. They are stored, and take no part in amounts.")

    peptides = targets.groupby("peptidoform").agg(
        sequence=("sequence", "first"),
        rt_min=("rt_min", "median"),
        fwhm_min=("fwhm_min", "mean"),
        peak_width_min=("peak_width_min", "mean"),
    )
    peptides["is_plain"] = np.array([not parse(text).has_variable_modification for text in peptides.index], bool)
    plain = peptides[peptides["is_plain"]]
    metrics = chromatography.measure(*(plain[name].to_numpy() for name in ("rt_min", "fwhm_min", "peak_width_min")))
    times = peptides.loc[peptides["rt_min"].notna(), ["sequence", "rt_min", "is_plain"]]
    return RunContent(measured, quantities, times, asdict(metrics)), warnings


def find_standard(standard: Standard | None, known: proteins.Annotations) -> tuple[str, float] | None:
    """Its accession as the run spells it. An entry name or a gene will do, if it names one protein."""
    if standard is None:
        return None
    wanted = standard.accession.casefold()
    matches = [(not is_certain, kind != "accession", accession) for accession, kind, name, is_certain in known.names
               if name.casefold() == wanted]  # fmt: skip
    best = {accession for *rank, accession in matches if rank == list(min(matches)[:2])}
    return (best.pop(), standard.fmol) if len(best) == 1 else None
