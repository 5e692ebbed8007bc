"""What the releases made and promised, in today's ionrepo."""

import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psycopg
import pytest

import ionrepo
from ionrepo.access import accounts
from ionrepo.database.location import Location
from ionrepo.schema import versions
from ionrepo.schema.runtime.errors import collecting_warnings
from support.interface import interface
from support.release import FIRST_RELEASE, PASSWORD, RELEASES, rows_of
from support.tables import MOUSE, study, write
from support.web import client_of

OWN_VIEW = "CREATE VIEW public.mine AS SELECT run, sum(intensity) FROM ionrepo.fragments JOIN ionrepo.runs USING (run) GROUP BY run"
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.format)
each_older_release = pytest.mark.parametrize(
    "release",
    [release for release in RELEASES if release.format != versions.known_versions()[-1]],
    ids=lambda release: release.format,
)


def assert_holds_what_the_release_showed(repo, release):
    def sorted_table(rows, columns):
        cells = [[json.dumps(row[c]) if isinstance(row[c], dict | list) else row[c] for c in columns] for row in rows]
        frame = pd.DataFrame(cells, columns=columns)
        floats = list(frame.select_dtypes("float"))  # last, as sums may be taken in another order
        return frame.sort_values([name for name in columns if name not in floats] + floats, ignore_index=True)

    for view, released in release.answers().items():
        now, then = (sorted_table(rows, list(released[0])) for rows in (rows_of(repo, view), released))
        if view == "ion_maps" and release == FIRST_RELEASE:
            # Other runs and a FASTA can now show a peptide to be shared.
            now, then = (
                table.drop(columns="is_proteotypic").sort_values(list(table.columns[:6]), ignore_index=True)
                for table in (now, then)
            )
            # The release took medians across scales of time.
            query = """SELECT peptidoform FROM precursors JOIN runs USING (run_id) WHERE rt_std IS NOT NULL
                       GROUP BY 1 HAVING count(DISTINCT runs.rt_scale) > 1"""
            is_mixed = now["peptidoform"].isin(repo.sql(query)["peptidoform"])
            assert is_mixed.mean() < 0.1
            for table in (now, then):
                table.loc[is_mixed, ["rt_std", "rt_std_sd"]] = None
        pd.testing.assert_frame_equal(now, then, rtol=1e-9, atol=0, obj=view)
    assert repo.users()[["name", "role"]].values.tolist() == [["ann", "admin"], ["bob", "uploader"]]
    with repo._session() as db:
        assert accounts.sign_in(db, "ann", PASSWORD)
        assert db.execute("SELECT uploaded_by, status FROM upload_job").fetchall() == [("bob", "done")]


@each_release
def test_no_released_command_method_column_or_route_has_gone(release, repo, tmp_path):
    with client_of(repo, tmp_path) as client:
        today = set(interface(repo, client.app))
    assert [line for line in release.interface() if line not in today] == []


@each_release
def test_a_releases_backup_restores_and_takes_more_runs(release, repo, tmp_path):
    repo.restore(release.backup)
    assert_holds_what_the_release_showed(repo, release)
    assert set(repo.upload(write(tmp_path / "new.tsv", study(7)), **MOUSE)["status"]) == {"loaded"}


@each_older_release
def test_a_server_waits_for_db_upgrade_and_keeps_users_own_views(release, new_database):
    url = new_database(empty=True)
    release.set_up(url)
    with psycopg.connect(url, autocommit=True) as db:
        db.execute(OWN_VIEW)
        before = dict(db.execute("SELECT * FROM mine").fetchall())
        with pytest.raises(ionrepo.DatabaseError, match=r"older ionrepo.*upgrade=True"):
            ionrepo.connect(url)
        assert versions.stored_version(db) == release.format
        with ionrepo.connect(url, upgrade=True) as repo:
            assert_holds_what_the_release_showed(repo, release)
        assert dict(db.execute("SELECT * FROM mine").fetchall()) == pytest.approx(before)


@each_older_release
def test_a_folder_upgrades_itself_once_and_only_after_its_backup(release, tmp_path):
    def connect(_):
        with collecting_warnings() as said, ionrepo.connect(tmp_path) as repo:
            return len(repo.runs()), said

    location = Location(tmp_path)
    try:
        with location.connect() as db:
            release.set_up(location.url)
            (tmp_path / "backups").touch()  # in the way of the folder
            with pytest.raises(ionrepo.DatabaseError, match=r"backup.*Nothing was changed"):
                ionrepo.connect(tmp_path)
            assert versions.stored_version(db) == release.format
        (tmp_path / "backups").unlink()
        with ThreadPoolExecutor() as pool:
            counts, said = zip(*pool.map(connect, range(3)), strict=True)
        assert set(counts) == {len(release.answers()["runs"])}
        (file,) = (tmp_path / "backups").iterdir()
        expected = [True, False] if release == FIRST_RELEASE else [True]  # the second is of its missing q-values
        assert [str(file) in message for messages in said for message in messages] == expected
        with zipfile.ZipFile(file) as made, zipfile.ZipFile(release.backup) as released:
            assert json.loads(made.read("ionrepo_backup.json"))["format"] == release.format
            for name in set(released.namelist()) - {"ionrepo_backup.json"}:
                assert sorted(made.read(name).splitlines()) == sorted(released.read(name).splitlines()), name
        with ionrepo.connect(tmp_path) as repo:
            assert_holds_what_the_release_showed(repo, release)
    finally:
        location.close()


@each_release
def test_a_releases_database_opens_with_all_that_it_held(release, new_database):
    url = new_database(empty=True)
    release.set_up(url)
    with ionrepo.connect(url, upgrade=True) as repo:
        assert_holds_what_the_release_showed(repo, release)
        if release != FIRST_RELEASE:
            assert repo.notes()["note"].tolist() == ["column changed"]
            assert repo.guide_sets()["n_runs"].tolist() == [6]
