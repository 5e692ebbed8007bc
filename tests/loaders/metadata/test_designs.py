"""Samples, injections, fractions and channels, from sheets and from the tools' own columns. The cases are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ionrepo
from ionrepo.schema.runtime.errors import collecting_warnings
from ionrepo.science.amounts.gas_phase import mz_windows
from support import command
from support.studies import matrix
from support.tables import spectrum, study, write

CASES = Path(__file__).with_name("cases")
HUMAN = {"organism": "human", "tissue": "liver", "jobs": 1}


def upload_case(repo, name, sheet=None):
    report = next(
        path
        for path in sorted(CASES.glob(f"{name}*"))
        if path.name.split(".")[0] == name and not {".sheet", ".sdrf"} & set(path.suffixes)
    )
    sheet = CASES / sheet if sheet else next(CASES.glob(f"{name}.s*.tsv"), None)
    return repo.upload(report, samples=sheet, **HUMAN)


def hi3_of(repo, protein):
    table, _ = matrix(repo, method="hi3")
    return table.set_index("protein_group").drop(columns=["genes", "is_contaminant"]).loc[protein].to_dict()


def msstats(repo, tmp_path):
    repo.export_msstats(tmp_path / "msstats.csv")
    return pd.read_csv(tmp_path / "msstats.csv")


@pytest.mark.parametrize(
    ("name", "design", "n_samples"),
    [
        ("perrun", "2 conditions, 1 sample each, 3 injections", 1),
        ("perrun_fractions", "2 conditions, 3 samples each, 2 fractions", 3),
        ("fractions_a", "2 conditions, 1 sample each, 2 fractions", 1),
        ("biorep", "2 conditions, 3 samples each", 3),
        ("fracbiorep", "2 conditions, 3 samples each, 2 fractions", 3),
        ("fracmissing", "2 conditions, 3 samples each, 1 to 2 fractions", 3),
        ("fractech", "2 conditions, 2 samples each, 2 injections, 2 fractions", 2),
    ],
)
def test_the_design_is_told_and_tested_as_told(repo, name, design, n_samples):
    assert set(upload_case(repo, name)["design"]) == {design}
    assert repo.studies()["design"].tolist() == [design]
    compared = repo.compare("A", "B")
    assert set(compared["n_samples_a"]) == set(compared["n_samples_b"]) == {n_samples}
    assert compared["p_value"].notna().any() == (n_samples > 1)
    assert set(upload_case(repo, name)["status"]) == {"unchanged"}


def test_a_dry_run_shows_the_design(repo):
    arguments = [CASES / "perrun", "--samples", CASES / "perrun.sheet.tsv", "--organism", "human", "--tissue", "liver"]
    shown = command.run("upload", *arguments, "--dry-run", "--db", repo.url).stdout
    assert "Study perrun: 2 conditions, 1 sample each, 3 injections." in shown
    assert repo.sql("SELECT count(*) FROM ionrepo_store.study").iloc[0, 0] == 0


def test_spectronauts_fractions_are_summed(repo):
    upload_case(repo, "fractions_a")
    assert hi3_of(repo, "P30000") == {"A 1": 200_000, "B 1": 400_000}
    assert set(repo.abundance("P30000")["n_peptides"]) == {3}


def test_skylines_files_of_one_replicate_are_summed(repo, tmp_path):
    injections = [("a1", "A", "AAAK", 10), ("a2", "A", "GGGK", 30), ("b1", "B", "AAAK", 50)]
    rows = [
        {
            "File Name": f"{file}.raw",
            "Replicate Name": replicate,
            "Protein Name": "P1",
            "Peptide": peptide,
            "Area": area,
        }
        | {"Precursor Charge": 2, "Fragment Ion": "y3", "Product Charge": 1}
        for file, replicate, peptide, area in injections
    ]
    repo.upload(write(tmp_path / "skyline.csv", rows), **HUMAN)
    assert hi3_of(repo, "P1") == {"A": 20, "b1": 50}


def msstats_rows(*runs):
    names = ("Run", "Condition", "BioReplicate", "Fraction")
    precursor = {"ProteinName": "P1", "PeptideSequence": "AAAK", "PrecursorCharge": 2, "FragmentIon": "y3"}
    return [
        precursor | {"Intensity": 10 + number} | dict(zip(names, run, strict=False)) for number, run in enumerate(runs)
    ]


def test_an_msstats_tables_bioreplicate_names_the_sample(repo, tmp_path):
    rows = msstats_rows(("r1", "A", "m1"), ("r2", "A", "m1"), ("r3", "B", "m2"), ("r4", "B", "m3"))
    repo.upload(write(tmp_path / "table.csv", rows), **HUMAN)
    assert repo.samples()[["sample", "n_injections"]].values.tolist() == [["m1", 2], ["m2", 1], ["m3", 1]]


def test_a_tools_fractions_that_cannot_be_summed_refuse_nothing(repo, tmp_path):
    rows = msstats_rows(("r1", "A", "m1", 1), ("r2", "A", "m1", 1), ("r3", "A", "m1", 2))
    with pytest.warns(ionrepo.IonrepoWarning, match="fractions that the file gives are not used. r1, r2 are all"):
        repo.upload(write(tmp_path / "table.csv", rows), **HUMAN)
    assert repo.studies()["design"][0] == "1 condition, 1 sample, 3 injections"


def test_sdrf_terms_and_placeholders_in_any_case(repo):
    upload_case(repo, "plain", "sdrf_case_and_keyvalue.tsv")
    described = repo.runs(run=["pl_A_A1", "pl_B_B1"])[["tissue", "condition"]].fillna("none")
    assert described.values.tolist() == [["liver", "rapamycin"], ["liver", "none"]]


@pytest.mark.parametrize("labels", [None, ("L", "H"), ("light", "Heavy"), ("DIMETHYL0", "DIMETHYL8")])
def test_label_channels_are_samples(repo, tmp_path, labels):
    if labels:
        rows = [
            {"run": f"sl{number}", "channel": label, "condition": condition, "sample": f"{condition}{number}"}
            for number in (1, 2, 3)
            for label, condition in zip(labels, ("ctl", "drug"), strict=True)
        ]
        repo.upload(CASES / "channels_a.parquet", **HUMAN)
        assert set(repo.edit(samples=write(tmp_path / "sheet.tsv", rows))["changes"].str[:22]) == {
            "channels: light is ctl"
        }
    else:
        upload_case(repo, "channels_a")
    assert repo.studies()["design"][0] == "2 conditions, 3 samples each, 2 label channels"
    ratios = repo.compare("drug", "ctl").set_index("protein_group")["log2_ratio"]
    assert ratios.pop("Q60000") == pytest.approx(-2, abs=0.01)
    assert ratios.abs().max() < 0.01

    by_condition = repo.abundance("Q60000", by="condition")
    assert by_condition[["condition", "n_runs", "n_runs_tissue"]].values.tolist() == [["ctl", 3, 3], ["drug", 3, 3]]
    stoichiometry = repo.stoichiometry("Q60001", "Q60000", by="condition").query("protein == 'Q60000'")
    assert stoichiometry["ratio"].iloc[0] / stoichiometry["ratio"].iloc[1] == pytest.approx(4, rel=0.05)
    _, columns = matrix(repo)
    assert columns[["column", "sample"]].values[:2].tolist() == [["sl1", "ctl1"], ["sl1 (heavy)", "drug1"]]
    design = msstats(repo, tmp_path)[["Run", "Condition", "IsotopeLabelType"]].drop_duplicates()
    assert design.values[:2].tolist() == [["sl1 (light)", "ctl", "L"], ["sl1 (heavy)", "drug", "L"]]
    assert len(repo.runs(condition="drug")) == 3


def samples_of_first_run(repo, *columns):
    samples = repo.samples().set_index("sample").loc[["ctl1", "drug1"]]
    return samples[list(columns)].values.tolist()


def test_a_later_sheet_changes_only_its_channels_and_columns(repo, tmp_path):
    upload_case(repo, "channels_a")
    repo.edit(samples=write(tmp_path / "one.tsv", {"run": ["sl1"], "channel": "heavy", "condition": "high dose"}))
    assert samples_of_first_run(repo, "condition") == [["ctl"], ["high dose"]]

    repo.edit(samples=write(tmp_path / "sex.tsv", {"run": "sl1", "channel": ["light", "heavy"], "sex": ["f", "m"]}))
    assert samples_of_first_run(repo, "condition") == [["ctl"], ["high dose"]]
    assert repo.abundance("Q60000", by="sex", run="sl1")["sex"].tolist() == ["f", "m"]

    repo.edit(
        samples=write(tmp_path / "rat.tsv", {"run": ["sl1"], "channel": "H", "organism": "rat", "tissue": "brain"})
    )
    assert samples_of_first_run(repo, "organism", "tissue") == [
        ["Homo sapiens", "liver"],
        ["Rattus norvegicus", "brain"],
    ]
    assert repo.runs(run="sl1")[["organism", "tissue"]].values.tolist() == [["mixed sample", "unknown"]]


def test_a_filter_finds_no_run_that_also_holds_another_tissue(repo, tmp_path):
    sheet = write(tmp_path / "sheet.tsv", {"run": "sl1", "channel": ["L", "H"], "tissue": ["liver", "brain"]})
    repo.upload(CASES / "channels_a.parquet", samples=sheet, **HUMAN)
    assert repo.runs(tissue="liver")["run"].tolist() == ["sl2", "sl3"]


def test_a_row_for_one_of_a_new_runs_channels_is_warned_of(repo, tmp_path):
    sheet = write(tmp_path / "sheet.tsv", {"run": ["sl1"], "channel": "heavy", "condition": "drug"})
    with collecting_warnings() as warnings:
        repo.upload(CASES / "channels_a.parquet", samples=sheet, **HUMAN)
    assert any("holds for the whole run" in warning for warning in warnings)


def test_a_channel_without_a_row_is_no_sample(repo, tmp_path):
    rows = [row for channel in "LMH" for row in spectrum(channel=channel)]
    sheet = write(tmp_path / "sheet.tsv", {"run": "r1", "channel": ["L", "H"], "condition": ["ctl", "drug"]})
    with pytest.warns(ionrepo.IonrepoWarning, match="no row for the channel medium"):
        repo.upload(write(tmp_path / "three.tsv", rows), samples=sheet, **HUMAN)
    assert repo.abundance("P1", by="condition")[["condition", "n_runs"]].values.tolist() == [["ctl", 1], ["drug", 1]]


def test_a_sample_counts_once_however_often_it_was_injected(repo, tmp_path):
    second_of_run = {"a1": 40, "a2": 50, "a3": 60, "b1": 450}
    rows = [row for run in second_of_run for row in spectrum(run)]
    rows += [row for run, value in second_of_run.items() for row in spectrum(run, "P2", "AAAAK", ions={"y3": value})]
    sheet = write(tmp_path / "sheet.tsv", {"run": list(second_of_run), "sample": list("aaab")})
    repo.upload(write(tmp_path / "runs.tsv", rows), samples=sheet, **HUMAN)

    ratio = repo.stoichiometry("P1", "P2").iloc[1]
    sample_ratios = pd.Series([(0.4 * 0.5 * 0.6) ** (1 / 3), 4.5])
    expected = [4, sample_ratios.prod() ** 0.5, sample_ratios.std()]
    assert ratio[["n_runs", "ratio", "ratio_sd"]].tolist() == pytest.approx(expected)
    sample_shares = pd.Series([(40 / 140 + 50 / 150 + 60 / 160) / 3, 450 / 550])
    share = repo.abundance("P2").iloc[0]
    assert [share.molar_fraction, share.molar_fraction_sd] == pytest.approx([sample_shares.mean(), sample_shares.std()])
    assert repo.stoichiometry("P1", "P2", by="sample")["ratio_sd"].iloc[1] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"sample": ["M1", "m1", "M2"]}, "each is a sample of its own: M1, m1"),
        ({"condition": ["fed", "Fed", "fed"]}, "each is a condition of its own: Fed, fed"),
        ({"Sample ID": ["M1", "M1", "M2"]}, "call the column `sample`"),
        ({"sample": ["-", "-", "M2"]}, ""),
    ],
)
def test_slips_in_a_sheet_are_named(repo, tmp_path, columns, message):
    sheet = write(tmp_path / "sheet.tsv", {"run": ["r1", "r2", "r3"]} | columns)
    with collecting_warnings() as warnings:
        repo.upload(write(tmp_path / "runs.tsv", study()), samples=sheet, **HUMAN)
    assert message in " ".join(warnings)
    assert len(repo.samples()) == 3


def test_a_tools_fractions_that_stored_runs_lack_are_offered(repo):
    upload_case(repo, "fractions_a")
    repo.edit("*", clear=["sample", "fraction"])  # as an earlier format stored them
    with pytest.warns(ionrepo.IonrepoWarning, match="samples or fractions that the stored runs lack"):
        assert set(upload_case(repo, "fractions_a")["status"]) == {"unchanged"}
    replaced = repo.upload(CASES / "fractions_a.tsv.gz", replace=True, **HUMAN)
    assert set(replaced["design"]) == {"2 conditions, 1 sample each, 2 fractions"}


def test_gas_phase_fractions_may_overlap_by_half():
    mzs = np.random.default_rng(0).normal(630, 130, 2000)
    assert mz_windows([mzs[mzs < 700], mzs[mzs > 550]]).tolist() == [0, 1]
    assert mz_windows([mzs[:1000] - 100, mzs[1000:] + 100]).tolist() == [0, 0]  # as by ion exchange


def test_a_lone_fraction_keeps_its_number_for_msstats(repo, tmp_path):
    upload_case(repo, "fracmissing")
    assert set(msstats(repo, tmp_path).query("Run == 'fm_B_B3_2'")["Fraction"]) == {2}


def test_repeated_series_of_fractions_are_one_run_each_for_msstats(repo, tmp_path):
    upload_case(repo, "fractech")
    table = msstats(repo, tmp_path)
    assert set(table["Fraction"]) == {1}
    assert table.groupby("BioReplicate")["Run"].nunique().tolist() == [2, 2, 2, 2]
    assert not table.duplicated(["Run", "PeptideSequence", "PrecursorCharge", "FragmentIon"]).any()
    assert table["Intensity"].sum() == pytest.approx(repo.sql("SELECT sum(intensity) FROM fragments").iloc[0, 0])


def test_a_mixtures_rows_make_one_sample(repo):
    upload_case(repo, "sdrf_mixture_a")
    organisms = "Escherichia coli; Homo sapiens; Saccharomyces cerevisiae"
    found = repo.samples()[["condition", "organism", "organisms"]].values.tolist()
    assert found == [["A", "mixed sample", organisms], ["B", "mixed sample", organisms]]
    assert repo.edit("A", organism="yeast; human")["changes"][0] == "organism: Homo sapiens; Saccharomyces cerevisiae"


def test_a_precursor_in_two_gas_phase_fractions_counts_once(repo):
    upload_case(repo, "gas_phase_overlap_a")
    assert hi3_of(repo, "P81006") == {"S": 700_000}
    assert repo.samples()["is_gas_phase"].tolist() == [True]
    precursors, _ = matrix(repo, level="precursors")
    assert set(precursors.query("protein_group == 'P81006'")["S"]) == {700_000}


def test_fractions_of_a_separation_add_up_unless_they_are_stated_to_be_gas_phase(repo, tmp_path):
    rows = pd.concat(study(0, ["f1"]).assign(run=run) for run in ("f1", "f2"))
    sheet = write(
        tmp_path / "sheet.tsv", [{"run": f"f{number}", "sample": "S", "fraction": number} for number in (1, 2)]
    )
    repo.upload(write(tmp_path / "runs.tsv", rows), samples=sheet, **HUMAN)
    summed = hi3_of(repo, "P1")["S"]
    repo.edit("f*", attributes={"fractionation method": "gas-phase fractionation"})
    assert hi3_of(repo, "P1")["S"] == pytest.approx(summed / 2)


def test_a_donor_has_a_sample_in_each_condition(repo, tmp_path):
    sheet = [
        {"run": f"{condition}{fraction}", "sample": "donor", "condition": condition, "fraction": fraction}
        for condition in ("pre", "post")
        for fraction in (1, 2)
    ]
    rows = [
        row for number, described in enumerate(sheet) for row in spectrum(described["run"], ions={"y3": 10**number})
    ]
    told = repo.upload(write(tmp_path / "runs.tsv", rows), samples=write(tmp_path / "sheet.tsv", sheet), **HUMAN)
    assert told["design"][0] == "2 conditions, 1 sample each, 2 fractions, sample names shared between conditions"
    assert hi3_of(repo, "P1") == {"donor (pre)": 11, "donor (post)": 1100}


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("run,condition\nx,A\ny,B", r"(?s)names none of the runs.*sheet has: x, y.*files have: r1, r2, r3"),
        ("run,tissue\nr1,kidny", "row 2: Unknown tissue 'kidny'. Did you mean 'kidney'"),
        ("run,organism\nr1,human; yeest", "Did you mean 'yeast'"),
        ("run,date\nr1,2202-03-01", "'2202-03-01' lies in the future"),
        ("run,sample,fraction\nr1,S,1\nr2,S,1\nr3,S,2", "r1, r2 are all fraction 1 of one sample"),
        ("run,sample,fraction,injection\nr1,S,1,1\nr2,S,1,2\nr3,S,2,3", "r1, r2 are all fraction 1 of one sample"),
        ("run,sample,fraction,condition\nr1,S,1,A\nr2,S,2,B", "fractions of one sample, but differ in condition"),
        ("run,sample,fraction,organism\nr1,S,1,human; yeast\nr2,S,2,human; rat", "but differ in organism"),
        ("run,channel,instrument\nr1,L,one\nr1,H,other", "r1 has 2 rows, which differ in: instrument"),
        ("comment[data file],factor value[x]\nr1,A\nr1,B", "r1 has 2 rows, which differ in: condition"),
    ],
)
def test_a_wrong_or_ambiguous_sheet_is_refused_and_nothing_is_stored(repo, tmp_path, sheet, message):
    file = tmp_path / "sheet.csv"
    file.write_text(sheet)
    with pytest.raises(ionrepo.InputError, match=message):
        repo.upload(write(tmp_path / "runs.tsv", study()), samples=file, **HUMAN)
    assert repo.runs().empty
    assert repo.studies().empty


def test_labels_that_the_run_lacks_are_refused(repo, tmp_path):
    sheet = [{"run": "sl1", "channel": label, "condition": label} for label in ("light", "medium")]
    with pytest.raises(ionrepo.InputError, match="channels light, medium, but the run has: heavy, light"):
        repo.upload(CASES / "channels_a.parquet", samples=write(tmp_path / "sheet.csv", sheet), **HUMAN)


@pytest.mark.parametrize("is_in_folder", [False, True])
def test_a_sheet_without_organism_and_tissue_is_known_among_the_files(repo, tmp_path, is_in_folder):
    report = write(tmp_path / "runs.tsv", study())
    sheet = write(tmp_path / "plan.csv", {"run": ["r1", "r2", "r3"], "condition": ["A", "A", "B"]})
    with collecting_warnings():
        repo.upload([tmp_path] if is_in_folder else [report, sheet], **HUMAN)
    assert repo.runs()["condition"].tolist() == ["A", "A", "B"]


def test_fractions_with_swapped_labels_are_refused(repo, tmp_path):
    sheet = {"run": ["sl1", "sl1", "sl2", "sl2"], "fraction": [1, 1, 2, 2], "channel": ["L", "H", "L", "H"]}
    sheet["condition"] = ["ctl", "drug", "drug", "ctl"]
    with pytest.raises(
        ionrepo.InputError, match="sl1, sl2 are fractions of one sample, but differ in what their channels"
    ):
        repo.upload(CASES / "channels_a.parquet", samples=write(tmp_path / "sheet.csv", sheet), **HUMAN)


def test_a_typed_name_with_the_word_injection_and_an_sdrfs_own_condition_stay(repo, tmp_path):
    sheet = {"comment[data file]": ["r1", "r2", "r3"], "condition": "LPS"}
    sheet["source name"] = [f"LPS injection M{number}" for number in (1, 2, 3)]
    told = repo.upload(write(tmp_path / "runs.tsv", study()), samples=write(tmp_path / "sheet.tsv", sheet), **HUMAN)
    assert told["design"][0] == "1 condition, 3 samples"
