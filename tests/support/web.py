"""The web application: in this process, as a real server, or in a browser."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import uvicorn
from fastapi.testclient import TestClient

from ionrepo.web import Settings
from ionrepo.web.jobs import worker
from ionrepo.web.server.app import create_app
from support import command as cli
from support.servers import free_port


def app_of(url, folder, *, worker_processes=False, **settings):
    """Return the application. Unless `worker_processes` are wanted, its jobs run in this one, which has its imports."""
    app = create_app(Settings(url, uploads=folder / "uploads", **settings))
    if not worker_processes:
        app.state.site.dispatcher.run_worker = partial(worker.work, database=url)
    return app


def client_of(repo, folder, **settings):
    """Return a client that follows no redirects. Jobs are worked through while it is open in a `with` block."""
    return TestClient(app_of(repo.url, folder, **settings), base_url="http://localhost", follow_redirects=False)


def wait_for(condition, seconds=90):
    """Return the first true result of `condition`."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def finished(client, response, **options):
    """Return what the API tells of a job that was accepted, once it has ended."""
    assert response.status_code == 202, response.text

    def ended_job():
        job = client.get(response.json()["url"], **options).json()
        return job if job["status"] in ("done", "failed") else None

    return wait_for(ended_job)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def serving(db, folder, *arguments):
    """Run `ionrepo serve`, and yield its address and its process."""
    port = free_port()
    process = cli.start("serve", "--db", db, "--port", port, "--uploads", folder / "uploads", *arguments)
    try:
        wait_for(lambda: process.poll() is not None or is_listening(port))
        assert process.poll() is None, process.stderr.read()
        yield f"http://127.0.0.1:{port}", process
    finally:
        process.terminate()
        assert "Traceback" not in process.communicate(timeout=60)[1]


@contextmanager
def serving_in_a_thread(db, folder):
    """Yield the address of a real server, which is spared the seconds that a process takes for its imports."""
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as thread:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port = listener.getsockname()[1]
        config = uvicorn.Config(app_of(db, folder, port=port), log_config=None, timeout_graceful_shutdown=10)
        server = uvicorn.Server(config)
        served = thread.submit(server.run, [listener])
        try:
            wait_for(lambda: server.started or served.done())
            yield f"http://127.0.0.1:{port}"
        finally:
            server.should_exit = True
            served.result()


@contextmanager
def visiting(browser, db, folder, *, refusals=(), **options):
    """Yield a browser's page. It may raise no dialog or script error, and reach no other host.

    No request may fail, except with a status that is among the expected `refusals`.
    """
    faults = []

    def note_dialog(dialog):
        faults.append(dialog.message)
        dialog.dismiss()

    def check_response(response):
        if not response.ok and response.status not in (303, 304, *refusals):
            faults.append((response.status, response.url))

    def check_request(request):
        if not request.url.startswith(address):
            faults.append(request.url)

    with serving_in_a_thread(db, folder) as address, browser.new_context(base_url=address, **options) as context:
        page = context.new_page()
        page.on("dialog", note_dialog)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("response", check_response)
        page.on("request", check_request)
        yield page
    assert not faults
