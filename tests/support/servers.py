"""A PostgreSQL server that ionrepo does not manage: the system's own, in a folder of the test's."""

import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from ionrepo.database.account import server_account

BINARIES = Path("/usr/lib/postgresql/15/bin")


def free_port():
    """Return a port of this computer that nothing listens on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def kill_embedded_server(folder):
    """End the server of a repository's folder as a crash would."""
    pid_file = folder / "pgdata" / "postmaster.pid"
    server = psutil.Process(int(pid_file.read_text().split()[0]))
    for process in [server, *server.children()]:
        with suppress(psutil.NoSuchProcess):  # a child may notice first, and end by itself
            process.kill()


@contextmanager
def system_server(folder):
    """Start a server, and yield the URL of an empty database that an ordinary login owns."""
    if not (BINARIES / "initdb").exists():
        pytest.skip("Debian's PostgreSQL 15 is not installed")
    data = folder / "data"
    port = free_port()
    account = server_account(data, BINARIES)
    account.take(folder)

    def call(program, *arguments):
        command = [*account.prefix, BINARIES / program, *map(str, arguments)]
        subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL, **account.options)

    call("initdb", "-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-sync")
    call("pg_ctl", "start", "-w", "-D", data, "-l", "log", "-o", f"-p {port} -h 127.0.0.1 -k ''")
    try:
        setup = ["-c", "CREATE ROLE lab LOGIN CREATEROLE PASSWORD 's3cret'", "-c", "CREATE DATABASE ions OWNER lab"]
        call("psql", "-h", "127.0.0.1", "-p", port, "-U", "postgres", *setup)
        yield f"postgresql://lab:s3cret@127.0.0.1:{port}/ions"
    finally:
        call("pg_ctl", "stop", "-D", data, "-m", "immediate")
