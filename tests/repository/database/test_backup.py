import json
import zipfile

import pandas as pd
import psycopg
import pytest

import ionrepo
from ionrepo.database.location import Location
from ionrepo.schema import versions
from support import command as cli
from support.servers import system_server
from support.tables import MOUSE, study, write


def every_view(repo):
    views = repo.sql("SELECT viewname::text FROM pg_views WHERE schemaname = 'ionrepo'")["viewname"]
    return {view: repo.sql(f'SELECT * FROM {view} v ORDER BY v::text COLLATE "C"') for view in views}


@pytest.fixture
def backed_up(repo, tmp_path):
    rows = study(runs=[f"r\\{n} é" for n in range(6)])
    rows.loc[0, "intensity"] *= 9
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    repo.backup(tmp_path / "b.zip")
    return repo, tmp_path / "b.zip"


def test_every_view_is_the_same_on_an_older_server(backed_up, tmp_path, open_folder):
    repo, file = backed_up
    repo.upload(
        [run.path for run in demo_files(tmp_path).runs[:2]], organism="rat", tissue="brain", standard="SIM-STD=50"
    )
    repo.reference_load(tmp_path / "study" / "reference")
    (tmp_path / "p.gmt").write_text("Way\tR-HSA-1\tAA\tBB\n")
    repo.reference_load(tmp_path / "p.gmt")
    repo.export_library(tmp_path / "l.msp")
    repo.upload(tmp_path / "l.msp", library=True)
    repo.curate()
    repo.add_user("ann", "correct horse")
    repo.upload(write(tmp_path / "guides.tsv", study(runs="abcde", n_proteins=2)), **MOUSE, prefix="guide_")
    repo.add_guide_set("guide_*")
    repo.add_note("column changed")
    before = every_view(repo)
    assert [view for view, table in before.items() if table.empty] == []
    cli.run("db", "backup", file, "--db", repo.url)
    with system_server(open_folder) as url:
        cli.run("db", "restore", file, "--db", url)
        with ionrepo.connect(url) as restored:
            for view, table in every_view(restored).items():
                if view == "ion_maps":  # its sums may be taken in another order
                    key = ["protein_group", "peptidoform", "charge", "ion"]
                    pd.testing.assert_frame_equal(
                        *(own.sort_values(key, ignore_index=True) for own in (table, before[view])), rtol=1e-9
                    )
                else:
                    pd.testing.assert_frame_equal(table, before[view], check_exact=True, check_dtype=False, obj=view)
            assert restored.users()["name"].tolist() == ["ann"]
            restored.upload(write(tmp_path / "c.tsv", study(7)), **MOUSE)  # its keys go on where they stood
            with psycopg.connect(restored.add_reader("analyst")) as reader:
                assert reader.execute("SELECT count(*) FROM ion_maps WHERE protein_group = 'P1'").fetchone()[0] > 0


def demo_files(folder):
    from ionrepo.demo.simulate import simulate_study

    return simulate_study(folder / "study", n_proteins=12, replicates=1, tissues=1)


def test_a_refused_restore_changes_nothing(backed_up, new_database, tmp_path):
    repo, file = backed_up
    with pytest.raises(ionrepo.InputError, match="not empty"):
        repo.restore(file)
    assert len(repo.runs()) == 6

    def changed(member, change):
        with zipfile.ZipFile(file) as source, zipfile.ZipFile(tmp_path / "c.zip", "w") as target:
            for name in source.namelist():
                target.writestr(name, change(source.read(name)) if name == member else source.read(name))
        return tmp_path / "c.zip"

    with ionrepo.connect(new_database()) as empty:
        with pytest.raises(ionrepo.InputError, match="damaged"):
            empty.restore(changed("observation.tsv", lambda rows: rows.split(b"\n", 1)[1]))
        with pytest.raises(ionrepo.InputError, match="newer"):
            empty.restore(
                changed("ionrepo_backup.json", lambda text: json.dumps(json.loads(text) | {"format": "9999"}))
            )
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
