"""The array forms against the plain way."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.masses import formula_mass, residue_masses
from ionrepo.science.chemistry.notation import parse_peptide, to_proforma
from ionrepo.science.chemistry.peptide_table import PeptideTable

TAGS = st.sampled_from(
    ["", "", "", "[UNIMOD:4]", "[UNIMOD:35]", "[UNIMOD:36]", "[UNIMOD:259]", "[+12.345]", "[My-Tag]"]
)
RESIDUES = st.lists(st.tuples(st.sampled_from("ACKMSQX"), TAGS).map("".join), min_size=3, max_size=8).map("".join)
N_TERMINI = st.sampled_from(["", "", "[UNIMOD:1]-", "[UNIMOD:36]-", "[UNIMOD:21]?"])
C_TERMINI = st.sampled_from(["", "-[UNIMOD:2]"])
PEPTIDES = st.tuples(N_TERMINI, RESIDUES, C_TERMINI).map("".join)


@given(st.lists(PEPTIDES, max_size=6))
def test_a_table_says_what_its_peptides_do(written):
    peptides = [parse_peptide(to_proforma(text)) for text in written]
    # A slice, so that the texts do not start where their buffer does.
    table = PeptideTable(pa.array(["SKIPPED", *(peptide.proforma for peptide in peptides)])[1:])
    assert table.sequence.to_pylist() == [peptide.sequence for peptide in peptides]
    assert table.mass == pytest.approx([peptide.mass for peptide in peptides], nan_ok=True)
    assert table.has_variable_modification.tolist() == [peptide.has_variable_modification for peptide in peptides]
    for site in "nCK":
        assert table.free_counts(site).tolist() == [len(peptide.free_sites(site)) for peptide in peptides]
    names = ["b2", "y3^2", "y1-H2O"]
    for code, name in enumerate(names):
        mzs = table.ion_mzs(np.arange(len(table)), np.full(len(table), code), names)
        assert mzs == pytest.approx([parse_ion(name).mz(peptide) for peptide in peptides], nan_ok=True)


@given(
    RESIDUES,
    st.sampled_from(["{}", "_{}_"]),
    st.sampled_from([("", ""), ("[UNIMOD:4]", "(UniMod:4)"), ("[UNIMOD:35]", "[Oxidation (M)]")]),
)
def test_the_quick_way_to_proforma_is_the_plain_one(residues, wrapping, respelling):
    canonical_tag, tools_tag = respelling
    text = wrapping.format(residues.replace(canonical_tag, tools_tag))
    assert to_proforma(text) == parse_peptide(text).proforma


def test_masses_are_those_of_pyteomics():
    assert residue_masses() == {residue: value for residue, value in mass.std_aa_mass.items() if len(residue) == 1}
    assert formula_mass("C2H3NOPSSe") == pytest.approx(mass.calculate_mass(formula="C2H3NOPSSe"), abs=1e-12)
