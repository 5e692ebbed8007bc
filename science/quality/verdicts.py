"""Judging a run by fixed limits, and against its peers by robust control limits.

The method is ionrepo's own.

1. A run's peers are the 30 nearest other runs of its kind (`nearest_peers`).
2. Three metrics compare it with them directly: its spectra and its p1 (`agreement`), and its times (`time_scatter`).
3. For each metric, z = (value - the peers' median) / their robust SD. The SD has a floor (`peer_scale`).
4. A run warns at z > 3 on the metric's bad side, and fails at z > 6. Some metrics also have fixed limits, and the worse
   of the two judgements holds (`verdict`).
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ionrepo.science.arrays.codes import groups, n_codes
from ionrepo.science.arrays.means import count_known, known_means, positive_or_nan
from ionrepo.science.arrays.robust import group_medians, median, robust_sd

WARN_Z = 3.0
FAIL_Z = 6.0
MIN_PEERS = 3
MOST_PEERS = 30
MIN_WITNESSES = 2  # peers, for a metric of agreement: of two runs that disagree, nobody can tell which is wrong
NOT_JUDGED = "not judged"

# A metric's bad side, as the sign of a deviation towards it.
_HIGH = 1
_LOW = -1
_BOTH = 0

# The levels of a verdict, which count the limits that were passed.
_PASS = 0
_WARN = 1

_MIN_SHARED_PARTS = 3  # for a dot product
_MIN_ITEMS = 3  # for a median of dot products
_MIN_SHARED_TIMES = 20
_TINY = 1e-300  # in place of a norm of 0
_MIN_SQUARED_NORMS = 1e-20


class FixedLimits(NamedTuple):
    """The values beyond which any run warns, and fails."""

    warn: float
    fail: float


@dataclass(frozen=True)
class Metric:
    """A measure of a run's quality, and how it is judged."""

    title: str
    number_format: str  # for format()
    bad_side: int  # 1 where high is bad, -1 where low is, 0 for both
    least_sd: float  # what good runs vary by; a few peers that happen to agree must not narrow the limits below it
    is_ratio: bool = False  # it is judged on logarithms
    peers: Literal["instrument", "study", "sample"] = "study"  # what they must share with the run
    fixed_limits: FixedLimits | None = None

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Return the values on the scale on which they are judged: for a ratio their logarithms, and NaN for 0."""
        return np.log(positive_or_nan(values)) if self.is_ratio else values


METRICS = {
    "n_precursors": Metric(
        "precursors", number_format=",.0f", bad_side=_LOW, least_sd=0.08, is_ratio=True, peers="sample"
    ),
    "n_proteins": Metric(
        "protein groups", number_format=",.0f", bad_side=_LOW, least_sd=0.08, is_ratio=True, peers="sample"
    ),
    "relative_peak_width": Metric(
        "peak width over elution time",
        number_format=".2%",
        bad_side=_HIGH,
        least_sd=0.12,
        is_ratio=True,
        peers="instrument",
    ),
    "rt_iqr_share": Metric(
        "interquartile share of elution time",
        number_format=".0%",
        bad_side=_LOW,
        least_sd=0.12,
        is_ratio=True,
        peers="sample",
    ),
    "rt_scatter": Metric(
        "scatter of times against peers", number_format=".2%", bad_side=_HIGH, least_sd=0.4, is_ratio=True
    ),
    "mass_error_median_ppm": Metric(
        "median mass error (ppm)",
        number_format="z.1f",
        bad_side=_BOTH,
        least_sd=1.0,
        peers="instrument",
        fixed_limits=FixedLimits(warn=8, fail=15),
    ),
    "mass_error_spread_ppm": Metric(
        "spread of mass errors (ppm)",
        number_format=".1f",
        bad_side=_HIGH,
        least_sd=0.15,
        is_ratio=True,
        peers="instrument",
    ),
    "charge_2_share": Metric(
        "doubly charged share", number_format=".0%", bad_side=_BOTH, least_sd=0.04, peers="sample"
    ),
    "missed_cleavage_share": Metric(
        "missed cleavages", number_format=".0%", bad_side=_HIGH, least_sd=0.025, peers="sample"
    ),
    "contaminant_share": Metric(
        "contaminant share",
        number_format=".1%",
        bad_side=_HIGH,
        least_sd=0.025,
        peers="sample",
        fixed_limits=FixedLimits(warn=0.3, fail=0.6),
    ),
    "spectrum_agreement": Metric(
        "spectra's agreement with peers",
        number_format=".3f",
        bad_side=_LOW,
        least_sd=0.02,
        fixed_limits=FixedLimits(warn=0.8, fail=0.6),
    ),
    "p1_agreement": Metric(
        "p1 agreement with peers",
        number_format=".3f",
        bad_side=_LOW,
        least_sd=0.04,
        fixed_limits=FixedLimits(warn=0.6, fail=0.4),
    ),
}


class PeerScale(NamedTuple):
    """What each run's peers have for a metric, on its scale. The centre is NaN with too few peers."""

    centre: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True)
class Limits:
    """A metric's control chart in the metric's own unit, with an entry per run."""

    centre: np.ndarray
    lower: np.ndarray  # the warning limits; NaN on a side that is never bad
    upper: np.ndarray
    z: np.ndarray  # positive towards the bad side


def nearest_peers(kind: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return rows x `MOST_PEERS`: the positions of the nearest other runs of each row's kind, padded with -1.

    `kind` has a number per run, in the order of the runs, and `rows` holds the positions of the runs to be judged.
    """
    peers = np.full((len(rows), MOST_PEERS), -1)
    for run_kind in np.unique(kind[rows]):
        runs = np.flatnonzero(kind == run_kind)
        judged = np.flatnonzero(kind[rows] == run_kind)
        n_peers = min(len(runs) - 1, MOST_PEERS)
        # These are positions in `runs`. The window is centred on the run, unless it meets the series' start or end.
        position = np.searchsorted(runs, rows[judged])[:, None]
        window = np.clip(position - MOST_PEERS // 2, 0, len(runs) - n_peers - 1) + np.arange(n_peers)
        peers[judged, :n_peers] = runs[np.where(window < position, window, window + 1)]  # it skips the run itself
    return peers


def peer_scale(metric: Metric, peers: np.ndarray) -> PeerScale:
    """Return the median and the robust SD of each run's peers. `peers` is runs x peers' values, padded with NaN."""
    peers = metric.scaled(peers)
    centre = np.where(count_known(peers, axis=1) >= MIN_PEERS, median(peers, axis=1), np.nan)
    return PeerScale(centre=centre, sd=np.maximum(robust_sd(peers - centre[:, None], axis=1), metric.least_sd))


def control_limits(metric: Metric, values: np.ndarray, centre: np.ndarray, sd: np.ndarray) -> Limits:
    """Return the limits and z-scores of some runs' values. `centre` and `sd` are on the metric's scale."""
    z = (metric.scaled(values) - centre) / sd
    if metric.is_ratio and metric.bad_side == _LOW:  # none at all has no logarithm, but fails
        z = np.where((values == 0) & ~np.isnan(centre), -2 * FAIL_Z, z)
    bad_z = np.abs(z) if metric.bad_side == _BOTH else z * metric.bad_side
    lower = np.full_like(sd, np.nan) if metric.bad_side == _HIGH else centre - WARN_Z * sd
    upper = np.full_like(sd, np.nan) if metric.bad_side == _LOW else centre + WARN_Z * sd
    if metric.is_ratio:
        centre, lower, upper = np.exp([centre, lower, upper])
    return Limits(centre=centre, lower=lower, upper=upper, z=bad_z)


def verdict(
    metric: Metric, value: float, centre: float, z: float, *, is_guided: bool, is_drifting: bool
) -> tuple[int, str]:
    """Return 0 for pass, 1 for warn or 2 for fail on one value of a metric, and the reason, which is empty for a pass.

    `centre` and `z` come from `control_limits`. `is_guided` says that guide runs gave them, and not peers.
    """
    passed_limits = _passed_fixed_limits(metric, value)
    level_by_limits = len(passed_limits)
    level_by_z = int(z > WARN_Z) + int(z > FAIL_Z)
    form = metric.number_format
    others = "the guide runs" if is_guided else "similar runs"
    if level_by_z > level_by_limits:
        return level_by_z, f"{metric.title}: {value:{form}}, where {others} have {centre:{form}}"
    if passed_limits:
        return level_by_limits, f"{metric.title}: {value:{form}}, beyond the limit of {passed_limits[-1]:{form}}"
    if is_drifting:
        direction = "up" if value > centre else "down"
        return _WARN, f"{metric.title}: drifted {direction} to {value:{form}}, where {others} have {centre:{form}}"
    return _PASS, ""


def _passed_fixed_limits(metric: Metric, value: float) -> list[float]:
    """Return the fixed limits that a value is beyond, the milder first."""
    if metric.fixed_limits is None:
        return []
    if metric.bad_side == _LOW:
        return [limit for limit in metric.fixed_limits if value < limit]
    size = abs(value) if metric.bad_side == _BOTH else value
    return [limit for limit in metric.fixed_limits if size > limit]


def agreement(
    run: np.ndarray, item: np.ndarray, part: np.ndarray, value: np.ndarray, is_panel: np.ndarray, is_peer: np.ndarray
) -> np.ndarray:
    """Return per run the median dot product of its items with their mean over its peers; NaN with too few items.

    An *item* is a precursor and its *parts* are ions, or it is a protein and they are peptides. The first five arrays
    have an entry per run, item and part. `is_panel` marks the items on which their run is judged, and `is_peer` is runs
    x runs. A dot product is taken on the parts that the run shares with its peers.
    """
    n_runs = len(is_peer)
    vector, first_rows = groups(run, item)
    value = value / np.maximum(np.sqrt(np.bincount(vector, value**2)), _TINY)[vector]
    peer_value = _peer_means(run, groups(item, part)[0], value, is_panel, is_peer)
    is_shared = ~np.isnan(peer_value)

    def sum_over_shared(terms: np.ndarray) -> np.ndarray:
        return np.bincount(vector[is_shared], terms[is_shared], len(first_rows))

    squared_norms = sum_over_shared(value**2) * sum_over_shared(peer_value**2)
    is_comparable = (sum_over_shared(is_shared) >= _MIN_SHARED_PARTS) & (squared_norms > _MIN_SQUARED_NORMS)
    cosine = sum_over_shared(value * peer_value) / np.where(is_comparable, np.sqrt(squared_norms), np.nan)

    run_of_vector = run[first_rows]
    has_enough_items = np.bincount(run_of_vector, ~np.isnan(cosine), n_runs) >= _MIN_ITEMS
    return np.where(has_enough_items, group_medians(run_of_vector, np.minimum(cosine, 1), n_runs), np.nan)


def _peer_means(
    run: np.ndarray, feature: np.ndarray, value: np.ndarray, is_panel: np.ndarray, is_peer: np.ndarray
) -> np.ndarray:
    """Return for each value in a panel the mean that its run's peers have for its feature; NaN for the others."""
    by_run_and_feature = np.full((len(is_peer), n_codes(feature)), np.nan, np.float32)
    by_run_and_feature[run, feature] = value
    panel_rows = np.flatnonzero(is_panel)
    panel_run = run[panel_rows]
    means = np.full(len(value), np.nan)
    for judged_run in np.flatnonzero(is_peer.any(axis=1)):
        rows = panel_rows[panel_run == judged_run]
        peers_values = by_run_and_feature[np.ix_(is_peer[judged_run], feature[rows])].astype(float)
        means[rows] = known_means(peers_values, axis=0)
    return means


def time_scatter(rt_min: np.ndarray, peers_rt_min: np.ndarray) -> float:
    """Return how far a run's measured times lie off a smooth course of its peers', as a share of their elution time.

    `rt_min` has an entry per precursor, and `peers_rt_min` a row of them per peer. The result is NaN if no peer shares
    enough. A precursor's time in a peer is predicted from those of its two neighbours in the run. So gradients can
    differ, and no stored alignment is needed, which would depend on what was uploaded first.
    """
    # Both become peers x precursors: the shared precursors in the run's order of elution, and then NaN.
    in_peer = np.where(np.isnan(rt_min), np.nan, peers_rt_min)
    in_peer = in_peer[count_known(in_peer, axis=1) >= _MIN_SHARED_TIMES]
    if not len(in_peer):
        return np.nan
    in_run = np.where(np.isnan(in_peer), np.nan, rt_min)
    order = np.lexsort((in_peer, in_run))
    in_run = np.take_along_axis(in_run, order, axis=1)
    in_peer = np.take_along_axis(in_peer, order, axis=1)

    # [:, 1:-1] are the precursors, [:, :-2] their earlier neighbours, and [:, 2:] their later ones.
    gap = in_run[:, 2:] - in_run[:, :-2]
    share_of_gap = np.divide(in_run[:, 1:-1] - in_run[:, :-2], gap, out=np.full(gap.shape, 0.5), where=gap > 0)
    errors = np.abs(in_peer[:, 1:-1] - in_peer[:, :-2] - share_of_gap * (in_peer[:, 2:] - in_peer[:, :-2]))
    # Evenly spread times span four median absolute deviations.
    elution_min = 4 * median(np.abs(in_peer - median(in_peer, axis=1)[:, None]), axis=1)
    return float(median(median(errors, axis=1) / positive_or_nan(elution_min)))
