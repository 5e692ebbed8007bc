"""Judging a run by fixed limits, and against its peers by robust control limits.

The method is ionrepo's own. The module `peers` says which runs those are.

1. For each metric, z = (value - the peers' median) / their robust SD. The SD has a floor (`peer_scale`).
2. A run warns at z > 3 on the metric's bad side, and fails at z > 6. Some metrics also have fixed limits, and the worse
   of the two judgements holds (`verdict`).
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ionrepo.science.arrays.means import count_known, positive_or_nan
from ionrepo.science.arrays.robust import median, robust_sd

WARN_Z = 3.0
FAIL_Z = 6.0
MIN_PEERS = 3
MIN_WITNESSES = 2  # peers, for a metric of agreement: of two runs that disagree, nobody can tell which is wrong
NOT_JUDGED = "not judged"

# A metric's bad side, as the sign of a deviation towards it.
_HIGH = 1
_LOW = -1
_BOTH = 0

# The levels of a verdict, which count the limits that were passed.
_PASS = 0
_WARN = 1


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
    is_log_scaled: bool = False  # it is judged on logarithms
    peers: Literal["instrument", "study", "sample"] = "study"  # what they must share with the run
    fixed_limits: FixedLimits | None = None

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Return the values on the scale on which they are judged: for a ratio their logarithms, and NaN for 0."""
        return np.log(positive_or_nan(values)) if self.is_log_scaled else values


METRICS = {
    "n_precursors": Metric(
        "precursors", number_format=",.0f", bad_side=_LOW, least_sd=0.08, is_log_scaled=True, peers="sample"
    ),
    "n_proteins": Metric(
        "protein groups", number_format=",.0f", bad_side=_LOW, least_sd=0.08, is_log_scaled=True, peers="sample"
    ),
    "relative_peak_width": Metric(
        "peak width over elution time",
        number_format=".2%",
        bad_side=_HIGH,
        least_sd=0.12,
        is_log_scaled=True,
        peers="instrument",
    ),
    "rt_iqr_share": Metric(
        "interquartile share of elution time",
        number_format=".0%",
        bad_side=_LOW,
        least_sd=0.12,
        is_log_scaled=True,
        peers="sample",
    ),
    "rt_scatter": Metric(
        "scatter of times against peers", number_format=".2%", bad_side=_HIGH, least_sd=0.4, is_log_scaled=True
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
        is_log_scaled=True,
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


def peer_scale(metric: Metric, peers: np.ndarray) -> PeerScale:
    """Return the median and the robust SD of each run's peers. `peers` is runs x peers' values, padded with NaN."""
    peers = metric.scaled(peers)
    centre = np.where(count_known(peers, axis=1) >= MIN_PEERS, median(peers, axis=1), np.nan)
    return PeerScale(centre=centre, sd=np.maximum(robust_sd(peers - centre[:, None], axis=1), metric.least_sd))


def control_limits(metric: Metric, values: np.ndarray, centre: np.ndarray, sd: np.ndarray) -> Limits:
    """Return the limits and z-scores of some runs' values. `centre` and `sd` are on the metric's scale."""
    z = (metric.scaled(values) - centre) / sd
    if metric.is_log_scaled and metric.bad_side == _LOW:  # none at all has no logarithm, but fails
        z = np.where((values == 0) & ~np.isnan(centre), -2 * FAIL_Z, z)
    bad_z = np.abs(z) if metric.bad_side == _BOTH else z * metric.bad_side
    lower = np.full_like(sd, np.nan) if metric.bad_side == _HIGH else centre - WARN_Z * sd
    upper = np.full_like(sd, np.nan) if metric.bad_side == _LOW else centre + WARN_Z * sd
    if metric.is_log_scaled:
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
