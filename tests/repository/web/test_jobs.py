"""The queue of jobs, and its workers."""

import errno
import gzip
import subprocess
import sys

from ionrepo.access import jobs
from ionrepo.schema.runtime.messages import option
from support.pages import notes
from support.tables import MOUSE, study
from support.web import client_of, finished, wait_for

TABLE = ("a.csv", study(n_proteins=1).to_csv(index=False))


def test_a_worker_that_cannot_be_started_fails_its_job_and_the_queue_goes_on(repo, tmp_path, monkeypatch):
    def refuse_to_start(*arguments, **options):
        raise OSError(errno.ENOMEM, "Cannot allocate memory")

    with client_of(repo, tmp_path, worker_processes=True) as client:

        def upload():
            return finished(client, client.post("/api/v1/uploads", files={"files": TABLE}, data=MOUSE))

        with monkeypatch.context() as patch:
            patch.setattr(subprocess, "Popen", refuse_to_start)
            assert upload()["error"] == "The server could not start this job: Cannot allocate memory. Try again."
        wait_for(lambda: not list((tmp_path / "uploads").iterdir()))
        assert [run["status"] for run in upload()["runs"]] == ["loaded"] * 3


def test_no_other_error_stops_the_queue(repo, tmp_path, capsys):
    with client_of(repo, tmp_path) as client:
        dispatcher = client.app.state.site.dispatcher
        run_worker = dispatcher.run_worker

        def fail_once(job_id):
            dispatcher.run_worker = run_worker
            raise RuntimeError("an unforeseen fault")

        dispatcher.run_worker = fail_once
        first = client.post("/api/v1/uploads", files={"files": TABLE}, data=MOUSE)
        wait_for(lambda: dispatcher.run_worker is run_worker)
        second = client.post("/api/v1/uploads", files={"files": TABLE}, data=MOUSE)
        assert [finished(client, accepted)["status"] for accepted in (first, second)] == ["done", "done"]
    assert "an unforeseen fault" in capsys.readouterr().err


def test_a_worker_imports_no_web_framework():
    program = "import sys, ionrepo.web.jobs.worker; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "ionrepo.web.jobs.kinds" in modules
    assert {"fastapi", "starlette", "jinja2"}.isdisjoint(modules)


def test_the_page_of_a_load_with_one_bad_file_says_what_became_of_each(repo, tmp_path):
    good_files = [(f"good{number}.fasta", f">P{number}\nAAAK\n") for number in range(5)]
    truncated = ("cut.fasta.gz", gzip.compress(b">P9\n" + b"ACDEFGHIK" * 500)[:-12])
    with client_of(repo, tmp_path) as client:
        job = finished(
            client, client.post("/api/v1/reference", files=[("files", file) for file in [*good_files, truncated]])
        )
        (said,) = notes(client.get(f"/manage/jobs/{job['id']}"))
    assert said.startswith("1 of 6 files could not be loaded. cut.fasta.gz: not loaded. cut.fasta.gz is damaged")
    assert [name for name, _ in good_files if f"{name}: loaded as FASTA" in said] == repo.reference_list()[
        "file"
    ].tolist()
    assert len(repo.reference_list()) == 5


def test_progress_is_put_in_the_readers_words(repo, tmp_path):
    client = client_of(repo, tmp_path)  # not started, so that the job stays in the queue
    job = client.post("/api/v1/uploads", files={"files": TABLE}, data=MOUSE).json()
    site = client.app.state.site
    with site.bookkeeping.connection() as db:
        jobs.store_progress(db, job["id"], f"Reading {option('samples')}", 1, 2)
    readers = ({}, {"Ionrepo-Page-Options": "[samples]"})
    told = [client.get(job["url"], headers=headers).json()["progress"]["what"] for headers in readers]
    site.bookkeeping.close()
    assert told == ["Reading `samples`", "Reading “Sample sheet”"]
