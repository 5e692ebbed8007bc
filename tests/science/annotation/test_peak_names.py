import numpy as np
from pyteomics.mass import fast_mass

from ionrepo.science.annotation.peak_names import name_peaks
from ionrepo.science.chemistry.notation import parse_peptide


def names(*spectra):
    """Return the peaks' names, for spectra that are given as peptide, charge and m/z. Later peaks are stronger."""
    peptides, charges, peaks = zip(*spectra, strict=True)
    mz = np.concatenate(peaks)
    counts = np.array([len(of_spectrum) for of_spectrum in peaks])
    named = name_peaks(list(map(parse_peptide, peptides)), np.array(charges), counts, mz, np.arange(len(mz)) + 1.0)
    return [named.names[code] if code >= 0 else None for code in named.ion]


def test_each_spectrum_has_its_own_ions_and_unknown_masses_none():
    y3 = fast_mass("DEK", "y", 1)
    y5 = fast_mass("LWDEK", "y", 2)
    spectra = [("AVGFLWDEK", 2, [y3, y5]), ("A[Odd]VDEK", 2, [y3]), ("K", 1, []), ("AVGFLWDEK", 1, [y5, y3])]
    assert names(*spectra) == ["y3", "y5^2", None, None, "y3"]


def test_a_peak_that_two_ions_fit_has_no_name():
    peaks = [fast_mass("AG", "b", 1), fast_mass("LK", "y", 1)]  # b2 has the m/z of b4^2
    assert names(("AGAGLLK", 3, peaks)) == [None, "y2"]
    assert names(("AGAGLLK", 2, peaks)) == ["b2", "y2"]


def test_near_ions_are_told_apart_only_by_computed_masses():
    b8 = fast_mass("SGGGAVAD", "b", 1)
    y7 = fast_mass("GGGAVAK", "y", 1)
    y2 = fast_mass("AK", "y", 1)
    peptide = f"S[{y7 * (1 + 8e-6) - b8:+.4f}]GGGAVADGGGAVAK"
    assert names((peptide, 1, [y2, y7])) == ["y2", "y7"]
    assert names((peptide, 1, [y2 + 0.001, y7])) == ["y2", None]


def test_only_the_strongest_peak_gets_the_name():
    y3 = fast_mass("DEK", "y", 1)
    assert names(("AVGFLWDEK", 2, [y3 + 0.001, y3 - 0.003, y3 + 0.02])) == [None, "y3", None]


def test_losses_of_computed_masses():
    y3 = fast_mass("DEK", "y", 1)
    y5 = fast_mass("SWDEK", "y", 1)
    peaks = [y3, y3 - 18.010565, y3 - 97.976896, y5 + 79.966331 - 97.976896]
    assert names(("AVGFS[Phospho]WDEK", 2, peaks)) == ["y3", "y3-H2O", None, "y5-H3PO4"]
