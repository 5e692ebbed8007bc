"""The array forms against the plain way."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from ionrepo.science.arrays.codes import groups
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.masses import formula_mass, residue_masses
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.chemistry.peptidoforms import parse, to_proforma

TAGS = st.sampled_from(
    ["", "", "", "[UNIMOD:4]", "[UNIMOD:35]", "[UNIMOD:36]", "[UNIMOD:259]", "[+12.345]", "[My-Tag]"]
)
RESIDUES = st.lists(st.tuples(st.sampled_from("ACKMSQX"), TAGS).map("".join), min_size=3, max_size=8).map("".join)
ENDS = st.sampled_from(["", "", "[UNIMOD:1]-", "[UNIMOD:36]-", "[UNIMOD:21]?"]), st.sampled_from(["", "-[UNIMOD:2]"])
WRITTEN = st.lists(st.tuples(ENDS[0], RESIDUES, ENDS[1]).map("".join), max_size=6)


@given(WRITTEN)
def test_a_table_says_what_its_peptides_do(written):
    peptides = [parse(to_proforma(text)) for text in written]
    table = PeptideTable(pa.array(["SKIPPED", *(own.proforma for own in peptides)])[1:])
    assert table.sequence.to_pylist() == [own.sequence for own in peptides]
    assert table.mass == pytest.approx([own.mass for own in peptides], nan_ok=True)
    assert table.has_variable_modification.tolist() == [own.has_variable_modification for own in peptides]
    for site in "nCK":
        assert table.free_counts(site).tolist() == [len(own.free_sites(site)) for own in peptides]
    for code, name in enumerate(names := ["b2", "y3^2", "y1-H2O"]):
        found = table.ion_mzs(np.arange(len(table)), np.full(len(table), code), names)
        assert found == pytest.approx([parse_ion(name).mz(own) for own in peptides], nan_ok=True)


@given(st.lists(st.tuples(st.integers(-1, 2), st.sampled_from([-(2**61), 0, 5, 2**61]), st.integers(0, 1))))
def test_groups_are_numbered_in_the_order_of_their_keys(rows):
    group, first = groups(*np.array(rows, np.int64).reshape(-1, 3).T)
    distinct = sorted(set(rows))
    assert group.tolist() == list(map(distinct.index, rows))
    assert first.tolist() == list(map(rows.index, distinct))


@given(
    RESIDUES,
    st.sampled_from(["{}", "_{}_"]),
    st.sampled_from([("", ""), ("[UNIMOD:4]", "(UniMod:4)"), ("[UNIMOD:35]", "[Oxidation (M)]")]),
)
def test_the_quick_way_to_proforma_is_the_plain_one(residues, wrapping, respelled):
    text = wrapping.format(residues.replace(*respelled))
    assert to_proforma(text) == parse(text).proforma


def test_masses_are_those_of_pyteomics():
    assert residue_masses() == {residue: value for residue, value in mass.std_aa_mass.items() if len(residue) == 1}
    assert formula_mass("C2H3NOPSSe") == pytest.approx(mass.calculate_mass(formula="C2H3NOPSSe"), abs=1e-12)
