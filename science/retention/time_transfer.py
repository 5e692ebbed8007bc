"""Carrying retention times from other runs to a target: one run's minutes, or one scale.

1. Each source gets a curve to the target, and an error from the peptides that both measured (`fitted`, `checked`).
2. A precursor's time is the median over the sources that fit about as well as its best one (`best_times`).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ionrepo.science.arrays.codes import extremes
from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.retention.alignment import align_to_consensus

Conversion = Callable[[np.ndarray], np.ndarray]
ERROR_PER_RESIDUAL = 5  # from an alignment's median residual to what holds 95%: real residuals have heavy tails
_COVERAGE = 0.95  # the share of times that an error is meant to hold
_FEWEST_CHECKS, _MOST_ANCHORS = 10, 3000
_CURVE_FREEDOM = 5  # about so many anchors are used up by a fit, whose residuals are smaller for it
_MARGIN = 0.05  # of the anchors' span: so far beyond them, a curve is still trusted
_AS_GOOD = 1.5  # times the best source's error


@dataclass(frozen=True)
class Transfer:
    convert: Conversion
    error: float  # in the target's unit; 95% of times come closer
    span: tuple[float, float] = (-np.inf, np.inf)  # of the source's times, within which the error holds
    error_beyond: float = 0

    def errors(self, times: np.ndarray) -> np.ndarray:
        is_within = (times >= self.span[0]) & (times <= self.span[1])
        return np.where(is_within, self.error, np.fmax(self.error, self.error_beyond))


def fitted(times: np.ndarray, target: np.ndarray, error_beyond: float) -> Transfer | None:
    """A curve through the same peptides' times in a source and in the target. None if too few follow one."""
    some = np.lexsort((target, times))[:: 1 + len(times) // _MOST_ANCHORS]
    if not (curve := align_to_consensus(times[some], target[some])):
        return None
    error = checked(curve.apply, times, target, np.nan).error * len(times) / (len(times) - _CURVE_FREEDOM)
    margin = _MARGIN * np.ptp(times)
    return Transfer(curve.apply, error, (times.min() - margin, times.max() + margin), error_beyond)


def checked(convert: Conversion, times: np.ndarray, target: np.ndarray, otherwise: float) -> Transfer:
    """A given conversion with the error that it makes on these peptides, or `otherwise` if they are too few."""
    if len(times) < _FEWEST_CHECKS:
        return Transfer(convert, otherwise)
    return Transfer(convert, float(np.quantile(np.abs(convert(times) - target), _COVERAGE)))


def best_times(owner: np.ndarray, times: np.ndarray, errors: np.ndarray, n_owners: int) -> np.ndarray:
    """Each owner's median over its best sources; NaN if it has none."""
    is_good = errors <= _AS_GOOD * extremes(owner, errors, n_owners)[0][owner]
    return group_medians(owner[is_good], times[is_good], n_owners)
