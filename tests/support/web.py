"""The web application, in this process or as a real server."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import uvicorn
from fastapi.testclient import TestClient

from ionrepo.web import Settings
from ionrepo.web.server.app import create_app
from support import command as cli
from support.servers import free_port


def client_of(repo, folder, **settings):
    app = create_app(Settings(repo.url, uploads=folder / "uploads", **settings))
    return TestClient(app, base_url="http://localhost", follow_redirects=False)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def finished(client, response, **options):
    """The outcome of an upload that was accepted."""
    assert response.status_code == 202, response.text

    def outcome():
        job = client.get(response.json()["url"], **options).json()
        return job if job["status"] in ("done", "failed") else None

    return wait_for(outcome)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def serving(db, folder, *arguments):
    """Yields the address, and the process."""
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
    """Spares the seconds that a process takes for its imports."""
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as thread:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port = listener.getsockname()[1]
        app = create_app(Settings(db, port=port, uploads=folder / "uploads"))
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=10))
        served = thread.submit(server.run, [listener])
        try:
            wait_for(lambda: server.started or served.done())
            yield f"http://127.0.0.1:{port}"
        finally:
            server.should_exit = True
            served.result()


@contextmanager
def visiting(browser, db, folder, **options):
    """No page may fail a request, raise a dialog or a script error, or reach another host."""
    faults = []
    with serving_in_a_thread(db, folder) as address, browser.new_context(base_url=address, **options) as context:
        page = context.new_page()
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("response", lambda own: (own.ok or own.status in (303, 304)) or faults.append((own.status, own.url)))
        page.on("request", lambda own: own.url.startswith(address) or faults.append(own.url))
        yield page
    assert not faults
