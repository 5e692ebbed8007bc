"""The m/z that a precursor and its fragments have by their names. These are the ones to put into a method.

What a tool reported can differ from them: it may be measured, or rounded. The values here are those that the exports
write, to the last digit. They take no arrays, so that an ion map does not wait for those libraries to load.
"""

import math
from functools import lru_cache

from ionrepo.science.chemistry.fragment_ions import ion_mzs, parse_ion
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, mz
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptidoforms import Peptidoform, is_isotope_label

FARTHEST_DA = 0.15  # between a reported mass and the theoretical one; beyond it, the name is in doubt
ISOTOPE_SHIFTS_DA = [isotope * ISOTOPE_STEP for isotope in range(-1, 4)]  # a tool may report any of these peaks
_UNLABELLED_CHANNELS = ("", "l", "light")


def with_known_masses(peptidoform: str, channel: str) -> Peptidoform | None:
    """Return the peptide, unless it has an unknown modification, or its channel may have a label that it lacks."""
    peptide = parse_peptide(peptidoform)
    return peptide if peptide.has_known_masses and is_label_known(peptide, channel) else None


def is_label_known(peptide: Peptidoform, channel: str) -> bool:
    """Return whether the peptide shows an isotope label, or is in a channel that has none."""
    shows_label = any(is_isotope_label(modification) for _, modification in peptide.modifications)
    return shows_label or channel.lower() in _UNLABELLED_CHANNELS


@lru_cache(maxsize=256)  # a table's rows ask for the same precursor in turn
def theoretical_precursor_mz(peptidoform: str, charge: int, channel: str, *, reported_mz: float | None) -> float | None:
    """Return a precursor's monoisotopic m/z.

    It is None if the peptide's masses are not known, or if `reported_mz` shows that the name lacks part of them.
    """
    peptide = with_known_masses(peptidoform, channel)
    if peptide is None:
        return None
    theoretical_mz = mz(peptide.mass, charge)
    if not reported_mz or math.isnan(reported_mz):
        return theoretical_mz
    error_da = (reported_mz - theoretical_mz) * charge
    is_explained = any(abs(error_da - shift_da) <= FARTHEST_DA for shift_da in ISOTOPE_SHIFTS_DA)
    return theoretical_mz if is_explained else None


def theoretical_fragment_mz(peptidoform: str, ion: str) -> float:
    """Return a fragment's monoisotopic m/z. It holds only where its precursor has a `theoretical_precursor_mz`."""
    (fragment_mz,) = ion_mzs(parse_peptide(peptidoform).site_masses(), [parse_ion(ion)])
    return fragment_mz
