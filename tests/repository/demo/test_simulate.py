"""The simulated study: its files are PLGS's, and hold what the simulation means them to."""

import io
import re
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from pyteomics import mass

from ionrepo.demo.simulate import simulate_study
from ionrepo.science.retention.alignment import hydrophobicity
from support.shared import real

MATCH_KEY = ["run", "protein.key", "peptide.Rank"]


def zipped_file(run, ending):
    with zipfile.ZipFile(run.path) as archive:
        return archive.read(f"{run.name}_IA_{ending}")


def fragment_table(run):
    return pd.read_csv(
        io.BytesIO(zipped_file(run, "final_fragment.csv")), encoding="cp1252", keep_default_na=False, na_values=""
    )


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return simulate_study(tmp_path_factory.mktemp("study"), n_proteins=60, tissues=2)


@pytest.fixture(scope="module")
def rows(study):
    """The rows of all runs' fragment tables."""
    tables = [
        fragment_table(run).assign(run=run.name, organism=run.organism, tissue=run.tissue, is_bad=run.is_bad)
        for run in study.runs
    ]
    return pd.concat(tables, ignore_index=True)


@pytest.fixture(scope="module")
def peptides(rows):
    """The intact, unoxidized target matches of the good runs."""
    matches = rows.drop_duplicates(MATCH_KEY)
    is_target = matches["protein.dataBaseType"] == "Regular"
    return matches[is_target & matches["peptide.matchType"].str.startswith("PepFrag") & ~matches["is_bad"]]


def test_a_seed_gives_the_same_bytes(tmp_path):
    def files(name, seed):
        study = simulate_study(tmp_path / name, seed=seed, n_proteins=8, replicates=1, tissues=1)
        return [run.path.read_bytes() for run in study.runs]

    first = files("a", 1)
    assert len(first) == 3
    assert files("b", 1) == first
    assert files("c", 2) != first


@pytest.mark.parametrize("size", [{"tissues": 11}, {"tissues": 0}, {"replicates": 0}, {"n_proteins": 7}])
def test_an_impossible_size_is_refused(tmp_path, size):
    with pytest.raises(ValueError, match="A study needs"):
        simulate_study(tmp_path, **size)


def test_the_table_is_written_as_plgs_writes_it(study):
    written = zipped_file(study.runs[0], "final_fragment.csv")
    assert written.count(b"\n") == written.count(b"\r\n")
    assert b"\xb0" in written
    assert b"\xc2" not in written
    assert b'"' not in written
    header = real("plgs/fragment/skyline/waters-mobility.final_fragment.csv").read_bytes().splitlines()[0]
    assert set(written.splitlines()[0].split(b",")) <= set(header.split(b","))


def test_logs_have_rising_dates_and_one_low_resolution(study):
    logs = [zipped_file(run, "Log.txt").decode() for run in study.runs]
    days = [datetime.strptime(re.search(r'Acquired Date: "(.*)"', log)[1], "%d-%b-%Y") for log in logs]
    assert days == sorted(set(days))
    resolutions = [float(re.search(r"Resolution += (\S+)", log)[1]) for log in logs]
    assert [value < 10_000 for value in resolutions] == [run.is_bad for run in study.runs] == [False] * 12 + [True]


def test_masses_agree_with_pyteomics(rows):
    def mhp(sequence, modifications, first, last, kind, loss):
        sites = re.findall(r"(\w+)\+\w\((\d+)\)", modifications)
        shifts = {"Carbamidomethyl": 57.021464, "Oxidation": 15.994915}
        added = sum(shifts[name] for name, site in sites if first < int(site) <= last)
        lost = {"H2O": 18.010565, "NH3": 17.026549}.get(loss, 0)
        return mass.fast_mass(sequence[first:last], ion_type=kind, charge=1) + added - lost

    one_run = rows[rows["run"] == "rat_liver_1"]
    assert set(one_run["fragment.fragmentType"].dropna()) == {"b", "y"}
    for row in one_run.to_dict("records"):
        sequence = row["peptide.seq"]
        modifications = row["peptide.modification"]
        length = row["peptide.seqLength"]
        assert modifications.count("Carbamidomethyl") == sequence.count("C")
        precursor_loss = row["peptide.matchType"].removeprefix("NeutralLoss_")
        assert abs(mhp(sequence, modifications, 0, length, "M", precursor_loss) - row["peptide.mhp"]) < 1e-4
        if row["product.rank"] > 0:
            series = row["fragment.fragmentType"]
            ordinal = int(row["fragment.fragInd"])
            first, last = (0, ordinal) if series == "b" else (length - ordinal, length)
            assert (
                abs(mhp(sequence, modifications, first, last, series, row["Neutral.LossType"]) - row["fragment.mhp"])
                < 1e-4
            )


def test_columns_agree_with_each_other(rows):
    summed = rows.groupby(MATCH_KEY)["product.inten"].transform("sum")
    assert (summed == rows["peptide.MatchedProductsSumInten"]).all()
    ppm = (rows["precursor.mhpCal"] / rows["peptide.mhp"] - 1) * 1e6
    assert (ppm - rows["peptidePrecursor.deltaMhpPPM"]).abs().max() < 0.2
    for ion, mz in (("precursor", "mz"), ("product", "m_z")):
        mhp = (rows[f"{ion}.{mz}"] - 1.007276) * rows[f"{ion}.z"] + 1.007276
        assert (mhp - rows[f"{ion}.mhp"]).abs().max() < 3e-4


def test_every_quirk_of_the_format_occurs(rows):
    kinds = {"PepFrag1", "PepFrag2", "VarMod", "InSource", "NeutralLoss_H2O", "NeutralLoss_NH3"}
    assert set(rows["peptide.matchType"]) == kinds
    assert set(rows["Neutral.LossType"].dropna()) == {"None", "H2O", "NH3"}
    assert (rows["fragment.fragInd"] == rows["peptide.seqLength"]).any()
    assert (rows["product.z"] == 2).any()
    assert (rows["precursor.charge"] % 1 > 0).any()
    assert ((rows["product.rank"] == -1) == rows["fragment.str"].isna()).all()
    assert 0 < (rows["product.rank"] == -1).mean() < 0.05
    assert 0 < (rows["protein.falsePositiveRate"] > 4).mean() < 0.1


def test_orthologues_share_most_peptides(peptides):
    mouse = set(peptides.loc[peptides["organism"] == "mouse", "peptide.seq"])
    rat = set(peptides.loc[peptides["organism"] == "rat", "peptide.seq"])
    assert len(mouse & rat) / len(mouse) == pytest.approx(0.7, abs=0.07)


def test_a_shared_match_is_repeated_in_full_under_each_isoform(study, peptides):
    shared = peptides[peptides.duplicated(["run", "precursor.leID"], keep=False)]
    assert set(shared["protein.Accession"]) == set(study.isoforms)
    assert (shared.groupby(["run", "precursor.leID"])["precursor.inten"].nunique() == 1).all()


def test_hi3_recovers_the_complex(study, peptides):
    best = peptides.sort_values("precursor.inten").groupby(["run", "protein.key"]).tail(3)
    best = best.assign(gene=best["protein.Description"].str.extract(r"GN=(\S+)")[0])
    hi3 = best.pivot_table("precursor.inten", ["organism", "tissue", "run"], "gene")[list(study.complex)]
    ratios = hi3.div(hi3["Pdha1"], axis=0).groupby(["organism", "tissue"]).median()
    assert len(ratios) == 4  # two organisms with two tissues
    assert np.allclose(ratios, list(study.complex.values()), rtol=0.1)


def test_retention_follows_hydrophobicity_loosely(peptides):
    correlations = [
        np.corrcoef(in_run["precursor.retT"], hydrophobicity(in_run["peptide.seq"].tolist()))[0, 1]
        for _, in_run in peptides.groupby("run")
    ]
    assert len(correlations) == 12
    assert min(correlations) > 0.9
    assert max(correlations) < 0.99


def test_weak_peptides_are_noisier_and_more_often_missed(peptides):
    level = np.log(peptides["precursor.inten"])
    level -= level.groupby(peptides["run"]).transform(lambda in_run: in_run.nlargest(50).mean())
    replicates = level.groupby([peptides[column] for column in ("organism", "tissue", "protein.key", "peptide.seq")])
    weakest_first = replicates.agg(["mean", "std", "size"]).sort_values("mean")
    weak = weakest_first.head(200).mean()
    strong = weakest_first.tail(200).mean()
    assert weak["std"] > 1.5 * strong["std"]
    assert weak["size"] < strong["size"] == 3


@pytest.mark.parametrize("column", ["peptide.seq", "protein.Accession"])
def test_decoys_rarely_repeat(rows, column):
    n_runs = rows[rows["protein.dataBaseType"] == "Random"].groupby(column)["run"].nunique()
    assert len(n_runs) > 50
    assert (n_runs > 1).mean() < 0.05


def test_the_bad_run_is_bad_in_every_way(rows):
    matches = rows[rows["run"].str.startswith("mouse_liver")].drop_duplicates(MATCH_KEY)
    good = matches[~matches["is_bad"]]  # three runs
    bad = matches[matches["is_bad"]]
    assert len(bad) < 0.6 * len(good) / 3
    assert bad["precursor.fwhm"].median() > 2 * good["precursor.fwhm"].median()
    assert bad["precursor.retT"].std() < 0.6 * good["precursor.retT"].std()
    assert bad["peptidePrecursor.deltaMhpPPM"].median() > 5 > abs(good["peptidePrecursor.deltaMhpPPM"].median())


def test_isoforms_share_peptides_and_are_split_by_their_amounts(demo):
    repo, study = demo
    shared = repo.sql(
        "SELECT protein_group AS accession, tissue, run, sequence, segmented_intensity / intensity AS share "
        "FROM peptides JOIN runs USING (run_id, run) WHERE NOT is_proteotypic"
    ).merge(study.amounts)
    assert set(shared["gene"]) == set(study.isoform_genes)
    true_share = shared["fmol"] / shared.groupby(["run", "sequence"])["fmol"].transform("sum")
    assert (shared["share"] / true_share).median() == pytest.approx(1, abs=0.03)
    assert (shared["share"] - true_share).abs().median() < 0.03


def test_only_the_bad_run_is_flagged(demo):
    repo, study = demo
    assert repo.qc().dropna(subset="flags")["run"].tolist() == [run.name for run in study.runs if run.is_bad]
