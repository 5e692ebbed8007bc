"""Limits that guide runs fix, and the cumulative sum (CUSUM) that finds a slow drift from them.

Source: Panorama's guide sets, and the slack and limit of its mean CUSUM (LabKey's `Stats.getCUSUMS`). Here the
reference is the guide runs and not the whole series, and the bounds of step 4 are ionrepo's own.

1. A guide set serves the runs of its kind from its first run until the next set starts.
2. Its mean and SD give each of those runs z = (value - mean) / SD. The SD is widened to Student's prediction interval.
3. In the order of the runs, S = max(0, S + z - 0.5). A run is drifting when S is above 5.
4. Three bounds keep old trouble off good runs: z counts for at most 3; S stops at 10, and looks back on 30 runs; and a
   run is drifting only if it adds to S itself.
"""

from typing import NamedTuple

import numpy as np

from ionrepo.science.arrays.robust import median, robust_sd
from ionrepo.science.quality.verdicts import FAIL_Z, WARN_Z, Metric

MIN_GUIDES = 5  # runs in a set
SLACK = 0.5  # in standard deviations, like the next two
CUSUM_LIMIT = 5.0
_CUSUM_CEILING = 2 * CUSUM_LIMIT
CUSUM_MEMORY_RUNS = 30  # how far a CUSUM looks back


class GuideScale(NamedTuple):
    """What guide runs fix for a metric, on its scale."""

    centre: float
    sd: float


class GuideGroup(NamedTuple):
    """The positions of one set's guide runs of one kind, and of the other runs whose limits they fix."""

    guides: np.ndarray
    guided: np.ndarray

    @property
    def members(self) -> np.ndarray:
        """The positions of both."""
        return np.append(self.guides, self.guided)


def guide_groups(kind: np.ndarray, guide_set: np.ndarray) -> list[GuideGroup]:
    """Return a group for each guide set and kind of run: its guide runs, and the others that they serve.

    Both arrays have a number per run, in the order of the runs. `guide_set` is 0 for a run that is in none. A set
    with too few runs of a kind does not serve that kind.
    """
    groups: list[GuideGroup] = []
    for run_kind in np.unique(kind[guide_set > 0]):
        runs = np.flatnonzero(kind == run_kind)
        sets = [runs[guide_set[runs] == number] for number in np.unique(guide_set[runs]) if number]
        usable_sets = sorted((guides for guides in sets if len(guides) >= MIN_GUIDES), key=lambda guides: guides[0])
        if not usable_sets:
            continue
        others = np.setdiff1d(runs, np.concatenate(usable_sets))
        set_starts = np.searchsorted(others, [guides[0] for guides in usable_sets])
        served = np.split(others, set_starts)[1:]  # the first part precedes every set
        groups += [GuideGroup(guides=guides, guided=guided) for guides, guided in zip(usable_sets, served, strict=True)]
    return groups


def guide_scale(metric: Metric, values: np.ndarray) -> GuideScale | None:
    """Return the centre and SD that the guide runs' values fix (step 2); None if too few have a value.

    A guide run that would itself fail against the others is left out.
    """
    from scipy.special import ndtr, stdtrit  # the normal distribution function, and the quantile of Student's t

    values = metric.scaled(values)
    values = values[~np.isnan(values)]
    if len(values) < MIN_GUIDES:
        return None
    deviations = values - median(values)
    values = values[np.abs(deviations) <= FAIL_Z * max(float(robust_sd(deviations)), metric.least_sd)]
    # Few runs know their spread badly. Student's prediction interval keeps the limit's false alarms those of WARN_Z.
    widening = stdtrit(len(values) - 1, ndtr(WARN_Z)) / WARN_Z * np.sqrt(1 + 1 / len(values))
    return GuideScale(centre=values.mean(), sd=max(widening * values.std(ddof=1), metric.least_sd))


def cusum(z: np.ndarray) -> np.ndarray:
    """Return S at each run: the cumulative sum of upward deviations in it and the runs before (steps 3 and 4).

    A run whose z is NaN gets NaN, and leaves the sum as it is. No run counts for more than its warning limit, so that
    one bad injection is no drift.
    """
    increments = np.nan_to_num(np.clip(z, -WARN_Z, WARN_Z) - SLACK)
    padded = np.append(np.zeros(CUSUM_MEMORY_RUNS - 1), increments)
    # Each run has a recursion of its own over the last CUSUM_MEMORY_RUNS, and all of them advance together.
    total = np.zeros(len(z))
    for step in range(CUSUM_MEMORY_RUNS):
        total = np.clip(total + padded[step : step + len(z)], 0, _CUSUM_CEILING)
    return np.where(np.isnan(z), np.nan, total)


def is_drifting(z: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return whether each run's CUSUM is past its limit and the run adds to it, which one after a repair does not."""
    return (total > CUSUM_LIMIT) & (z > SLACK)
