"""Checks fragments' names against their reported m/z.

1. A name stands if the m/z fits it, or is off by just what the peptide's notation is known to leave out.
2. Else the same ion with another usual loss, or another charge, takes its place if that fits closely.
3. Else the fragment loses its name. It was measured all the same, and still counts in the fragment sum.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.chemistry.fragment_ion_arrays import ion_columns
from ionrepo.science.chemistry.fragment_ions import USUAL_LOSSES, loss_mass, parse_ion
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.peptide_table import PeptideTable

UNNAMED = -1
_NARROW_MZ, _NARROW_PPM = 0.08, 60  # libraries built from measured masses, and uncalibrated runs, are this far off
_WIDE_MZ = 0.8  # an ion trap's peaks, rounded values and average masses
_CLOSE_MZ = 0.02  # to prove another name
_TIMES_MEDIAN = 8  # a spectrum's own errors widen both tolerances
_ALKYLATIONS = (0, 57.0215, 45.9877, 58.0055, 71.0371, 125.0477)
_TAGS = (0, 229.1629, 304.2071, 144.1021, 28.0313)  # TMT, TMTpro, iTRAQ, dimethyl
_CHARGES = (1, 2, 3)
_NEEDS = {"PO": 21, "CH4OS": 35}  # a loss that holds this needs that modification


@dataclass(frozen=True)
class Spectra:
    """An entry per spectrum."""

    peptide: np.ndarray  # its position in the peptide table
    is_checked: np.ndarray
    mass_error: np.ndarray  # the precursor's reported mass less its peptide's; NaN where none is reported


def check_fragments(
    peptides: PeptideTable,
    spectra: Spectra,
    parent: np.ndarray,
    ion: np.ndarray,
    names: list[str],
    mz: np.ndarray,
    *,
    is_measured: bool,
) -> tuple[np.ndarray, list[str]]:
    """Each fragment's ion as a position in the returned names, which begin with `names`; or UNNAMED.

    `is_measured` says that the m/z are peaks which the tool has matched within a tolerance of its own.
    """
    ordinal, is_prefix, offset, charge = ion_columns(names)
    part = (spectra.peptide[parent], ordinal[ion], is_prefix[ion])
    if not spectra.is_checked.all():  # a decoy may keep its target's ion names, even those longer than itself
        part = (part[0], part[1] * spectra.is_checked[parent], part[2])
    residues, charge = peptides.part_masses(*part), charge[ion]
    error = mz - ((residues + offset[ion]) / charge + PROTON)
    narrow = _WIDE_MZ if is_measured else np.maximum(_NARROW_MZ, mz * (_NARROW_PPM / 1e6))
    off = np.flatnonzero((np.abs(error) > narrow) & (part[1] > 0))
    if not len(off):
        return ion, names

    is_suspect = np.bincount(parent[off], minlength=len(spectra.peptide)) > 0
    near = np.flatnonzero(is_suspect[parent] & (np.abs(error) < _WIDE_MZ / charge) & (part[1] > 0))
    spread = _TIMES_MEDIAN * np.nan_to_num(group_medians(parent[near], np.abs(error[near]), len(is_suspect)))
    spread = np.minimum(spread, _WIDE_MZ)[parent[off]]
    left_out = _left_out(peptides, spectra.mass_error[parent[off]], *(values[off] for values in part))
    misfit = np.nanmin([np.abs(error[off] - own / charge[off]) for own in (0, *left_out)], axis=0)
    is_wrong = misfit > np.maximum(spread, np.broadcast_to(narrow, mz.shape)[off])
    off, close = off[is_wrong], np.maximum(spread[is_wrong] / 2, _CLOSE_MZ)
    can_lose = {part: peptides.has_unimod(number)[spectra.peptide[parent[off]]] for part, number in _NEEDS.items()}
    return _renamed(ion, names, off, mz[off], residues[off], close, can_lose)


def _left_out(peptides: PeptideTable, mass_error: np.ndarray, *part: np.ndarray) -> list[np.ndarray]:
    """What the notation may lack in these parts: the precursor's excess; without an m/z, a fixed modification."""
    if not (is_open := np.isnan(mass_error)).any():
        return [mass_error]
    n_cysteines, n_lysines = (peptides.part_counts(letter, *part) for letter in "CK")
    n_amines = n_lysines + part[2] * peptides.free_counts("n")[part[0]]
    fixed = (one * n_cysteines + other * n_amines for one, other in product(_ALKYLATIONS, _TAGS))
    return [np.where(is_open, own, mass_error) for own in fixed]


def _renamed(
    ion: np.ndarray,
    names: list[str],
    off: np.ndarray,
    mz: np.ndarray,
    residues: np.ndarray,
    close: np.ndarray,
    can_lose: dict[str, np.ndarray],
) -> tuple[np.ndarray, list[str]]:
    ion, written, codes = ion.copy(), ion[off], {name: code for code, name in enumerate(names)}
    ion[off] = UNNAMED
    for code in np.unique(written).tolist():
        own, was = np.flatnonzero(written == code), parse_ion(names[code])
        others = [replace(was, loss=loss) for loss in ("", *USUAL_LOSSES)]
        others += [replace(was, charge=charge) for charge in _CHARGES if charge != was.charge]
        offsets = np.array([was.offset - loss_mass(was.loss) + loss_mass(other.loss) for other in others])
        expected = (residues[own, None] + offsets) / np.array([other.charge for other in others]) + PROTON
        fits = np.abs(mz[own, None] - expected) <= close[own, None]
        for part, is_possible in can_lose.items():
            fits &= is_possible[own, None] | np.array([part not in other.loss for other in others])
        is_proven = fits.sum(axis=1) == 1
        for choice in np.flatnonzero(fits[is_proven].any(axis=0)).tolist():
            ion[off[own[is_proven & fits[:, choice]]]] = codes.setdefault(others[choice].name, len(codes))
    return ion, list(codes)
