"""Annotated spectra as tables: a row per peak, or per spectrum of a run."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ionrepo.loaders.scans.files import find_runs, read_scans
from ionrepo.loaders.scans.identifications import read_identifications
from ionrepo.loaders.scans.rule_tables import read_rules
from ionrepo.loaders.sources.files import Source
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.workers import Progress
from ionrepo.science.annotation.false_annotations import Donors, insertion_test
from ionrepo.science.annotation.rule_based import Label, annotate, explained_share
from ionrepo.science.annotation.rules import Rules
from ionrepo.science.chemistry.mass_check import with_proven_modifications
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, mz
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.spectra.scans import Scan, Tolerance, depths
from ionrepo.workflows.arguments import precursor, tolerance_of

_TRIALS_ALONE = 50
_FEWEST_DONORS = 20  # peptides
_MOST_DONORS = 5000  # spectra
_PRECURSOR_DA = 0.1  # beyond isotope steps


@dataclass(frozen=True)
class Identified:
    run: str
    scan: Scan
    peptide: Peptidoform
    charge: int


@dataclass(frozen=True)
class Annotator:
    rules: Rules
    tolerance: Tolerance
    top: int | None

    @classmethod
    def of(cls, rules: Any, tolerance: str, top: int | None) -> "Annotator":
        if top is not None and top < 1:
            raise InputError("Keep at least one peak per 100 m/z.")
        return cls(read_rules(Path(rules) if rules else None), tolerance_of(tolerance), top)

    def thinned(self, own: Identified) -> Identified:
        is_kept = depths(own.scan.mz, own.scan.intensity) <= (self.top or np.inf)
        return replace(own, scan=replace(own.scan, mz=own.scan.mz[is_kept], intensity=own.scan.intensity[is_kept]))

    def labels(self, own: Identified) -> list[Label]:
        return annotate(own.scan, own.peptide, own.charge, self.rules, self.tolerance)

    def false_names(self, own: Identified, donors: Donors, random: np.random.Generator) -> tuple[int, int]:
        def named(scan: Scan) -> Iterator[int]:
            return (label.peak for label in self.labels(replace(own, scan=scan)))

        return insertion_test(own.scan, own.peptide.sequence, donors, named, self.tolerance, random)


def one_spectrum(typed: str, scan: Scan, annotator: Annotator) -> pd.DataFrame:
    peptide, charge = precursor(typed, scan.charges[0] if len(scan.charges) == 1 else None)
    if not len(scan.mz):
        raise InputError(f"Scan {scan.number} has no peaks.")
    if not _fits(peptide, charge, scan.precursor_mz):
        warn(
            f"{peptide.proforma}/{charge} has m/z {mz(peptide.mass, charge):.4f}, but the scan's precursor is "
            f"{scan.precursor_mz:.4f}. Is a modification missing, such as C[Carbamidomethyl]?"
        )
    own = annotator.thinned(Identified("", scan, peptide, charge))
    labels, donors, random = annotator.labels(own), Donors.simulated(), np.random.default_rng(0)
    n_false, n_inserted = np.sum([annotator.false_names(own, donors, random) for _ in range(_TRIALS_ALONE)], axis=0)
    rate = n_false / n_inserted if n_inserted else np.nan
    described = {"peptidoform": peptide.proforma, "charge": charge}
    return pd.DataFrame(described | peak_columns(own.scan, labels) | _shares(own.scan, labels)).assign(
        false_annotation_rate=rate
    )


def whole_runs(spectra: list[Identified], annotator: Annotator, per_peak: bool, progress: Progress) -> pd.DataFrame:
    spectra = list(map(annotator.thinned, spectra))
    donors, random, rows, totals = donors_of(spectra, annotator), np.random.default_rng(0), [], np.zeros(2)
    for done, own in enumerate(spectra):
        progress("Annotating", done, len(spectra))
        labels, (n_false, n_inserted) = annotator.labels(own), annotator.false_names(own, donors, random)
        totals += n_false, n_inserted
        row = {"run": own.run, "scan": own.scan.number, "peptidoform": own.peptide.proforma, "charge": own.charge}
        counts = {"n_peaks": len(own.scan.mz), "n_named": len({label.peak for label in labels})}
        counts |= {"n_inserted": n_inserted, "n_false": n_false}
        rows.append(row | (peak_columns(own.scan, labels) if per_peak else counts) | _shares(own.scan, labels))
    table = pd.concat(map(pd.DataFrame, rows), ignore_index=True) if per_peak else pd.DataFrame(rows)
    return table.assign(false_annotation_rate=totals[0] / totals[1] if totals[1] else np.nan)


def donors_of(spectra: list[Identified], annotator: Annotator) -> Donors:
    some = spectra[:: -(-len(spectra) // _MOST_DONORS)]
    named = [own.scan.mz[sorted({label.peak for label in annotator.labels(own)})] for own in some]
    sequences = np.repeat([own.peptide.sequence for own in some], list(map(len, named)))
    return Donors(np.concatenate(named), sequences) if len(set(sequences)) >= _FEWEST_DONORS else Donors.simulated()


def peak_columns(scan: Scan, labels: list[Label]) -> dict[str, Any]:
    size, measured = len(scan.mz), scan.mz.tolist()
    ion: list[str | None] = [None] * size
    others, text, expected = ion.copy(), ["?"] * size, [math.nan] * size
    for label in labels:
        peak, name, own = label.peak, label.name, label.mz
        written = f"{name}/{1e6 * (measured[peak] / own - 1):z.1f}ppm"
        if ion[peak] is None:
            ion[peak], text[peak], expected[peak] = name, written, own
        else:
            others[peak], text[peak] = f"{others[peak]},{name}" if others[peak] else name, f"{text[peak]},{written}"
    theoretical = np.array(expected)
    return {
        **{"mz": scan.mz, "intensity": scan.intensity, "ion": ion, "theoretical_mz": theoretical},
        **{"mass_error_ppm": 1e6 * (scan.mz / theoretical - 1), "alternatives": others, "mzpaf": text},
    }


def _shares(scan: Scan, labels: list[Label]) -> dict[str, float]:
    backbone = (label for label in labels if label.is_backbone)
    return {"explained_share": explained_share(scan, labels), "by_share": explained_share(scan, backbone)}


def _fits(peptide: Peptidoform, charge: int, precursor_mz: float) -> bool:
    error = (precursor_mz - mz(peptide.mass, charge)) * charge
    return math.isnan(precursor_mz) or any(abs(error - step * ISOTOPE_STEP) < _PRECURSOR_DA for step in range(-1, 4))


def identified_spectra(paths: list[Path], identifications: Path, max_q: float, scratch: Path) -> list[Identified]:
    table, sources = read_identifications(identifications, max_q, scratch), find_runs(paths, scratch)
    measured = (table[name].to_numpy(float) for name in ("charge", "precursor_mz"))
    peptides, added = with_proven_modifications(table["peptidoform"].tolist(), *measured)
    if added:
        warn(f"The masses show modifications that the peptides were written without: {listing(sorted(added))}.")
    table = table.assign(peptide=peptides)
    spectra, skipped = [], Counter[str]()
    for source in sources:
        if (own := _rows_of(source, table, len(sources))).empty:
            runs = listing(table["run"].dropna().unique()) or "not named; add a column `run`"
            warn(f"No identification is of {source.stem}. Their runs are {runs}.")
            continue
        by_number, by_time = {}, defaultdict(list)
        for scan in read_scans(source):
            by_number[scan.number] = scan
            by_time[f"{scan.rt_min:.3f}"].append(scan)
        for row in own.itertuples():
            # A file that was cut or converted may have been numbered anew, so the time is tried too.
            scans = [by_number[row.scan]] if row.scan in by_number else []
            scans += by_time[f"{row.rt_min:.3f}"] if row.rt_min >= 0 else []
            fitting = [scan for scan in scans if _isolates(scan, row.peptide, row.charge) and len(scan.mz)]
            if not row.peptide.has_known_masses:
                skipped["with a modification of unknown mass or site"] += 1
            elif not fitting:
                skipped["whose scan has another precursor, or no peaks" if scans else "whose scan is not there"] += 1
            else:
                spectra.append(Identified(source.stem, fitting[0], row.peptide, int(row.charge)))
    left_out = listing(f"{count:,} {reason}" for reason, count in skipped.most_common())
    if not spectra:
        raise InputError(f"No identification fits these spectra: {left_out or 'they are of other runs'}.")
    if skipped:
        warn(f"These identifications are left out: {left_out}.")
    return spectra


def _isolates(scan: Scan, peptide: Peptidoform, charge: int) -> bool:
    low, high = scan.window or (0, 0)
    return _fits(peptide, charge, scan.precursor_mz) or low - 3 / charge <= mz(peptide.mass, charge) <= high


def _rows_of(source: Source, table: pd.DataFrame, n_sources: int) -> pd.DataFrame:
    """Select the identifications of one file. Its name may add to its run's, as in run_centroided.mzML."""
    if table["run"].isna().all():
        return table if n_sources == 1 else table[:0]
    runs = table["run"].str.replace(r"(?i)^.*[/\\]|\.(raw|mzml|mgf|d|wiff)(\.gz)?$", "", regex=True).str.casefold()
    name = source.stem.casefold()
    fitting = [run for run in runs.dropna().unique() if name.startswith(run) and not name[len(run) :][:1].isalnum()]
    return table[runs == max(fitting, key=len, default="")]
