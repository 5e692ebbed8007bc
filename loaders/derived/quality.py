"""What a run's own precursors say of its quality, and its peptides' retention times."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from ionrepo.loaders.derived.amounts import Amounts
from ionrepo.loaders.derived.times import PeptideTimes, RunTimes, text_hashes
from ionrepo.loaders.runs.batch import Precursors
from ionrepo.science.amounts.hi3 import N_TOP_PEPTIDES
from ionrepo.science.arrays.codes import distinct_pairs, groups, slices
from ionrepo.science.arrays.robust import group_medians, robust_sd
from ionrepo.science.quality import chromatography
from ionrepo.science.retention import alignment

_PANEL_PRECURSORS = 100
_PANEL_GROUPS = 25
# Higher values are counted as these.
_MAX_CHARGE = 4
_MAX_MISSED_CLEAVAGES = 2


@dataclass(frozen=True)
class Quality:
    """One run's rows in the tables chromatography and run_profile.

    Its panel is the precursors and protein groups on which it is compared with other runs. They are those whose names
    have the lowest hashes, which makes a fair sample that similar runs share.
    """

    chromatography: dict[str, Any]
    metrics: dict[str, Any]  # counts of charges and of missed cleavages, and the mass errors
    panel_rows: np.ndarray  # positions among the batch's targets
    panel_groups: np.ndarray  # positions in `Amounts.groups`


class _Peaks(NamedTuple):
    """An entry for each peptide in each run, over all its charges and channels. They are sorted by run."""

    run: np.ndarray
    peptide: np.ndarray
    rt_min: np.ndarray
    fwhm_min: np.ndarray
    peak_width_min: np.ndarray


def quality_of(targets: Precursors, amounts: Amounts) -> tuple[list[Quality], PeptideTimes]:
    """Return each run's quality, and the times by which the runs are aligned.

    The targets must be in the order of run, peptide, charge and channel.
    """
    n_runs = targets.n_runs
    peptides = targets.peptides
    peptide_hashes = text_hashes(peptides.proforma)
    is_plain = ~peptides.has_variable_modification
    peaks = _peaks_of(targets)
    charge_counts = _counts_by_run(targets["run"], targets["charge"], _MAX_CHARGE, n_runs)[:, 1:]  # none has charge 0
    cleavage_counts = _missed_cleavage_counts(targets, peaks)
    panel_groups = _panel_groups(amounts, n_runs)

    qualities = []
    run_times = []
    for run, (rows, peak_rows) in enumerate(
        zip(slices(targets["run"], n_runs), slices(peaks.run, n_runs), strict=True)
    ):
        plain = peak_rows.start + np.flatnonzero(is_plain[peaks.peptide[peak_rows]])
        measured = chromatography.measure_chromatography(
            peaks.rt_min[plain], peaks.fwhm_min[plain], peaks.peak_width_min[plain]
        )
        metrics = {
            "charge_counts": charge_counts[run].tolist(),
            "missed_cleavage_counts": cleavage_counts[run].tolist(),
        }
        quality = Quality(
            chromatography=asdict(measured),
            metrics=metrics | _mass_errors(targets["mass_error_ppm"][rows]),
            panel_rows=rows.start + _lowest(peptide_hashes[targets["peptide"][rows]], _PANEL_PRECURSORS),
            panel_groups=panel_groups[run],
        )
        qualities.append(quality)

        timed = peak_rows.start + np.flatnonzero(~np.isnan(peaks.rt_min[peak_rows]))
        timed = timed[np.argsort(peptide_hashes[peaks.peptide[timed]])]
        run_times.append(RunTimes(peptide=peaks.peptide[timed], rt_min=peaks.rt_min[timed]))

    hydrophobicity = np.where(is_plain, alignment.hydrophobicity(peptides.sequence.to_pylist()), np.nan)
    times = PeptideTimes(
        proforma=peptides.proforma, hashes=peptide_hashes, hydrophobicity=hydrophobicity, runs=run_times
    )
    return qualities, times


def _peaks_of(targets: Precursors) -> _Peaks:
    """Return each peptide's median time and mean widths in each run."""
    peak_of_row, first_row = groups(targets["run"], targets["peptide"])
    n_peaks = len(first_row)
    return _Peaks(
        run=targets["run"][first_row],
        peptide=targets["peptide"][first_row],
        rt_min=group_medians(peak_of_row, targets["rt_min"], n_peaks),
        fwhm_min=_group_means(peak_of_row, targets["fwhm_min"], n_peaks),
        peak_width_min=_group_means(peak_of_row, targets["peak_width_min"], n_peaks),
    )


def _group_means(group: np.ndarray, values: np.ndarray, n_groups: int) -> np.ndarray:
    total = np.bincount(group, np.nan_to_num(values), n_groups)
    count = np.bincount(group, ~np.isnan(values), n_groups)
    return total / np.where(count > 0, count, np.nan)


def _missed_cleavage_counts(targets: Precursors, peaks: _Peaks) -> np.ndarray:
    """Return a row per run, with how many of its distinct sequences have 0, 1 and more missed tryptic cleavages."""
    sequences = targets.peptides.sequence.dictionary_encode()
    without_last = pc.utf8_slice_codeunits(sequences.dictionary, 0, -1)
    n_missed = np.zeros(len(sequences.dictionary), int)
    for residue in "KR":
        n_missed += pc.count_substring(without_last, residue).to_numpy()
        n_missed -= pc.count_substring(sequences.dictionary, residue + "P").to_numpy()  # trypsin does not cut there
    run, sequence = distinct_pairs(peaks.run, sequences.indices.to_numpy()[peaks.peptide])
    return _counts_by_run(run, n_missed[sequence], _MAX_MISSED_CLEAVAGES, targets.n_runs)


def _counts_by_run(run: np.ndarray, values: np.ndarray, highest: int, n_runs: int) -> np.ndarray:
    """Return a row per run, with how often each value from 0 to `highest` occurs. Higher ones count as `highest`."""
    n_bins = highest + 1
    return np.bincount(run * n_bins + np.minimum(values, highest), minlength=n_runs * n_bins).reshape(-1, n_bins)


def _panel_groups(amounts: Amounts, n_runs: int) -> list[np.ndarray]:
    """Return the protein groups of each run's panel. They are chosen among those with enough peptides for a Hi3."""
    hashes = text_hashes(amounts.groups)
    is_eligible = amounts.proteins["n_peptides"] >= N_TOP_PEPTIDES
    run, group = distinct_pairs(amounts.proteins["run"][is_eligible], amounts.proteins["group"][is_eligible])
    groups_by_run = [group[of_run] for of_run in slices(run, n_runs)]
    return [eligible[_lowest(hashes[eligible], _PANEL_GROUPS)] for eligible in groups_by_run]


def _lowest(hashes: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of the `count` lowest hashes, in their order. Only those near the bottom get sorted."""
    if len(hashes) > count:
        candidates = np.flatnonzero(hashes <= np.partition(hashes, count)[count])
    else:
        candidates = np.arange(len(hashes))
    return candidates[np.argsort(hashes[candidates], kind="stable")[:count]]


def _mass_errors(errors_ppm: np.ndarray) -> dict[str, float | None]:
    """Return the columns of run_profile that describe a run's mass errors. They take at least two values."""
    errors_ppm = errors_ppm[~np.isnan(errors_ppm)]
    measures: dict[str, float | None] = dict.fromkeys(("mean", "sd", "median", "spread"))
    if len(errors_ppm) > 1:
        median = np.median(errors_ppm)
        measures = {
            "mean": float(errors_ppm.mean()),
            "sd": float(errors_ppm.std(ddof=1)),
            "median": float(median),
            "spread": float(robust_sd(errors_ppm - median)),
        }
    return {f"mass_error_{name}_ppm": value for name, value in measures.items()}
