"""Reading peptides and ions in every tool's notation."""

import random
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from ionrepo.science.chemistry.fragment_ions import parse_ion, to_mzpaf
from ionrepo.science.chemistry.notation import parse_peptide, to_proforma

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


@pytest.mark.parametrize(
    ("proforma", "spelling"),
    [(proforma, spelling) for proforma, others in SPELLINGS.items() for spelling in [proforma, *others]],
)
def test_one_peptide_has_one_proforma(proforma, spelling):
    assert to_proforma(spelling) == proforma


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "it has no residues"),
        ("peptide", "'p' is neither a residue nor part of a modification"),
        ("PEP TIDE", "' ' is neither a residue"),
        ("PEP[Oxidation", "a bracket is not closed"),
        ("PEP[]K", "a modification is empty"),
        ("S.PVDIDTK_5", "'.' is neither a residue"),
        ("A" * 251, "longer than the limit of 250 residues"),
        ("A" * 2001, "longer than the limit of 2000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_no_peptide_is_refused(text, complaint):
    with pytest.raises(ValueError, match=complaint):
        parse_peptide(text)


# Pairs of a tool's spelling and the canonical one.
N_TERMINI = [("", ""), ("(ac)", "[UNIMOD:1]-"), ("n[43]", "[UNIMOD:1]-"), ("[Phospho]?", "[UNIMOD:21]?")]
INNER_RESIDUES = [
    ("A", "A"),
    ("C(cam)", "C[UNIMOD:4]"),
    ("M[147]", "M[UNIMOD:35]"),
    ("S[Phospho (STY)]", "S[UNIMOD:21]"),
    ("G[+1234.56781]", "G[+1234.5678]"),
    ("T(MyTag)", "T[MyTag]"),
]
C_TERMINI = [("", ""), (".(UniMod:2)", "-[UNIMOD:2]"), ("[+8]", "[UNIMOD:259]")]


@given(st.sampled_from(N_TERMINI), st.lists(st.sampled_from(INNER_RESIDUES), max_size=6), st.sampled_from(C_TERMINI))
def test_any_mix_of_spellings_gives_the_proforma_which_reads_back_the_same(n_terminus, inner_residues, c_terminus):
    pieces = [n_terminus, ("A", "A"), *inner_residues, ("K", "K"), c_terminus]
    written = "".join(spelling for spelling, _ in pieces)
    proforma = "".join(canonical for _, canonical in pieces)
    assert to_proforma(written) == proforma
    assert parse_peptide(proforma) == parse_peptide(written)


def test_scrambled_notation_is_refused_or_reads_back_the_same():
    pieces = [*"ACKMACKM[]()+-.?^<>@:1n_ ", "[+16]", "(ac)", "[Phospho]", "[Amidated]", "[MyTag]", "<[cam]@C>"]
    generator = random.Random(0)
    proformas = []
    for _ in range(10_000):
        text = "".join(generator.choices(pieces, k=generator.randint(2, 7)))
        with suppress(ValueError):  # any other error fails the test
            proformas.append(to_proforma(text))
    # A lone residue is beside both termini, so each reading may move a modification one site further.
    proformas = [proforma for proforma in proformas if len(parse_peptide(proforma).sequence) > 1]
    assert [to_proforma(proforma) for proforma in proformas] == proformas
    # Refusing everything must not pass, so each place for a modification has to occur.
    for mark in ("]?", "]-", "-[", "C[", "]["):
        assert any(mark in proforma for proforma in proformas), mark


def test_variable_modifications_are_told_from_fixed_ones():
    assert not parse_peptide("[TMT6plex]-AC[Carbamidomethyl]K[Label:13C(6)15N(2)]").has_variable_modification
    assert parse_peptide("AM[Oxidation]K").has_variable_modification
    assert parse_peptide("AK[Carbamidomethyl]K").has_variable_modification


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


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "an ion is named like y7"),
        ("7", "an ion is named like y7"),
        ("precursor", "an ion is named like y7"),
        ("y0", "number and charge start at 1"),
        ("y7^0", "number and charge start at 1"),
        ("y7+2", "may be a charge or a mass"),
        ("y7-water", "'-water' is not a neutral loss"),
    ],
)
def test_what_is_no_ion_is_refused(text, complaint):
    with pytest.raises(ValueError, match=complaint):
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
    assert parse_ion(f"{ion}^2").mz(parse_peptide("PEPTIDEK")) == pytest.approx(expected, abs=1e-5)
