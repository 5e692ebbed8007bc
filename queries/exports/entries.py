"""A library's entries: consensus spectra with theoretical m/z, read batch by batch."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.queries.ions.observations import CURATED, ion_table, precursor_batches, read_observations, scale_names
from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.connection.scan import as_array, read_arrow
from ionrepo.schema.connection.session import Connection, column, statement
from ionrepo.science.arrays.codes import extremes
from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.chemistry.fragment_ion_arrays import ladder_mzs
from ionrepo.science.chemistry.fragment_ions import Ion, ion_mzs
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, PROTON, mz
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.ions.pooling import POOLED_COLUMNS, counted, pool

_FARTHEST_DA = 0.15  # between a reported mass and the theoretical one; beyond it, the name is in doubt
_TEXT_OVERHEAD = 3  # an entry's text takes about the memory of so many observations
# A study's first run was aligned to other studies, so the median tells better than its own how good its times are.
_STUDY_RESIDUALS = """SELECT unnest(array_agg(id)),
        percentile_cont(0.5) WITHIN GROUP (ORDER BY residual) FILTER (WHERE method = 'consensus')
    FROM run JOIN alignment ON run_id = id GROUP BY experiment, scale"""


class Peak(NamedTuple):
    mz: float
    intensity: float  # the strongest is 10,000
    ion: Ion


@dataclass(frozen=True)
class Entry:
    """A precursor whose spectrum is predicted, or is yet to be."""

    peptide: Peptidoform
    charge: int
    peaks: list[Peak]  # by m/z
    proteins: str = ""
    genes: str = ""
    is_proteotypic: bool = False
    rt: float | None = None  # standardized
    confidence: float | None = None
    confidence_holds_for: str = ""

    @property
    def mz(self) -> float:
        return mz(self.peptide.mass, self.charge)

    @property
    def name(self) -> str:
        return f"{self.peptide.proforma}/{self.charge}"


@dataclass(frozen=True)
class Entries:
    """A batch of a library. NaN is what is not known; a measured spectrum has no `confidence`."""

    precursors: pd.DataFrame  # with the columns that `predicted` gives; `rt` is standardized until it is converted
    peaks: pd.DataFrame  # entry (a row of `precursors`), ion, mz and intensity (the strongest is 10,000), by m/z

    @classmethod
    def predicted(cls, entries: list[Entry]) -> "Entries":
        names = ["peptidoform", "sequence", "charge", "mz", "proteins", "genes", "is_proteotypic", "rt", "confidence"]
        rows = [
            (
                e.peptide.proforma,
                e.peptide.sequence,
                e.charge,
                e.mz,
                e.proteins,
                e.genes,
                e.is_proteotypic,
                e.rt,
                e.confidence,
            )
            for e in entries
        ]
        precursors = pd.DataFrame(rows, columns=names).astype({"rt": float, "confidence": float})
        precursors["confidence_holds_for"] = [own.confidence_holds_for for own in entries]
        peaks = [(row, peak.ion.name, peak.mz, peak.intensity) for row, own in enumerate(entries) for peak in own.peaks]
        return cls(
            precursors.assign(
                channel="", ion_mobility=np.nan, q_value=np.nan, n_runs=0, rt_scale="", rt_residual=np.nan
            ),
            pd.DataFrame(peaks, columns=["entry", "ion", "mz", "intensity"]),
        )

    def where(self, is_kept: np.ndarray) -> "Entries":
        peaks = self.peaks[is_kept[self.peaks["entry"]]].reset_index(drop=True)
        peaks["entry"] = (np.cumsum(is_kept) - 1)[peaks["entry"]]
        return Entries(self.precursors[is_kept].reset_index(drop=True), peaks)


@dataclass(frozen=True)
class Selection:
    min_runs: int = 1
    min_fragments: int = 3
    fragments: int | None = None  # at most; the strongest
    losses: bool = False


def peaks_of(peptide: Peptidoform, ions: list[Ion], intensities: list[float]) -> list[Peak]:
    top = max(intensities)
    found = zip(ion_mzs(peptide.site_masses(), ions), intensities, ions, strict=True)
    return sorted((Peak(own, 10_000 * value / top, ion) for own, value, ion in found), key=lambda p: (p.mz, p.ion.name))


def library_entries(scan: Scan, run_ids: list[int], selection: Selection, skipped: Counter[str]) -> Iterator[Entries]:
    """In the order of their names, so that the order of uploads changes nothing."""
    order = 'peptidoform COLLATE "C", charge, channel'
    batches = precursor_batches(
        scan.db, run_ids, source=CURATED, min_runs=selection.min_runs, order=order, overhead=_TEXT_OVERHEAD
    )
    for entries, left_out in scan.map("Writing the library", entries_of, batches, run_ids, selection):
        skipped.update(left_out)
        yield entries


def entries_of(
    db: Connection, precursor_ids: np.ndarray, run_ids: list[int], selection: Selection
) -> tuple[Entries, Counter[str]]:
    """These precursors' entries, and the reasons for which some have none."""
    return selected(db, *consensus(db, precursor_ids, run_ids), selection)


def selected(
    db: Connection, precursors: pd.DataFrame, ions: pd.DataFrame, peptides: PeptideTable, selection: Selection
) -> tuple[Entries, Counter[str]]:
    """The entries that pooled spectra make, and the reasons for which some make none."""
    known, masses, charge = ion_table(db), peptides.site_masses(), precursors["charge"].to_numpy()
    entry, ion, f2 = (
        ions["pool"].to_numpy(),
        known.index.get_indexer(pd.Index(ions["ion_id"])),
        ions["f2_mean"].to_numpy(),
    )
    mzs = ladder_mzs(masses, entry, ion, known["name"].tolist())
    is_usable = (f2 > 0) & (ions["n_runs"].to_numpy() >= selection.min_runs)
    is_usable &= known["ordinal"].to_numpy()[ion] < peptides.length[entry]
    is_usable &= selection.losses | ~known["is_loss"].to_numpy()[ion]
    is_usable &= ~(np.abs(mzs - ions["fragment_mz"].replace(0, np.nan).to_numpy()) > _FARTHEST_DA)
    precursors["mz"] = peptides.mass / charge + PROTON
    error = ((precursors["precursor_mz"].replace(0, np.nan) - precursors["mz"]) * charge).to_numpy()
    n_ions, n_usable = (np.bincount(own, minlength=len(charge)) for own in (entry, entry[is_usable]))
    faults = {
        "no named fragments": n_ions == 0,
        "a modification of unknown mass or site": np.isnan(masses.sum(axis=1)),
        "a label that the sequence does not show": (precursors["channel"] != "")
        & (precursors["peptidoform"] == precursors["sequence"]),
        "a reported m/z that the peptide does not explain": np.abs(
            error[:, None] - np.arange(-1, 4) * ISOTOPE_STEP
        ).min(axis=1)
        > _FARTHEST_DA,
        f"fewer than {selection.min_fragments} usable fragment(s)": n_usable < selection.min_fragments,
    }
    fault = np.select(list(faults.values()), list(faults), "")
    kept, f2 = np.flatnonzero(is_usable), f2.round(12)  # ties must not hang on the last bits
    if selection.fragments:
        kept = kept[np.lexsort((ion[kept], -f2[kept], entry[kept]))]
        kept = kept[np.arange(len(kept)) - np.searchsorted(entry[kept], entry[kept]) < selection.fragments]
    kept = kept[np.lexsort((ion[kept], mzs[kept], entry[kept]))]
    intensity = 10_000 * f2[kept] / extremes(entry[kept], f2[kept], len(charge))[1][entry[kept]]
    peaks = {"entry": entry[kept], "ion": known["name"].array[ion[kept]], "mz": mzs[kept], "intensity": intensity}
    return Entries(precursors, pd.DataFrame(peaks)).where(fault == ""), Counter(fault[fault != ""].tolist())


def consensus(
    db: Connection, precursor_ids: np.ndarray, run_ids: list[int]
) -> tuple[pd.DataFrame, pd.DataFrame, PeptideTable]:
    """The precursors in the order given, their pooled ions, and their peptides."""
    more = ("q_value", "ion_mobility", "coalesce(protein_set_id, 0) AS set_id")
    found, count = read_observations(db, precursor_ids, run_ids, *POOLED_COLUMNS, *more), len(precursor_ids)
    entry = pd.Index(precursor_ids).get_indexer(pd.Index(found["precursor_id"]))
    if not (is_counted := counted(found, entry)).all():
        found, entry = found.take(is_counted), entry[is_counted]
    pooled = pool(found, entry, count)
    # The proteins are those of the runs that give the spectrum.
    is_listed = (found["set_id"] > 0) & (found.n_peaks > 0)
    listed = pd.DataFrame({"entry": entry, "set_id": found["set_id"]})[is_listed].value_counts().sort_index()
    commonest = listed.sort_values(ascending=False, kind="stable").reset_index().drop_duplicates("entry")
    set_ids = commonest.set_index("entry")["set_id"].reindex(range(count), fill_value=0).to_numpy()
    named = read_arrow(
        db, statement("ionrepo.queries", "exports/library_precursors"), [as_array(precursor_ids), as_array(set_ids)]
    )
    # Drift times mean nothing on another instrument.
    is_reduced = np.isin(found["run_id"], column(db, "SELECT id FROM run WHERE starts_with(mobility_unit, '1/K0')"))
    precursors = named.to_pandas().join(pooled.precursors).rename(columns={"rt_std": "rt"})
    precursors = precursors.assign(precursor_id=precursor_ids, rt_scale=scale_names(db)[precursors["scale_number"]])
    is_on_scale = found["scale_number"] == precursors["scale_number"].to_numpy()[entry]
    residuals = pd.Series(dict(db.execute(_STUDY_RESIDUALS).fetchall()), dtype=float).reindex(found["run_id"])
    precursors["rt_residual"] = extremes(entry, residuals.where(is_on_scale).to_numpy(), count)[0]
    precursors["ion_mobility"] = group_medians(entry[is_reduced], found["ion_mobility"][is_reduced], count)
    precursors = precursors.assign(q_value=extremes(entry, found["q_value"], count)[0], confidence=np.nan)
    precursors["confidence_holds_for"] = ""
    return precursors, pooled.ions, PeptideTable(named["peptidoform"].combine_chunks())
