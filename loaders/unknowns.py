"""A sample that is to be matched and not stored: search results, or a list of ion detections."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ionrepo.loaders import formats
from ionrepo.loaders.assembly import Measurements
from ionrepo.loaders.discovery import discover
from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.fragments import UNNAMED
from ionrepo.loaders.planning import one_file_per_run
from ionrepo.loaders.reading import read_all
from ionrepo.loaders.settings import Progress, Settings
from ionrepo.loaders.sources import Source, find_sources
from ionrepo.loaders.tables.base import NotResultsError, Table, header_scorer, known_headers, match_fields
from ionrepo.loaders.tables.cells import missing_fields, read_cells
from ionrepo.loaders.tables.opening import open_table
from ionrepo.schema.errors import InputError
from ionrepo.schema.files import scratch_folder
from ionrepo.science.ions import ion_mzs, parse_ion
from ionrepo.science.masses import mz
from ionrepo.science.matching import NO_PRODUCT_MZ, Detections, identity_of
from ionrepo.science.peptidoforms import parse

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


def read_samples(path: Path, settings: Settings, progress: Progress) -> Iterator[tuple[str, Detections]]:
    """Each run that the file holds, with its name."""
    with scratch_folder() as scratch:
        sources = find_sources([path], scratch)
        if len(sources) == 1 and (table := _as_detections(sources[0], scratch)):
            yield from _listed(table, sources[0].stem, settings)
            return
        for run in one_file_per_run(read_all(discover([path], scratch).results, settings, scratch, progress)):
            yield run.name, _identified(run.content().measurements)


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


def _identified(measured: Measurements) -> Detections:
    """With theoretical m/z where they are known. Where no fragment is named, a precursor is one detection."""
    table, fragments = measured.precursors, measured.fragments
    peptides = [parse(text) for text in table["peptidoform"].tolist()]
    charges = table["charge"].tolist()
    computed = np.array([mz(peptide.mass, charge) for peptide, charge in zip(peptides, charges, strict=True)])
    precursor_mz = np.where(np.isnan(computed), table["precursor_mz"], computed)
    fragments = fragments.take(
        measured.is_target[fragments.parent] & (fragments.ion != UNNAMED) & (fragments.intensity > 0)
    )
    parent, product_mz, intensity = fragments.parent, fragments.mz.astype(float), fragments.intensity
    ions, bounds = [parse_ion(name) for name in fragments.names], np.searchsorted(parent, np.arange(len(table) + 1))
    for row in np.unique(parent).tolist():
        own = slice(bounds[row], bounds[row + 1])
        if not np.isnan(sum(masses := peptides[row].site_masses())):
            product_mz[own] = ion_mzs(masses, [ions[code] for code in fragments.ion[own]])
    if not len(parent):
        parent = np.flatnonzero(measured.is_target)
        product_mz, intensity = np.full(len(parent), NO_PRODUCT_MZ), np.ones(len(parent))
    is_known = precursor_mz[parent] + product_mz > 0
    parent = parent[is_known]
    identity = np.array([identity_of(own.proforma, charge) for own, charge in zip(peptides, charges, strict=True)], int)
    rt_min, mobility = (table[name].to_numpy(float)[parent] for name in ("rt_min", "ion_mobility"))
    return Detections(
        precursor_mz[parent], product_mz[is_known], intensity[is_known], rt_min, mobility, identity[parent]
    )
