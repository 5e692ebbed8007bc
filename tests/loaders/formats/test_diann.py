import pandas as pd
import pytest

import ionrepo
from support.shared import real
from support.tables import MOUSE, diann_row, write

UNNAMED = {"Fragment_Info": None}
NO_LISTS = {"Fragment_Info": None, "Fragment_Quant_Raw": None}


def load(repo, tmp_path, rows, **options):
    return repo.upload(write(tmp_path / "report.tsv", rows), **MOUSE, **options)


def ratios(repo):
    return repo.sql("SELECT ion, f1, f2 FROM fragments ORDER BY f2 DESC").values.tolist()


def test_one_record_in_full(repo, tmp_path):
    summary = load(repo, tmp_path, [diann_row(RT_Start=9.9, RT_Stop=10.15, Precursor_Mz=464.7347)])
    assert ratios(repo) == [["y4", 0.06, 0.6], ["y3-H2O", 0.03, 0.3], ["b3^2", 0.01, 0.1]]
    assert repo.sql("TABLE precursors").iloc[0].dropna().drop("run_id").to_dict() == {
        "run": "a",
        "sequence": "PEPTIDEK",
        "peptidoform": "PEPTIDEK",
        "charge": 2,
        "precursor_mz": 464.7347,
        "rt_min": 10,
        "ms1_intensity": 1000,
        "q_value": 0.001,
        "fragment_sum": 100,
        "peak_width_min": 0.25,
        "is_flagged": False,
        "is_confident": True,
        "is_confident_in_study": True,
        "precursor_quantity": 77,
        "proteins": "P1",
        "has_variable_modification": False,
    }
    assert repo.sql("SELECT intensity FROM peptides").iloc[0, 0] == 100
    assert summary["dropped"][0] == {"fragments without signal": 1}


def test_precursor_quantity_never_stands_in_for_ms1(repo, tmp_path):
    load(repo, tmp_path, [diann_row(Ms1_Area=0)])
    assert repo.sql("SELECT count(*), count(f1) FROM fragments").values.tolist() == [[3, 0]]


def test_the_run_level_q_value_decides(repo, tmp_path):
    rows = [
        diann_row(Q_Value=0.01, Global_Q_Value=0.5),
        diann_row(peptide="ELVISLIVEK", Q_Value=0.03, Global_Q_Value=0),
    ]
    assert load(repo, tmp_path, rows)["dropped"][0]["q-value above 0.01"] == 1
    assert repo.sql("SELECT sequence FROM precursors").iloc[:, 0].tolist() == ["PEPTIDEK"]
    assert load(repo, tmp_path, rows, max_q=0.05, replace=True)["n_precursors"][0] == 2


def test_unnamed_fragments_give_amounts_and_a_warning(repo, tmp_path):
    with pytest.warns(ionrepo.IonrepoWarning, match="--report-lib-info"):
        load(repo, tmp_path, [diann_row(**UNNAMED)])
    assert repo.sql("SELECT hi3 FROM proteins").iloc[0, 0] == 100
    assert repo.qc()["rt_median_min"][0] == 10
    assert ratios(repo) == []
    with pytest.raises(ionrepo.NotFoundError, match="name no fragments"):
        repo.ionmap("P1")


def test_parquet_with_fragment_slots(repo, tmp_path):
    slots = [("y4^1/504.27", 60.0), ("y3^1-H2O/373.17", 30.0), ("b3-NH3^2/154.07", 10.0), ("-1", 0.0), ("", 0.0)]
    columns = {}
    for slot, (ion, quantity) in enumerate(slots):
        columns[f"Fr.{slot}.Id"] = ion
        columns[f"Fr.{slot}.Quantity"] = quantity
    rows = [diann_row(**NO_LISTS, FWHM=0.125, Decoy=decoy, Channel="", Q_Value=0.01) | columns for decoy in (0, 1)]
    pd.DataFrame(rows).astype({"Q.Value": "float32"}).to_parquet(tmp_path / "anything.bin")
    summary = repo.upload(tmp_path / "anything.bin", **MOUSE).iloc[0]
    assert ratios(repo) == [["y4", 0.06, 0.6], ["y3-H2O", 0.03, 0.3], ["b3-NH3^2", 0.01, 0.1]]
    assert (summary.n_precursors, summary.n_decoys, repo.qc()["fwhm_mean_min"][0]) == (1, 1, 0.125)


def test_parquet_without_fragments_says_what_its_amounts_are(repo, tmp_path):
    pd.DataFrame([diann_row(**NO_LISTS)]).to_parquet(tmp_path / "report.parquet")
    with pytest.warns(ionrepo.IonrepoWarning, match="--export-quant"):
        repo.upload(tmp_path / "report.parquet", **MOUSE)
    assert repo.runs()["quantity_basis"][0] == "precursor_quantity"
    assert repo.sql("SELECT hi3 FROM proteins").iloc[0, 0] == 77


def test_runs_of_the_early_layout_are_named_by_their_files(repo, tmp_path):
    paths = [r"D:\a\one.mzML.dia", r"D:\a\two.raw", "/b/two.raw"]
    rows = [diann_row(run=None, File_Name=path, RT=time) for time, path in enumerate(paths)]
    assert sorted(load(repo, tmp_path, rows)["run"]) == ["a/two", "b/two", "one"]


def test_an_ion_listed_twice_is_one_peak_only_at_one_mz(repo, tmp_path):
    info = "y4^1/504.271;y4^1/504.272;y5^1/605.31;y5^1/507.33;"
    load(repo, tmp_path, [diann_row(Fragment_Info=info, Fragment_Quant_Raw="50;49;30;20;")])
    assert repo.sql("SELECT coalesce(ion, '?'), f2 FROM fragments ORDER BY 2").values.tolist() == [
        ["?", 0.2],
        ["y5", 0.3],
        ["y4", 0.5],
    ]


def test_genes_are_not_paired_with_accessions_by_position(repo, tmp_path):
    both = {"Protein_Group": "P1;Q1", "Protein_Ids": "Q1;P1", "Genes": "Aaa;Zzz"}
    load(repo, tmp_path, [diann_row(**both), diann_row("b", Genes="Zzz")])
    assert repo.sql("SELECT protein_group, genes FROM proteins ORDER BY run").values.tolist() == [
        ["P1;Q1", "Aaa;Zzz"],
        ["P1", "Zzz"],
    ]
    assert repo.ionmap("aaa")["n_runs"].max() == 1


def test_channels_never_merge(repo, tmp_path):
    load(repo, tmp_path, [diann_row(peptide=f"PEPTIDEK(SILAC-K-{channel})") for channel in "LH"])
    assert repo.sql("SELECT coalesce(channel, ''), hi3 FROM proteins ORDER BY 1").values.tolist() == [
        ["", 100],
        ["heavy", 100],
    ]


def test_lists_of_different_lengths_are_refused(repo, tmp_path):
    with pytest.raises(ionrepo.InputError, match=r"report\.tsv, row 3, column 'Fragment\.Info'"):
        load(repo, tmp_path, [diann_row(), diann_row("b", Fragment_Quant_Raw="1;2;")])


def test_an_output_folder_loads_its_main_report(repo, tmp_path):
    write(tmp_path / "report.tsv", [diann_row()])
    write(tmp_path / "report-first-pass.tsv", [diann_row(RT=11)])
    write(tmp_path / "report.stats.tsv", [{"File.Name": "a", "Precursors.Identified": 1}])
    pd.DataFrame([diann_row(**NO_LISTS)]).to_parquet(tmp_path / "report.parquet")
    (tmp_path / "report.log.txt").write_text("DIA-NN 1.9.2 (Data-Independent Acquisition by Neural Networks)\n")
    repo.upload(tmp_path, **MOUSE)
    assert repo.runs()[["source_file", "software_version"]].values.tolist() == [["report.tsv", "1.9.2"]]


@pytest.mark.parametrize(
    "name",
    [
        "yeast_3reps_v17/diann_report.tsv",
        "thp1_15runs/diann_report.tsv.gz",
        "proteobench_hye/DIANN_1.9_beta_sample_report.tsv.gz",
        "timstof_3runs_fraginfo/report_dia_library.tsv.gz",
        "small/alphabase_hela_yeast_36runs.tsv",
        "small/diann_1.8.1_report_head.tsv",
        "massdash_with_library/test_1_diann_report.tsv",
    ],
)
def test_real_reports_keep_every_precursor_and_its_sum(repo, name):
    report = pd.read_csv(real(f"dia/diann/{name}"), sep="\t")
    repo.upload(real(f"dia/diann/{name}"), **MOUSE)
    stored = repo.sql("SELECT count(DISTINCT run) AS runs, count(*), sum(fragment_sum) FROM precursors").iloc[0]
    total = report["Fragment.Quant.Raw"].str.rstrip(";").str.split(";").explode().astype(float).sum()
    assert stored.tolist()[:2] == [report["File.Name"].nunique(), len(report)]
    tolerance = 0.01 if "Fragment.Info" in report else 1e-6  # a named ion that is listed twice counts once
    assert stored["sum"] == pytest.approx(total, rel=tolerance)


def test_a_row_may_be_longer_than_the_pieces_that_are_parsed(repo, tmp_path):
    rows = [diann_row() | {"Note": ""}, diann_row(peptide="ELVISK") | {"Note": "x" * 3 * 2**20}]
    assert repo.upload(write(tmp_path / "report.tsv", rows), **MOUSE)["n_precursors"].tolist() == [2]
