"""Checks fragments' names against their reported m/z.

The method is ionrepo's own.

1. A name stands if the m/z fits it, or is off by just what the peptide's notation is known to leave out.
2. Else the same ion with another usual loss, or another charge, takes its place if that alone fits closely.
3. Else the fragment loses its name. It was measured all the same, and still counts in the fragment sum.

A spectrum whose other fragments are far off too gets wider tolerances in steps 1 and 2.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.chemistry import unimod_ids as ids
from ionrepo.science.chemistry.fragment_ion_arrays import ion_columns
from ionrepo.science.chemistry.fragment_ions import USUAL_LOSSES, Ion, loss_mass, parse_ion
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.peptide_table import Parts, PeptideTable

UNNAMED = -1  # the code of a fragment without a name

# The wider of these two holds. Libraries built from measured masses, and uncalibrated runs, are this far off.
_TOLERANCE_MZ = 0.08
_TOLERANCE_PPM = 60
_WIDEST_TOLERANCE_MZ = 0.8  # for an ion trap's peaks, rounded values and average masses
_RENAMING_TOLERANCE_MZ = 0.02
_TOLERANCE_PER_MEDIAN_ERROR = 8

# The shifts of fixed modifications that a file may leave unwritten.
_ALKYLATION_DA = {
    "none": 0,
    "carbamidomethyl": 57.0215,
    "methylthio": 45.9877,
    "carboxymethyl": 58.0055,
    "propionamide": 71.0371,
    "N-ethylmaleimide": 125.0477,
}
_AMINE_TAG_DA = {"none": 0, "TMT": 229.1629, "TMTpro": 304.2071, "iTRAQ": 144.1021, "dimethyl": 28.0313}

_USUAL_CHARGES = (1, 2, 3)
# A loss whose formula holds these atoms needs this modification in the peptide.
_MODIFICATION_FOR_LOSS = {"PO": ids.PHOSPHO, "CH4OS": ids.OXIDATION}


@dataclass(frozen=True)
class Spectra:
    """The spectra whose fragments are checked. An entry per spectrum."""

    peptide: np.ndarray  # its position in the peptide table
    is_checked: np.ndarray
    mass_error: np.ndarray  # the precursor's reported mass less its peptide's; NaN where none is reported


@dataclass(frozen=True)
class _Misnamed:
    """The fragments whose m/z does not fit their names. An entry for each."""

    row: np.ndarray  # its position among all fragments
    mz: np.ndarray
    residue_mass: np.ndarray  # of the residues that its name says it holds
    tolerance_mz: np.ndarray  # within which another name must fit
    can_lose: dict[str, np.ndarray]  # by the keys of `_MODIFICATION_FOR_LOSS`: whether its peptide has what that needs


def check_fragments(
    peptides: PeptideTable,
    spectra: Spectra,
    spectrum: np.ndarray,
    ion: np.ndarray,
    names: list[str],
    mz: np.ndarray,
    *,
    are_matched_peaks: bool,
) -> tuple[np.ndarray, list[str]]:
    """Return each fragment's checked ion, as a position in the returned names or as UNNAMED, and those names.

    For each fragment, `spectrum` holds its position in `spectra`, `ion` that in `names`, and `mz` what was reported.
    The returned names begin with `names`. Where every m/z is within tolerance, the very array `ion` is returned.
    `are_matched_peaks` says that the m/z are peaks which the tool has matched within a tolerance of its own.
    """
    ions = ion_columns(names)
    n_residues = ions.ordinal[ion]
    if not spectra.is_checked.all():  # a decoy may keep its target's ion names, even those longer than itself
        n_residues[~spectra.is_checked[spectrum]] = 0
    parts = Parts(peptide=spectra.peptide[spectrum], n_residues=n_residues, is_prefix=ions.is_prefix[ion])
    residue_mass = peptides.part_masses(parts)
    charge = ions.charge[ion]
    error_mz = mz - ((residue_mass + ions.offset[ion]) / charge + PROTON)
    error_mz[n_residues == 0] = np.nan  # unnamed or unchecked
    tolerance_mz = _WIDEST_TOLERANCE_MZ if are_matched_peaks else np.maximum(_TOLERANCE_MZ, mz * (_TOLERANCE_PPM / 1e6))
    suspects = np.flatnonzero(np.abs(error_mz) > tolerance_mz)
    if not len(suspects):
        return ion, names

    # Step 1.
    spectrum_tolerance = _spectrum_tolerances(spectrum, error_mz, charge, suspects, n_spectra=len(spectra.peptide))
    unwritten = _unwritten_masses(peptides, parts.take(suspects), spectra.mass_error[spectrum[suspects]])
    errors_if_unwritten = [np.abs(error_mz[suspects] - mass / charge[suspects]) for mass in (0, *unwritten)]
    widened_tolerance = np.maximum(spectrum_tolerance, np.broadcast_to(tolerance_mz, mz.shape)[suspects])
    is_misnamed = np.nanmin(errors_if_unwritten, axis=0) > widened_tolerance

    # Steps 2 and 3.
    rows = suspects[is_misnamed]
    misnamed = _Misnamed(
        row=rows,
        mz=mz[rows],
        residue_mass=residue_mass[rows],
        tolerance_mz=np.maximum(spectrum_tolerance[is_misnamed] / 2, _RENAMING_TOLERANCE_MZ),
        can_lose={
            atoms: peptides.has_unimod(number)[parts.peptide[rows]] for atoms, number in _MODIFICATION_FOR_LOSS.items()
        },
    )
    return _renamed(ion, names, misnamed)


def _spectrum_tolerances(
    spectrum: np.ndarray, error_mz: np.ndarray, charge: np.ndarray, suspects: np.ndarray, n_spectra: int
) -> np.ndarray:
    """Return for each of the `suspects` the tolerance that the errors of its spectrum's fragments call for."""
    has_suspect = np.bincount(spectrum[suspects], minlength=n_spectra) > 0
    plausible = np.flatnonzero(has_suspect[spectrum] & (np.abs(error_mz) < _WIDEST_TOLERANCE_MZ / charge))
    median_error = np.nan_to_num(group_medians(spectrum[plausible], np.abs(error_mz[plausible]), n_spectra))
    return np.minimum(_TOLERANCE_PER_MEDIAN_ERROR * median_error, _WIDEST_TOLERANCE_MZ)[spectrum[suspects]]


def _unwritten_masses(peptides: PeptideTable, parts: Parts, precursor_error: np.ndarray) -> list[np.ndarray]:
    """Return the masses that the notation may lack in each part, with an array for each possibility.

    That is the precursor's unexplained mass or, where no precursor m/z is reported, an alkylation and a tag.
    """
    lacks_precursor_mz = np.isnan(precursor_error)
    if not lacks_precursor_mz.any():
        return [precursor_error]
    n_cysteines = peptides.free_counts_in_parts("C", parts)
    n_free_termini = np.where(parts.is_prefix, peptides.free_counts("n")[parts.peptide], 0)
    n_amines = peptides.free_counts_in_parts("K", parts) + n_free_termini
    return [
        np.where(lacks_precursor_mz, alkylation * n_cysteines + tag * n_amines, precursor_error)
        for alkylation, tag in product(_ALKYLATION_DA.values(), _AMINE_TAG_DA.values())
    ]


def _renamed(ion: np.ndarray, names: list[str], misnamed: _Misnamed) -> tuple[np.ndarray, list[str]]:
    """Return the ions and names in which each misnamed fragment has the one other name that fits it, or none."""
    written_codes = ion[misnamed.row]
    code_of_name = {name: code for code, name in enumerate(names)}
    ion = ion.copy()
    ion[misnamed.row] = UNNAMED
    for code in np.unique(written_codes).tolist():
        written = parse_ion(names[code])
        alike = np.flatnonzero(written_codes == code)
        alternatives = [replace(written, loss=loss) for loss in ("", *USUAL_LOSSES)]
        alternatives += [replace(written, charge=charge) for charge in _USUAL_CHARGES if charge != written.charge]
        fits = _fitting_alternatives(misnamed, alike, written, alternatives)
        is_proven = fits.sum(axis=1) == 1
        for choice in np.flatnonzero(fits[is_proven].any(axis=0)).tolist():
            rows = misnamed.row[alike[is_proven & fits[:, choice]]]
            ion[rows] = code_of_name.setdefault(alternatives[choice].name, len(code_of_name))
    return ion, list(code_of_name)


def _fitting_alternatives(misnamed: _Misnamed, alike: np.ndarray, written: Ion, alternatives: list[Ion]) -> np.ndarray:
    """Return fragments x alternatives: whether that name fits. The fragments are those at `alike`, named `written`."""
    series_offset = written.offset - loss_mass(written.loss)
    offsets = np.array([series_offset + loss_mass(other.loss) for other in alternatives])
    charges = np.array([other.charge for other in alternatives])
    expected_mz = (misnamed.residue_mass[alike, None] + offsets) / charges + PROTON
    fits = np.abs(misnamed.mz[alike, None] - expected_mz) <= misnamed.tolerance_mz[alike, None]
    for atoms, can_lose in misnamed.can_lose.items():
        needs_modification = np.array([atoms in other.loss for other in alternatives])
        fits &= can_lose[alike, None] | ~needs_modification
    return fits
