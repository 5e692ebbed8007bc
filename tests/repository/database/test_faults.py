"""Kills, a full disk and crowds. IONREPO_FAULT_MOMENTS sets how often each of the two is killed."""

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
rows.write_amounts = lambda *arguments: (time.sleep(0.2), write_amounts(*arguments))
cli.main()
"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return write(tmp_path_factory.mktemp("faults") / "report.tsv", study(runs=RUNS, n_proteins=30))


@pytest.fixture(scope="module")
def clean(loaded, report):
    return content(loaded(report, **MOUSE))


def assert_whole_or_absent(repo, clean):
    stored = set(repo.runs()["run"])
    for view, table in content(repo).items():
        table = table.loc[:, ~table.columns.str.startswith("profile_")]  # these follow when all runs are there
        expected = clean[view].loc[clean[view]["run"].isin(stored), table.columns]
        assert table.astype(object).equals(expected.reset_index(drop=True).astype(object)), view
    orphans = "SELECT 1 FROM ionrepo_store.{} WHERE run_id NOT IN (SELECT run_id FROM runs)"
    assert all(repo.sql(orphans.format(table)).empty for table in ("observation", "peptide_amount", "protein_amount"))
    return len(stored)


def kill_server(folder):
    server = psutil.Process(int((folder / "pgdata" / "postmaster.pid").read_text().split()[0]))
    for process in [server, *server.children()]:
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.mark.parametrize("victim", ["uploader", "server"])
def test_kill_at_seeded_moments(victim, report, clean, tmp_path):
    folder, moments, n_stored = tmp_path / "db", random.Random(victim), []
    with ionrepo.connect(folder) as repo:
        for _ in range(MOMENTS):
            arguments = [
                sys.executable,
                "-c",
                SLOWLY_RUN_BY_RUN,
                "upload",
                report,
                *UPLOAD,
                "--jobs",
                "2",
                "--db",
                folder,
            ]
            process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
            n_first = moments.randrange(len(RUNS) - 4)
            is_writing = "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND (SELECT count(*) FROM runs) >= %s"
            while not len(repo.sql(is_writing, [n_first])):
                assert process.poll() is None, process.communicate()
            time.sleep(moments.uniform(0, 0.25))
            process.kill() if victim == "uploader" else kill_server(folder)
            said = process.communicate()[1]
            assert "Traceback" not in said
            with ionrepo.connect(folder) as again:
                n_stored.append(assert_whole_or_absent(again, clean))
                again.upload(report, **MOUSE)
                assert_same_content(clean, content(again))
                again.remove(RUNS)
            with suppress(ionrepo.DatabaseError):
                repo.runs()  # finds its connection lost
    print(victim, "runs stored at each kill:", n_stored)
    assert min(n_stored) < len(RUNS)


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
        left = 500_000 if full == "database" else 50_000
        (small_disk / "filler").write_bytes(bytes(psutil.disk_usage(str(small_disk)).free - left))
        said = command.run_as_process("upload", report, *UPLOAD, "--db", folder, status=1, env=environment).stderr
        assert "disk is full" in said
        (small_disk / "filler").unlink()
        with ionrepo.connect(folder) as repo:
            assert assert_whole_or_absent(repo, clean) < len(RUNS)
            repo.upload(report, **MOUSE)
            assert_same_content(clean, content(repo))


def test_eight_uploads_with_readers_and_a_removal(repo, report, clean, tmp_path):
    rows = study(runs=RUNS, n_proteins=30)
    repo.upload(write(tmp_path / "old.tsv", study(runs=["old"], n_proteins=30)), **MOUSE)

    def call(method, *arguments, **options):
        with ionrepo.connect(repo.url) as own:
            return getattr(own, method)(*arguments, **options)

    def read():
        with ionrepo.connect(repo.url) as own:
            while not all(upload.done() for upload in uploads):
                sizes = own.sql("SELECT count(f.run_id) FROM runs LEFT JOIN fragments f USING (run_id) GROUP BY run_id")
                assert set(sizes["count"]) == {30 * 25}
                assert len(own.ionmap("P3")) == 9

    with ThreadPoolExecutor(11) as pool:
        uploads = [
            pool.submit(call, "upload", write(tmp_path / f"{run}.tsv", own), **MOUSE, experiment=report.stem)
            for run, own in rows.groupby("run")
        ]
        readers = [pool.submit(read) for _ in range(2)]
        uploads[0].result()
        call("remove", "old")
        for task in uploads + readers:
            task.result()
    assert_same_content(clean, content(repo), ignoring=["rt_std", "rt_residual"])  # these follow the order of arrival
