"""Rows are held to what chemistry and common sense allow. The files in cases/ are simulated."""

from pathlib import Path

import pandas as pd
import pytest

import ionrepo
from ionrepo import InputError, IonrepoWarning
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.chemistry.notation import parse_peptide
from support.tables import MOUSE, diann_row, spectrum, write
from support.tools import tables

CASES = Path(__file__).parent / "cases"


def rows(repo, query):
    return repo.sql(query).values.tolist()


def case(name):
    return pd.read_csv(CASES / name, sep="," if name.endswith(".csv") else "\t")


def load(repo, tmp_path, table, **options):
    """Upload the table, and return the summary of its first run."""
    return repo.upload(write(tmp_path / "one.tsv", table), **MOUSE, **options).iloc[0]


def test_unsigned_masses_are_shifts_where_those_are_known(repo):
    repo.upload(CASES / "unsigned_mass.tsv", **MOUSE)
    stored = set(repo.sql("SELECT peptidoform FROM precursors")["peptidoform"])
    assert stored == {"AGC[UNIMOD:4]ELVK", "AGM[UNIMOD:35]ELVK", "AGS[UNIMOD:21]ELVK", "[UNIMOD:1]-AGTELVK"}
    assert mz(parse_peptide("AGC[57.0215]ELVK").mass, 2) == pytest.approx(388.7022, abs=1e-4)


@pytest.mark.parametrize(("shift", "stored"), [(618.3604, "AGC[+618.3604]ELVK"), (515.3512, "AGC[+515.3512]ELVK")])
def test_the_mz_decides_an_unknown_unsigned_mass_and_nothing_else_does(repo, tmp_path, shift, stored):
    with pytest.raises(InputError, match=r"row 2, column 'peptide'.*618.3604 may be a mass shift or the whole"):
        load(repo, tmp_path, spectrum(peptide="AGC[618.3604]ELVK"))
    load(
        repo, tmp_path, spectrum(peptide="AGC[618.3604]ELVK", precursor_mz=mz(parse_peptide("AGCELVK").mass + shift, 2))
    )
    assert rows(repo, "SELECT peptidoform FROM precursors") == [[stored]]


def test_a_channel_passes_by_its_own_q_value(repo):
    assert repo.upload(CASES / "channel_q.tsv", **MOUSE)["dropped"][0] == {"q-value above 0.01": 1}
    assert rows(repo, "SELECT peptidoform, channel IS NULL, fragment_sum FROM precursors") == [["AAGSELVK", True, 1000]]


def test_unnamed_channels_are_told_apart_by_mz_or_refused(repo, tmp_path):
    with pytest.raises(InputError, match="neither a channel nor an m/z"):
        load(repo, tmp_path, case("empty_channel.tsv").drop(columns="Precursor.Mz"))
    repo.upload(CASES / "empty_channel.tsv", **MOUSE)
    assert rows(repo, "SELECT peptidoform, coalesce(channel, ''), fragment_sum FROM precursors ORDER BY 2") == [
        ["AAGSELVK", "", 1000],
        ["AAGSELVK[UNIMOD:259]", "heavy", 100],
    ]
    assert rows(repo, "SELECT count(ion) FROM fragments") == [[6]]


@pytest.mark.parametrize("without", [[], ["Precursor.Mz"]])
def test_a_light_label_is_no_label(repo, tmp_path, without):
    load(repo, tmp_path, case("light_label.tsv").drop(columns=without))
    assert rows(repo, "SELECT peptidoform, count(*), count(channel) FROM precursors GROUP BY 1") == [["GGTSELVK", 3, 0]]


def test_a_tag_gets_the_mass_of_its_channel(repo, tmp_path):
    labelled = {"0": "[UNIMOD:888]-AAGSELVK[UNIMOD:888]", "4": "[UNIMOD:889]-AAGSELVK[UNIMOD:889]"}
    table = [
        diann_row(
            peptide="(mTRAQ)AAGSELVK(mTRAQ)",
            Channel=channel,
            Precursor_Mz=mz(parse_peptide(text).mass, 2),
            Fragment_Info=None,
        )
        for channel, text in labelled.items()
    ]
    load(repo, tmp_path, table)
    assert dict(rows(repo, "SELECT channel, peptidoform FROM precursors")) == labelled


def test_a_loss_is_named_by_its_mz(repo):
    with pytest.warns(IonrepoWarning, match=r"2 fragment\(s\) have the m/z of another loss"):
        repo.upload(CASES / "unnamed_loss.tsv", **MOUSE)
    assert rows(repo, "SELECT ion FROM fragments ORDER BY f2 DESC") == [["y3"], ["y4-H2O"], ["y5-NH3"]]
    repo.upload(CASES / "library_loss.tsv", library=True)
    assert rows(repo, "SELECT ion FROM reference_spectra ORDER BY f2") == [["y3"], ["y4"], ["y5-H2O"]]


@pytest.mark.parametrize(
    ("peptide", "written", "true", "extra", "stored"),
    [
        ("PEPTIDEK", "y5-H2O", "y5", 0, "y5"),
        ("PEPTIDEK", "y5", "y5^2", 0, "y5^2"),
        ("PEPTIDEK", "y5", "y5", 0.3, "?"),
        ("PEPTIDEK", "y5", "y6", 0, "?"),
        ("PEPTIDEK", "y5", "y5-H3PO4", 0, "?"),  # it has no phosphate to lose
        ("PEPT[Phospho]IDEK", "y5", "y5-H3PO4", 0, "y5-H3PO4"),
        ("PEPTCDEK", "y5", "y5", 57.0215, "y5"),  # nothing says that the cysteine is bare
        ("PEPT[MyTag]IDEK", "y4", "y4", 5, "?"),  # its mass is known, though the peptide's is not
    ],
)
def test_each_name_is_checked(repo, tmp_path, peptide, written, true, extra, stored):
    reported_mz = parse_ion(true).mz(parse_peptide(peptide.replace("[MyTag]", ""))) + extra
    table = [
        *spectrum(peptide=peptide, ions={"y1": 100}, fragment_mz=147.1128),
        *spectrum(peptide=peptide, ions={"y2": 100}, fragment_mz=276.1554),
        *spectrum(peptide=peptide, ions={written: 200}, fragment_mz=reported_mz),
    ]
    summary = load(repo, tmp_path, table)
    assert sorted(rows(repo, "SELECT coalesce(ion, '?'), f2 FROM fragments")) == sorted(
        [["y1", 0.25], ["y2", 0.25], [stored, 0.5]]
    )
    assert summary.mass_check.get("fragments that lost their name", 0) == (stored == "?")


def test_bare_sequences_of_different_mz_stay_apart(repo):
    repo.upload(CASES / "skyline_bare_sequences.csv", **MOUSE)
    assert rows(repo, "SELECT peptidoform, precursor_mz, rt_min, coalesce(channel, '') FROM precursors ORDER BY 2") == [
        ["AEFVEVTK", 461.7477, 20, ""],
        ["YLYEIAR", 464.2504, 22, ""],
        ["YLYEIAR[UNIMOD:267]", 469.2545, 22, "heavy"],
        ["LVMELTEFAK", 590.8177, 30, ""],
        ["LVM[UNIMOD:35]ELTEFAK", 598.8152, 24, ""],
    ]
    assert rows(repo, "SELECT count(*), count(ion) FROM fragments") == [[22, 22]]


@pytest.mark.parametrize(
    ("shift", "other"),
    [(79.96633, "[UNIMOD:21]?SEPTIDEK"), (42.01057, "[UNIMOD:1]-SEPTIDEK"), (33.33, "[+33.33]?SEPTIDEK")],
)
def test_rows_of_different_mz_are_never_averaged(repo, tmp_path, shift, other):
    masses = [parse_peptide("SEPTIDEK").mass + extra for extra in (0, shift)]
    table = [spectrum(peptide="SEPTIDEK", ions={"y3": mass}, precursor_mz=mz(mass, 2))[0] for mass in masses]
    load(repo, tmp_path, table)
    assert rows(repo, "SELECT peptidoform FROM precursors ORDER BY precursor_mz") == [["SEPTIDEK"], [other]]


def test_a_peptide_under_two_proteins_counts_once(repo, tmp_path):
    assert repo.upload(CASES / "skyline_shared.csv", **MOUSE)["dropped"][0] == {
        "listed again under another protein": 2,
        "repeat of another row": 1,
    }
    assert rows(repo, "SELECT protein_group, hi3 FROM proteins") == [["P00006;P00016", 1000]]
    assert rows(repo, "SELECT ion, f2 FROM fragments ORDER BY 1") == [["y3", 0.6], ["y4", 0.3], ["y5", 0.1]]
    with pytest.warns(IonrepoWarning, match="clearly different areas"):
        load(repo, tmp_path, case("skyline_shared.csv").replace(610, 6100), prefix="other_")


def test_the_floor_of_an_msstats_table_is_not_seen(repo):
    repo.upload(CASES / "msstats_floor.csv", **MOUSE)
    assert rows(repo, "SELECT n_runs, f2_mean FROM ion_maps WHERE ion = 'y3'") == [[1, pytest.approx(0.6)]]


def test_an_unknown_modification_is_counted_and_the_tools_quantity_kept(repo):
    with pytest.warns(IonrepoWarning, match="MyTag in 1 precursor"):
        repo.upload(CASES / "unknown_modification.tsv", **MOUSE)
    assert rows(repo, "SELECT precursor_quantity, fragment_sum FROM precursors") == [[777, 1000]]


def test_a_terminus_may_be_spelled_out(repo):
    repo.upload(CASES / "n_term.tsv", **MOUSE)
    assert rows(repo, "SELECT peptidoform FROM precursors") == [["[UNIMOD:1]-AAGSELVK"]]
    assert parse_peptide("AAGSELVKC-term(UniMod:2)").proforma == "AAGSELVK-[UNIMOD:2]"


def test_columns_that_resemble_known_ones_are_read_refused_or_listed(repo, tmp_path):
    table = spectrum(qval=0.001, is_decoy=0) + spectrum(peptide="ELVISK", qval=0.5, is_decoy=1)
    with pytest.raises(InputError, match=r"'rt'.*`columns={'rt_min': 'rt'}` or `columns={'rt_s': 'rt'}`"):
        load(repo, tmp_path, pd.DataFrame(table).assign(rt=12))
    with pytest.warns(IonrepoWarning, match=r"ignored: 'ms1_area' \(.*`columns={'ms1_intensity': 'ms1_area'}`"):
        summary = load(
            repo, tmp_path, pd.DataFrame(table).assign(rt=12, ms1_area=5, note="x"), columns={"rt_min": "rt"}
        )
    assert (summary.n_precursors, summary.dropped) == (1, {"q-value above 0.01": 1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Precursor_Mz": 4647347}, "'Precursor.Mz': 4,647,347 is no possible m/z"),
        ({"RT": 10123}, "'RT': 10,123 is no possible retention time"),
        ({"Q_Value": 1234}, "'Q.Value': 1,234 is no possible q-value"),
        ({"Precursor_Charge": 20}, "'Precursor.Charge': PEPTIDEK cannot carry 20 charges"),
        ({"Fragment_Info": "y4^1/50427;y3^1/1;y2^1/2;y1^1/3"}, "'Fragment.Info': 50,427 is no possible m/z"),
    ],
)
def test_impossible_values_are_refused_with_their_cause(repo, tmp_path, change, message):
    with pytest.raises(InputError, match=f"row 3, column {message}.*spreadsheet"):
        load(repo, tmp_path, [diann_row("b", Precursor_Mz=464.7347), diann_row(**{"Precursor_Mz": 464.7347} | change)])


def test_rounded_run_names_come_from_the_files(repo, tmp_path):
    table = [diann_row("2.02403E+11", File_Name=rf"D:\raw\20240325001{n}.raw", RT=n) for n in (1, 2, 3)]
    summary = repo.upload(write(tmp_path / "report.tsv", table), **MOUSE)
    assert summary["run"].tolist() == ["202403250011", "202403250012", "202403250013"]


def test_rows_that_contradict_each_other_are_reported_or_refused(repo, tmp_path):
    with pytest.warns(IonrepoWarning, match="several rows with different values"):
        load(repo, tmp_path, [diann_row(), diann_row(RT=30, Q_Value=0.002)])
    assert rows(repo, "SELECT rt_min FROM precursors") == [[10]]
    with pytest.raises(ionrepo.InputError, match="most precursors of a run appear several times"):
        load(repo, tmp_path, [diann_row("b", f"{'A' * n}PEPTIDEK", RT=rt) for n in range(5) for rt in (10, 20)])
    spectronaut = tables()["Spectronaut"]
    spectronaut.loc[0, "EG.ApexRT"] = 55
    with pytest.warns(IonrepoWarning, match="disagree in their retention time"):
        load(repo, tmp_path, spectronaut)


def skyline(peptide, true, scale=1, *, protein="P1", ions=("y3", "y4", "y5", "b3"), decimals=4, **more):
    """Transition results that write `peptide`, and have the m/z of `true`."""
    common = {"File Name": "a", "Protein": protein, "Peptide": peptide, "Precursor Charge": 2, "Product Charge": 1}
    common["Precursor Mz"] = round(mz(parse_peptide(true).mass, 2), decimals)
    return [
        common
        | {
            "Fragment Ion": ion,
            "Product Mz": round(parse_ion(ion).mz(parse_peptide(true)), decimals),
            "Area": scale * 100 * n,
        }
        | more
        for n, ion in enumerate(ions, 1)
    ]


@pytest.mark.parametrize(
    ("labelled", "channels"),
    [
        (["AVGSELTK[U:188]", "AVGSELTR[U:267]"], ["heavy", "heavy"]),
        (["AVGSELTK[U:481]", "AVGSELTK[U:259]", "AVGSELTR[U:188]", "AVGSELTR[U:267]"], ["medium", "heavy"] * 2),
        (["[U:888]-AVGSELTR", "[U:889]-AVGSELTR", "[U:1302]-AVGSELTR"], ["", "medium", "heavy"]),
    ],
)
def test_a_label_is_medium_only_beside_a_heavier_one(repo, tmp_path, labelled, channels):
    load(repo, tmp_path, [spectrum(peptide=text, ions={"y3": n})[0] for n, text in enumerate(labelled, 1)])
    stored = repo.sql("SELECT coalesce(channel, '') AS channel FROM precursors ORDER BY fragment_sum")
    assert stored["channel"].tolist() == channels


@pytest.mark.parametrize(
    ("written", "stored"),
    [
        ("M[+58.00548]VGSELTR", "[UNIMOD:1]-M[UNIMOD:35]VGSELTR"),
        ("K[+458.3]VGSELTR", "[UNIMOD:737]-K[UNIMOD:737]VGSELTR"),
        ("C[+286.2]VGSELTR", "[UNIMOD:737]-C[UNIMOD:4]VGSELTR"),
        ("K(unimod:737)(unimod:737)VGSELTR", "[UNIMOD:737]-K[UNIMOD:737]VGSELTR"),
        ("C[+58.00548]VGSELTR", "C[UNIMOD:6]VGSELTR"),
    ],
)
def test_a_sum_on_the_first_residue_is_split(written, stored):
    assert parse_peptide(written).proforma == stored


@pytest.mark.parametrize(
    ("true", "stored"), [("AMGSEW[U:35]TK", "[UNIMOD:35]?AMGSEWTK"), ("AM[U:35]GSEWTK", "AM[UNIMOD:35]GSEWTK")]
)
def test_fragments_can_overrule_a_guessed_site(repo, tmp_path, true, stored):
    load(repo, tmp_path, skyline("AMGSEWTK", true))
    assert rows(repo, "SELECT peptidoform, count(ion) FROM fragments GROUP BY 1") == [[stored, 4]]


def test_rounded_mz_still_tell_light_from_heavy(repo, tmp_path):
    table = []
    for residue in "ADEF":
        sequence = f"AVGSEL{residue}K"
        table += skyline(sequence, sequence, decimals=1)
        table += skyline(sequence, f"{sequence}[U:259]", scale=3, decimals=1)
    load(repo, tmp_path, table)
    assert rows(repo, "SELECT coalesce(channel, ''), hi3 FROM proteins ORDER BY 2") == [["", 1000], ["heavy", 3000]]


def test_isomers_under_one_name_are_not_added_up(repo, tmp_path):
    table = skyline("AMGSELMK", "AM[U:35]GSELMK", scale=2, ions=("y3", "y4", "b3"))
    table += skyline("AMGSELMK", "AMGSELM[U:35]K", scale=3, ions=("y3", "y4", "b3"))
    with pytest.warns(IonrepoWarning, match="two intensities for most of their ions"):
        summary = load(repo, tmp_path, table + skyline("AVGSELTK", "AVGSELTK"))
    assert (summary.n_precursors, summary.dropped) == (1, {"several peaks under one name": 6})


def test_a_shared_peptide_keeps_the_listing_that_was_integrated(repo, tmp_path):
    integrated = skyline("AVGSELTK", "AVGSELTK", protein="P9")
    not_integrated = skyline("AVGSELTK", "AVGSELTK", protein="P2", Area="#N/A")
    load(repo, tmp_path, integrated + not_integrated)
    assert rows(repo, "SELECT protein_group, hi3 FROM proteins") == [["P2;P9", 1000]]


def test_an_unwritten_tag_costs_no_names(repo, tmp_path):
    load(repo, tmp_path, pd.DataFrame(skyline("AVGSELTK", "[U:737]-AVGSELTK[U:737]")).drop(columns="Precursor Mz"))
    assert rows(repo, "SELECT count(ion) FROM fragments") == [[4]]


def test_labelled_decoys_need_no_channel(repo, tmp_path):
    targets = case("empty_channel.tsv").assign(Decoy=0)
    assert load(repo, tmp_path, pd.concat([targets, targets.assign(Decoy=1)])).n_precursors == 2
