"""What must hold whichever tool wrote the file."""

import pandas as pd
import pytest

import ionrepo
from support.tables import MOUSE, spectrum, write
from support.tools import SPECTRA, tables

TABLES = tables()


def load(repo, tmp_path, table, **options):
    return repo.upload(write(tmp_path / "one.tsv", table), **MOUSE, **options).iloc[0]


@pytest.mark.parametrize("tool", TABLES)
def test_one_run_gives_the_same_precursors_and_ratios(repo, tmp_path, tool):
    assert load(repo, tmp_path, TABLES[tool]).software == tool
    stored = repo.sql("SELECT * FROM fragments JOIN precursors USING (run, peptidoform, charge)")
    expected = {
        (*precursor, ion.name): area / sum(ions.values())
        for precursor, ions in SPECTRA.items()
        for ion, area in ions.items()
    }
    assert stored.set_index(["peptidoform", "charge", "ion"])["f2"].to_dict() == pytest.approx(expected)
    assert (set(stored["run"]), set(stored["proteins"])) == ({"one"}, {"P1"})
    if tool != "MSstats":
        assert set(zip(stored["rt_min"], stored["ms1_intensity"], strict=True)) == {
            (10.5, 50e3),
            (11.5, 100e3),
            (12.5, 150e3),
        }
    unless_dia = {"MaxQuant": "DDA", "plain": "unknown", "MSstats": "unknown"}
    assert repo.runs()["acquisition"][0] == unless_dia.get(tool, "DIA")


def test_spectronaut_parquet_with_its_own_headers(repo, tmp_path):
    TABLES["Spectronaut"].rename(columns=lambda name: name.replace(".", "_")).to_parquet(tmp_path / "a.parquet")
    assert repo.upload(tmp_path / "a.parquet", **MOUSE)["n_fragments"][0] == 8


def test_every_missing_column_is_named_at_once(repo, tmp_path):
    with pytest.raises(
        ionrepo.InputError, match=r"Spectronaut.*charge \(FG.Charge\); intensity \(F.PeakArea or F.Normalized"
    ):
        load(repo, tmp_path, TABLES["Spectronaut"].drop(columns=["FG.Charge", "F.PeakArea"]))


def test_spectronaut_floors_and_profiled_rows_are_no_measurements(repo, tmp_path):
    table = TABLES["Spectronaut"].astype({"EG.Qvalue": object, "F.PeakArea": float})
    table.loc[0, "F.PeakArea"] = 0.3
    table.loc[6:, "EG.Qvalue"] = "Profiled"
    summary = load(repo, tmp_path, table)
    assert summary.dropped == {"fragments without signal": 1, "profiled, not identified in this run": 2}


def test_replicates_under_one_name_are_refused(repo, tmp_path):
    one = TABLES["Spectronaut"].rename(columns={"R.FileName": "R.Condition"})
    with pytest.raises(ionrepo.InputError, match="Several runs or labels"):
        load(repo, tmp_path, pd.concat([one, one.assign(**{"F.PeakArea": one["F.PeakArea"] * 2})]))


def test_openswath_ranks_decoys_and_filled_in_values(repo, tmp_path):
    best = TABLES["OpenSWATH"].assign(peak_group_rank=[1, 2, -1], m_score=[0.001, 0.001, 2])
    table = pd.concat([best, best[:1].assign(decoy=1, ProteinName="DECOY_P1", RT=1.0)])
    summary = load(repo, tmp_path, table)
    assert (summary.n_precursors, summary.n_decoys) == (1, 1)
    assert repo.sql("SELECT rt_min FROM precursors").iloc[0, 0] == 10.5
    assert load(repo, tmp_path, table.assign(align_origfilename="x"), replace=True).n_precursors == 2


def test_maxquant_counts_a_peak_once_and_warns_of_rounding(repo, tmp_path):
    masses = "214.1186;214.1186;204.1343;216.042;275.1714"
    lists = {"Matches": "b3;b6(2+);y2;pY;y3", "Intensities": "3000;3000;1000;2000;4000", "Masses": masses}
    peptide = {"Modified sequence": "_AAAAAAAGK_", "m/z": None}
    with pytest.warns(ionrepo.IonrepoWarning, match="one significant digit"):
        load(repo, tmp_path, TABLES["MaxQuant"][2:].assign(**lists, **peptide))
    stored = repo.sql("SELECT coalesce(ion, '?'), f2 FROM fragments ORDER BY f2")
    assert stored.values.tolist() == [["y2", 0.1], ["?", 0.2], ["b3", 0.3], ["y3", 0.4]]


def test_an_unfiltered_maxquant_file_is_cut_by_its_decoys(repo, tmp_path):
    table = TABLES["MaxQuant"].assign(PEP=[0.001, 0.2, 638.0], Reverse=["", "+", ""])
    assert load(repo, tmp_path, table).dropped == {"q-value above 0.01": 2}


@pytest.mark.parametrize("labelled", [{"channel": "heavy"}, {"peptide": "PEPTIDEK[+8]"}, {"precursor_mz": 468.7418}])
def test_label_channels_never_merge(repo, tmp_path, labelled):
    (light,) = spectrum(precursor_mz=464.7347)
    load(repo, tmp_path, [light, {**light, "precursor_mz": None, "intensity": 40, **labelled}])
    assert repo.sql("SELECT coalesce(channel, 'light'), hi3 FROM proteins ORDER BY 2").values.tolist() == [
        ["heavy", 40],
        ["light", 100],
    ]


def test_unwritten_modifications_are_added_only_where_masses_prove_them(repo, tmp_path):
    reported = {
        "ACAK": 225.1127,
        "ACDK": 247.1076,
        "ACCK": 269.6092,
        "ACEK": 254.1155 + 0.5017,
        "ACGK": 189.5939,
        "AAAK": 190.0,
    }
    rows = [row for peptide, mz in reported.items() for row in spectrum(peptide=peptide, precursor_mz=mz)]
    with pytest.warns(ionrepo.IonrepoWarning, match=r"Carbamidomethyl \(C\) in 4"):
        summary = load(repo, tmp_path, rows)
    assert summary.mass_check == {"Carbamidomethyl (C)": 4, "unexplained": 2}
    assert set(repo.sql("SELECT peptidoform FROM precursors").iloc[:, 0].str.replace("[UNIMOD:4]", "+")) == {
        "AC+AK",
        "AC+DK",
        "AC+C+K",
        "AC+EK",
        "ACGK",
        "AAAK",
    }


def test_any_table_maps_onto_the_plain_format(repo, tmp_path):
    rows = [
        {
            "Sample": "s",
            "protein": "P1",
            "Seq": "PEPTIDEK",
            "z": 2,
            "Frag": "y5",
            "fz": 2,
            "Lost": "H2O",
            "A": 5,
            "t": 90,
        }
    ]
    columns = {"run": "Sample", "peptide": "Seq", "charge": "z", "ion": "Frag", "intensity": "A"}
    with pytest.raises(ionrepo.InputError, match=r"lacks: rt_s \(time\)"):
        load(repo, tmp_path, rows, columns=columns | {"rt_s": "time"})
    with pytest.raises(ionrepo.InputError, match="Did you mean 'intensity'"):
        load(repo, tmp_path, rows, columns={"intensty": "A"})
    load(repo, tmp_path, rows, columns=columns | {"fragment_charge": "fz", "loss": "Lost", "rt_s": "t"})
    assert repo.sql("SELECT ion, rt_min FROM fragments, precursors").values.tolist() == [["y5-H2O^2", 1.5]]
