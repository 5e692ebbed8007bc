"""Ion maps against raw data: simulated runs of every kind, and the one real file."""

import gzip
import json
import re
import warnings
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import ionrepo
from ionrepo.loaders.scans import dia
from ionrepo.science.chemistry.notation import parse_peptide
from support.command import run
from support.dia import ions_of, write_run
from support.shared import real
from support.spectra import library_rows, peptides, write_mgf, write_mzml
from support.tables import MOUSE, spectrum, write

SEQUENCES = peptides(120)
PRESENT = [f"P{number}" for number in range(16)]
ABSENT = [f"P{number}" for number in range(16, 24)]
WINDOW_WIDTHS = r'<cvParam[^>]*"MS:100082[89]"[^>]*>'  # in mzML


def with_mobility(rows, peptide_column):
    """Give the rows a simulated ion mobility, which rises with the peptide's mass."""
    half_mass = rows[peptide_column].map(lambda peptide: parse_peptide(peptide).mass / 2)
    return rows.assign(ion_mobility=0.86 + 0.0007 * (half_mass - 550))


def stored_rows():
    return with_mobility(pd.DataFrame(library_rows(SEQUENCES)), "peptide")


SAMPLE = with_mobility(ions_of(SEQUENCES[:80]), "peptidoform")


class SimulatedRun(NamedTuple):
    path: Path
    truth: pd.DataFrame


@pytest.fixture(scope="module")
def stored(loaded, tmp_path_factory):
    return loaded(write(tmp_path_factory.mktemp("maps") / "maps.tsv", stored_rows()), **MOUSE)


@pytest.fixture(scope="module")
def fixed(tmp_path_factory):
    """A simulated run with fixed windows."""
    path = tmp_path_factory.mktemp("raw") / "new.mzML"
    return SimulatedRun(path=path, truth=write_run(path, SAMPLE))


def statuses(table):
    return table.set_index("protein")["status"]


@pytest.mark.parametrize(
    "method",
    [
        *({"scheme": scheme} for scheme in ("variable", "overlapping", "staggered", "mse", "all-ion")),
        {"mobility": "array"},
        {"mobility": "bins", "minutes": 2},
        {"has_ms1": False, "indexed": False, "ppm": -14},
    ],
    ids=str,
)
def test_every_kind_of_dia(stored, tmp_path, method):
    truth = write_run(tmp_path / "a.mzML", SAMPLE, **method).set_index("peptidoform")
    table = stored.match(tmp_path / "a.mzML", per_peptide=True, companions=0).set_index("peptidoform")
    found = table[table["status"] == "found"]
    verdicts = table.groupby("protein")["protein_status"].first()
    assert (verdicts[PRESENT] == "present").all()
    assert "present" not in set(verdicts[ABSENT])
    assert found.index.isin(truth.index).sum() >= max(44, len(found) - 1)
    assert (found["rt_min"] - truth["rt_min"]).abs().median() < 0.02
    assert found["mass_error_ppm"].median() == pytest.approx(method.get("ppm", 4), abs=2)
    if "mobility" in method:
        assert found["ion_mobility"].notna().all()
        assert (found["ion_mobility"] - truth["ion_mobility"]).abs().median() <= 0.01
    else:
        assert found["ion_mobility"].isna().all()


def test_the_table_is_that_of_a_result_file_and_workers_change_nothing(stored, fixed, tmp_path, monkeypatch):
    monkeypatch.setattr("ionrepo.loaders.scans.mzml._PIECE_BYTES", 50_000)
    monkeypatch.setattr("ionrepo.loaders.scans.dia._BYTES_FOR_PROCESSES", 0)
    monkeypatch.setattr("ionrepo.workflows.dia.raw_sample._PEAKS_PER_STRETCH", 10_000)
    (tmp_path / "new.mzML.gz").write_bytes(gzip.compress(fixed.path.read_bytes(), 1))
    table = stored.match(tmp_path / "new.mzML.gz", jobs=2)
    monkeypatch.undo()
    pd.testing.assert_frame_equal(table, stored.match(fixed.path, jobs=1), rtol=0.02)
    assert list(table) == list(stored.match(write(tmp_path / "results.tsv", stored_rows())))
    assert statuses(table)[ABSENT].tolist().count("absent") >= 6


def test_a_cluster_holds_the_peaks_and_gives_the_same(stored, fixed):
    with LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        table = stored.match(fixed.path, per_peptide=True, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(table, stored.match(fixed.path, per_peptide=True, jobs=1))


def test_areas_follow_the_truth(stored, fixed):
    found = stored.match(fixed.path, per_peptide=True).query("status == 'found'").set_index("peptidoform")
    # A map has the six strongest ions of three residues or more.
    long_ions = SAMPLE[SAMPLE["ion"].str[1:].astype(int) > 2]
    in_map = long_ions.groupby("peptidoform")["intensity"].nlargest(6).groupby("peptidoform").sum()
    share_in_map = in_map / SAMPLE.groupby("peptidoform")["intensity"].sum()
    true_area = 60 * share_in_map * fixed.truth.set_index("peptidoform")["area"]  # in seconds, not minutes
    errors = np.log2(found["area"] / true_area).dropna()
    assert len(errors) >= 44
    assert abs(errors.median()) < 0.2
    assert errors.abs().quantile(0.9) < 0.6


def test_one_protein_alone_can_pass(stored, fixed):
    assert [stored.match(fixed.path, name)["status"][0] for name in ("P3", "P20")] == ["present", "absent"]


def test_what_the_file_did_not_look_at_is_undecided(stored, tmp_path):
    write_run(tmp_path / "narrow.mzML", SAMPLE, mz_range=(900, 1000))
    narrow = stored.match(tmp_path / "narrow.mzML")
    assert "absent" not in set(narrow["status"])
    assert narrow["reason"].str.contains("outside the file's windows").sum() > 10
    truth = write_run(tmp_path / "short.mzML", SAMPLE, stop_min=1.6)
    short = stored.match(tmp_path / "short.mzML", per_peptide=True).merge(truth[["peptidoform", "is_in_range"]])
    out_of_range = short[~short["is_in_range"]]
    assert len(out_of_range) > 10
    assert "not found" not in set(out_of_range["status"])
    assert (short["status"] == "not covered").sum() > 15
    assert "absent" not in set(short["protein_status"])


def test_prm_uses_the_peptides_that_it_targeted(stored, tmp_path):
    unusual = stored.ionmap("P0", explain=True).query("not is_chosen")["peptidoform"].tolist()
    targets = SAMPLE[SAMPLE["peptidoform"].isin(unusual)].drop_duplicates("peptidoform")
    write_run(tmp_path / "prm.mzML", SAMPLE, scheme="prm", targets=targets)
    table = stored.match(tmp_path / "prm.mzML", "P0", "P1", per_peptide=True, companions=0)
    assert sorted(table["peptidoform"][table["status"] == "found"]) == sorted(unusual)
    assert table.groupby("protein")["protein_status"].first().tolist() == ["present", "undecided"]


def test_windows_without_widths_are_inferred(stored, fixed, tmp_path):
    (tmp_path / "a.mzML").write_text(re.sub(WINDOW_WIDTHS, "", fixed.path.read_text()))
    with pytest.warns(ionrepo.IonrepoWarning, match="they are about 50 m/z"):
        assert (statuses(stored.match(tmp_path / "a.mzML"))[PRESENT] == "present").all()


def test_refusals(stored, fixed, tmp_path):
    write_run(tmp_path / "dda.mzML", SAMPLE, scheme="dda")
    (tmp_path / "cut.mzML").write_bytes(fixed.path.read_bytes()[:-200_000])
    for file, message in {
        tmp_path / "dda.mzML": "looks like DDA.*`search",
        tmp_path / "cut.mzML": "cut short",
        write_mzml(tmp_path / "profile.mzML", [(1, [(200, 5)], 500, 2)], profile=True): "profile mode.*peakPicking",
        write_mzml(tmp_path / "ms1.mzML", [(1, [(200, 5)])]): "no fragment spectra",
        write_mgf(tmp_path / "a.mgf", [(500, 2, [(200, 5)])]): "is MGF",
    }.items():
        with pytest.raises(ionrepo.InputError, match=message):
            stored.match(file)
    with pytest.raises(ionrepo.InputError, match="is for raw spectra"):
        stored.match(write(tmp_path / "results.tsv", stored_rows()), per_peptide=True)
    with pytest.raises(ionrepo.NotFoundError, match="No library"):
        stored.match(fixed.path, with_libraries=True)


def test_the_command_shows_the_evidence(stored, fixed, tmp_path):
    run("match", fixed.path, "P0", "P20", "-o", tmp_path / "x.svg", "--db", stored.url)
    picture = (tmp_path / "x.svg").read_text()
    assert [picture.count(text) for text in ("P0: present", "P20: absent", ">repository<")] == [3, 3, 6]


def write_library(path):
    rows = stored_rows()
    ion = rows.pop("ion")
    rows = rows.assign(FragmentCharge=1, ProductMz="", FragmentType=ion.str[0], FragmentSeriesNumber=ion.str[1:])
    names = {
        "peptide": "ModifiedPeptide",
        "charge": "PrecursorCharge",
        "intensity": "LibraryIntensity",
        "protein": "ProteinId",
        "rt_min": "iRT",
    }
    return write(path, rows.rename(columns=names))


def test_a_library_alone_gives_maps_and_times(repo, fixed, tmp_path):
    repo.upload(write_library(tmp_path / "library.tsv"), library=True)
    table = repo.match(fixed.path, "P1", "P21", with_libraries=True, per_peptide=True)
    assert table.groupby("protein")["protein_status"].first().tolist() == ["present", "absent"]
    found = table[table["status"] == "found"]
    assert len(found) >= 4
    assert (found["rt_min"] - found["rt_expected_min"]).abs().max() < 0.1


def test_a_library_is_selected_by_an_organism_that_no_run_has(repo, fixed, tmp_path):
    repo.upload(write_library(tmp_path / "library.tsv"), library=True, organism="mouse")
    assert repo.match(fixed.path, "P1", with_libraries=True, organism="mouse")["status"].tolist() == ["present"]
    with pytest.raises(ionrepo.NotFoundError, match="No library"):
        repo.match(fixed.path, "P1", with_libraries=True, organism="rat")


def test_that_the_runs_lack_a_librarys_protein_deserves_no_warning(repo, fixed, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", library_rows(SEQUENCES[:5], "selected")), **MOUSE)
    repo.upload(write(tmp_path / "b.tsv", spectrum("other", protein="ELSEWHERE")), organism="rat", tissue="liver")
    repo.upload(write_library(tmp_path / "library.tsv"), library=True, organism="mouse")
    with pytest.warns(ionrepo.IonrepoWarning, match="ELSEWHERE was not seen") as caught:
        table = repo.match(fixed.path, "P0", "P1", "ELSEWHERE", with_libraries=True, companions=0, organism="mouse")
    assert statuses(table).to_dict() == {"P0": "present", "P1": "present"}
    assert not [warning for warning in caught if "P1 was not seen" in str(warning.message)]


def test_an_uploaded_match_is_marked_and_teaches_nothing(repo, fixed, tmp_path):
    repo.upload(write(tmp_path / "maps.tsv", stored_rows()), **MOUSE)

    def taught():
        repo.refresh()
        repo.export_library(tmp_path / "library.tsv")
        answers = [
            repo.ionmap("P0", companions=1),
            repo.sql("TABLE ion_maps ORDER BY 1, 3, 6"),
            repo.stats(),
            repo.spectrum(SEQUENCES[0]),
        ]
        return [answer.to_csv() for answer in answers] + [(tmp_path / "library.tsv").read_text()]

    before = taught()
    precursors = repo.match(fixed.path, per_peptide=True, upload=True, **MOUSE, condition="new")
    table = precursors.query("status == 'found' and protein_status == 'present'")
    assert repo.runs()[["run", "is_assisted", "n_precursors"]].values.tolist() == [
        ["new", True, len(table)],
        ["r1", False, 120],
    ]
    areas = repo.sql("SELECT peptidoform, fragment_sum FROM precursors WHERE run = 'new'").merge(table)
    assert len(areas) == len(table)
    np.testing.assert_allclose(areas["fragment_sum"], areas["area"], rtol=1e-6)
    assert repo.abundance("P0", per_run=True)["run"].tolist() == ["new", "r1"]
    assert taught() == before
    with pytest.raises(ionrepo.NotFoundError, match="count for no map"):
        repo.ionmap("P0", run="new")


@pytest.fixture(scope="module")
def hela(loaded, tmp_path_factory):
    """A repository with EncyclopeDIA's results of a HeLa run and a library of other cells; and half a minute of it."""
    repo = loaded(real("dia/encyclopedia"), organism="human", tissue="HeLa")
    with zipfile.ZipFile(next(real("libraries/deepphospho").glob("*Holdout*.zip"))) as archive:
        spectra = json.loads(archive.read(archive.namelist()[0]))
    rows = []
    for name, peaks in spectra.items():
        unmodified = re.fullmatch(r"@([A-Z]+)\.(\d)", name)
        if not unmodified:
            continue
        for ion_name, intensity in peaks.items():
            plain_ion = re.fullmatch(r"([by])(\d+)\+([12])-Noloss", ion_name)
            if plain_ion:
                rows.append((*unmodified.groups(), *plain_ion.groups(), intensity, ""))
    columns = "ModifiedPeptide PrecursorCharge FragmentType FragmentNumber FragmentCharge LibraryIntensity ProductMz"
    with warnings.catch_warnings(action="ignore"):
        file = write(tmp_path_factory.mktemp("hela") / "library.tsv", pd.DataFrame(rows, columns=columns.split()))
        repo.upload(file, library=True)
    return repo, real("spectra/hela_dia/BCS_hela_narrow_3_2.mzML")


def test_half_a_minute_of_real_dia(hela):
    repo, file = hela
    table = repo.match(file, with_libraries=True, per_peptide=True, peptides=10)
    found = table[table["status"] == "found"]
    stored_by_time = repo.sql("SELECT peptidoform, charge FROM precursors ORDER BY rt_min")
    is_found = stored_by_time.merge(found, how="left")["status"].notna()
    assert len(is_found) == 111
    assert not is_found[:92].any()  # these elute before the file begins
    assert is_found[92:].sum() >= 10
    by_plain_extraction = "AGVLAHLEEER LNEQASEEILK QAAASATQTIAAAQHAASTPK QEVEEWVASGNK QSPEDVYFSK YFDSGDYNMAK"
    assert set(by_plain_extraction.split()) <= set(found["sequence"])
    assert "absent" not in set(table["protein_status"])


@pytest.mark.parametrize(("ppm", "daltons"), [(40, 0), (-40, 0), (0, 1.0005), (0, 3)])
def test_nothing_in_it_with_shifted_masses(hela, monkeypatch, ppm, daltons):
    def shifted(*arguments, spectra=dia.spectra):
        return (scan._replace(mz=scan.mz * (1 + ppm / 1e6) + daltons) for scan in spectra(*arguments))

    monkeypatch.setattr(dia, "spectra", shifted)
    repo, file = hela
    table = repo.match(file, with_libraries=True, per_peptide=True, peptides=10)
    assert table["q_value"].count() > 100  # so many were sought
    assert not ((table["status"] == "found") | (table["protein_status"] == "present")).any()


def test_real_dda_is_refused(stored):
    files = [file for file in real("spectra").rglob("*.mzML") if "dia" not in file.parent.name]
    assert len(files) > 3
    for file in files:
        with pytest.raises(ionrepo.InputError, match="looks like DDA"):
            stored.match(file)


def test_a_warning_that_several_files_deserve_is_given_once_and_names_them(stored, tmp_path):
    write_run(tmp_path / "first.mzML", SAMPLE, dilution=15, ppm=0, drift_ppm=0)  # weak ions' masses scatter more
    without_widths = re.sub(WINDOW_WIDTHS, "", (tmp_path / "first.mzML").read_text())
    for name in ("first", "second"):
        (tmp_path / f"{name}.mzML").write_text(without_widths)
    with pytest.warns(ionrepo.IonrepoWarning) as caught:
        table = stored.match(tmp_path, "P0", ppm=2, companions=0)
    assert table["sample"].tolist() == ["first", "second"]
    for kind in ("does not state its windows' widths", "masses scatter"):
        (message,) = [str(warning.message) for warning in caught if kind in str(warning.message)]
        assert message.endswith("This concerns 2 runs: first, second.")


def test_files_in_which_nothing_is_found_are_named_together(stored, fixed, tmp_path):
    for name in ("first", "second"):
        (tmp_path / f"{name}.mzML").write_bytes(fixed.path.read_bytes())
    with (
        pytest.warns(ionrepo.IonrepoWarning, match=r"Nothing was found in \S*first.mzML, \S*second.mzML, so they"),
        pytest.raises(ionrepo.NotFoundError, match="nothing was stored"),
    ):
        stored.match(tmp_path, "P20", companions=0, upload=True, **MOUSE)
