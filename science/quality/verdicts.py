"""Judging a run by fixed limits, and against its peers by robust control limits."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ionrepo.science.arrays.codes import groups
from ionrepo.science.arrays.robust import group_medians, median, robust_sd

WARN_Z, FAIL_Z = 3.0, 6.0
MIN_PEERS, MOST_PEERS = 3, 30
MIN_WITNESSES = 2  # of two runs that disagree, nobody can tell which is wrong
NOT_JUDGED = "not judged"
_MIN_PARTS, _MIN_TIMES = 3, 20


@dataclass(frozen=True)
class Metric:
    title: str
    form: str  # for format()
    bad_side: int  # 1 where high is bad, -1 where low is, 0 for both
    least_sd: float  # what good runs vary by; a few peers that happen to agree must not narrow the limits below it
    is_ratio: bool = False  # judged on logarithms
    peers: Literal["instrument", "study", "sample"] = "study"  # what they must share with the run
    fixed: tuple[float, float] | None = None  # beyond these any run warns, and fails

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.where(values > 0, values, np.nan)) if self.is_ratio else values


METRICS = {
    "n_precursors": Metric("precursors", ",.0f", -1, 0.08, is_ratio=True, peers="sample"),
    "n_proteins": Metric("protein groups", ",.0f", -1, 0.08, is_ratio=True, peers="sample"),
    "relative_peak_width": Metric("peak width over elution time", ".2%", 1, 0.12, is_ratio=True, peers="instrument"),
    "rt_iqr_share": Metric("interquartile share of elution time", ".0%", -1, 0.12, is_ratio=True, peers="sample"),
    "rt_scatter": Metric("scatter of times against peers", ".2%", 1, 0.4, is_ratio=True),
    "mass_error_median_ppm": Metric("median mass error (ppm)", "z.1f", 0, 1.0, peers="instrument", fixed=(8, 15)),
    "mass_error_spread_ppm": Metric("spread of mass errors (ppm)", ".1f", 1, 0.15, is_ratio=True, peers="instrument"),
    "charge_2_share": Metric("doubly charged share", ".0%", 0, 0.04, peers="sample"),
    "missed_cleavage_share": Metric("missed cleavages", ".0%", 1, 0.025, peers="sample"),
    "contaminant_share": Metric("contaminant share", ".1%", 1, 0.025, peers="sample", fixed=(0.3, 0.6)),
    "spectrum_agreement": Metric("spectra's agreement with peers", ".3f", -1, 0.02, fixed=(0.8, 0.6)),
    "p1_agreement": Metric("p1 agreement with peers", ".3f", -1, 0.04, fixed=(0.6, 0.4)),
}


@dataclass(frozen=True)
class Limits:
    centre: np.ndarray
    lower: np.ndarray  # NaN on a side that is never bad
    upper: np.ndarray
    z: np.ndarray  # towards the bad side


def nearest_peers(kind: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each of `rows`, the positions of the nearest other runs of its kind; -1 pads. Runs are in their order."""
    peers = np.full((len(rows), MOST_PEERS), -1)
    for own in np.unique(kind[rows]):
        alike, places = np.flatnonzero(kind == own), np.flatnonzero(kind[rows] == own)
        at, count = np.searchsorted(alike, rows[places])[:, None], min(len(alike) - 1, MOST_PEERS)
        near = np.clip(at - MOST_PEERS // 2, 0, len(alike) - count - 1) + np.arange(count)
        peers[places, :count] = alike[near + (near >= at)]
    return peers


def peer_scale(metric: Metric, peers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and standard deviation of each row of peers, on the metric's scale. NaN pads the rows."""
    peers = metric.scaled(peers)
    centre = np.where(np.count_nonzero(~np.isnan(peers), axis=1) >= MIN_PEERS, median(peers, 1), np.nan)
    return centre, np.maximum(robust_sd(peers - centre[:, None], 1), metric.least_sd)


def control_limits(metric: Metric, own: np.ndarray, centre: np.ndarray, sd: np.ndarray) -> Limits:
    """A metric's limits and z-scores, from centres and standard deviations on its scale."""
    z = (metric.scaled(own) - centre) / sd
    if metric.is_ratio and metric.bad_side < 0:  # none at all has no logarithm, but fails
        z = np.where((own == 0) & ~np.isnan(centre), -2 * FAIL_Z, z)
    lines = [centre, *(centre + side * WARN_Z * sd if metric.bad_side != -side else sd * np.nan for side in (-1, 1))]
    centre, lower, upper = np.exp(lines) if metric.is_ratio else lines
    return Limits(centre, lower, upper, z * metric.bad_side if metric.bad_side else np.abs(z))


def verdict(
    metric: Metric, value: float, centre: float, z: float, is_guided: bool, is_drifting: bool
) -> tuple[int, str]:
    """Judge one value of a metric. Returns 0 for pass, 1 for warn or 2 for fail, and the reason."""
    badness = value * metric.bad_side if metric.bad_side else abs(value)
    beyond = [limit for limit in metric.fixed or () if badness > limit * (metric.bad_side or 1)]
    by_peers = int(z > WARN_Z) + int(z > FAIL_Z)
    others = "the guide runs" if is_guided else "similar runs"
    if by_peers > len(beyond):
        return by_peers, f"{metric.title}: {value:{metric.form}}, where {others} have {centre:{metric.form}}"
    if beyond:
        return len(beyond), f"{metric.title}: {value:{metric.form}}, beyond the limit of {beyond[-1]:{metric.form}}"
    if is_drifting:
        way = "up" if value > centre else "down"
        return 1, f"{metric.title}: drifted {way} to {value:{metric.form}}, where {others} have {centre:{metric.form}}"
    return 0, ""


def agreement(
    run: np.ndarray, item: np.ndarray, part: np.ndarray, value: np.ndarray, is_panel: np.ndarray, is_peer: np.ndarray
) -> np.ndarray:
    """Per run, the median dot product of its panel's items with their mean over its peers, on the parts they share.

    An item is a precursor and its parts are ions, or it is a protein and they are peptides. `is_peer` is runs x runs.
    """
    (vector, vectors), (cell, cells), n_runs = groups(run, item), groups(item, part), len(is_peer)
    value = value / np.maximum(np.sqrt(np.bincount(vector, value**2)), 1e-300)[vector]
    table = np.full((n_runs, len(cells)), np.nan, np.float32)
    table[run, cell] = value
    expected = np.full(len(value), np.nan)
    panel = np.flatnonzero(is_panel)
    panel_run = run[panel]
    for number in np.flatnonzero(is_peer.any(axis=1)):
        mine = panel[panel_run == number]
        theirs = table[np.ix_(is_peer[number], cell[mine])].astype(float)
        count = np.count_nonzero(~np.isnan(theirs), axis=0)
        expected[mine] = np.nansum(theirs, axis=0) / np.where(count > 0, count, np.nan)
    is_shared = ~np.isnan(expected)
    dot, own, other, count = (
        np.bincount(vector[is_shared], terms[is_shared], len(vectors))
        for terms in (value * expected, value**2, expected**2, is_shared)
    )
    cosine = dot / np.where((count >= _MIN_PARTS) & (own * other > 1e-20), np.sqrt(own * other), np.nan)
    is_known = np.bincount(run[vectors], ~np.isnan(cosine), n_runs) >= _MIN_PARTS
    return np.where(is_known, group_medians(run[vectors], np.minimum(cosine, 1), n_runs), np.nan)


def time_scatter(own: np.ndarray, peers: np.ndarray) -> float:
    """How far a run's measured times lie off a smooth course of its peers', as a share of their elution time.

    `peers` has a row of times for each. A precursor's time in a peer is predicted from its two neighbours in the run,
    so gradients can differ, and no stored alignment is needed, which would depend on what was uploaded first.
    """
    peers = np.where(np.isnan(own), np.nan, peers)
    peers = peers[np.count_nonzero(~np.isnan(peers), axis=1) >= _MIN_TIMES]
    if not len(peers):
        return np.nan
    x = np.where(np.isnan(peers), np.nan, own)
    order = np.arange(len(peers))[:, None], np.lexsort((peers, x))
    x, y = x[order], peers[order]
    gap = x[:, 2:] - x[:, :-2]
    share = np.divide(x[:, 1:-1] - x[:, :-2], gap, out=np.full(gap.shape, 0.5), where=gap > 0)
    errors = np.abs(y[:, 1:-1] - y[:, :-2] - share * (y[:, 2:] - y[:, :-2]))
    elution = 4 * median(np.abs(y - median(y, 1)[:, None]), 1)  # the whole span, were the times spread evenly
    return float(median(median(errors, 1) / np.where(elution > 0, elution, np.nan)))
