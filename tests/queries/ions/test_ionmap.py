"""Which ions a map holds, and their pooled numbers."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pyteomics import mass

import ionrepo
from support.shared import real
from support.tables import MOUSE, diann_row, spectrum, study, write

KEY = ["sequence", "charge", "ion"]
CARBAMIDOMETHYL = 57.0215


def fits_its_name(row):
    """Whether the m/z in `y5-NH3^2/307.2019` is that of the named ion, with cysteines as the precursor's m/z has them."""
    fragment = re.fullmatch(r"([by])(\d+)(?:-unknown|-(\w+))?\^(\d)/(.*)", row["info"])
    series, ordinal, loss, charge, mz = fragment.groups()
    sequence = row["sequence"]
    residues = sequence[: int(ordinal)] if series == "b" else sequence[-int(ordinal) :]
    surplus = (row["Precursor.Mz"] - mass.fast_mass(sequence, charge=row["charge"])) * row["charge"]
    is_alkylated = any(abs(surplus - CARBAMIDOMETHYL * sequence.count("C") - isotope) < 0.05 for isotope in (0, 1.003))
    shift = CARBAMIDOMETHYL * residues.count("C") if is_alkylated else 0
    if loss:
        shift -= mass.calculate_mass(formula=loss)
    expected_mz = mass.fast_mass(residues, ion_type=series, charge=int(charge)) + shift / int(charge)
    return abs(expected_mz - float(mz)) < 0.1


def albumin_by_pandas():
    """The means and CVs of albumin's f1, f2 and p1, straight from the report."""
    report = pd.read_csv(real("dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"), sep="\t")
    albumin = report[report["Protein.Ids"] == "P02768"]
    albumin = albumin.rename(columns={"Stripped.Sequence": "sequence", "Precursor.Charge": "charge"}).assign(
        info=albumin["Fragment.Info"].str.rstrip(";").str.split(";"),
        value=albumin["Fragment.Quant.Raw"].str.rstrip(";").str.split(";"),
    )
    rows = albumin.explode(["info", "value"]).astype({"value": float})

    def sum_by(*columns):
        return rows.groupby(list(columns))["value"].transform("sum")

    rows["ion"] = rows["info"].str.split("/").str[0].str.replace("-unknown", "").str.removesuffix("^1")
    rows["f1"] = rows["value"] / rows["Ms1.Area"].where(rows["Ms1.Area"] > 0)
    rows["f2"] = rows["value"] / sum_by("Run", "sequence", "charge")
    rows["p1"] = sum_by("Run", "sequence") / sum_by("Run")
    ratios = rows[(rows["value"] > 0) & rows.apply(fits_its_name, axis=1)].groupby(KEY)[["f1", "f2", "p1"]]
    return ratios.mean().add_suffix("_mean").join((ratios.std() / ratios.mean()).add_suffix("_cv"))


def test_albumin_agrees_with_an_independent_calculation(timstof):
    ion_map = timstof.ionmap("P02768")
    assert ion_map.groupby("sequence").size().tolist() == [3, 3, 3]
    assert set(ion_map["n_runs"]) == {3}
    assert ion_map["rt_std"].notna().all()
    expected = albumin_by_pandas()
    ion_map = ion_map.set_index(KEY)
    pd.testing.assert_frame_equal(ion_map[expected.columns], expected.loc[ion_map.index], rtol=1e-5)


def test_the_view_gives_the_commands_numbers(timstof):
    view = timstof.sql("SELECT * FROM ion_maps WHERE protein_group = 'P02768'").set_index(KEY)
    assert len(view) == len(albumin_by_pandas())
    ion_map = timstof.ionmap("p02768").set_index(KEY)
    columns = ["n_runs", "f1_mean", "f1_cv", "f2_mean", "f2_cv", "rt_std"]
    pd.testing.assert_frame_equal(ion_map[columns], view.loc[ion_map.index, columns])


def load(repo, tmp_path, *spectra, **options):
    repo.upload(write(tmp_path / "a.tsv", [row for rows in spectra for row in rows]), **MOUSE | options)


def test_replication_comes_before_variation_and_variation_before_intensity(repo, tmp_path):
    runs = {"r1": (500, 300, 100, 100), "r2": (300, 500, 100, 100), "r3": (500, 400, 100, 0)}
    runs = {f"{run}_{n}": np.array(values) * n for run, values in runs.items() for n in range(1, 11)}
    load(
        repo,
        tmp_path,
        *(spectrum(run, ions=dict(zip(["y3", "y4", "y5", "y6"], values, strict=True))) for run, values in runs.items()),
    )
    best, _, _, worst = repo.ionmap("P1", fragments=4)["ion"]
    assert (best, worst) == ("y5", "y6")


def test_runs_with_other_fragment_sets_are_pooled_on_shared_ions(repo, tmp_path):
    full = {"y3": 40, "y4": 30, "y5": 20, "y6": 10}
    load(
        repo,
        tmp_path,
        spectrum("a", ions=full),
        spectrum("b", ions={"y3": 400, "y4": 300}),
        spectrum("c", ions={"y5": 4, "y6": 2, "b2": 1}),
    )
    ion_map = repo.ionmap(peptide="PEPTIDEK/2", fragments=9).set_index("ion")
    assert ion_map["f2_mean"].to_dict() == pytest.approx({"y3": 0.4, "y4": 0.3, "y5": 0.2, "y6": 0.1, "b2": 0.05})
    assert ion_map["f2_cv"].max() == pytest.approx(0, abs=1e-9)


def test_f1_is_never_pooled_across_instruments_or_software(repo, tmp_path):
    load(repo, tmp_path, *(spectrum(run, ions={"y4": 100}, ms1_intensity=1000) for run in "xy"), instrument="one")
    load(repo, tmp_path, spectrum("z", ions={"y4": 100}, ms1_intensity=10), instrument="two")
    repo.upload(write(tmp_path / "report.tsv", [diann_row()]), **MOUSE, instrument="one")
    with pytest.warns(ionrepo.IonrepoWarning, match="f1 cannot be pooled"):
        y4 = repo.ionmap("P1").iloc[0]
    assert (y4.n_runs, y4.f1_n_runs, y4.f1_mean, y4.f1_source) == (4, 2, 0.1, "plain on one")
    assert repo.ionmap("P1", instrument="two")["f1_mean"].tolist() == [10]


def test_what_a_map_leaves_out_unless_asked(repo, tmp_path):
    load(
        repo,
        tmp_path,
        spectrum(ions={"y3": 1, "y4-H2O": 9, "y8": 9}),
        spectrum(charge=3, ions={"y3": 0.5}),
        spectrum(peptide="AM[Oxidation]K", ions={"y2": 99}),
        spectrum(peptide="AC[Carbamidomethyl]K", ions={"y2": 2}),
    )
    with pytest.warns(ionrepo.IonrepoWarning, match="cannot fill a map of 3 peptides x 3 fragments"):
        assert repo.ionmap("P1")[KEY].values.tolist() == [["ACK", 2, "y2"], ["PEPTIDEK", 2, "y3"]]
    assert len(repo.ionmap("P1", losses=True, unfragmented=True, modified=True)) == 5
    assert repo.ionmap(peptide="AM(UniMod:35)K")["peptidoform"].tolist() == ["AM[UNIMOD:35]K"]


def test_proteotypic_peptides_are_preferred(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study()), **MOUSE)
    assert repo.ionmap("P1", "P2", peptides=4)["is_proteotypic"].tolist() == [True] * 24
    with pytest.warns(ionrepo.IonrepoWarning, match="belong to other proteins too"):
        assert repo.ionmap("P1", peptides=5)["is_proteotypic"].tolist() == [True] * 12 + [False] * 3


def test_a_protein_is_followed_through_its_groups(repo, tmp_path):
    load(repo, tmp_path, spectrum("r1", "A"), spectrum("r2", "A;B"), spectrum("r3", "A"))
    assert [repo.ionmap(name)["n_runs"][0] for name in "AB"] == [3, 1]
    assert repo.sql("SELECT n_runs FROM ion_maps WHERE protein_group = 'A'")["n_runs"].tolist() == [3]


def test_companions_are_present_with_the_target_and_not_everywhere(repo, tmp_path):
    rows = study(runs=["r1", "r2", "r3", "r4"], shared=False)
    seen_in = {"P0": "r1 r2 r3", "P1": "r1 r2 r3", "P2": "r1 r2 r3 r4", "P3": "r1 r2", "P4": "r4", "P5": "r1 r2 r3"}
    rows = rows[[run in seen_in.get(protein, "") for run, protein in zip(rows["run"], rows["protein"], strict=True)]]
    repo.upload(write(tmp_path / "a.tsv", rows.replace({"P5": "CON__P5"})), **MOUSE)
    ion_map = repo.ionmap("P0", companions=2)
    assert ion_map.groupby(["protein", "role"], sort=False).size().to_dict() == {
        ("P0", "target"): 9,
        ("P1", "companion"): 9,
        ("P2", "companion"): 9,
    }
    with pytest.warns(ionrepo.IonrepoWarning, match="only 3 companion"):
        assert repo.ionmap("P0", companions=5)["co_occurrence"].iloc[-1] == pytest.approx(2 / 3)


def test_a_gene_gives_a_map_in_each_species(demo):
    repo, _ = demo
    assert repo.ionmap("PDHA1").groupby("protein").size().tolist() == [9, 9]
    (of_rat,) = set(repo.ionmap("pdha1", organism="rat")["protein"])
    assert set(repo.ionmap("PDHA1_RAT")["protein"]) == {of_rat}


def test_an_unknown_name_gets_suggestions(timstof):
    with pytest.raises(ionrepo.NotFoundError, match=r"Did you mean 'P02768'"):
        timstof.ionmap("P02768", "PO2768")
    with pytest.raises(ionrepo.NotFoundError, match="TYETTLEK/2"):
        timstof.ionmap(peptide="TYETTLER")


@pytest.mark.parametrize(("first", "least_seen", "most_cv"), [(0, 0.835, 0.056), (1, 0.85, 0.05)])
def test_maps_chosen_on_alternate_runs_hold_in_the_others(yeast_lip, first, least_seen, most_cv):
    runs = yeast_lip.runs()["run"].tolist()
    used = runs[first::2]
    others = runs[1 - first :: 2]
    groups = yeast_lip.sql("SELECT DISTINCT protein_group FROM proteins WHERE run = ANY(%s)", [used])
    key = ["peptidoform", "charge", "ion"]
    chosen = yeast_lip.ionmap(groups["protein_group"], run=used)
    f2 = yeast_lip.sql("SELECT * FROM fragments WHERE run = ANY(%s)", [others]).groupby(key)["f2"]
    judged = chosen[key].drop_duplicates().join(pd.DataFrame({"n": f2.size(), "cv": f2.std() / f2.mean()}), on=key)
    assert (judged["n"] == 3).mean() >= least_seen
    assert judged["cv"].median() <= most_cv

    # How far a peptide strays from its protein's median, among proteins with six peptides that all runs have.
    key = ["protein_group", "peptidoform"]
    peptides = yeast_lip.sql("SELECT * FROM peptides WHERE is_proteotypic")
    logs = np.log(peptides.pivot_table("intensity", key, "run")).dropna()[others]
    logs = logs[logs.groupby("protein_group").transform("size") >= 6]
    logs = logs.sub(logs.mean(axis=1), axis=0)
    sd = (logs - logs.groupby("protein_group").transform("median")).std(axis=1).rename("sd")
    assert chosen[key].drop_duplicates().join(sd, on=key)["sd"].median() <= 0.085


def test_albumins_map_passes_over_a_peptide_that_does_not_follow_it(timstof):
    row = timstof.ionmap("P02768", explain=True).set_index("sequence").loc["KYLYEIAR"]
    assert not row.is_chosen
    assert re.match(r"is less steady: f2 CV .* and peptide SD .*, against", row.reason)


def test_a_dominant_peptide_that_strays_is_passed_over_although_its_p1_is_steady(repo, tmp_path):
    levels = {"AAAGELVK": [900, 2700, 1500], "AADGELVK": [10] * 3, "AAEGELVK": [20] * 3, "AAFGELVK": [30] * 3}
    load(
        repo,
        tmp_path,
        *(
            spectrum(f"r{n}", peptide=peptide, ions={"y3": level, "y4": 2 * level})
            for peptide, by_run in levels.items()
            for n, level in enumerate(by_run)
        ),
        *(spectrum(f"r{n}", peptide="AAAGELVK", charge=3, ions={"y3": level}) for n, level in enumerate([9, 27, 15])),
    )
    explained = repo.ionmap("P1", fragments=2, explain=True).query("charge == 2").set_index("sequence")
    assert explained["p1_cv"].idxmin() == "AAAGELVK"
    assert explained["is_chosen"].to_dict() == {peptide: peptide != "AAAGELVK" for peptide in levels}
    assert explained["peptide_sd"].tolist() == pytest.approx([0, 0, 0, np.log([9, 27, 15]).std(ddof=1)], abs=1e-9)


def test_missed_cleavages_and_methionine_lose_a_tie(repo, tmp_path):
    levels = {"AAKPELVK": 1, "AAMGELVK": 2, "AAKGELVK": 3}
    load(repo, tmp_path, *(spectrum(peptide=peptide, ions={"y3": level}) for peptide, level in levels.items()))
    assert repo.ionmap("P1", peptides=1, explain=True)["reason"].tolist() == [
        "chosen: place 1 of the map",
        "has methionine, unlike AAKPELVK/2",
        "has a missed cleavage, unlike AAKPELVK/2",
    ]


@pytest.mark.parametrize(("format_name", "shown"), [("table", "f2 CV"), ("csv", ",theoretical_fragment_mz\n")])
def test_the_command_maps_without_pandas(timstof, format_name, shown):
    script = f"""import contextlib, sys, ionrepo.cli
with contextlib.suppress(SystemExit):
    ionrepo.cli.run(["ionmap", "P02768", "--format", {format_name!r}, "--db", {timstof.url!r}])
assert not {{"pandas", "pyarrow"}} & set(sys.modules)"""
    assert shown in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_an_explanation_gives_each_precursor_its_reason(repo, tmp_path):
    three = {"y3": 5, "y4": 4, "y5": 3}
    load(
        repo,
        tmp_path,
        *(spectrum(run, peptide="PEPTIDEK", ions=three) for run in ("a", "b")),
        spectrum("a", peptide="PEPTIDEK", charge=3, ions=three),
        spectrum("a", peptide="SHORTK", ions={"y3": 1}),
        *(spectrum(run, "P1;P2", "SHAREDK", ions=three) for run in ("a", "b")),
        spectrum("a", "P2", "OTHERK"),
        spectrum("a", peptide="AM[Oxidation]DEFK", ions=three),
    )
    assert repo.ionmap("P1", peptides=1, explain=True)["reason"].tolist() == [
        "chosen: place 1 of the map",
        "its fragments are in 1.0 runs, against 2.0 for PEPTIDEK/2, another form of this sequence",
        "is shared with other proteins, unlike PEPTIDEK/2",
        "has 1 eligible fragment(s), against 3 for PEPTIDEK/2",
        "has a variable modification",
    ]
