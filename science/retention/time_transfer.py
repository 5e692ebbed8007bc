"""Carrying retention times from other runs to a target: one run's minutes, or one time scale.

The method is ionrepo's own. A *source* is a run, or a set of runs, that has measured times.

1. Each source gets a conversion to the target: a curve through the peptides that both measured (`fit_transfer`),
   or one that is given (`transfer_with_measured_error`).
2. The conversion's error is the 95th percentile of its absolute residuals on those peptides.
3. A precursor's time is the median over the sources whose error is within 1.5 times its best one's (`best_times`).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ionrepo.science.arrays.codes import group_minima
from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.retention.alignment import align_to_consensus

Conversion = Callable[[np.ndarray], np.ndarray]  # from a source's times to the target's

ERROR_PER_RESIDUAL = 5  # from an alignment's median residual to what holds 95%: real residuals have heavy tails
_ERROR_QUANTILE = 0.95
_MIN_PEPTIDES_FOR_ERROR = 10
_MAX_ANCHORS = 3000
_CURVE_DF = 5  # about so many anchors are used up by a fit, whose residuals are smaller for it
_TRUSTED_MARGIN = 0.05  # of the anchors' span: so far beyond them, a curve is still trusted
_MAX_ERROR_RATIO = 1.5  # to the best source's


@dataclass(frozen=True)
class Transfer:
    """A conversion from one source's times to the target's, and how good it is."""

    convert: Conversion
    error: float  # in the target's unit; 95% of times come closer
    span: tuple[float, float] = (-np.inf, np.inf)  # of the source's times, within which that error holds
    error_beyond: float = 0  # outside the span, if it is larger

    def errors(self, times: np.ndarray) -> np.ndarray:
        """Return the error to expect when converting each of the source's times."""
        earliest, latest = self.span
        is_within = (times >= earliest) & (times <= latest)
        return np.where(is_within, self.error, np.fmax(self.error, self.error_beyond))


def fit_transfer(times: np.ndarray, target: np.ndarray, error_beyond: float) -> Transfer | None:
    """Return the curve through the same peptides' times in a source and in the target; None if too few follow one."""
    stride = 1 + len(times) // _MAX_ANCHORS
    anchors = np.lexsort((target, times))[::stride]
    curve = align_to_consensus(times[anchors], target[anchors])
    if curve is None:
        return None
    error = (
        transfer_with_measured_error(curve.apply, times, target, otherwise=np.nan).error
        * len(times)
        / (len(times) - _CURVE_DF)
    )
    margin = _TRUSTED_MARGIN * np.ptp(times)
    span = (times.min() - margin, times.max() + margin)
    return Transfer(convert=curve.apply, error=error, span=span, error_beyond=error_beyond)


def transfer_with_measured_error(
    convert: Conversion, times: np.ndarray, target: np.ndarray, otherwise: float
) -> Transfer:
    """Return a given conversion with the error it makes on these peptides, or with `otherwise` if they are too few."""
    if len(times) < _MIN_PEPTIDES_FOR_ERROR:
        return Transfer(convert=convert, error=otherwise)
    return Transfer(convert=convert, error=float(np.quantile(np.abs(convert(times) - target), _ERROR_QUANTILE)))


def best_times(precursor: np.ndarray, times: np.ndarray, errors: np.ndarray, n_precursors: int) -> np.ndarray:
    """Return each precursor's median time over its best sources (step 3); NaN if it has none.

    The arrays have an entry per precursor and source, and the times are already converted.
    """
    best_error = group_minima(precursor, errors, n_precursors)
    is_good = errors <= _MAX_ERROR_RATIO * best_error[precursor]
    return group_medians(precursor[is_good], times[is_good], n_precursors)
