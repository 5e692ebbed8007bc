"""A PostgreSQL server that ionrepo does not manage: the system's own, in a folder of the test's."""

import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from ionrepo.database.account import server_account

BINARIES = Path("/usr/lib/postgresql/15/bin")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def system_server(folder):
    """Yields the URL of an empty database that an ordinary login owns."""
    if not (BINARIES / "initdb").exists():
        pytest.skip("Debian's PostgreSQL 15 is not installed")
    data, port = folder / "data", free_port()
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
