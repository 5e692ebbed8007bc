"""Whether a data folder's server runs, judged by its postmaster.pid, its process and its answer."""

import os
import sys
import time
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

import psutil
from psycopg import pq

from ionrepo.schema.runtime.errors import DatabaseError

WAIT_S = 300  # crash recovery after a large upload can take minutes
_UNKNOWN_PROCESS_WAIT_S = 5
_POLL_S = 0.05


@dataclass(frozen=True)
class _PidFile:
    """What a server wrote into its postmaster.pid."""

    pid: int
    data: Path
    port: str
    is_ready: bool


class _Process(Enum):
    """What the process is that a pid file names."""

    OUR_SERVER = auto()
    NOT_OUR_SERVER = auto()  # it has ended, or is another program, or serves another folder
    UNKNOWN = auto()  # the system does not let it be examined


def is_running(data: Path) -> bool:
    """Return whether a data folder's server runs.

    This waits for a server that is starting or ending, and deletes a pid file that would wrongly stop a new one.
    """
    file = data / "postmaster.pid"
    began = time.monotonic()
    while (waited_s := time.monotonic() - began) < WAIT_S:
        try:
            pid_file = _read_pid_file(file)
        except FileNotFoundError:
            return False
        if pid_file is None:
            file.unlink(missing_ok=True)
            return False
        process = _identify_process(data, pid_file)
        if process is _Process.NOT_OUR_SERVER:
            # The file of a process that has ended is left to PostgreSQL, which also checks for its surviving children.
            if psutil.pid_exists(pid_file.pid):
                file.unlink(missing_ok=True)
            return False
        # The file still says "ready" while a killed server is ending, or is recovering from a child's crash.
        answer = _ping(pid_file.port)
        if pid_file.is_ready and answer not in (pq.Ping.NO_RESPONSE, pq.Ping.REJECT):
            return True
        if process is _Process.UNKNOWN and answer == pq.Ping.NO_RESPONSE and waited_s > _UNKNOWN_PROCESS_WAIT_S:
            return False  # the file stays, so PostgreSQL refuses a second server if this one does live
        time.sleep(_POLL_S)
    raise DatabaseError(f"The database server is not ready; see {data / 'server.log'}.")


def _read_pid_file(file: Path) -> _PidFile | None:
    """Return what the file says, or None if it is incomplete."""
    content = file.read_bytes()
    text = content.decode("mbcs", "replace") if sys.platform == "win32" else os.fsdecode(content)
    lines = [line.strip() for line in text.splitlines()]
    if len(lines) < 4 or not lines[0].isdecimal():
        return None
    return _PidFile(pid=int(lines[0]), data=Path(lines[1]), port=lines[3], is_ready=lines[-1] == "ready")


def _identify_process(data: Path, pid_file: _PidFile) -> _Process:
    """Return whether the process serves this folder. The pid file in a copied folder names the original's server."""
    try:
        process = psutil.Process(pid_file.pid)
        if process.status() == psutil.STATUS_ZOMBIE or "postgres" not in process.name().lower():
            return _Process.NOT_OUR_SERVER
        working_folder = process.cwd()
        if working_folder:
            return _Process.OUR_SERVER if data.samefile(working_folder) else _Process.NOT_OUR_SERVER
    except psutil.NoSuchProcess:
        return _Process.NOT_OUR_SERVER
    except (psutil.AccessDenied, OSError):
        pass
    # The process cannot be examined, but the folder that its file names can still rule it out.
    try:
        return _Process.UNKNOWN if data.samefile(pid_file.data) else _Process.NOT_OUR_SERVER
    except FileNotFoundError:
        return _Process.NOT_OUR_SERVER
    except OSError:
        return _Process.UNKNOWN


def _ping(port: str) -> int:
    """Return how the server at a local port answers, as a `pq.Ping`. This needs no password."""
    address = f"host=127.0.0.1 hostaddr=127.0.0.1 port={port} user=ionrepo dbname=ionrepo"
    return pq.PGconn.ping(f"{address} sslmode=disable gssencmode=disable connect_timeout=5".encode())
