"""Reading a sample that is to be matched and not stored: search results, or a list of ion detections."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ionrepo.loaders import formats
from ionrepo.loaders.formats import is_complete
from ionrepo.loaders.formats.base import Format, ResultFile
from ionrepo.loaders.planning import one_file_per_run
from ionrepo.loaders.reading.discovery import discover
from ionrepo.loaders.reading.files import load_content, read_all
from ionrepo.loaders.runs.assembly import assemble
from ionrepo.loaders.runs.batch import Batch, Fragments, Precursors
from ionrepo.loaders.runs.settings import Settings
from ionrepo.loaders.runs.splitting import split_file
from ionrepo.loaders.scans.files import find_runs, kind_of
from ionrepo.loaders.sources.files import find_sources
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.base import Table, UnwantedFileError, header_scorer, known_headers, match_fields
from ionrepo.loaders.tables.cells import missing_fields, read_cells
from ionrepo.loaders.tables.opening import open_table
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.schema.runtime.workers import Progress, Workers
from ionrepo.science.chemistry.fragment_check import UNNAMED
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.confidence.fdr import CONFIDENT_Q
from ionrepo.science.matching.detections import NO_PRODUCT_MZ, Detections, identity_of

# The columns of a list of ion detections, each with the headers that it goes by.
_FIELDS = {
    "precursor_mz": ("precursor_mz", "precursor m/z", "precursor", "Q1", "parent m/z", "prec_mz"),
    "product_mz": ("product_mz", "product m/z", "fragment_mz", "fragment m/z", "product", "Q3", "frag_mz"),
    "rt_min": ("rt_min", "rt", "retention time", "retention time (min)", "time"),
    "intensity": ("intensity", "product intensity", "fragment intensity", "area"),
    "mobility": ("ion_mobility", "mobility", "IM", "1/K0", "drift time"),
    "run": ("run", "sample"),
}
_REQUIRED = ("precursor_mz", "product_mz", "rt_min", "intensity")
_LONGEST_GRADIENT_MIN = 720


class _SearchedRun(NamedTuple):
    name: str
    batch: Batch
    position: int  # in the batch


class _Products(NamedTuple):
    """An entry per product ion."""

    parent: np.ndarray  # the row of its precursor
    mz: np.ndarray
    intensity: np.ndarray


def raw_sources(path: Path, scratch: Path) -> list[Source]:
    """Return the files of spectra at this path. Return none if it holds search results too, which then count."""
    sources = find_sources([path], scratch)
    n_raw = sum(kind_of(source) is not None for source in sources)
    if not n_raw:
        return []
    if n_raw < len(sources):
        with suppress(InputError):
            if discover([path], scratch).results:
                return []
    return find_runs([path], scratch)


def read_samples(
    path: Path, settings: Settings, progress: Progress, workers: Workers, *, include_unconfident: bool
) -> Iterator[tuple[str, Detections]]:
    """Yield the name and the detections of each run at this path."""
    with scratch_folder() as scratch:
        sources = find_sources([path], scratch)
        detection_list = _open_detection_list(sources[0], scratch) if len(sources) == 1 else None
        if detection_list:
            yield from _read_detection_list(detection_list, sources[0].stem, settings)
            return
        results = discover([path], scratch).results
        if workers.is_remote:
            workers = Workers()  # the runs are needed here, so they are read here
        for run in _searched_runs(results, settings, scratch, progress, workers):
            yield run.name, _detections_of(run, include_unconfident=include_unconfident)


def _open_detection_list(source: Source, scratch: Path) -> Table | None:
    """Return the file's table if it is a list of ion detections. Raise an InputError for one that lacks a column."""
    try:
        table = open_table(source, scratch, header_scorer(formats.HEADERS | known_headers(_FIELDS)))
    except UnwantedFileError:
        return None
    recognized = formats.recognize(table.header)
    if isinstance(recognized, Format) and is_complete(recognized, table.header):
        return None
    present = match_fields(_FIELDS, table.header)
    if "precursor_mz" not in present and "product_mz" not in present:
        return None
    missing = missing_fields(_FIELDS, _REQUIRED, table.header)
    if missing:
        raise InputError(f"{table.label} looks like a list of ion detections, but lacks: {missing}.")
    return table


def _read_detection_list(table: Table, default_run: str, settings: Settings) -> Iterator[tuple[str, Detections]]:
    blocks = []
    for cells in read_cells(table, _FIELDS, settings.decimal_mark):
        columns = {field: cells.number(field, required=True) for field in _REQUIRED}
        columns["mobility"] = cells.positive("mobility")
        columns["run"] = cells.text("run").fill_null(default_run).to_pandas()
        blocks.append(pd.DataFrame(columns))
    if not blocks:
        raise InputError(f"{table.label} has a header but no rows.")
    rows = pd.concat(blocks)
    if rows["rt_min"].max() > _LONGEST_GRADIENT_MIN:
        raise InputError(f"{table.label} has retention times up to {rows['rt_min'].max():.0f}. Give them in minutes.")

    for run, run_rows in rows.groupby("run"):
        seen = run_rows[(run_rows[["precursor_mz", "product_mz", "intensity"]] > 0).all(axis=1)]
        detections = Detections(
            precursor_mz=seen["precursor_mz"].to_numpy(float),
            product_mz=seen["product_mz"].to_numpy(float),
            intensity=seen["intensity"].to_numpy(float),
            rt_min=seen["rt_min"].to_numpy(float),
            mobility=seen["mobility"].to_numpy(float),
        )
        yield str(run), detections


def _searched_runs(
    results: list[ResultFile], settings: Settings, scratch: Path, progress: Progress, workers: Workers
) -> Iterator[_SearchedRun]:
    """Yield the runs of some result files. Only a choice among several files needs all that an upload derives."""
    if len(results) == 1:
        yield from _runs_of_file(results[0], settings, scratch, progress, workers)
        return
    reading = read_all(results, settings, scratch, progress, workers)
    reading.require_all()
    for number, runs in groupby(one_file_per_run(reading.runs), lambda run: run.batch):
        batch = load_content(reading.batches[number].held, reading.batches[number].position).batch
        for run in runs:
            yield _SearchedRun(name=run.name, batch=batch, position=run.position)


def _runs_of_file(
    result: ResultFile, settings: Settings, scratch: Path, progress: Progress, workers: Workers
) -> Iterator[_SearchedRun]:
    def report(detail: str) -> None:
        progress(f"Reading {result.source.name}: {detail}", 0, 1)

    for run in split_file(result, settings, scratch, report, workers):
        yield _SearchedRun(
            name=run.name, batch=assemble([run.read()], result.format, run.quantity_basis, settings), position=0
        )


def _detections_of(run: _SearchedRun, *, include_unconfident: bool) -> Detections:
    """Return a searched run's targets as detections, with theoretical m/z wherever those are known."""
    all_rows = run.batch.precursors
    positions = np.flatnonzero((all_rows["run"] == run.position) & all_rows.is_target)
    targets = all_rows.take(positions)
    products = _products_of(targets, run.batch.fragments.of_parents(positions, len(all_rows)))

    worse_q_value = np.fmax(targets["global_q_value"], targets["protein_q_value"])
    fails = worse_q_value.astype(np.float32) > np.float32(CONFIDENT_Q)
    is_used = ~fails | include_unconfident
    theoretical_mz = targets.peptides.mass[targets["peptide"]] / targets["charge"] + PROTON
    precursor_mz = np.where(np.isnan(theoretical_mz), targets["precursor_mz"], theoretical_mz)
    has_both_mz = precursor_mz[products.parent] + products.mz > 0  # False where either is NaN
    is_detection = has_both_mz & is_used[products.parent]
    parent = products.parent[is_detection]

    proforma = targets.peptides.proforma.take(targets["peptide"]).to_pylist()
    identity = np.array(list(map(identity_of, proforma, targets["charge"].tolist())), int)
    return Detections(
        precursor_mz=precursor_mz[parent],
        product_mz=products.mz[is_detection],
        intensity=products.intensity[is_detection],
        rt_min=targets["rt_min"][parent],
        mobility=targets["ion_mobility"][parent],
        identity=identity[parent],
        peptides=_listed_peptides(targets, is_used),
        accessions=_listed_accessions(targets),
    )


def _products_of(targets: Precursors, fragments: Fragments) -> _Products:
    """Return the named fragments that have signal. If there are none at all, each precursor counts as one product."""
    fragments = fragments.take((fragments.ion != UNNAMED) & (fragments.intensity > 0))
    if not len(fragments.parent):
        n_targets = len(targets)
        return _Products(
            parent=np.arange(n_targets), mz=np.full(n_targets, NO_PRODUCT_MZ), intensity=np.ones(n_targets)
        )
    peptide = targets["peptide"][fragments.parent]
    theoretical_mz = targets.peptides.ion_mzs(peptide, fragments.ion, fragments.names)
    is_unknown = np.isnan(theoretical_mz) | np.isnan(targets.peptides.mass[peptide])
    mz = np.where(is_unknown, fragments.mz, theoretical_mz)
    return _Products(parent=fragments.parent, mz=mz, intensity=fragments.intensity)


def _listed_peptides(targets: Precursors, is_used: np.ndarray) -> dict[str, bool]:
    """Return each plain sequence, with I written as L, and whether any of its rows is used."""
    sequences = pc.replace_substring(targets.peptides.sequence, "I", "L")
    unused = dict.fromkeys(sequences.take(targets["peptide"][~is_used]).to_pylist(), False)
    used = dict.fromkeys(sequences.take(targets["peptide"][is_used]).to_pylist(), True)
    return unused | used


def _listed_accessions(targets: Precursors) -> frozenset[str]:
    protein_sets = targets.protein_sets.take(np.unique(targets["proteins"][targets["proteins"] >= 0]))
    return frozenset(pc.split_pattern(protein_sets, ";").flatten().to_pylist())
