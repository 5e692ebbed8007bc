"""Kills, a full disk and crowds. IONREPO_FAULT_MOMENTS sets how often the uploader, and the server, is killed."""

import os
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

import ionrepo
from support import command
from support.servers import kill_embedded_server
from support.tables import MOUSE, assert_same_content, content, study, write

MOMENTS = int(os.environ.get("IONREPO_FAULT_MOMENTS", "2"))
RUNS = [f"r{number}" for number in range(8)]
UPLOAD = ("--organism", "mouse", "--tissue", "liver")
# The command, with a batch for each run and a pause in each transaction, so that a kill finds several at work.
SLOWLY_RUN_BY_RUN = """
import time
from ionrepo import cli
from ionrepo.loaders.reading import files
from ionrepo.loaders.store import rows
files._BATCH_BYTES, write_amounts = 1, rows.write_amounts
rows.write_amounts = lambda *arguments, **ids: (time.sleep(0.2), write_amounts(*arguments, **ids))
cli.main()
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return write(tmp_path_factory.mktemp("faults") / "report.tsv", study(runs=RUNS, n_proteins=30))


@pytest.fixture(scope="module")
def clean(loaded, report):
    """The views' rows after an upload that nothing disturbed."""
    return content(loaded(report, **MOUSE))


def assert_whole_or_absent(repo, clean):
    """Check that each run is stored completely or not at all, and return how many are stored."""
    stored = set(repo.runs()["run"])
    for view, table in content(repo).items():
        table = table.loc[:, ~table.columns.str.startswith("profile_")]  # these follow when all runs are there
        expected = clean[view].loc[clean[view]["run"].isin(stored), table.columns]
        assert table.astype(object).equals(expected.reset_index(drop=True).astype(object)), view
    orphans = "SELECT 1 FROM ionrepo_store.{} WHERE run_id NOT IN (SELECT run_id FROM runs)"
    assert all(repo.sql(orphans.format(table)).empty for table in ("observation", "peptide_amount", "protein_amount"))
    return len(stored)


def start_slow_upload(report, folder):
    arguments = ["upload", report, *UPLOAD, "--jobs", "2", "--db", folder]
    return subprocess.Popen(
        [sys.executable, "-c", SLOWLY_RUN_BY_RUN, *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )


def wait_until_writing(repo, uploader, *, after_n_runs):
    is_writing = "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND (SELECT count(*) FROM runs) >= %s"
    while repo.sql(is_writing, [after_n_runs]).empty:
        assert uploader.poll() is None, uploader.communicate()


@pytest.mark.parametrize("victim", ["uploader", "server"])
def test_kill_at_seeded_moments(victim, report, clean, tmp_path):
    folder = tmp_path / "db"
    moments = random.Random(victim)
    n_stored_at_kills = []
    with ionrepo.connect(folder) as repo:
        for _ in range(MOMENTS):
            uploader = start_slow_upload(report, folder)
            wait_until_writing(repo, uploader, after_n_runs=moments.randrange(len(RUNS) - 4))
            time.sleep(moments.uniform(0, 0.25))
            if victim == "uploader":
                uploader.kill()
            else:
                kill_embedded_server(folder)
            _, stderr = uploader.communicate()
            assert "Traceback" not in stderr
            with ionrepo.connect(folder) as again:
                n_stored_at_kills.append(assert_whole_or_absent(again, clean))
                again.upload(report, **MOUSE)
                assert_same_content(clean, content(again))
                again.remove(RUNS)
            with suppress(ionrepo.DatabaseError):
                repo.runs()  # notices that its connection is lost, so that the next question connects again
    assert min(n_stored_at_kills) < len(RUNS), "every kill came after the upload had ended"


@pytest.fixture
def small_disk(open_folder):
    try:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=200m,mode=755", "tmpfs", open_folder], check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this account cannot mount a small file system")
    yield open_folder
    subprocess.run(["umount", "--lazy", open_folder], check=True)


@pytest.mark.parametrize("full", ["database", "temporary files"])
def test_a_full_disk(full, small_disk, report, clean, tmp_path):
    folder = (small_disk if full == "database" else tmp_path) / "db"
    environment = os.environ | ({} if full == "database" else {"TMPDIR": str(small_disk)})
    with ionrepo.connect(folder):
        bytes_left = 500_000 if full == "database" else 50_000
        (small_disk / "filler").write_bytes(bytes(psutil.disk_usage(str(small_disk)).free - bytes_left))
        upload = command.run_as_process("upload", report, *UPLOAD, "--db", folder, status=1, env=environment)
        assert "disk is full" in upload.stderr
        (small_disk / "filler").unlink()
        with ionrepo.connect(folder) as repo:
            assert assert_whole_or_absent(repo, clean) < len(RUNS)
            repo.upload(report, **MOUSE)
            assert_same_content(clean, content(repo))


def test_eight_uploads_with_readers_and_a_removal(repo, report, clean, tmp_path):
    rows = study(runs=RUNS, n_proteins=30)
    repo.upload(write(tmp_path / "old.tsv", study(runs=["old"], n_proteins=30)), **MOUSE)

    def call(method, *arguments, **options):
        with ionrepo.connect(repo.url) as session:
            return getattr(session, method)(*arguments, **options)

    def read():
        with ionrepo.connect(repo.url) as session:
            fragments_per_run = "SELECT count(f.run_id) FROM runs LEFT JOIN fragments f USING (run_id) GROUP BY run_id"
            while not all(upload.done() for upload in uploads):
                assert set(session.sql(fragments_per_run)["count"]) == {30 * 25}
                assert len(session.ionmap("P3")) == 9

    with ThreadPoolExecutor(11) as pool:
        uploads = [
            pool.submit(call, "upload", write(tmp_path / f"{run}.tsv", run_rows), **MOUSE, experiment=report.stem)
            for run, run_rows in rows.groupby("run")
        ]
        readers = [pool.submit(read) for _ in range(2)]
        uploads[0].result()
        call("remove", "old")
        for task in uploads + readers:
            task.result()
    assert_same_content(clean, content(repo), ignoring=["rt_std", "rt_residual"])  # these follow the order of arrival
