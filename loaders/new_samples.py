"""A sample that is to be matched and not stored: search results, or a list of ion detections."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ionrepo.loaders import formats
from ionrepo.loaders.formats.base import Format, ResultFile
from ionrepo.loaders.planning import one_file_per_run
from ionrepo.loaders.reading.discovery import discover
from ionrepo.loaders.reading.files import load_content, read_all
from ionrepo.loaders.runs.assembly import assemble
from ionrepo.loaders.runs.batch import Batch
from ionrepo.loaders.runs.settings import Settings
from ionrepo.loaders.runs.splitting import split_file
from ionrepo.loaders.scans.files import find_runs, kind_of
from ionrepo.loaders.sources.files import Source, find_sources
from ionrepo.loaders.tables.base import NotResultsError, Table, header_scorer, known_headers, match_fields
from ionrepo.loaders.tables.cells import missing_fields, read_cells
from ionrepo.loaders.tables.opening import open_table
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.schema.runtime.workers import Progress, Workers
from ionrepo.science.chemistry.fragment_check import UNNAMED
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.matching.detections import NO_PRODUCT_MZ, Detections, identity_of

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
_CONFIDENT_Q = np.float32(0.01)


def raw_sources(path: Path, scratch: Path) -> list[Source]:
    """Its files of spectra, unless it holds search results too, or has none."""
    sources = find_sources([path], scratch)
    if not (n_raw := sum(kind_of(own) is not None for own in sources)):
        return []
    if n_raw < len(sources):
        with suppress(InputError):
            if discover([path], scratch).results:
                return []
    return find_runs([path], scratch)


def read_samples(
    path: Path, settings: Settings, progress: Progress, workers: Workers, include_unconfident: bool
) -> Iterator[tuple[str, Detections]]:
    """Each run that the file holds, with its name."""
    with scratch_folder() as scratch:
        sources = find_sources([path], scratch)
        if len(sources) == 1 and (table := _as_detections(sources[0], scratch)):
            yield from _listed(table, sources[0].stem, settings)
            return
        results, workers = discover([path], scratch).results, Workers() if workers.is_remote else workers
        for name, batch, run in _runs(results, settings, scratch, progress, workers):
            yield name, _identified(batch, run, include_unconfident)


def _runs(
    results: list[ResultFile], settings: Settings, scratch: Path, progress: Progress, workers: Workers
) -> Iterator[tuple[str, Batch, int]]:
    """Each run's name, its batch and its place there. Only a choice among files needs all that an upload derives."""
    if len(results) == 1:
        (result,) = results

        def report(detail: str) -> None:
            progress(f"Reading {result.source.name}: {detail}", 0, 1)

        for own in split_file(result, settings, scratch, report, workers):
            yield own.name, assemble([own.read()], result.format, own.basis, settings), 0
        return
    reading = read_all(results, settings, scratch, progress, workers)
    reading.require_all()
    for number, runs in groupby(one_file_per_run(reading.runs), lambda run: run.batch):
        batch = load_content(reading.batches[number].held, reading.batches[number].position).batch
        yield from ((run.name, batch, run.position) for run in runs)


def _as_detections(source: Source, scratch: Path) -> Table | None:
    try:
        table = open_table(source, scratch, header_scorer(formats.HEADERS | known_headers(_FIELDS)))
    except NotResultsError:
        return None
    kind = formats.recognize(table.header)
    if isinstance(kind, Format) and not missing_fields(kind.fields, kind.required, table.header):
        return None
    if not {"precursor_mz", "product_mz"} & match_fields(_FIELDS, table.header).keys():
        return None
    if missing := missing_fields(_FIELDS, _REQUIRED, table.header):
        raise InputError(f"{table.label} looks like a list of ion detections, but lacks: {missing}.")
    return table


def _listed(table: Table, name: str, settings: Settings) -> Iterator[tuple[str, Detections]]:
    parts = [
        pd.DataFrame(
            {field: cells.number(field, required=True) for field in _REQUIRED}
            | {"mobility": cells.positive("mobility"), "run": cells.text("run").fill_null(name).to_pandas()}
        )
        for cells in read_cells(table, _FIELDS, settings.decimal_mark)
    ]
    if not parts:
        raise InputError(f"{table.label} has a header but no rows.")
    rows = pd.concat(parts)
    if rows["rt_min"].max() > _LONGEST_GRADIENT_MIN:
        raise InputError(f"{table.label} has retention times up to {rows['rt_min'].max():.0f}. Give them in minutes.")
    for run, own in rows.groupby("run"):
        own = own[(own[["precursor_mz", "product_mz", "intensity"]] > 0).all(axis=1)]
        columns = ("precursor_mz", "product_mz", "intensity", "rt_min", "mobility")
        yield str(run), Detections(*(own[column].to_numpy(float) for column in columns))


def _identified(batch: Batch, run: int, include_unconfident: bool) -> Detections:
    """With theoretical m/z where they are known. Where no fragment is named, a precursor is one detection."""
    own = np.flatnonzero((batch.precursors["run"] == run) & batch.precursors.is_target)
    table, fragments = batch.precursors.take(own), batch.fragments.of_parents(own, len(batch.precursors))
    fails = np.fmax(table["global_q_value"], table["protein_q_value"]).astype(np.float32) > _CONFIDENT_Q
    is_used = ~fails | include_unconfident
    computed = table.peptides.mass[table["peptide"]] / table["charge"] + PROTON
    precursor_mz = np.where(np.isnan(computed), table["precursor_mz"], computed)
    fragments = fragments.take((fragments.ion != UNNAMED) & (fragments.intensity > 0))
    parent, intensity = fragments.parent, fragments.intensity
    computed = table.peptides.ion_mzs(table["peptide"][parent], fragments.ion, fragments.names)
    product_mz = np.where(np.isnan(computed + table.peptides.mass[table["peptide"][parent]]), fragments.mz, computed)
    if not len(parent):
        parent = np.arange(len(table))
        product_mz, intensity = np.full(len(parent), NO_PRODUCT_MZ), np.ones(len(parent))
    is_known = (precursor_mz[parent] + product_mz > 0) & is_used[parent]
    parent, proforma = parent[is_known], table.peptides.proforma.take(table["peptide"]).to_pylist()
    identity = np.array(list(map(identity_of, proforma, table["charge"].tolist())), int)
    rt_min, mobility = (table[name][parent] for name in ("rt_min", "ion_mobility"))
    plain = pc.replace_substring(table.peptides.sequence, "I", "L")
    peptides = dict.fromkeys(plain.take(table["peptide"][~is_used]).to_pylist(), False)
    peptides |= dict.fromkeys(plain.take(table["peptide"][is_used]).to_pylist(), True)
    listed = table.protein_sets.take(np.unique(table["proteins"][table["proteins"] >= 0]))
    accessions = frozenset(pc.split_pattern(listed, ";").flatten().to_pylist())
    measured = precursor_mz[parent], product_mz[is_known], intensity[is_known], rt_min, mobility
    return Detections(*measured, identity[parent], peptides, accessions)
