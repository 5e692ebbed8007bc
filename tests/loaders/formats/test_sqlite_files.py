"""EncyclopeDIA's runs, and the libraries that are SQLite files."""

import shutil
import sqlite3
import zlib
from contextlib import closing
from pathlib import PureWindowsPath
from urllib.parse import unquote, urlsplit

import numpy as np
import pandas as pd
import pyopenms
import pytest
from pyteomics.mass import fast_mass

import ionrepo
from ionrepo.loaders.tables.sqlite import SqliteFile, read_only_uri
from support.shared import real
from support.tables import MOUSE

PEPTIDE = "AVGFLWDEK"
Y3 = fast_mass("DEK", "y", 1)
Y5 = fast_mass("LWDEK", "y", 1)
B2 = fast_mass("AV", "b", 1)


def query(path, sql):
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as db:
        return db.execute(sql).fetchall()


def database(path, **tables):
    with closing(sqlite3.connect(path)) as db:
        for name, rows in tables.items():
            pd.DataFrame(rows).to_sql(name, db, index=False)
    return path


def quant(run, peaks, peptide=PEPTIDE, **changed):
    """A simulated row of `peptidequants`."""
    mz = np.array(list(peaks), ">f8").tobytes()
    intensity = np.array(list(peaks.values()), ">f4").tobytes()
    return {
        "SourceFile": f"{run}.mzML",
        "PeptideModSeq": peptide,
        "PeptideSeq": peptide,
        "PrecursorCharge": 2,
        "RTInSecondsCenter": 600.125,
        "RTInSecondsStart": 585,
        "RTInSecondsStop": 615,
        "QuantIonMassArray": zlib.compress(mz),
        "QuantIonMassLength": len(mz),
        "QuantIonIntensityArray": zlib.compress(intensity),
        "QuantIonIntensityLength": len(intensity),
        "TotalIntensity": sum(peaks.values()),
        **changed,
    }


def elib(path, quants, unwritten_mass=0):
    """Write a simulated .elib in which only the first row's peptide is scored, and only in the run a."""
    key = {"PeptideModSeq": quants[0]["PeptideModSeq"], "PrecursorCharge": 2, "SourceFile": "a.mzML"}
    mz = fast_mass(key["PeptideModSeq"], charge=2) + unwritten_mass / 2
    return database(
        path,
        entries=[key | {"PrecursorMz": mz, "MassArray": b""}],
        peptidequants=quants,
        peptidescores=[key | {"QValue": 0.002, "IsDecoy": 0}],
        peptidetoprotein=[
            {"PeptideSeq": key["PeptideModSeq"], "ProteinAccession": name, "isDecoy": name == "DECOY_P3"}
            for name in ("P1", "P2", "DECOY_P3")
        ],
    )


def blib(path, peaks):
    """Write a simulated .blib with one peptide's spectrum and one small molecule."""
    spectrum = {"id": 1, "peptideModSeq": PEPTIDE, "precursorCharge": 2, "numPeaks": len(peaks), "retentionTime": 12.5}
    spectrum |= {"precursorMZ": fast_mass(PEPTIDE, charge=2), "ionMobility": 0.9, "ionMobilityType": 2}
    mz = np.array(list(peaks), "<f8").tobytes()
    intensity = np.array(list(peaks.values()), "<f4").tobytes()
    return database(
        path,
        RefSpectra=[spectrum, spectrum | {"id": 2, "peptideModSeq": "", "precursorCharge": -1, "numPeaks": 0}],
        RefSpectraPeaks=[{"RefSpectraID": 1, "peakMZ": mz, "peakIntensity": zlib.compress(intensity)}],
        Proteins=[{"id": 7, "accession": "P1"}],
        RefSpectraProteins=[{"RefSpectraId": 1, "ProteinId": 7}],
    )


def test_a_real_elib_has_its_tools_sums_and_every_ion_named(repo):
    file = real("dia/encyclopedia/BCS_hela.elib")
    summary = repo.upload(file, **MOUSE)
    reported = query(file, "SELECT TotalIntensity, NumberOfQuantIons FROM peptidequants ORDER BY 1")
    assert summary[["software", "n_precursors"]].values.tolist() == [["EncyclopeDIA", 111]]
    sums = repo.sql("SELECT fragment_sum FROM precursors ORDER BY 1")["fragment_sum"]
    assert sums.tolist() == pytest.approx([total for total, _ in reported], rel=1e-5)
    assert repo.sql("SELECT count(ion) FROM fragments").iloc[0, 0] == sum(count for _, count in reported)
    ions = repo.sql("SELECT ion FROM fragments WHERE peptidoform = 'MATGIEDSELR' ORDER BY intensity DESC")["ion"]
    assert ions.tolist() == ["y6", "y8", "y9", "b2", "y5", "y7", "y10", "b3"]


def test_a_quantitative_report_of_several_runs(repo, tmp_path):
    quants = [
        quant("a", {Y3: 30, Y5: 70}),
        quant("b", {Y3: 10, Y5: 0, 777.7: 30}),
        quant("c", {Y3: 5}, TotalIntensity=0),
        quant("a", {Y3: 5}, peptide="NEVERSEENDEK"),
    ]
    with pytest.warns(ionrepo.IonrepoWarning, match="scored in another run"):
        summary = repo.upload(elib(tmp_path / "quant.elib", quants), **MOUSE, decimal="comma").set_index("run")
    assert summary["dropped"]["a"] == {"no q-value": 1}
    assert summary["dropped"]["c"] == {"not quantified by EncyclopeDIA": 1}
    stored = repo.sql("SELECT run, ion, f2 FROM fragments WHERE ion IS NOT NULL ORDER BY 1, 2")
    assert stored.round(4).values.tolist() == [["a", "y3", 0.3], ["a", "y5", 0.7], ["b", "y3", 0.25]]
    stored = repo.sql("SELECT DISTINCT proteins, rt_min, q_value FROM precursors")
    assert stored.round(4).values.tolist() == [["P1;P2", 10.0021, 0.002]]


def test_an_unwritten_fixed_modification_counts_in_the_names(repo, tmp_path):
    quants = [quant("a", {fast_mass("CDEK", "y", 1) + 57.021464: 1}, peptide="AVGCDEK")]
    repo.upload(elib(tmp_path / "a.elib", quants, 57.021464), **MOUSE)
    assert repo.sql("SELECT peptidoform, ion FROM fragments").values.tolist() == [["AVGC[UNIMOD:4]DEK", "y4"]]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"QuantIonMassArray": zlib.compress(bytes(10**6))}, "row 1, column 'QuantIonMassArray'.*unpacks to more"),
        ({"QuantIonMassArray": zlib.compress(bytes(8))[:-2]}, "cut short"),
        ({"QuantIonMassArray": b"nonsense here"}, "damaged"),
        ({"QuantIonMassLength": 2**40}, "QuantIonMassLength.*above"),
        ({"QuantIonMassLength": 16}, "fewer numbers"),
        ({"QuantIonIntensityArray": zlib.compress(b"\xff" * 4)}, "row 1: a peak's"),
        ({"QuantIonMassLength": 2**23}, "over the limit of 50 times"),
    ],
)
def test_damaged_peaks(repo, tmp_path, changed, message):
    with pytest.raises(ionrepo.InputError, match=message):
        repo.upload(elib(tmp_path / "a.elib", [quant("a", {Y3: 1}, **changed)] * 2), **MOUSE)


@pytest.mark.parametrize(
    ("name", "n_precursors", "rt"),
    [
        ("dia/encyclopedia/BCS_hela.elib", 111, "SELECT max(RTInSeconds) / 60 FROM entries"),
        ("libraries/sqlite/small_yeast.dlib", 2736, "SELECT max(RTInSeconds) / 60 FROM entries"),
        ("libraries/sqlite/ABRF_sPRG_HCD.blib", 34, "SELECT max(retentionTime) FROM RetentionTimes"),
        ("libraries/sqlite/library_targets.pqp", 5, "SELECT max(LIBRARY_RT) FROM PRECURSOR"),
    ],
)
def test_real_libraries_have_names_that_openms_agrees_with(repo, name, n_precursors, rt):
    file = real(name)
    if file.suffix != ".elib":
        with pytest.raises(ionrepo.InputError, match=r"is a spectral library.*library=True"):
            repo.upload(file, **MOUSE)
    assert repo.upload(file, library=True)["n_precursors"].tolist() == [n_precursors]
    stored = repo.sql("SELECT * FROM reference_spectra")
    assert stored["library_rt"].max() == pytest.approx(query(file, rt)[0][0])
    assert len(stored) >= 6 * n_precursors
    plain = stored.join(stored["ion"].str.extract(r"^(?P<kind>[by])(?P<n>\d+)(?:\^(?P<z>\d))?$")).dropna(subset="kind")
    assert len(plain) > 0.8 * len(stored)
    for row in plain.fillna({"z": "1"}).iloc[:: 1 + len(plain) // 1000].itertuples():
        peptide = pyopenms.AASequence.fromString(row.peptidoform.replace("[UNIMOD", "(UniMod").replace("]", ")"))
        part = peptide.getPrefix(int(row.n)) if row.kind == "b" else peptide.getSuffix(int(row.n))
        kind = getattr(pyopenms.Residue.ResidueType, f"{row.kind.upper()}Ion")
        assert row.fragment_mz == pytest.approx(part.getMonoWeight(kind, int(row.z)) / int(row.z), rel=21e-6)


def test_a_current_blib_with_a_small_molecule(repo, tmp_path):
    file = blib(tmp_path / "a.blib", {B2 + 0.001: 10, 300.0: 99, Y3 - 0.002: 30})
    assert repo.upload(file, library=True)["dropped"].tolist() == [{"spectrum without a peptide": 1}]
    stored = repo.sql("SELECT ion, f2, proteins, library_rt, ion_mobility FROM reference_spectra ORDER BY 1")
    assert stored.round(4).values.tolist() == [["b2", 0.25, "P1", 12.5, 0.9], ["y3", 0.75, "P1", 12.5, 0.9]]


def test_an_ion_traps_spectrum_is_not_reduced_to_its_lucky_peak(repo, tmp_path):
    with pytest.raises(ionrepo.InputError, match="too inexact"):
        repo.upload(blib(tmp_path / "a.blib", {B2 + 0.001: 10, Y3 + 0.1: 30, Y5 - 0.2: 50}), library=True)


def test_a_pqps_unnamed_transitions_get_the_names_that_it_had(loaded, tmp_path):
    file = real("libraries/sqlite/library_targets.pqp")
    bare = tmp_path / "bare.pqp"
    shutil.copyfile(file, bare)
    with closing(sqlite3.connect(bare)) as db, db:
        db.execute("UPDATE TRANSITION SET TYPE = '', ORDINAL = -1, CHARGE = NULL WHERE ID % 2")
    sql = "SELECT peptidoform, ion, f2 FROM reference_spectra ORDER BY 1, 2"
    named_by_the_file = loaded(file, library=True).sql(sql).values.tolist()
    named_by_mz = loaded(bare, library=True).sql(sql).values.tolist()
    assert len(named_by_the_file) == 30
    assert named_by_mz == named_by_the_file


@pytest.mark.parametrize("name", ["what?.osw", "no #1.osw", "100%41.osw", "Łukasz王 a&b=c.osw"])
def test_any_name_opens(tmp_path, name):
    assert SqliteFile(database(tmp_path / name, RUN=[{"ID": 1}]), name).has("RUN.ID")


@pytest.mark.parametrize("path", [r"\\server\share\a #1.osw", r"\\?\UNC\server\share\a.osw", r"C:\data\a.osw"])
def test_a_network_share_gives_sqlite_no_authority(path):
    parts = urlsplit(read_only_uri(PureWindowsPath(path)))
    assert (parts.netloc, unquote(parts.path), parts.query) == ("", path, "immutable=1")


@pytest.mark.parametrize(("table", "message"), [("TargetPsms", "Proteome Discoverer"), ("other", "neither a result")])
def test_other_databases_are_named(repo, tmp_path, table, message):
    with pytest.raises(ionrepo.InputError, match=message):
        repo.upload(database(tmp_path / "a.db", **{table: [{"ID": 1}]}), **MOUSE)
