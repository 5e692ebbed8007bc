"""What the compiled loops of `extraction` take: a stretch of scans, the precursors to seek, and the run's precision."""

from typing import NamedTuple

import numpy as np

PIVOT_MZ = 700.0  # at which a mass error is stated
SURVEY_WINDOW = -1.0  # both bounds of an MS1 scan's window, which thus "isolates" this m/z and no other
_LABEL_SHIFT_MZ = 0.1  # a reported m/z this far from theory has a label that the peptide's name does not show


class Scans(NamedTuple):
    """A stretch of a run."""

    # By scan, in order of time.
    rt_min: np.ndarray
    low: np.ndarray  # the bounds of its isolation window
    high: np.ndarray
    start: np.ndarray  # its peaks' positions in the arrays below
    stop: np.ndarray
    shift_ppm: np.ndarray  # the error of its masses at PIVOT_MZ

    # By peak. Each scan's are in order of m/z.
    mz: np.ndarray
    intensity: np.ndarray
    mobility: np.ndarray  # empty if there is none


class Sought(NamedTuple):
    """The precursors to look for, with an entry for each. NaN stands for a time or mobility that is not known."""

    precursor_mz: np.ndarray
    charge: np.ndarray
    product_mz: np.ndarray  # precursors x ions, filled up with NaN
    patterns: np.ndarray  # precursors x patterns x ions: the known intensities, filled up with 0
    rt_min: np.ndarray  # where it is expected
    rt_sd: np.ndarray
    earliest_min: np.ndarray  # for its apex
    latest_min: np.ndarray
    mobility: np.ndarray

    def take(self, positions: np.ndarray) -> "Sought":
        """Return the precursors at these positions."""
        return Sought._make(column[positions] for column in self)

    def followed_by(self, others: "Sought") -> "Sought":
        """Return these precursors and then the others."""
        return Sought._make(np.concatenate(columns) for columns in zip(self, others, strict=True))


class Precision(NamedTuple):
    """How exactly a run measures."""

    tolerance_ppm: float
    sd_ppm: float  # of an ion's mass error
    slope_ppm: float  # of the fragments' mass error, per m/z
    mobility_tolerance: float
    fwhm_min: float  # of a chromatographic peak


def sought_mzs(theoretical_and_reported: np.ndarray) -> np.ndarray:
    """Return the m/z to look for, of the two on the last axis: the theoretical one, unless it is unknown or far off."""
    theoretical = theoretical_and_reported[..., 0]
    reported = theoretical_and_reported[..., 1]
    has_hidden_label = np.abs(theoretical - reported) > _LABEL_SHIFT_MZ
    return np.where(np.isnan(theoretical) | has_hidden_label, reported, theoretical)
