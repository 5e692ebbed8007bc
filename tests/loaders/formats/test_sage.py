import gzip
import zipfile

import pandas as pd
import pytest
from distributed import LocalCluster
from pyteomics.mass import fast_mass

import ionrepo
from support.shared import real
from support.tables import MOUSE, write

PEPTIDE = "AVGFLWDEK"
MASS = fast_mass(PEPTIDE)
SQL = "SELECT run, ion, f2 FROM fragments ORDER BY 1, 2"
EXPECTED = [["a", "y3", 0.25], ["a", "y5^2", 0.75], ["b", "y3", 0.5], ["b", "y5^2", 0.5]]


def search():
    """Simulated: in run a, a worse match, the best, a runner-up, a decoy and a failed peptide; then one in run b."""
    match = {"peptide": PEPTIDE, "proteins": "sp|P1|ONE_MOUSE", "filename": "a.mzML.gz", "rank": 1, "label": 1}
    match |= {"expmass": MASS, "calcmass": MASS, "charge": 2, "isotope_error": 0.0, "rt": 20.5, "matched_peaks": 2}
    match |= {"sage_discriminant_score": 1.0, "spectrum_q": 0.001, "peptide_q": 0.002}
    changes = [
        {"sage_discriminant_score": 0.5},
        {"expmass": MASS + 1.00335, "isotope_error": 1.00335},
        {"rank": 2, "sage_discriminant_score": 2.0},
        {"label": -1, "peptide": "VAGFLWDEK"},
        {"peptide_q": 0.5, "peptide": "GVAFLWDEK"},
        {"filename": "b.mzML"},
    ]
    results = pd.DataFrame({"psm_id": number, **match, **change} for number, change in enumerate(changes))
    fragments = pd.DataFrame(
        {
            "psm_id": number,
            "fragment_type": "y",
            "fragment_ordinals": ordinal,
            "fragment_charge": charge,
            "fragment_mz_experimental": fast_mass(PEPTIDE[-ordinal:], "y", charge),
            "fragment_intensity": 300.0 if (number, ordinal) == (1, 5) else 100.0,
        }
        for ordinal, charge in ((3, 1), (5, 2))
        for number in reversed(range(len(changes)))
    )
    return results, fragments


def saved(folder, results, fragments):
    return write(folder / "results.sage.tsv", results), write(folder / "matched_fragments.sage.tsv", fragments)


def zipped(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            archive.writestr(f"out/{file.name}.gz", gzip.compress(file.read_bytes()))
    return path


def test_the_real_match(repo):
    repo.upload(real("dda/sage"), **MOUSE, max_q=1)
    row = repo.sql("SELECT * FROM precursors").iloc[0]
    assert (row.peptidoform, row.charge, row.proteins) == ("LQSRPAAPPAPGPGQLTLR", 3, "Q99536")
    assert [row.fragment_sum, row.rt_min, row.precursor_mz] == pytest.approx([72609170, 108.2854, 643.03444])
    intensities = repo.sql("SELECT ion, intensity FROM fragments").set_index("ion")["intensity"]
    assert (len(intensities), intensities["y9"]) == (22, 15733808)


@pytest.mark.parametrize("given", ["results", "fragments", "both", "folder", "zip", "parquet", "renamed"])
def test_however_the_two_files_are_given(repo, tmp_path, given):
    folder = tmp_path / "out"
    folder.mkdir()
    results, fragments = search()
    files = saved(folder, results, fragments)
    paths = {"results": files[:1], "fragments": files[1:], "both": files[::-1]}.get(given, [folder])
    if given == "zip":
        paths = [zipped(tmp_path / "a.zip", files)]
    elif given == "renamed":
        paths = [file.rename(folder / f"{number}.txt") for number, file in enumerate(files)]
    elif given == "parquet":
        results["is_decoy"] = results.pop("label") < 0
        results.to_parquet(folder / "results.sage.parquet")
        fragments.to_parquet(folder / "matched_fragments.sage.parquet")
        paths = [folder / "matched_fragments.sage.parquet"]
    summary = repo.upload(*paths, **MOUSE)
    assert summary[["software", "n_precursors", "n_decoys"]].values.tolist() == [["Sage", 1, 1], ["Sage", 1, 0]]
    assert repo.sql(SQL).values.tolist() == EXPECTED
    assert repo.sql("SELECT precursor_mz FROM precursors")["precursor_mz"].tolist() == pytest.approx(
        [MASS / 2 + 1.007276] * 2
    )


def test_on_workers_and_on_a_cluster(loaded, tmp_path):
    results, fragments = search()
    files_by_run = {}
    for run in "ab":
        (tmp_path / run).mkdir()
        files_by_run[run] = saved(tmp_path / run, results[results["filename"].str.startswith(run)], fragments)
    with zipfile.ZipFile(tmp_path / "outer.zip", "w") as archive:  # what is unpacked here must be sent along
        archive.write(zipped(tmp_path / "inner.zip", files_by_run["b"]), "inner.zip")
    paths = (tmp_path / "a" / "results.sage.tsv", tmp_path / "outer.zip")
    assert loaded(*paths, **MOUSE, jobs=2).sql(SQL).values.tolist() == EXPECTED
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        assert loaded(*paths, **MOUSE, scheduler=cluster.scheduler_address).sql(SQL).values.tolist() == EXPECTED


def test_refusals(repo, tmp_path):
    results, fragments = search()
    for tables, message in [
        ((results, fragments[fragments["psm_id"] != 5]), "row 7, column 'psm_id'.*cut short, or from another search"),
        ((pd.concat([results, results]), fragments), "occurs twice"),
        ((results, fragments.assign(fragment_intensity="high")), r"matched_fragments\.sage\.tsv, row 2"),
        ((results, fragments.drop(columns="fragment_intensity")), "lacks: intensity"),
    ]:
        with pytest.raises(ionrepo.InputError, match=message):
            repo.upload(saved(tmp_path, *tables)[0], **MOUSE)

    results_file, fragments_file = saved(tmp_path, results, fragments)
    results_file.unlink()
    with pytest.raises(ionrepo.InputError, match=r"peptides are in results\.sage"):
        repo.upload(fragments_file, **MOUSE)

    results_file, fragments_file = saved(tmp_path, results, fragments)
    fragments_file.unlink()
    with pytest.raises(ionrepo.InputError, match=r"Sage result.*--annotate-matches"):
        repo.upload(results_file, **MOUSE)

    with pytest.warns(ionrepo.IonrepoWarning, match="another number of fragments"):
        repo.upload(*saved(tmp_path, results, fragments[:-1]), **MOUSE)
