"""Names ions for the formats that give only each peak's m/z."""

import numpy as np
import pyarrow as pa

from ionrepo.science.annotation.peak_names import name_peaks
from ionrepo.science.chemistry.mass_check import with_proven_modifications


def names_by_mz(
    peptidoforms: pa.Array,
    charge: np.ndarray,
    precursor_mz: np.ndarray,
    counts: np.ndarray,
    mz: np.ndarray,
    intensity: np.ndarray,
) -> tuple[pa.Array, np.ndarray]:
    """Return each peak's name or null, and for each spectrum whether its m/z are too inexact to be named.

    The first four arrays have a value per spectrum, and `counts` is its number of peaks. The last two have a value per
    peak. Fixed modifications that are not written, but that the precursor's m/z proves, count in the ions' masses.
    """
    peptides, _ = with_proven_modifications(peptidoforms.to_pylist(), charge, precursor_mz)
    peaks = name_peaks(peptides, charge, counts, mz, intensity)
    name_of_peak = pa.array(peaks.ion, mask=peaks.ion < 0)
    return pa.array(peaks.names, pa.string()).take(name_of_peak), peaks.is_inexact
