import json
import zipfile

import pandas as pd
import psycopg
import pytest

import ionrepo
from ionrepo.database.location import Location
from ionrepo.demo.simulate import simulate_study
from ionrepo.schema import versions
from support import command as cli
from support.release import FIRST_RELEASE
from support.servers import system_server
from support.tables import MOUSE, study, write


def every_view(repo):
    views = repo.sql("SELECT viewname::text FROM pg_views WHERE schemaname = 'ionrepo'")["viewname"]
    return {view: repo.sql(f'SELECT * FROM {view} v ORDER BY v::text COLLATE "C"') for view in views}


@pytest.fixture
def backed_up(repo, tmp_path):
    """A repository of six runs, whose names need escaping in COPY and which hold one outlier; and its backup."""
    rows = study(runs=[f"r\\{n} é" for n in range(6)])
    rows.loc[0, "intensity"] *= 9
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    repo.backup(tmp_path / "b.zip")
    return repo, tmp_path / "b.zip"


def put_rows_in_every_view(repo, folder):
    simulated = simulate_study(folder / "study", n_proteins=12, replicates=1, tissues=1)
    repo.upload([run.path for run in simulated.runs[:2]], organism="rat", tissue="brain", standard="SIM-STD=50")
    repo.reference_load(simulated.reference_files)
    (folder / "p.gmt").write_text("Way\tR-HSA-1\tAA\tBB\n")
    repo.reference_load(folder / "p.gmt")
    repo.export_library(folder / "l.msp")
    repo.upload(folder / "l.msp", library=True)
    repo.curate()
    repo.upload(write(folder / "guides.tsv", study(runs="abcde", n_proteins=2)), **MOUSE, prefix="guide_")
    repo.add_guide_set("guide_*")
    repo.add_note("column changed")
    repo.edit(["guide_a", "guide_b"], condition="early")
    repo.edit(["guide_c", "guide_d"], condition="late")
    repo.compare("late", "early", save="drift")


def assert_same_view(view, restored, original):
    if view == "ion_maps":  # its sums may be taken in another order
        key = ["protein_group", "peptidoform", "charge", "ion"]
        restored = restored.sort_values(key, ignore_index=True)
        original = original.sort_values(key, ignore_index=True)
        pd.testing.assert_frame_equal(restored, original, rtol=1e-9)
    else:
        pd.testing.assert_frame_equal(restored, original, check_exact=True, check_dtype=False, obj=view)


def test_every_view_is_the_same_on_an_older_server(backed_up, tmp_path, open_folder):
    repo, file = backed_up
    put_rows_in_every_view(repo, tmp_path)
    repo.add_user("ann", "correct horse")
    before = every_view(repo)
    assert [view for view, table in before.items() if table.empty] == ["outdated"]
    cli.run("db", "backup", file, "--db", repo.url)
    with system_server(open_folder) as url:
        cli.run("db", "restore", file, "--db", url)
        with ionrepo.connect(url) as restored:
            after = every_view(restored)
            assert after.keys() == before.keys()
            for view in before:
                assert_same_view(view, after[view], before[view])
            assert restored.users()["name"].tolist() == ["ann"]
            # New keys go on after the restored ones.
            assert set(restored.upload(write(tmp_path / "c.tsv", study(7)), **MOUSE)["status"]) == {"loaded"}
            with psycopg.connect(restored.add_reader("analyst")) as reader:
                assert reader.execute("SELECT count(*) FROM ion_maps WHERE protein_group = 'P1'").fetchone()[0] > 0


def test_a_refused_restore_changes_nothing(backed_up, new_database, tmp_path):
    repo, file = backed_up
    with pytest.raises(ionrepo.InputError, match="not empty"):
        repo.restore(file)
    assert len(repo.runs()) == 6

    def backup_with_changed(member, change):
        with zipfile.ZipFile(file) as source, zipfile.ZipFile(tmp_path / "c.zip", "w") as target:
            for name in source.namelist():
                content = source.read(name)
                target.writestr(name, change(content) if name == member else content)
        return tmp_path / "c.zip"

    def without_first_row(rows):
        return rows.split(b"\n", 1)[1]

    def with_newer_format(manifest):
        return json.dumps(json.loads(manifest) | {"format": "9999"})

    with ionrepo.connect(new_database()) as empty:
        with pytest.raises(ionrepo.InputError, match="damaged"):
            empty.restore(backup_with_changed("observation.tsv", without_first_row))
        with pytest.raises(ionrepo.InputError, match="newer"):
            empty.restore(backup_with_changed("ionrepo_backup.json", with_newer_format))
        with pytest.raises(ionrepo.InputError, match="no ionrepo backup"):
            empty.restore(tmp_path / "a.tsv")
        assert empty.runs(tissue="liver").empty


def test_an_upgrade_backs_up_first_and_that_backup_restores(repo, tmp_path):
    location = Location(tmp_path / "old")
    versions.migrate(location.connect(), "0001")
    with location.connect() as db:
        db.execute("INSERT INTO protein (accession, is_contaminant) VALUES ('P1', true)")
    assert "backed up" in cli.run("db", "upgrade", "--db", tmp_path / "old").stderr
    location.close()
    (file,) = (tmp_path / "old" / "backups").iterdir()
    repo.restore(file)
    assert repo.sql("SELECT accession FROM protein_entries")["accession"].tolist() == ["P1"]


def test_a_pattern_names_a_backup_if_it_matches_one(repo, tmp_path):
    for name in ("monday.zip", "tuesday.zip"):
        (tmp_path / name).write_bytes(FIRST_RELEASE.backup.read_bytes())
    with pytest.raises(ionrepo.InputError, match="must be one file"):
        repo.restore(tmp_path / "*.zip")
    repo.restore(tmp_path / "mon*.zip")
    assert len(repo.runs()) == len(FIRST_RELEASE.answers()["runs"])
