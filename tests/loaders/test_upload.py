"""An upload stores whole runs once, whatever their order and packing, and explains what it refuses."""

import gzip
import hashlib
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

import ionrepo
from ionrepo.loaders.reading import files
from ionrepo.loaders.runs import spool
from ionrepo.loaders.tables import text
from support import command
from support.tables import MOUSE, assert_same_content, content, spectrum, study, write


@pytest.fixture
def report(tmp_path):
    return write(tmp_path / "study.tsv", study())


def test_worked_example_through_the_views(repo, tmp_path):
    proteotypic = {"A": {"AAAK": 100, "AADK": 80, "AAEK": 60}, "B": {"GGAK": 30, "GGDK": 20, "GGEK": 10}}
    rows = []
    for protein, intensities in proteotypic.items():
        for peptide, intensity in intensities.items():
            rows += spectrum(protein=protein, peptide=peptide, ions={"y3": intensity})
    rows += [
        *spectrum(protein="B;A", charge=2, ions={"y3": 120, "b2": 30}),
        *spectrum(protein="A;B", charge=3, ions={"y3": 50}),
    ]
    repo.upload(write(tmp_path / "example.csv", rows), **MOUSE, standard=("b", 60))
    proteins = repo.sql("SELECT hi3, molar_fraction, amount_fmol, n_peptides FROM proteins ORDER BY protein_group")
    assert proteins.values.ravel() == pytest.approx([113.333, 0.7907, 226.667, 4, 30, 0.2093, 60, 4], abs=5e-4)
    shared = repo.sql(
        "SELECT intensity, segmented_intensity, p1 FROM peptides WHERE NOT is_proteotypic ORDER BY protein_group"
    )
    assert shared.values.ravel() == pytest.approx([200, 160, 0.4, 200, 40, 0.4])


@pytest.mark.parametrize(
    "total",
    [
        "SELECT sum(f2) FROM fragments GROUP BY run, peptidoform, charge",
        "SELECT sum(p1) FROM peptides GROUP BY run, protein_group",
        "SELECT sum(molar_fraction) FROM proteins GROUP BY run",
        "SELECT sum(segmented_intensity) / max(intensity) FROM peptides GROUP BY run, peptidoform",
    ],
)
@pytest.mark.parametrize("source", ["demo", "timstof"])
def test_shares_sum_to_one(request, source, total):
    repo = request.getfixturevalue(source)
    sums = (repo[0] if source == "demo" else repo).sql(total).iloc[:, 0]
    assert len(sums) >= 3
    assert (sums - 1).abs().max() < 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_order_of_rows_and_size_of_blocks_change_nothing(loaded, tmp_path, monkeypatch, seed):
    rows = study(seed)
    expected = content(loaded(write(tmp_path / "a.tsv", rows), **MOUSE))
    monkeypatch.setattr(text, "_BLOCK_BYTES", 3000)
    monkeypatch.setattr(spool, "_BUFFER_BYTES", 20_000)
    monkeypatch.setattr(files, "_BATCH_BYTES", 1)
    shuffled = write(tmp_path / "b.tsv", rows.sample(frac=1, random_state=seed))
    assert_same_content(expected, content(loaded(shuffled, **MOUSE)))


def test_the_same_content_again_changes_nothing(repo, report, tmp_path):
    repo.upload(report, **MOUSE)
    before = repo.runs()
    assert before["source_sha256"][0] == hashlib.sha256(report.read_bytes()).hexdigest()
    with zipfile.ZipFile(tmp_path / "again.zip", "w") as archive:
        archive.writestr("deep/er/other.dat", gzip.compress(study()[::-1].to_csv().encode()))
    assert set(repo.upload(tmp_path / "again.zip", **MOUSE, replace=True)["status"]) == {"unchanged"}
    assert repo.runs().equals(before)


@pytest.mark.parametrize(
    ("seed", "change", "named"),
    [(1, {}, "content"), (0, {"tissue": "brain"}, "tissue"), (0, {"standard": "P1=5"}, "settings")],
)
def test_a_different_run_of_the_same_name_needs_replace(repo, loaded, report, tmp_path, seed, change, named):
    repo.upload(report, **MOUSE)
    before = content(repo)
    other = write(tmp_path / "other.tsv", study(seed))
    new = write(tmp_path / "new.tsv", study(runs=["new"]))
    with pytest.raises(ionrepo.ConflictError, match=f"(?s)r1 .* differs in: {named}.*`replace`"):
        repo.upload(new, other, **MOUSE | change)
    assert_same_content(before, content(repo))
    assert set(repo.upload(other, **MOUSE | change, replace=True)["status"]) == {"replaced"}
    assert_same_content(content(loaded(other, **MOUSE | change)), content(repo), ignoring=["rt_std", "rt_residual"])


def test_one_name_in_two_files_is_refused_before_anything_is_written(repo, report, tmp_path):
    other = write(tmp_path / "other.tsv", study(1))
    with pytest.raises(ionrepo.InputError, match=r"(?s)r1: .*study\.tsv.*other\.tsv.*`prefix`"):
        repo.upload(report, other, **MOUSE)
    assert repo.runs().empty
    repo.upload(report, **MOUSE)
    assert repo.upload(other, **MOUSE, prefix="b_")["run"].tolist() == ["b_r1", "b_r2", "b_r3"]


def test_a_dry_run_stores_nothing(repo, report):
    summary = repo.upload(report, **MOUSE, dry_run=True)
    assert summary[["status", "n_precursors"]].values.tolist() == [["would load", 40]] * 3
    assert repo.runs().empty


def test_remove_takes_runs_out_whole(repo, report, tmp_path):
    repo.upload(report, **MOUSE)
    before = content(repo)
    more = study(1, runs=["x1", "x2", "x3"])
    repo.upload(write(tmp_path / "more.tsv", more.assign(decoy=more.index < 99)), **MOUSE)
    with pytest.raises(ionrepo.NotFoundError, match="Did you mean"):
        repo.remove(["x1", "X2"])
    assert repo.remove("x1")["run"].tolist() == ["x1"]
    assert repo.remove(experiment="more")["run"].tolist() == ["x2", "x3"]
    assert_same_content(before, content(repo))
    for table in ("observation", "side_observation", "peptide_amount", "protein_amount", "alignment"):
        assert repo.sql(f"SELECT 1 FROM ionrepo_store.{table} WHERE run_id NOT IN (SELECT run_id FROM runs)").empty


def test_a_killed_upload_leaves_no_part_of_a_run_and_can_be_repeated(repo, loaded, report, tmp_path):
    repo.upload(write(tmp_path / "first.tsv", study().query("run == 'r1'")), **MOUSE, experiment=report.stem)
    before = content(repo)
    with psycopg.connect(repo.url) as blocker:
        blocker.execute("LOCK ionrepo_store.chromatography IN SHARE MODE")  # written after the observations
        process = command.start("upload", report, "--organism", "mouse", "--tissue", "liver", "--db", repo.url)
        while repo.sql("SELECT 1 FROM pg_locks WHERE NOT granted").empty:
            assert process.poll() is None, process.communicate()
            time.sleep(0.05)
        process.kill()
        process.communicate()
    assert_same_content(before, content(repo))
    assert repo.upload(report, **MOUSE)["status"].tolist() == ["unchanged", "loaded", "loaded"]
    assert_same_content(content(loaded(report, **MOUSE)), content(repo))


def test_uploads_at_once_store_each_run_once(repo, loaded, report):
    def upload(_):
        with ionrepo.connect(repo.url) as uploader:
            return uploader.upload(report, **MOUSE)["status"].tolist()

    with ThreadPoolExecutor(4) as pool:
        statuses = [status for of_upload in pool.map(upload, range(4)) for status in of_upload]
    assert (statuses.count("loaded"), statuses.count("unchanged")) == (3, 9)
    assert_same_content(content(loaded(report, **MOUSE)), content(repo))


@pytest.mark.parametrize(
    ("organism", "tissue"), [("Mouse", "LIVER"), ("mus musculus", "BTO:0000759"), (10090, "bto_0000759")]
)
def test_organism_and_tissue_by_name_synonym_or_identifier(repo, report, organism, tissue):
    repo.upload(report, organism=organism, tissue=tissue)
    assert repo.runs().loc[0, ["organism", "taxon_id", "tissue", "tissue_id"]].tolist() == [
        "Mus musculus",
        10090,
        "liver",
        "BTO:0000759",
    ]


def test_an_identifier_beyond_the_starter_table_is_taken_with_a_warning(repo, report):
    with pytest.warns(ionrepo.IonrepoWarning, match="NCBITaxon:424242"):
        repo.upload(report, organism="424242", tissue="unknown")
    assert len(repo.runs(organism=424242, tissue="unknown")) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"organism": None}, "needs `organism`,"),
        ({"tissue": None}, "needs `tissue`,"),
        ({"tissue": "livre"}, "Did you mean 'liver'"),
        ({"standard": "P1"}, "P00924=50"),
        ({"standard": "P1=-5"}, "P00924=50"),
        ({"standard": "P99=5"}, "P99 has no amount"),
        ({"max_q": 5}, "from 0 to 1.*not 5"),
    ],
)
def test_wrong_options_are_explained(repo, report, options, message):
    with pytest.raises(ionrepo.InputError, match=message):
        repo.upload(report, **MOUSE | options)
    assert repo.runs().empty


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"intensity": -1}, "row 3, column 'intensity': '-1' is negative"),
        ({"intensity": "many"}, "row 3, column 'intensity': 'many' is not a number"),
        ({"intensity": "inf"}, "row 3, column 'intensity'"),
        ({"charge": 2.5}, "row 3, column 'charge'"),
        ({"run": ""}, "row 3, column 'run'"),
        ({"peptide": "PEP[x"}, "row 3, column 'peptide'.*bracket"),
        ({"ion": "q7"}, "row 3, column 'ion'"),
        ({"ion": "y9"}, "row 3: the ion y9 is longer"),
        ({"ion": "y3", "intensity": 5}, "rows 2 and 3, column 'ion'"),
        ({"ms1_intensity": 99}, "row 3, column 'ms1_intensity'"),
        ({"decoy": "perhaps"}, "row 3, column 'decoy'"),
    ],
)
def test_a_bad_value_is_named_and_nothing_is_stored(repo, report, tmp_path, change, message):
    first, second = spectrum("x", ions={"y3": 1, "y4": 2}, ms1_intensity=9, decoy=0)
    with pytest.raises(ionrepo.InputError, match=rf"bad\.tsv, {message}"):
        repo.upload(report, write(tmp_path / "bad.tsv", [first, second | change]), **MOUSE)
    assert repo.runs().empty
