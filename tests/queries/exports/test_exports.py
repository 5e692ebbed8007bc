"""Libraries and transition lists in each format, read back by other programs."""

import re
import socket
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pyteomics import mass

import ionrepo
from ionrepo.queries.retention.times import IRT
from support import command as cli
from support.tables import MOUSE, spectrum, study, write

PHOSPHO = 79.966331
FILES = {
    "diann": "d.tsv",
    "openswath": "o.tsv",
    "skyline": "s.csv",
    "spectronaut": "s.tsv",
    "msp": "l.msp",
    "mzspeclib": "l.mzSpecLib.txt",
}


@pytest.fixture
def offline(monkeypatch):
    def refuse(*_, **__):
        raise OSError("the tests do not use the network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)


@pytest.fixture(scope="module")
def exported(timstof, tmp_path_factory):
    """The `folder` with a library in each format, and the `counts` of precursors and fragments that all of them have."""
    folder = tmp_path_factory.mktemp("libraries")
    written = pd.concat(timstof.export_library(folder / name, format=kind, min_runs=3) for kind, name in FILES.items())
    (counts,) = written[["n_precursors", "n_fragments"]].drop_duplicates().values.tolist()
    return SimpleNamespace(folder=folder, counts=counts)


def test_counts_agree_with_the_views(timstof, exported):
    """Without cysteine peptides: some of theirs have m/z that contradict their names, and those are left out."""
    counted = timstof.sql(
        """SELECT count(*) AS n, sum(n_ions) AS n_ions FROM (
               SELECT count(*) AS n_ions FROM (
                   SELECT peptidoform, charge FROM fragments WHERE ion !~ '-' AND NOT is_unfragmented AND sequence !~ 'C'
                       AND is_confident
                   GROUP BY peptidoform, charge, ion HAVING count(*) = 3) ions
               GROUP BY peptidoform, charge HAVING count(*) >= 3) precursors"""
    )
    table = pd.read_csv(exported.folder / "o.tsv", sep="\t").query("not PeptideSequence.str.contains('C')")
    assert [table["TransitionGroupId"].nunique(), len(table)] == counted.values.tolist()[0]


def test_pyopenms_reads_the_library_and_computes_the_same_masses(exported, offline):
    import pyopenms

    experiment = pyopenms.TargetedExperiment()
    pyopenms.TransitionTSVFile().convertTSVToTargetedExperiment(str(exported.folder / "o.tsv"), experiment)
    assert [len(experiment.getPeptides()), len(experiment.getTransitions())] == exported.counts
    kinds = pyopenms.Residue.ResidueType
    for row in pd.read_csv(exported.folder / "o.tsv", sep="\t").itertuples():
        peptide = pyopenms.AASequence.fromString(row.ModifiedPeptideSequence)
        part, kind = (peptide.getSuffix, kinds.YIon) if row.FragmentType == "y" else (peptide.getPrefix, kinds.BIon)
        assert abs(row.PrecursorMz - peptide.getMZ(row.PrecursorCharge)) < 1e-4
        assert abs(row.ProductMz - part(row.FragmentSeriesNumber).getMZ(row.ProductCharge, kind)) < 1e-4


@pytest.mark.parametrize("name", ["l.mzSpecLib.txt", "l.msp"])
@pytest.mark.filterwarnings("ignore")
def test_mzspeclib_reads_the_same_peaks(exported, offline, name):
    from mzspeclib import SpectrumLibrary

    spectra = list(SpectrumLibrary(filename=str(exported.folder / name), create_index=False).read())
    table = pd.read_csv(exported.folder / "o.tsv", sep="\t")
    assert [peak[0] for entry in spectra for peak in entry.peak_list] == table["ProductMz"].tolist()
    first = table.drop_duplicates("TransitionGroupId")
    assert [entry.get_analyte("1").peptide.mass for entry in spectra] == pytest.approx(
        ((first["PrecursorMz"] - 1.007276) * first["PrecursorCharge"]).tolist(), abs=1e-3
    )


def test_every_table_has_the_same_masses(exported):
    tables = [
        pd.read_csv(exported.folder / name, sep="," if "csv" in name else "\t") for name in list(FILES.values())[:4]
    ]
    first, *others = (
        table.rename(columns={"FragmentMz": "ProductMz"})[["PrecursorMz", "ProductMz"]] for table in tables
    )
    assert [first.equals(other) for other in others] == [True] * 3


@pytest.fixture
def modified(repo, tmp_path):
    ions = {"y3": 10, "b3": 5, "y5-H2O": 4, "y6^2": 2, "y8": 99}
    rows = spectrum("r1", "=cmd()", "[Acetyl]-AC[Carbamidomethyl]M[Oxidation]DS[Phospho]EFK", ions=ions, rt_min=20.0)
    rows += spectrum("r1", "P1", "AK[mystery]DEFGHK", ions=ions, rt_min=21.0)
    repo.upload(write(tmp_path / "a.tsv", pd.concat([study(), pd.DataFrame(rows)])), **MOUSE)
    return repo


def test_modifications_and_losses_in_each_notation(modified, tmp_path):
    expected = {
        "diann": "(UniMod:1)AC(UniMod:4)M(UniMod:35)DS(UniMod:21)EFK",
        "openswath": ".(UniMod:1)AC(UniMod:4)M(UniMod:35)DS(UniMod:21)EFK",
        "skyline": "A[+42.010565]C[+57.021464]M[+15.994915]DS[+79.966331]EFK",
        "spectronaut": "_[Acetyl (Protein N-term)]AC[Carbamidomethyl (C)]M[Oxidation (M)]DS[Phospho (STY)]EFK_",
        "msp": "Mods=4/0,A,Acetyl/1,C,Carbamidomethyl/2,M,Oxidation/4,S,Phospho",
        "mzspeclib": "[UNIMOD:1]-AC[UNIMOD:4]M[UNIMOD:35]DS[UNIMOD:21]EFK/2",
    }
    loss = mass.fast_mass("DSEFK", "y", 1) + PHOSPHO - mass.calculate_mass(formula="H2O")
    for kind, name in FILES.items():
        with pytest.warns(ionrepo.IonrepoWarning, match="1 with a modification of unknown mass"):
            assert modified.export_library(tmp_path / name, format=kind, losses=True)["n_fragments"][0] == 204
        text = (tmp_path / name).read_text()
        assert expected[kind] in text
        assert f"{loss:.4f}"[:-1] in text
        assert not re.search(r"[\t,]=cmd", text)


def test_exports_repeat_byte_for_byte_and_load_again(modified, tmp_path):
    cli.run("export", "library", "-o", tmp_path / "one.tsv", "--min-runs", 2, "--db", modified.url)
    modified.export_library(tmp_path / "two.tsv", min_runs=2)
    assert (tmp_path / "one.tsv").read_bytes() == (tmp_path / "two.tsv").read_bytes()
    for name in ("x.msp", "y.mzSpecLib.txt", "z.tsv"):
        modified.export_library(tmp_path / name)
        assert modified.upload(tmp_path / name, library=True)["n_fragments"].tolist() == [203]
    assert len(modified.sql("SELECT DISTINCT peptidoform, ion FROM reference_spectra")) == 203


def test_times_are_irt_or_a_runs_minutes(repo, tmp_path):
    standards = [
        row
        for name, irt in IRT.items()
        for row in spectrum("r1", "iRT", name, ions={"y3": 3, "y4": 2, "y5": 1}, rt_min=12 + irt / 5)
    ]
    rows = pd.concat([study(runs=["r1"]), pd.DataFrame(standards)])
    repo.upload(
        write(tmp_path / "a.tsv", pd.concat([rows, rows.assign(run="r2", rt_min=2 * rows["rt_min"] + 1)])), **MOUSE
    )
    minutes = rows.groupby("peptide")["rt_min"].first()
    for options, expected in (({}, (minutes - 12) * 5), ({"rt_run": "r2"}, 2 * minutes + 1)):
        repo.export_library(tmp_path / "l.tsv", **options)
        times = pd.read_csv(tmp_path / "l.tsv", sep="\t").groupby("PeptideSequence")["NormalizedRetentionTime"].first()
        assert np.abs(times - expected).max() < 0.01


def test_without_times_a_table_is_refused_unless_they_are_estimated(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study().drop(columns="rt_min")), **MOUSE)
    file = tmp_path / "l.tsv"
    file.write_text("earlier")
    with pytest.raises(ionrepo.NotFoundError, match="`estimate_rt=True`"):
        repo.export_library(file)
    assert file.read_text() == "earlier"
    for name in ("l.csv", "l.msp", "l.mzspeclib.txt"):
        assert repo.export_library(tmp_path / name)[["n_precursors", "rt_scale"]].values.tolist() == [[40, "none"]]
        assert "iRT" not in (tmp_path / name).read_text()
    assert repo.export_library(file, estimate_rt=True)["n_estimated_rt"][0] == 40


def test_a_transition_list_is_the_ion_map(timstof, tmp_path):
    cli.run("export", "transitions", "P02768", "-o", tmp_path / "t.csv", "--db", timstof.url)
    listed = pd.read_csv(tmp_path / "t.csv")[["PeptideModifiedSequence", "FragmentName"]]
    assert sorted(listed.values.tolist()) == sorted(timstof.ionmap("P02768")[["peptidoform", "ion"]].values.tolist())


def test_a_heavy_precursor_is_never_exported_at_its_light_mz(repo, tmp_path):
    ions = {"y3": 5, "y4": 4, "y5": 3}
    rows = [
        row for name in ("light", "heavy") for row in spectrum(peptide="AAC[UNIMOD:4]LLPK", ions=ions, channel=name)
    ]
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    with pytest.warns(ionrepo.IonrepoWarning, match="1 with a label that the sequence does not show"):
        assert repo.export_library(tmp_path / "a.msp")["n_precursors"].tolist() == [1]


def test_a_library_calls_proteotypic_what_its_own_organisms_maps_do(repo, tmp_path):
    for organism, protein in (("mouse", "P1"), ("rat", "P2")):
        rows = spectrum(organism, protein, ions={"y3": 5, "y4": 4, "y5": 3}, rt_min=10)
        repo.upload(write(tmp_path / f"{organism}.tsv", rows), organism=organism, tissue="liver")
    repo.export_library(tmp_path / "a.tsv", format="diann", organism="mouse", rt_run="mouse")
    assert repo.ionmap("P1", organism="mouse")["is_proteotypic"].all()
    assert pd.read_csv(tmp_path / "a.tsv", sep="\t")["Proteotypic"].tolist() == [1, 1, 1]
