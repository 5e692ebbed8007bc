"""Limits that guide runs fix, and the CUSUM that finds a slow drift from them.

The CUSUM's slack and limit are those of Panorama's mean CUSUM (LabKey's `Stats.getCUSUMS`). It differs in its
reference, which is the guide runs and not the whole series, and in three bounds that keep old trouble off good runs.
"""

import numpy as np

from ionrepo.science.arrays.robust import median, robust_sd
from ionrepo.science.quality.verdicts import FAIL_Z, WARN_Z, Metric

MIN_GUIDES = 5
SLACK, CUSUM_LIMIT = 0.5, 5.0  # in standard deviations
MEMORY = 30  # runs that a CUSUM looks back on
_CEILING = 2 * CUSUM_LIMIT


def guide_groups(kind: np.ndarray, guide_set: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The positions of each set's guide runs of one kind, and of the other runs of that kind until the next set starts.

    Runs are in their order, and `guide_set` is 0 for a run that is in none.
    """
    found: list[tuple[np.ndarray, np.ndarray]] = []
    for own in np.unique(kind[guide_set > 0]):
        alike = np.flatnonzero(kind == own)
        sets = (alike[guide_set[alike] == number] for number in np.unique(guide_set[alike]) if number)
        usable = sorted((guides for guides in sets if len(guides) >= MIN_GUIDES), key=lambda guides: guides[0])
        if usable:
            others = np.setdiff1d(alike, np.concatenate(usable))
            found += zip(usable, np.split(others, np.searchsorted(others, [g[0] for g in usable]))[1:], strict=True)
    return found


def guide_scale(metric: Metric, values: np.ndarray) -> tuple[float, float] | None:
    """The centre and standard deviation that guide runs fix, on the metric's scale. None if too few have a value."""
    from scipy.special import ndtr, stdtrit

    values = metric.scaled(values)
    if len(values := values[~np.isnan(values)]) < MIN_GUIDES:
        return None
    deviations = values - median(values)
    values = values[np.abs(deviations) <= FAIL_Z * max(float(robust_sd(deviations)), metric.least_sd)]
    # Few runs know their spread badly. Student's prediction interval keeps the limit's false alarms those of WARN_Z.
    widening = stdtrit(len(values) - 1, ndtr(WARN_Z)) / WARN_Z * np.sqrt(1 + 1 / len(values))
    return values.mean(), max(widening * values.std(ddof=1), metric.least_sd)


def cusum(z: np.ndarray) -> np.ndarray:
    """At each run, the cumulative sum of upward deviations in it and the runs before. NaN leaves the sum as it is.

    No run counts for more than its warning limit, so that one bad injection is no drift.
    """
    steps = np.append(np.zeros(MEMORY - 1), np.nan_to_num(np.clip(z, -WARN_Z, WARN_Z) - SLACK))
    total = np.zeros(len(z))
    for start in range(MEMORY):
        total = np.clip(total + steps[start : start + len(z)], 0, _CEILING)
    return np.where(np.isnan(z), np.nan, total)


def is_drifting(z: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Whether the sum is past its limit and the run adds to it, which a run after a repair does not."""
    return (total > CUSUM_LIMIT) & (z > SLACK)
