"""What a run's own precursors say of its quality, and its peptides' times."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from ionrepo.loaders.derived.amounts import Amounts
from ionrepo.loaders.derived.times import PeptideTimes, text_hashes
from ionrepo.loaders.runs.batch import Precursors
from ionrepo.science.amounts.hi3 import TOP
from ionrepo.science.arrays.codes import distinct_pairs, groups, slices
from ionrepo.science.arrays.robust import group_medians, robust_sd
from ionrepo.science.quality import chromatography
from ionrepo.science.retention import alignment

_PANEL_PRECURSORS, _PANEL_GROUPS = 100, 25


@dataclass(frozen=True)
class Quality:
    chromatography: dict[str, Any]
    metrics: dict[str, Any]
    # The panel, on which the run is compared with others: what has the lowest hashes is a fair sample that they share.
    panel_rows: np.ndarray
    panel_groups: np.ndarray


def quality_of(targets: Precursors, amounts: Amounts) -> tuple[list[Quality], PeptideTimes]:
    """An entry per run. The rows must be in the order of run, peptide, charge and channel."""
    n_runs, peptides = targets.n_runs, targets.peptides
    hashes, is_plain = text_hashes(peptides.proforma), ~peptides.has_variable_modification
    form, first = groups(targets["run"], targets["peptide"])
    run, peptide = targets["run"][first], targets["peptide"][first]
    rt_min = group_medians(form, targets["rt_min"], len(first))
    widths = [_means(form, targets[name], len(first)) for name in ("fwhm_min", "peak_width_min")]

    sequences = peptides.sequence.dictionary_encode()
    inner = pc.utf8_slice_codeunits(sequences.dictionary, 0, -1)
    missed = sum(
        pc.count_substring(inner, site).to_numpy() - pc.count_substring(sequences.dictionary, site + "P").to_numpy()
        for site in "KR"
    )
    sequence_run, sequence = distinct_pairs(run, sequences.indices.to_numpy()[peptide])
    cleavages = np.bincount(sequence_run * 3 + np.minimum(missed, 2)[sequence], minlength=3 * n_runs).reshape(-1, 3)
    charges = np.bincount(targets["run"] * 5 + np.minimum(targets["charge"], 4), minlength=5 * n_runs).reshape(-1, 5)
    is_covered, group_hashes = amounts.proteins["n_peptides"] >= TOP, text_hashes(amounts.groups)
    group_run, group = distinct_pairs(amounts.proteins["run"][is_covered], amounts.proteins["group"][is_covered])

    found, timed = [], []
    parts = (slices(own, n_runs) for own in (targets["run"], run, group_run))
    for number, (rows, forms, covered) in enumerate(zip(*parts, strict=True)):
        measured = chromatography.measure(*(values[forms][is_plain[peptide[forms]]] for values in (rt_min, *widths)))
        metrics = {"charge_counts": charges[number, 1:].tolist(), "missed_cleavage_counts": cleavages[number].tolist()}
        panel = rows.start + _lowest(hashes[targets["peptide"][rows]], _PANEL_PRECURSORS)
        panel_groups = group[covered][_lowest(group_hashes[group[covered]], _PANEL_GROUPS)]
        found.append(
            Quality(asdict(measured), metrics | _mass_errors(targets["mass_error_ppm"][rows]), panel, panel_groups)
        )
        own = forms.start + np.flatnonzero(~np.isnan(rt_min[forms]))
        own = own[np.argsort(hashes[peptide[own]])]
        timed.append((peptide[own], rt_min[own]))
    index = np.where(is_plain, alignment.hydrophobicity(peptides.sequence.to_pylist()), np.nan)
    return found, PeptideTimes(peptides.proforma, hashes, index, timed)


def _means(group: np.ndarray, values: np.ndarray, n_groups: int) -> np.ndarray:
    total, count = (np.bincount(group, own, n_groups) for own in (np.nan_to_num(values), ~np.isnan(values)))
    return total / np.where(count > 0, count, np.nan)


def _lowest(hashes: np.ndarray, count: int) -> np.ndarray:
    low = (
        np.flatnonzero(hashes <= np.partition(hashes, count)[count]) if len(hashes) > count else np.arange(len(hashes))
    )
    return low[np.argsort(hashes[low], kind="stable")[:count]]


def _mass_errors(errors: np.ndarray) -> dict[str, float | None]:
    measures = dict.fromkeys(("mean", "sd", "median", "spread"))
    if len(errors := errors[~np.isnan(errors)]) > 1:
        median = np.median(errors)
        values = (errors.mean(), errors.std(ddof=1), median, robust_sd(errors - median))
        measures = dict(zip(measures, map(float, values), strict=True))
    return {f"mass_error_{name}_ppm": value for name, value in measures.items()}
