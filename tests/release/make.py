"""Makes a release's folder beside it: a small simulated repository, as that release stored and showed it.

The folders stand for users' repositories, so one is never made again with a later ionrepo. For a new release, add it to
`support.release.RELEASES`, let `fill` put something into its new tables, and run this with that release's Python:

    PYTHONPATH=tests python tests/release/make.py

The files in inputs/ are simulated, and serve every release.
"""

import contextlib
import json
import os
import shutil
import tempfile
import zipfile
from importlib.resources import files
from pathlib import Path

import psycopg

import ionrepo
from ionrepo.loaders.store import pools
from ionrepo.schema import versions
from support.interface import interface
from support.release import INPUTS, PASSWORD, RELEASES, UPLOADS, rows_of
from support.web import client_of, finished


def fill(repo, scratch):
    """Put something into every table, and return the release's interface."""
    repo.reference_load("simulated.fasta", "simulated_complexes.tsv", "pathways.gmt")
    repo.reference_load("contaminants.fasta", contaminants=True)
    for file, options in UPLOADS.items():
        if file != "web.tsv":
            repo.upload(file, **options)
    watched = scratch / "watched"
    watched.mkdir()
    shutil.copy("watched.tsv", watched)
    repo.watch(watched, organism="mouse", tissue="heart", instrument="Sim 1", settle=0, once=True)
    repo.curate()
    repo.add_guide_set(experiment="replicates")
    repo.add_note("column changed", date="2024-03-25 14:30", instrument="Sim 1")
    repo.add_user("ann", PASSWORD, role="admin")
    repo.add_user("bob", PASSWORD, role="uploader")
    signed = {"headers": {"Authorization": f"Bearer {repo.add_token('bob', label='robot')}"}}
    with client_of(repo, scratch) as client:
        sent = {"files": ("web.tsv", Path("web.tsv").read_bytes())}
        job = finished(client, client.post("/api/v1/uploads", files=sent, data=UPLOADS["web.tsv"], **signed), **signed)
        assert job["status"] == "done", job
        lines = interface(repo, client.app)
    with psycopg.connect(repo.url) as db:  # no path of this machine
        db.execute("UPDATE ionrepo_store.upload_job SET folder = 'uploads/upload-1'")
        db.execute(
            "UPDATE ionrepo_store.watched_file SET path = replace(path, %(scratch)s, ''), "
            "search = replace(search, %(scratch)s, '')",
            {"scratch": str(scratch)},
        )
    return lines


def keep(repo, release):
    repo.backup(release.backup)
    with zipfile.ZipFile(release.backup) as backup:
        tables = json.loads(backup.read("ionrepo_backup.json"))["tables"]
    assert [name for name, table in tables.items() if not table["rows"]] == []
    with zipfile.ZipFile(release.folder / "views.zip", "w", zipfile.ZIP_DEFLATED) as views:
        for file in sorted(Path(str(files("ionrepo.schema") / "views")).glob("*.sql")):
            views.writestr(file.name, file.read_bytes())
        for view in repo.sql("SELECT viewname::text FROM pg_views WHERE schemaname = 'ionrepo'")["viewname"]:
            rows = rows_of(repo, view)
            assert rows, view
            views.writestr(f"{view}.json", json.dumps(rows))


if __name__ == "__main__":
    release = RELEASES[-1]
    assert versions.known_versions()[-1] == release.format, "This is not the release."
    release.folder.mkdir()
    os.environ["LOGNAME"] = "simulated"
    pools.ALWAYS_LEARNED = 100  # only a large study keeps its peptides' responses, so here a small one counts as large
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(INPUTS),
        ionrepo.connect(Path(folder) / "db") as opened,
    ):
        lines = fill(opened, Path(folder))
        keep(opened, release)
    (release.folder / "interface.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
