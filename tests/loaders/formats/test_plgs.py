import zipfile

import pandas as pd
import pytest

import ionrepo
from support.shared import real
from support.tables import MOUSE, plgs_row, write


def load(repo, tmp_path, rows, **options):
    return repo.upload(write(tmp_path / "day1_IA_final_fragment.csv", rows), **MOUSE, **options).iloc[0]


def test_known_ratios_of_the_real_fragment_file(repo):
    repo.upload(real("plgs/fragment/skyline"), organism="yeast", tissue="unknown", standard="308153683=50")
    y7 = repo.sql("SELECT * FROM fragments WHERE sequence = 'SISIVGSYVGNR' AND ion = 'y7'").iloc[0]
    assert (y7.run, y7.charge, y7.intensity) == ("waters-mobility", 2, 940)
    assert (y7.f1, y7.f2, y7.fragment_mz) == pytest.approx((940 / 13791, 940 / 2827, 752.37))
    assert repo.sql("SELECT amount_fmol FROM proteins")["amount_fmol"].tolist() == pytest.approx([50])
    assert repo.sql("SELECT sequence, parent_sequence FROM in_source_fragments").values.tolist() == [
        ["GDYAGIK", "IGDYAGIK"]
    ]


def test_the_newer_layout_with_utf8_loads(repo):
    repo.upload(real("plgs/fragment/daylmer/simple.csv"), organism="fruit fly", tissue="unknown")
    assert repo.ionmap("1433z_drome", losses=True).set_index("ion")["f1_mean"].to_dict() == pytest.approx(
        {"b2": 51024 / 1686741, "b2-H2O": 23891 / 1686741}
    )
    assert repo.sql("SELECT genes FROM proteins")["genes"].tolist() == ["14-3-3zeta"]


def test_experiment_zips_bring_their_search_criteria(repo, tmp_path):
    for run in ("003", "005"):
        with zipfile.ZipFile(tmp_path / f"bam{run}.zip", "w") as archive:
            for file in real("plgs/hdx_bam").glob(f"*_{run}_*"):
                archive.write(file, file.name)
    repo.upload(tmp_path / "*.zip", organism="E. coli", tissue="unknown")
    run = repo.runs().iloc[0]
    qc = repo.qc("191004_003").iloc[0]
    assert (run.run, run.experiment, run.instrument, run.software_version) == (
        "191004_003",
        "bam003",
        "SYNAPTG2-Si",
        "2.135.2.0",
    )
    assert (run.n_precursors, run.n_fragments, run.acquired_at) == (2194, 0, None)
    assert (qc.resolution, qc.precursor_tolerance_ppm, qc.product_tolerance_ppm) == pytest.approx(
        (23107.74, 4.33, 10.82), abs=0.005
    )

    rows = pd.read_csv(real("plgs/hdx_bam/191004_003_IA_final_peptide.csv"), encoding="cp1252")
    rows = rows[rows["peptide.matchType"].str.startswith("PepFrag")]
    first, median, third = rows["precursor.retT"].quantile([0.25, 0.5, 0.75])
    span = rows["precursor.retT"].max() - rows["precursor.retT"].min()
    assert (qc.rt_median_min, qc.rt_iqr_min, qc.rt_iqr_share) == pytest.approx(
        (median, third - first, (third - first) / span)
    )
    assert qc.fwhm_mean_min == pytest.approx(rows["precursor.fwhm"].mean())
    assert qc.peptides_per_min == pytest.approx(rows["precursor.retT"].between(first, third).sum() / (third - first))


def test_a_feature_under_several_proteins_counts_once(repo, tmp_path):
    y3 = ("y", 3, "None", 1, 40)
    load(repo, tmp_path, [plgs_row("A", "PEPTIDEK", 1, 900, y3), plgs_row("B", "PEPTLDEK", 1, 900, y3)])
    assert repo.sql("SELECT protein_group, hi3 FROM proteins").values.tolist() == [["A;B", 900]]
    assert repo.sql("SELECT sequence, intensity, f2 FROM fragments").values.tolist() == [["PEPTIDEK", 40, 1]]


def test_side_matches_are_stored_apart_and_take_no_part(repo, tmp_path):
    summary = load(
        repo,
        tmp_path,
        [
            plgs_row(),
            plgs_row(feature=2, intensity=9000, matchType="NeutralLoss_H2O"),
            plgs_row(feature=3, sequence="TIDEK", matchType="InSource", OriginatingSeq="PEPTIDEK"),
            plgs_row(feature=4, sequence="TIDEK", matchType="InSource", OriginatingSeq="PEPTIDEK"),
            plgs_row("RANDOM1", "AAAK", 5, dataBaseType="Random", ion=("y", 2, "None", 1, 5)),
            plgs_row("REVERSE2", "CCCK", 6, dataBaseType="Reverse"),
            plgs_row("P2", "DDDK", 7, falsePositiveRate=4.01),
        ],
    )
    assert repo.sql("SELECT protein_group, hi3, molar_fraction FROM proteins").values.tolist() == [["P1", 1000, 1]]
    views = ["precursors", "precursor_losses", "in_source_fragments", "decoy_precursors", "decoy_fragments"]
    assert [len(repo.sql(f"TABLE {view}")) for view in views] == [1, 1, 2, 2, 1]
    assert (summary.run, summary.dropped) == ("day1", {"protein false-positive rate above 4%": 1})


def test_the_false_positive_rate_can_be_changed(repo, tmp_path):
    assert load(repo, tmp_path, [plgs_row(falsePositiveRate=9)], max_fpr=10).n_precursors == 1


@pytest.mark.parametrize(
    ("written", "proforma"),
    {
        "Carbamidomethyl+C(1);Oxidation M(2)": "C[UNIMOD:4]M[UNIMOD:35]SR",
        "Phosphoryl STY(*)": "[UNIMOD:21]?CMSR",
        "SILAC 13C(6) 15N(4)(4)": "CMSR[UNIMOD:267]",
        "Acetyl+N-TERM(1)": "[UNIMOD:1]-CMSR",
        "Homemade+C(1)": "C[Homemade]MSR",
    }.items(),
)
def test_modifications(repo, tmp_path, written, proforma):
    load(repo, tmp_path, [plgs_row(sequence="CMSR", modification=written)])
    assert repo.sql("SELECT peptidoform FROM precursors").iloc[0, 0] == proforma


def test_unfragmented_precursor_can_leave_both_denominators(repo, tmp_path):
    ions = [("y", 3, "None", 1, 60), ("b", 2, "NH3", 1, 40), ("y", 8, "None", 2, 150), ("b", 8, "H2O", 1, 50)]
    load(repo, tmp_path, [plgs_row(ion=ion) for ion in ions])
    y3 = repo.sql("SELECT * FROM fragments WHERE ion = 'y3'").iloc[0]
    assert (y3.f1, y3.f2, y3.f1_excl_unfragmented, y3.f2_excl_unfragmented) == pytest.approx((0.06, 0.2, 0.075, 0.6))
    assert repo.ionmap("P1", exclude_unfragmented=True)[["ion", "f1_mean", "f2_mean"]].values.tolist() == [
        ["y3", 0.075, 0.6]
    ]
    assert set(repo.ionmap("P1", unfragmented=True)["ion"]) == {"y3", "y8^2"}


def test_poor_search_criteria_flag_a_run_and_never_reject_it(repo, tmp_path):
    (tmp_path / "day1_IA_Log.txt").write_text("Resolution = 8000\r\nPrecursor MHPlus Window PPM = 12.5 (set)\n")
    with pytest.warns(ionrepo.IonrepoWarning, match="resolution 8000"):
        assert load(repo, tmp_path, [plgs_row()]).status == "loaded"
    assert repo.qc()["flags"][0].startswith("resolution 8000 is below 10000; precursor tolerance 12.5 ppm")


def test_the_fragment_file_is_preferred_to_its_peptide_file(repo, tmp_path):
    write(tmp_path / "a_IA_final_fragment.csv", [plgs_row(ion=("y", 3, "None", 1, 60))])
    write(tmp_path / "a_IA_final_peptide.csv", pd.DataFrame([plgs_row()]).iloc[:, :-5])
    assert repo.upload(tmp_path, **MOUSE)[["run", "n_fragments"]].values.tolist() == [["a", 1]]


def test_a_renamed_copy_is_no_replicate(repo, tmp_path):
    first = write(tmp_path / "a_IA_final_fragment.csv", [plgs_row()])
    second = write(tmp_path / "b_IA_final_fragment.csv", [plgs_row()])
    assert repo.upload(first, second, **MOUSE)["status"].tolist() == ["loaded", "duplicate"]
    assert len(repo.runs()) == 1


def test_each_row_of_a_match_counts_in_medians_and_tallies(repo, tmp_path):
    ions = [("y", number, "None", 1, 60) for number in range(2, 6)]
    rows = [plgs_row(ion=ion, retT=time) for ion, time in zip(ions, (20.0, 20.0, 20.0, 20.5), strict=True)]
    rows += [plgs_row("P2", "ELVISK", 2, ion=ion, falsePositiveRate=50) for ion in ions]
    assert load(repo, tmp_path, rows).dropped == {"protein false-positive rate above 4%": 4}
    assert repo.sql("SELECT rt_min FROM precursors")["rt_min"].tolist() == [20]


@pytest.mark.parametrize(("ordinal", "mz", "problem"), [(9, 500, "y9 is longer"), (4, 5e6, "no possible m/z")])
def test_a_bad_fragment_within_a_match_is_named_by_its_own_row(repo, tmp_path, ordinal, mz, problem):
    mz_by_ordinal = {2: 300, 3: 400, ordinal: mz}
    rows = [
        plgs_row(ion=("y", number, "None", 1, 60)) | {"product.m_z": mz_by_ordinal[number]} for number in mz_by_ordinal
    ]
    with pytest.raises(ionrepo.InputError, match=f"row 5.*{problem}"):
        load(repo, tmp_path, [plgs_row("P2", "ELVISK", 2) | {"product.m_z": ""}, *rows])
