"""Which precursors a protein rests on, and comparing peptides, sites and complexes. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

from ionrepo.science.chemistry.alignment import aligned_columns
from support.command import run
from support.comparisons import RUNS, hits, simulated, study_of
from support.profiles import measured
from support.tables import write

# Each precursor's protein, peptide and charge, with its intensity in t and in c. None is not seen.
SPECIAL = [
    ("PHOS", "ACAAAAK", 2, 100, 100),
    ("PHOS", "DDDDDDK", 2, 50, 50),
    ("PHOS", "GGS[Phospho]GGK", 2, 5000, 500),
    ("PHOS", "EET[Phospho]EEK", 2, 4000, 400),
    ("PHOS", "HHHY[Phospho]HK", 3, 3000, 300),
    ("BOTH", "AADDEEK", 2, 400, 100),
    ("BOTH", "AAS[Phospho]EEK", 2, 400, 100),
    ("ONLYMOD", "LLS[Phospho]LLK", 2, 400, 100),
    ("OXID", "AAMAAK", 2, 200, None),
    ("OXID", "AAM[Oxidation]AAK", 2, None, 100),
    ("CHARGE", "FFFFFFK", 2, None, 900),
    ("CHARGE", "FFFFFFK", 3, 200, 200),
    ("MINOR", "NNNNNNK", 2, 10, 10),
    ("MINOR", "NNNNNQK", 2, 12, 12),
    ("MAJOR", "QQQQQQK", 2, None, 1000),
    ("MAJOR;MINOR", "VVVVVVK", 2, 1100, 1100),
    ("MAJOR;MINOR", "VVVVVWK", 2, 900, 900),
    *[("CUT", f"WWWW{residue}K", 2, 800, 800) for residue in "ADE"],
    *[("CUT", f"YYYY{residue}K", 2, 25, 200) for residue in "ADE"],
]
SEQUENCES = {
    "PHOS": "MKACAAAAKGGSGGKEETEEKDDDDDDKHHHYHK",
    "BOTH": "MKAADDEEKAASEEK",
    "CUT": "MKWWWWAKWWWWDKWWWWEKYYYYAKYYYYDKYYYYEK",
}
SETS = {"rises": range(6), "loses one": range(6, 12), "stays": range(12, 18), "lone": [20]}


@pytest.fixture(scope="module")
def special(loaded, tmp_path_factory):
    folder = tmp_path_factory.mktemp("special")
    levels = simulated(80, RUNS)
    levels = levels / np.exp(np.log(levels).mean()) * 1e5  # equal loads
    levels.iloc[:6, :3] *= 4
    levels.iloc[6, :3] /= 4
    random = np.random.default_rng(0)
    rows = [
        {
            "run": name,
            "protein": protein,
            "peptide": peptide,
            "charge": charge,
            "ion": "y3",
            "intensity": intensity * 100 * random.lognormal(0, 0.04),
        }
        for protein, peptide, charge, *intensities in SPECIAL
        for name, intensity in zip(RUNS, np.repeat(intensities, 3), strict=True)
        if intensity
    ]
    repo = study_of(levels, folder, loaded, pd.concat([measured(levels, noise=0.05), pd.DataFrame(rows)]))
    (folder / "some.fasta").write_text("".join(f">{name}\n{sequence}\n" for name, sequence in SEQUENCES.items()))
    lines = ["\t".join([name, "simulated", *(f"P{number:04}" for number in numbers)]) for name, numbers in SETS.items()]
    (folder / "sets.gmt").write_text("\n".join(lines) + "\n")
    repo.reference_load(folder / "some.fasta", folder / "sets.gmt")
    return repo


@pytest.fixture(scope="module")
def proteins(special):
    return special.compare("t", "c").set_index("protein_group")


@pytest.mark.parametrize(
    ("protein", "status", "log2_ratio", "rests_on"),
    [
        ("PHOS", "tested", 0, "unmodified peptides"),
        ("ONLYMOD", "tested", 2, "modified peptides"),
        ("OXID", "not estimable", np.nan, "unmodified peptides"),
        ("CHARGE", "tested", 0, "unmodified peptides"),
        ("MINOR", "tested", 0, "unmodified peptides"),
        ("MAJOR", "only shared peptides", 0, "shared peptides"),
    ],
)
def test_a_protein_rests_on_its_own_common_unmodified_precursors(proteins, protein, status, log2_ratio, rests_on):
    assert proteins.loc[protein, ["status", "rests_on", "n_a", "n_b"]].tolist() == [status, rests_on, 3, 3]
    assert proteins["log2_ratio"][protein] == pytest.approx(log2_ratio, abs=0.15, nan_ok=True)
    assert np.isnan(proteins["p_value"][protein]) == (status != "tested")


def test_peptides_that_disagree_are_marked_and_can_be_seen(special, proteins, tmp_path):
    assert proteins.index[proteins["is_discordant"]].tolist() == ["CUT"]
    peptides = special.compare("t", "c", level="peptides").query("protein_group == 'CUT'").sort_values("first_residue")
    assert peptides["first_residue"].tolist() == [3, 9, 15, 21, 27, 33]
    assert peptides["log2_ratio"].tolist() == pytest.approx([0, 0, 0, -3, -3, -3], abs=0.2)

    by_condition = special.peptides("CUT", by="condition", output=tmp_path / "cut.svg")
    last = by_condition[by_condition["first_residue"] == 33].set_index("level")["p1_mean"]
    assert last.to_dict() == pytest.approx({"t": 25 / 2475, "c": 200 / 3000}, rel=0.1)
    assert all(title in (tmp_path / "cut.svg").read_text() for title in ("CUT (t)", "CUT (c)"))


def test_each_charge_state_is_a_precursor(special):
    table = special.compare("t", "c", level="precursors").query("protein_group == 'CHARGE'")
    assert dict(zip(table["charge"], table["status"], strict=True)) == {2: "only in B", 3: "tested"}


def test_sites_as_measured_and_less_their_protein(special):
    table = special.compare("t", "c", level="sites").set_index(["protein_group", "site"])
    assert sorted(table.loc["PHOS"].index) == ["S12", "T18", "Y32"]
    assert table.loc["PHOS", "adjusted_log2_ratio"].tolist() == pytest.approx([np.log2(10)] * 3, abs=0.2)
    assert (table.loc["PHOS", "adjusted_q_value"] < 0.01).all()

    with_its_protein = table.loc["BOTH", "S12"]
    assert with_its_protein["q_value"] < 0.01 < 0.05 < with_its_protein["adjusted_q_value"]
    assert [with_its_protein["log2_ratio"], with_its_protein["adjusted_log2_ratio"]] == pytest.approx([2, 0], abs=0.2)
    widths = (
        with_its_protein[["log2_ratio_high", "adjusted_log2_ratio_high"]].to_numpy()
        - with_its_protein[["log2_ratio", "adjusted_log2_ratio"]].to_numpy()
    )
    assert widths[1] > widths[0]

    without_sequence = table.loc["ONLYMOD", "LLS[UNIMOD:21]LLK"]
    assert without_sequence["modification"] == "Phospho"
    assert np.isnan(without_sequence["adjusted_log2_ratio"])


def test_a_pathway_that_moves_and_one_whose_ratios_change(special):
    table = special.compare("t", "c", level="pathways")
    assert sorted(table["assembly"]) == ["loses one", "rises", "stays"]
    assert hits(table) == ["rises"]
    assert hits(table, "subunits_q_value") == ["loses one"]
    table = table.set_index("assembly")
    assert table["log2_ratio"]["rises"] == pytest.approx(2, abs=0.2)
    assert table["farthest_member"]["loses one"] == "P0006"
    assert table["farthest_log2_deviation"]["loses one"] == pytest.approx(-2, abs=0.4)


@pytest.mark.parametrize(
    ("level", "text"), [("peptides", "YYYYAK"), ("precursors", "YYYYAK"), ("sites", "S12"), ("pathways", "rises")]
)
def test_each_level_is_printed_drawn_and_exported(special, tmp_path, level, text):
    assert text in run("compare", "t", "c", "--level", level, "--db", special.url).stdout
    special.compare("t", "c", level=level, output=tmp_path / "volcano.svg")
    assert text in (tmp_path / "volcano.svg").read_text()
    assert special.export_comparison(tmp_path / "matrix.h5ad", "t", "c", level=level)["n_columns"][0] == 6


def test_an_isoforms_peptides_stand_below_their_counterparts(repo, tmp_path):
    exon, start, end = "WHYCEDNQFGMHTYWPCDEK", "MAGICLVEDFSTK", "GDVAFEYHLNPIR"
    rows = [
        {"run": "r1", "protein": protein, "peptide": peptide, "charge": 2, "ion": "y3", "intensity": 100}
        for protein, peptide in [("P10000", exon), ("P10000-2", start[:-1] + "K" + end), ("P10000;P10000-2", end)]
    ]
    repo.upload(write(tmp_path / "run.tsv", rows), organism="mouse", tissue="liver")
    (tmp_path / "two.fasta").write_text(f">P10000\n{start}{exon}{end}\n>P10000-2\n{start}{end}\n")
    repo.reference_load(tmp_path / "two.fasta")
    for target in ("P10000", "P10000-2"):
        shared = repo.peptides(target).query("sequence == @end").sort_values("protein")
        assert shared["first_residue"].tolist() == [34, 14]
        assert shared[["first_aligned", "last_aligned", "aligned_length"]].values.tolist() == [[34, 46, 46]] * 2


def test_insertions_of_several_sequences_share_their_room():
    core = ["MWHYCEDNQFGM", "HTYWPCDEKWFY"]
    columns = aligned_columns(["".join(core), "GGGG".join(core), "PP" + "AAU".join(core)])
    assert [(int(each[-13]), int(each[-12]), int(each[-1])) for each in columns] == [
        (14, 19, 30),
        (18, 19, 30),
        (17, 19, 30),
    ]
    assert columns[2][:3].tolist() == [1, 2, 3]
