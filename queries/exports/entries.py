"""A library's entries: consensus spectra with theoretical m/z, read batch by batch."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.queries.exports.consensus import Consensus, read_consensus
from ionrepo.queries.ions.observations import CURATED, ion_table, precursor_batches
from ionrepo.queries.ions.theoretical_mz import FARTHEST_DA, ISOTOPE_SHIFTS_DA, with_known_masses
from ionrepo.schema.connection.parallel import Scan
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import listing
from ionrepo.science.arrays.codes import extremes
from ionrepo.science.chemistry.fragment_ion_arrays import ladder_mzs
from ionrepo.science.chemistry.fragment_ions import Ion, ion_mzs
from ionrepo.science.chemistry.masses import PROTON, mz
from ionrepo.science.chemistry.peptidoforms import Peptidoform

_BASE_PEAK = 10_000  # the intensity of an entry's strongest peak
_F2_DIGITS = 12  # ties must not hang on the last bits
_TEXT_OVERHEAD = 3  # an entry's text takes about the memory of so many observations


class Peak(NamedTuple):
    """A fragment of an `Entry`."""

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
        """The precursor's theoretical m/z."""
        return mz(self.peptide.mass, self.charge)

    @property
    def name(self) -> str:
        """The precursor as `PEPTIDEK/2`."""
        return f"{self.peptide.proforma}/{self.charge}"


@dataclass(frozen=True)
class Entries:
    """A batch of a library. NaN is what is not known; a measured spectrum has no `confidence`."""

    # At least the columns that `predicted` gives. `rt` is standardized until a `TimeScale` converts it.
    precursors: pd.DataFrame
    # entry (a row of `precursors`), ion, mz and intensity (the strongest is 10,000), in the order of entry and m/z.
    peaks: pd.DataFrame

    @classmethod
    def predicted(cls, entries: list[Entry]) -> "Entries":
        """Return predicted entries as a batch."""
        precursors = pd.DataFrame(
            {
                "peptidoform": [entry.peptide.proforma for entry in entries],
                "sequence": [entry.peptide.sequence for entry in entries],
                "charge": [entry.charge for entry in entries],
                "mz": [entry.mz for entry in entries],
                "proteins": [entry.proteins for entry in entries],
                "genes": [entry.genes for entry in entries],
                "is_proteotypic": [entry.is_proteotypic for entry in entries],
                "rt": np.array([entry.rt for entry in entries], float),
                "confidence": np.array([entry.confidence for entry in entries], float),
                "confidence_holds_for": [entry.confidence_holds_for for entry in entries],
                "channel": "",
                "ion_mobility": np.nan,
                "q_value": np.nan,
                "n_runs": 0,
                "rt_scale": "",
                "rt_residual": np.nan,
            }
        )
        peaks = [
            (row, peak.ion.name, peak.mz, peak.intensity) for row, entry in enumerate(entries) for peak in entry.peaks
        ]
        return cls(precursors=precursors, peaks=pd.DataFrame(peaks, columns=["entry", "ion", "mz", "intensity"]))

    def where(self, is_wanted: np.ndarray) -> "Entries":
        """Return the wanted entries, numbered anew."""
        new_row = np.cumsum(is_wanted) - 1
        peaks = self.peaks[is_wanted[self.peaks["entry"]]].reset_index(drop=True)
        peaks["entry"] = new_row[peaks["entry"]]
        return Entries(precursors=self.precursors[is_wanted].reset_index(drop=True), peaks=peaks)


@dataclass(frozen=True)
class EntryRules:
    """Which precursors and fragments enter a library."""

    min_runs: int = 1  # that have the precursor, and that have each fragment
    min_fragments: int = 3
    fragments: int | None = None  # at most so many, the strongest
    losses: bool = False


class SelectedEntries(NamedTuple):
    """The entries that some precursors make."""

    entries: Entries
    skipped: Counter[str]  # how many make none, by reason


def peaks_of(peptide: Peptidoform, ions: list[Ion], intensities: list[float]) -> list[Peak]:
    """Return these ions as an entry's peaks: with their theoretical m/z, in that order, and scaled to the strongest."""
    strongest = max(intensities)
    mzs = ion_mzs(peptide.site_masses(), ions)
    peaks = [
        Peak(ion_mz, _BASE_PEAK * intensity / strongest, ion)
        for ion_mz, intensity, ion in zip(mzs, intensities, ions, strict=True)
    ]
    return sorted(peaks, key=lambda peak: (peak.mz, peak.ion.name))


def describe_skipped(skipped: Counter[str]) -> str:
    """Return a text such as `12 with no named fragments, 1 with ...`, the commonest reason first."""
    return listing(f"{count:,} with {reason}" for reason, count in skipped.most_common() if count)


def library_entries(scan: Scan, run_ids: list[int], selection: EntryRules, skipped: Counter[str]) -> Iterator[Entries]:
    """Yield the runs' entries in batches, and add to `skipped` how many precursors make none, by reason.

    They are in the order of their names, so that the order of uploads changes nothing.
    """
    order = 'peptidoform COLLATE "C", charge, channel'
    batches = precursor_batches(
        scan.db, run_ids, source=CURATED, min_runs=selection.min_runs, order=order, overhead=_TEXT_OVERHEAD
    )
    for batch in scan.map("Writing the library", entries_of, batches, run_ids, selection):
        skipped.update(batch.skipped)
        yield batch.entries


def entries_of(db: Connection, precursor_ids: np.ndarray, run_ids: list[int], selection: EntryRules) -> SelectedEntries:
    """Return the entries that these precursors' spectra in these runs make."""
    return select_entries(db, read_consensus(db, precursor_ids, run_ids), selection)


def select_entries(db: Connection, consensus: Consensus, selection: EntryRules) -> SelectedEntries:
    """Return the entries that pooled spectra make: their usable ions, for precursors whose masses are not in doubt."""
    ions = consensus.ions
    peptides = consensus.peptides
    precursors = consensus.precursors
    precursors["mz"] = peptides.mass / precursors["charge"].to_numpy() + PROTON
    known_ions = ion_table(db)
    site_masses = peptides.site_masses()
    # These have a value for each ion.
    entry = ions["pool"].to_numpy()
    name_rank = known_ions.index.get_indexer(pd.Index(ions["ion_id"]))  # its row in `known_ions`
    f2 = ions["f2_mean"].to_numpy()
    mzs = ladder_mzs(site_masses, entry, name_rank, known_ions["name"].tolist())

    is_usable = (f2 > 0) & (ions["n_runs"].to_numpy() >= selection.min_runs)
    is_usable &= known_ions["ordinal"].to_numpy()[name_rank] < peptides.length[entry]
    is_usable &= selection.losses | ~known_ions["is_loss"].to_numpy()[name_rank]
    is_contradicted = np.abs(mzs - ions["fragment_mz"].replace(0, np.nan).to_numpy()) > FARTHEST_DA
    is_usable &= ~is_contradicted

    n_ions = np.bincount(entry, minlength=len(precursors))
    n_usable = np.bincount(entry[is_usable], minlength=len(precursors))
    faults = {
        "no named fragments": n_ions == 0,
        "a modification of unknown mass or site": np.isnan(site_masses.sum(axis=1)),
        "a label that the sequence does not show": _may_lack_label(precursors),
        "a reported m/z that the peptide does not explain": _has_unexplained_mz(precursors),
        f"fewer than {selection.min_fragments} usable fragment(s)": n_usable < selection.min_fragments,
    }
    first_fault = np.select(list(faults.values()), list(faults), "")

    f2 = f2.round(_F2_DIGITS)
    rows = np.flatnonzero(is_usable)
    if selection.fragments:
        rows = rows[np.lexsort((name_rank[rows], -f2[rows], entry[rows]))]
        place_in_entry = np.arange(len(rows)) - np.searchsorted(entry[rows], entry[rows])
        rows = rows[place_in_entry < selection.fragments]
    rows = rows[np.lexsort((name_rank[rows], mzs[rows], entry[rows]))]
    _, strongest_f2 = extremes(entry[rows], f2[rows], len(precursors))
    peaks = pd.DataFrame(
        {
            "entry": entry[rows],
            "ion": known_ions["name"].array[name_rank[rows]],
            "mz": mzs[rows],
            "intensity": _BASE_PEAK * f2[rows] / strongest_f2[entry[rows]],
        }
    )
    is_sound = first_fault == ""
    entries = Entries(precursors=precursors, peaks=peaks).where(is_sound)
    return SelectedEntries(entries=entries, skipped=Counter(first_fault[~is_sound].tolist()))


def _may_lack_label(precursors: pd.DataFrame) -> np.ndarray:
    """Return which precursors are in a channel whose label neither their modifications nor a reported m/z confirm."""
    in_channel = (precursors["channel"] != "").to_numpy()
    may_lack_label = in_channel & (precursors["peptidoform"] == precursors["sequence"]).to_numpy()
    unreported = precursors[in_channel & ~(precursors["precursor_mz"] > 0).to_numpy()]
    may_lack_label[unreported.index] |= np.array(
        [
            with_known_masses(*name) is None
            for name in zip(unreported["peptidoform"], unreported["channel"], strict=True)
        ],
        bool,
    )
    return may_lack_label


def _has_unexplained_mz(precursors: pd.DataFrame) -> np.ndarray:
    """Return which precursors were reported at an m/z that is none of their isotopes'."""
    reported_mz = precursors["precursor_mz"].replace(0, np.nan)
    error_da = ((reported_mz - precursors["mz"]) * precursors["charge"].to_numpy()).to_numpy()
    return np.abs(error_da[:, None] - np.array(ISOTOPE_SHIFTS_DA)).min(axis=1) > FARTHEST_DA
