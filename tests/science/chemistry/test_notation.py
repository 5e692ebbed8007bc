import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from ionrepo.science.chemistry.fragment_ions import parse_ion, to_mzpaf
from ionrepo.science.chemistry.peptidoforms import parse, to_proforma

SPELLINGS = {
    "[UNIMOD:1]-AC[UNIMOD:4]M[UNIMOD:35]K": [
        "(UniMod:1)AC(UniMod:4)M(UniMod:35)K",
        ".(UniMod:1)AC(UniMod:4)M(UniMod:35)K",
        "A(unimod:1)C(unimod:4)M(unimod:35)K",
        "_[Acetyl (Protein N-term)]AC[Carbamidomethyl (C)]M[Oxidation (M)]K_",
        "_(Acetyl (Protein N-term))AC(Carbamidomethyl (C))M(Oxidation (M))K_",
        "_(ac)AC(cam)M(ox)K_",
        "_[+C2+H2+O]AC[+C2+H3+N+O]M[+O]K_",
        "A[+42]C[+57]M[+16]K",
        "[+42.0106]-AC[+57.021464]M[+15.99]K",
        "n[43]AC[160]M[147]K",
        "<[Carbamidomethyl]@C>[U:Acetyl]-ACM[Formula:O]K",
    ],
    "Q[UNIMOD:28]AK": ["Q[111]AK", "(UniMod:28)QAK", "[Gln->pyro-Glu]-QAK", "_Q[Gln->pyro-Glu]AK_"],
    "E[UNIMOD:27]AK": ["E[111]AK"],
    "C[UNIMOD:26]AK": ["C[143]AK"],
    "K[UNIMOD:1]AK": ["K(UniMod:1)AK"],
    "[UNIMOD:1]-KAK": ["(UniMod:1)KAK"],
    "[UNIMOD:1]-SAK": ["S[+42.0]AK"],
    "AAK-[UNIMOD:2]": ["AAK.(UniMod:2)", "AAK-[Amidated]", "AAK(UniMod:2)"],
    "AS[UNIMOD:21]K[UNIMOD:259]": ["AS[Phospho (STY)]K[Label:13C(6)15N(2)]", "AS[+80]K[+8]", "_AS(ph)K(Lys8)_"],
    "[UNIMOD:21][UNIMOD:21]?STSK": ["[Phospho]^2?STSK"],
    "AC[MyTag]K": ["AC(MyTag)K"],
    "AA[+1234.5678]K": ["AA[+1234.56781]K"],
    "PEPTIDEK": ["K.PEPTIDEK.A", "_PEPTIDEK_"],
}


@pytest.mark.parametrize(("proforma", "spelling"), [(p, s) for p, own in SPELLINGS.items() for s in [p, *own]])
def test_one_peptide_has_one_proforma(proforma, spelling):
    assert to_proforma(spelling) == proforma


@pytest.mark.parametrize("text", ["", "peptide", "PEP TIDE", "PEP[Oxidation", "PEP[]K", "S.PVDIDTK_5", "A" * 251])
def test_what_is_no_peptide_is_refused(text):
    with pytest.raises(ValueError):
        parse(text)


@given(st.text("ACKM[]()+-.?^<>@:1n_ ", max_size=14))
def test_any_text_is_refused_or_reads_back_the_same(text):
    try:
        proforma = to_proforma(text)
    except ValueError:
        return
    assert to_proforma(proforma) == proforma


def test_variable_modifications_are_told_from_fixed_ones():
    assert not parse("[TMT6plex]-AC[Carbamidomethyl]K[Label:13C(6)15N(2)]").has_variable_modification
    assert parse("AM[Oxidation]K").has_variable_modification
    assert parse("AK[Carbamidomethyl]K").has_variable_modification


@pytest.mark.parametrize(
    ("name", "spellings"),
    {
        "y7": ["y7^1", "y7-unknown^1", "Y7", "y7-noloss", "y7+"],
        "y9^2": ["y9++", "y9(2+)", "y9-None^2"],
        "b5-H2O^2": ["b5^2-H2O", "b5-18^2", "b5-18.011^2", "b5-1(+H2+O)^2", "b5^2-H20"],
        "y4-CH4OS": ["y4-1(+C+H4+O+S)", "y4-CH4SO", "y4-64"],
        "y6-2H3PO4": ["y6-2(H3PO4)"],
        "b13+H2O^2": ["b13+18^2"],
    }.items(),
)
def test_one_fragment_has_one_name(name, spellings):
    assert {to_mzpaf(text) for text in [name, *spellings]} == {name}


@pytest.mark.parametrize("text", ["", "7", "y0", "y7^0", "y7+2", "y7-water", "precursor"])
def test_what_is_no_ion_is_refused(text):
    with pytest.raises(ValueError):
        parse_ion(text)


@pytest.mark.parametrize(
    ("ion", "part", "kind"),
    [
        ("a3", "PEP", "a"),
        ("b3-H2O", "PEP", "b-H2O"),
        ("c2", "PE", "c"),
        ("y4-NH3", "IDEK", "y-NH3"),
        ("x2", "EK", "x"),
        ("z3", "DEK", "z-dot"),
    ],
)
def test_masses_agree_with_pyteomics(ion, part, kind):
    expected = mass.calculate_mass(sequence=part, ion_type=kind, charge=2)
    assert parse_ion(f"{ion}^2").mz(parse("PEPTIDEK")) == pytest.approx(expected, abs=1e-5)
