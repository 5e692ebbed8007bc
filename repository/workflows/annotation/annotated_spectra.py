"""Annotated spectra as tables: a row per peak, or per spectrum of a run."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ionrepo.loaders.scans.files import find_runs, read_scans
from ionrepo.loaders.scans.identifications import read_identifications
from ionrepo.loaders.scans.rule_tables import read_rules
from ionrepo.loaders.sources.source import Source
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.annotation.false_annotations import Donors, InsertionCounts, false_annotation_rate, insertion_test
from ionrepo.science.annotation.rule_based import Label, annotate, explained_share
from ionrepo.science.annotation.rules import Rules
from ionrepo.science.chemistry.mass_check import with_proven_modifications
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, mz
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.spectra.scans import Scan, Tolerance, intensity_ranks
from ionrepo.workflows.arguments import parse_precursor, parse_tolerance

_TRIALS_FOR_ONE_SPECTRUM = 50  # of the test for false annotations; in a whole run, each spectrum has one
_FEWEST_DONOR_PEPTIDES = 20
_MOST_DONOR_SPECTRA = 5000
_STATED_ISOTOPES = range(-1, 4)  # the peaks that an instrument may state as the precursor; 0 is the monoisotopic one
_PRECURSOR_TOLERANCE_DA = 0.1
_ISOTOPE_ENVELOPE_DA = 3  # a peptide this far below an isolation window still has isotopes in it


@dataclass(frozen=True)
class Identified:
    """A spectrum with its peptide."""

    run: str
    scan: Scan
    peptide: Peptidoform
    charge: int


@dataclass(frozen=True)
class Annotator:
    """The settings by which spectra are annotated."""

    rules: Rules
    tolerance: Tolerance
    peaks_per_100_mz: int | None  # the most intense ones, which are kept; None for all

    @classmethod
    def of(cls, rules: str | PathLike[str] | None, tolerance: str, top: int | None) -> "Annotator":
        """Return the annotator for a user's options. `rules` names a file that adds to the built-in rules."""
        if top is not None and top < 1:
            raise InputError("Keep at least one peak per 100 m/z.")
        return cls(
            rules=read_rules(Path(rules) if rules else None), tolerance=parse_tolerance(tolerance), peaks_per_100_mz=top
        )

    def with_top_peaks(self, spectrum: Identified) -> Identified:
        """Return the spectrum with only its most intense peaks in each 100 m/z."""
        scan = spectrum.scan
        is_kept = intensity_ranks(scan.mz, scan.intensity) <= (self.peaks_per_100_mz or np.inf)
        return replace(spectrum, scan=replace(scan, mz=scan.mz[is_kept], intensity=scan.intensity[is_kept]))

    def labels(self, spectrum: Identified) -> list[Label]:
        """Return every name of the spectrum's peaks, by peak. A peak's best name comes first."""
        return annotate(spectrum.scan, spectrum.peptide, spectrum.charge, self.rules, self.tolerance)

    def insertion_trial(self, spectrum: Identified, donors: Donors, random: np.random.Generator) -> InsertionCounts:
        """Insert some of the donors' peaks into the spectrum, and return how many of them get a name."""

        def named_peaks(scan: Scan) -> Iterator[int]:
            return (label.peak for label in self.labels(replace(spectrum, scan=scan)))

        return insertion_test(spectrum.scan, spectrum.peptide.sequence, donors, named_peaks, self.tolerance, random)


def annotate_spectrum(typed: str, scan: Scan, annotator: Annotator) -> pd.DataFrame:
    """Annotate a scan as the typed peptide, and return a row per peak.

    The columns are peptidoform, charge, those of `peak_columns`, explained_share, by_share and false_annotation_rate.
    """
    stated_charge = scan.charges[0] if len(scan.charges) == 1 else None
    peptide, charge = parse_precursor(typed, stated_charge)
    if not len(scan.mz):
        raise InputError(f"Scan {scan.number} has no peaks.")
    if not _may_be_stated_precursor(scan, peptide, charge):
        warn(
            f"{peptide.proforma}/{charge} has m/z {mz(peptide.mass, charge):.4f}, but the scan's precursor is "
            f"{scan.precursor_mz:.4f}. Is a modification missing, such as C[Carbamidomethyl]?"
        )
    spectrum = annotator.with_top_peaks(Identified(run="", scan=scan, peptide=peptide, charge=charge))
    labels = annotator.labels(spectrum)
    random = np.random.default_rng(0)
    trials = [annotator.insertion_trial(spectrum, Donors.simulated(), random) for _ in range(_TRIALS_FOR_ONE_SPECTRUM)]
    columns: dict[str, Any] = {"peptidoform": peptide.proforma, "charge": charge}
    columns |= peak_columns(spectrum.scan, labels)
    columns |= _explained_shares(spectrum.scan, labels)
    return pd.DataFrame(columns).assign(false_annotation_rate=false_annotation_rate(trials))


def annotate_spectra(
    spectra: list[Identified], annotator: Annotator, *, per_peak: bool, progress: Progress
) -> pd.DataFrame:
    """Annotate many spectra, and return a row per spectrum, or `per_peak`.

    The columns are run, scan, peptidoform and charge; then n_peaks, n_named, n_inserted and n_false, or else those of
    `peak_columns`; then explained_share, by_share, and the false_annotation_rate of all the spectra together.
    """
    spectra = [annotator.with_top_peaks(spectrum) for spectrum in spectra]
    donors = donors_of(spectra, annotator)
    random = np.random.default_rng(0)
    rows = []
    trials = []
    for n_done, spectrum in enumerate(spectra):
        progress("Annotating", n_done, len(spectra))
        labels = annotator.labels(spectrum)
        trial = annotator.insertion_trial(spectrum, donors, random)
        trials.append(trial)
        row: dict[str, Any] = {
            "run": spectrum.run,
            "scan": spectrum.scan.number,
            "peptidoform": spectrum.peptide.proforma,
            "charge": spectrum.charge,
        }
        if per_peak:
            row |= peak_columns(spectrum.scan, labels)
        else:
            row |= {
                "n_peaks": len(spectrum.scan.mz),
                "n_named": len({label.peak for label in labels}),
                "n_inserted": trial.n_inserted,
                "n_false": trial.n_false,
            }
        rows.append(row | _explained_shares(spectrum.scan, labels))
    table = pd.concat(map(pd.DataFrame, rows), ignore_index=True) if per_peak else pd.DataFrame(rows)
    return table.assign(false_annotation_rate=false_annotation_rate(trials))


def donors_of(spectra: list[Identified], annotator: Annotator) -> Donors:
    """Return the peaks to insert: the named ones of these spectra, or simulated ones if they have too few peptides."""
    sample = spectra[:: math.ceil(len(spectra) / _MOST_DONOR_SPECTRA)]
    named_mzs = []
    for spectrum in sample:
        named_peaks = sorted({label.peak for label in annotator.labels(spectrum)})
        named_mzs.append(spectrum.scan.mz[named_peaks])
    sequences = np.repeat([spectrum.peptide.sequence for spectrum in sample], [len(mzs) for mzs in named_mzs])
    if len(set(sequences)) < _FEWEST_DONOR_PEPTIDES:
        return Donors.simulated()
    return Donors(mz=np.concatenate(named_mzs), sequence=sequences)


def peak_columns(scan: Scan, labels: list[Label]) -> dict[str, Any]:
    """Return the columns mz, intensity, ion, theoretical_mz, mass_error_ppm, alternatives and mzpaf, by peak."""
    n_peaks = len(scan.mz)
    measured_mz = scan.mz.tolist()
    best_name: list[str | None] = [None] * n_peaks
    best_mz = [math.nan] * n_peaks
    alternatives: list[str | None] = [None] * n_peaks
    mzpaf = ["?"] * n_peaks
    for label in labels:
        peak = label.peak
        name = label.name
        label_mz = label.mz
        with_error = f"{name}/{1e6 * (measured_mz[peak] / label_mz - 1):z.1f}ppm"
        if best_name[peak] is None:
            best_name[peak] = name
            best_mz[peak] = label_mz
            mzpaf[peak] = with_error
        else:
            alternatives[peak] = f"{alternatives[peak]},{name}" if alternatives[peak] else name
            mzpaf[peak] += f",{with_error}"
    theoretical_mz = np.array(best_mz)
    return {
        "mz": scan.mz,
        "intensity": scan.intensity,
        "ion": best_name,
        "theoretical_mz": theoretical_mz,
        "mass_error_ppm": 1e6 * (scan.mz / theoretical_mz - 1),
        "alternatives": alternatives,
        "mzpaf": mzpaf,
    }


def _explained_shares(scan: Scan, labels: list[Label]) -> dict[str, float]:
    b_and_y = (label for label in labels if label.is_backbone)
    return {"explained_share": explained_share(scan, labels), "by_share": explained_share(scan, b_and_y)}


def identified_spectra(paths: list[Path], identifications: Path, max_q: float, scratch: Path) -> list[Identified]:
    """Return the spectra of these files that are identified at `max_q`, and warn of identifications that fit none."""
    table = read_identifications(identifications, max_q, scratch)
    sources = find_runs(paths, scratch)
    peptides, added_modifications = with_proven_modifications(
        table["peptidoform"].tolist(), table["charge"].to_numpy(float), table["precursor_mz"].to_numpy(float)
    )
    if added_modifications:
        added = listing(sorted(added_modifications))
        warn(f"The masses show modifications that the peptides were written without: {added}.")
    table = table.assign(peptide=peptides)

    spectra: list[Identified] = []
    skipped = Counter[str]()
    for source in sources:
        rows = _identifications_of(source, table, is_only_file=len(sources) == 1)
        if rows.empty:
            runs = listing(table["run"].dropna().unique()) or "not named; add a column `run`"
            warn(f"No identification is of {source.stem}. Their runs are {runs}.")
        else:
            spectra += _paired_with_scans(source, rows, skipped)

    left_out = listing(f"{count:,} {reason}" for reason, count in skipped.most_common())
    if not spectra:
        raise InputError(f"No identification fits these spectra: {left_out or 'they are of other runs'}.")
    if skipped:
        warn(f"These identifications are left out: {left_out}.")
    return spectra


def _identifications_of(source: Source, table: pd.DataFrame, *, is_only_file: bool) -> pd.DataFrame:
    """Return the rows that are of this file. Its name may add to its run's, as in run_centroided.mzML."""
    if table["run"].isna().all():
        return table if is_only_file else table[:0]
    folder_or_ending = r"(?i)^.*[/\\]|\.(raw|mzml|mgf|d|wiff)(\.gz)?$"
    runs = table["run"].str.replace(folder_or_ending, "", regex=True).str.casefold()
    file_name = source.stem.casefold()

    def begins_the_name(run: str) -> bool:
        return file_name.startswith(run) and not file_name.removeprefix(run)[:1].isalnum()

    return table[runs == max(filter(begins_the_name, runs.dropna().unique()), key=len, default="")]


def _paired_with_scans(source: Source, rows: pd.DataFrame, skipped: Counter[str]) -> Iterator[Identified]:
    """Yield each identification with its scan. Those that have none are counted in `skipped`, by reason."""
    by_number = {}
    by_time = defaultdict(list)
    for scan in read_scans(source):
        by_number[scan.number] = scan
        by_time[f"{scan.rt_min:.3f}"].append(scan)
    for row in rows.itertuples():
        scans = [by_number[row.scan]] if row.scan in by_number else []
        if row.rt_min >= 0:  # a file that was cut or converted may have been numbered anew
            scans += by_time[f"{row.rt_min:.3f}"]
        fitting = [scan for scan in scans if _isolates(scan, row.peptide, row.charge) and len(scan.mz)]
        if not row.peptide.has_known_masses:
            skipped["with a modification of unknown mass or site"] += 1
        elif not scans:
            skipped["whose scan is not there"] += 1
        elif not fitting:
            skipped["whose scan has another precursor, or no peaks"] += 1
        else:
            yield Identified(run=source.stem, scan=fitting[0], peptide=row.peptide, charge=int(row.charge))


def _isolates(scan: Scan, peptide: Peptidoform, charge: int) -> bool:
    """Return whether the peptide may be the scan's stated precursor, or reaches into its isolation window."""
    if _may_be_stated_precursor(scan, peptide, charge):
        return True
    low, high = scan.window or (0, 0)
    return low - _ISOTOPE_ENVELOPE_DA / charge <= mz(peptide.mass, charge) <= high


def _may_be_stated_precursor(scan: Scan, peptide: Peptidoform, charge: int) -> bool:
    """Return whether the scan states one of the peptide's isotope peaks as its precursor, or states none."""
    if math.isnan(scan.precursor_mz):
        return True
    error_da = (scan.precursor_mz - mz(peptide.mass, charge)) * charge
    return any(abs(error_da - isotope * ISOTOPE_STEP) < _PRECURSOR_TOLERANCE_DA for isotope in _STATED_ISOTOPES)
