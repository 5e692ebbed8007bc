"""Judging a run by fixed limits, and against its peers by robust control limits."""

from dataclasses import dataclass

import numpy as np

from ionrepo.science.robust import group_medians, median, robust_sd

WARN_Z, FAIL_Z = 3.0, 6.0
MIN_PEERS, MOST_PEERS = 3, 30
_MIN_PARTS = 3


@dataclass(frozen=True)
class Metric:
    title: str
    form: str  # for format()
    bad_side: int  # 1 where high is bad, -1 where low is, 0 for both
    least_sd: float  # what good runs vary by; a few peers that happen to agree must not narrow the limits below it
    is_ratio: bool = False  # judged on logarithms
    follows_sample: bool = False  # its peers must be of the same organism, tissue and fraction
    fixed: tuple[float, float] | None = None  # beyond these any run warns, and fails


METRICS = {
    "n_precursors": Metric("precursors", ",.0f", -1, 0.08, is_ratio=True, follows_sample=True),
    "n_proteins": Metric("protein groups", ",.0f", -1, 0.08, is_ratio=True, follows_sample=True),
    "relative_peak_width": Metric("peak width over elution time", ".2%", 1, 0.12, is_ratio=True),
    "rt_iqr_share": Metric("interquartile share of elution time", ".0%", -1, 0.12, is_ratio=True, follows_sample=True),
    "rt_residual": Metric("retention-time residual", ".2g", 1, 0.4, is_ratio=True),
    "mass_error_median_ppm": Metric("median mass error (ppm)", ".1f", 0, 1.0, fixed=(8, 15)),
    "mass_error_spread_ppm": Metric("spread of mass errors (ppm)", ".1f", 1, 0.15, is_ratio=True),
    "charge_2_share": Metric("doubly charged share", ".0%", 0, 0.04, follows_sample=True),
    "missed_cleavage_share": Metric("missed cleavages", ".0%", 1, 0.025, follows_sample=True),
    "contaminant_share": Metric("contaminant share", ".1%", 1, 0.025, follows_sample=True, fixed=(0.3, 0.6)),
    "spectrum_agreement": Metric("spectra's agreement with earlier runs", ".3f", -1, 0.02, fixed=(0.8, 0.6)),
    "p1_agreement": Metric("p1 agreement with earlier runs", ".3f", -1, 0.04, fixed=(0.6, 0.4)),
}


@dataclass(frozen=True)
class Limits:
    centre: np.ndarray
    lower: np.ndarray  # NaN on a side that is never bad
    upper: np.ndarray
    z: np.ndarray  # towards the bad side


def nearest_peers(kind: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each of `rows`, the positions of the nearest other runs of its kind; -1 pads. Runs are in order of time."""
    peers = np.full((len(rows), MOST_PEERS), -1)
    for place, row in enumerate(rows):
        alike = np.flatnonzero(kind == kind[row])
        start = np.clip(np.searchsorted(alike, row) - MOST_PEERS // 2, 0, max(len(alike) - MOST_PEERS - 1, 0))
        near = alike[start : start + MOST_PEERS + 1]
        peers[place, : len(near) - 1] = near[near != row]
    return peers


def control_limits(metric: Metric, own: np.ndarray, peers: np.ndarray) -> Limits:
    """A metric's limits and z-scores, from peers. `peers` has a row for each value of `own`, padded with NaN."""
    if metric.is_ratio:
        own, peers = (np.log(np.where(values > 0, values, np.nan)) for values in (own, peers))
    centre = np.where(np.count_nonzero(~np.isnan(peers), axis=1) >= MIN_PEERS, median(peers, 1), np.nan)
    sd = np.maximum(robust_sd(peers - centre[:, None], 1), metric.least_sd)
    z = (own - centre) / sd
    lines = [centre, *(centre + side * WARN_Z * sd if metric.bad_side != -side else sd * np.nan for side in (-1, 1))]
    centre, lower, upper = np.exp(lines) if metric.is_ratio else lines
    return Limits(centre, lower, upper, z * metric.bad_side if metric.bad_side else np.abs(z))


def verdict(metric: Metric, value: float, centre: float, z: float) -> tuple[int, str]:
    """Judge one value of a metric. Returns 0 for pass, 1 for warn or 2 for fail, and the reason."""
    badness = value * metric.bad_side if metric.bad_side else abs(value)
    beyond = [limit for limit in metric.fixed or () if badness > limit * (metric.bad_side or 1)]
    by_peers = int(z > WARN_Z) + int(z > FAIL_Z)
    if by_peers > len(beyond):
        return by_peers, f"{metric.title}: {value:{metric.form}}, where similar runs have {centre:{metric.form}}"
    if beyond:
        return len(beyond), f"{metric.title}: {value:{metric.form}}, beyond the limit of {beyond[-1]:{metric.form}}"
    return 0, ""


def agreement_with_earlier(
    run: np.ndarray, item: np.ndarray, part: np.ndarray, value: np.ndarray, is_judged: np.ndarray, n_runs: int
) -> np.ndarray:
    """Per run, the median dot product of its items with their mean over all earlier runs, on the parts they share.

    An item is a precursor and its parts are ions, or it is a protein and they are peptides. `run` counts in time.
    """
    vectors, vector = np.unique(item * n_runs + run, return_inverse=True)
    value = value / np.maximum(np.sqrt(np.bincount(vector, value**2)), 1e-300)[vector]
    order = np.lexsort((run, part, item))
    vector, value = vector[order], value[order]
    is_first = (np.diff(item[order], prepend=-1) != 0) | (np.diff(part[order], prepend=-1) != 0)
    first = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
    before, n_before = np.cumsum(value) - value, np.arange(len(value)) - first
    expected = (before - before[first]) / np.maximum(n_before, 1)
    is_shared = (n_before > 0) & is_judged[order]
    dot, own, other, count = (
        np.bincount(vector, terms * is_shared, len(vectors)) for terms in (value * expected, value**2, expected**2, 1.0)
    )
    cosine = dot / np.where((count >= _MIN_PARTS) & (own * other > 1e-20), np.sqrt(own * other), np.nan)
    is_known = np.bincount(vectors % n_runs, ~np.isnan(cosine), n_runs) >= _MIN_PARTS
    return np.where(is_known, group_medians(vectors % n_runs, np.minimum(cosine, 1), n_runs), np.nan)
