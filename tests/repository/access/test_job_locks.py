"""A job's lock is its own."""

from ionrepo.access import jobs
from ionrepo.schema.connection import session


def test_a_running_job_locks_no_runs_name_and_no_task(repo, monkeypatch):
    job_id = 7
    monkeypatch.setattr(session, "_lock_key", lambda name: job_id)  # as for a name whose hash happens to be that
    with session.connect(repo.url) as worker, session.connect(repo.url) as writer, jobs.running(worker, job_id):
        assert session.column(writer, "SELECT pg_try_advisory_lock(%s, %s)", [session.JOB_LOCKS, job_id]) == [False]
        writer.execute("SET lock_timeout = '5s'")
        with session.writing_runs(writer, ["r1"]), session.exclusive_task(writer, "watch", "The lock is taken."):
            held = "SELECT classid FROM pg_locks WHERE locktype = 'advisory' AND objid = %s AND pid = ANY(%s)"
            prefixes = session.column(writer, held, [job_id, [worker.info.backend_pid, writer.info.backend_pid]])
    assert len(set(prefixes)) == 3
