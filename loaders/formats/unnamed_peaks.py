"""Ion names for the formats that give only each peak's m/z."""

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
    """Each peak's name or null, and which spectra are too inexact to be named.

    Fixed modifications that are not written, but that the precursor's m/z proves, count in the ions' masses.
    """
    peptides, _ = with_proven_modifications(peptidoforms.to_pylist(), charge, precursor_mz)
    found = name_peaks(peptides, charge, counts, mz, intensity)
    return pa.array(found.names, pa.string()).take(pa.array(found.ion, mask=found.ion < 0)), found.is_inexact
