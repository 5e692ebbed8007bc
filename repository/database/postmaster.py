"""Whether a data folder's server runs, judged by its postmaster.pid, its process and its answer."""

import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
from psycopg import pq

from ionrepo.schema.runtime.errors import DatabaseError

WAIT_S = 300  # crash recovery after a large upload can take minutes
_UNKNOWN_PROCESS_WAIT_S = 5


@dataclass(frozen=True)
class _PidFile:
    pid: int
    data: Path
    port: str
    is_ready: bool


def is_running(data: Path) -> bool:
    """Whether the folder's server runs. Waits out one that is starting or ending, and clears what a crash left."""
    file = data / "postmaster.pid"
    began = time.monotonic()
    while (waited_s := time.monotonic() - began) < WAIT_S:
        try:
            written = _read(file)
        except FileNotFoundError:
            return False
        if written is None or (is_ours := _is_server_of(data, written)) is False:
            # PostgreSQL judges a dead process id itself, and also checks for its surviving children.
            if written is None or psutil.pid_exists(written.pid):
                file.unlink(missing_ok=True)
            return False
        # The file still says "ready" while a killed server is ending, or is recovering from a child's crash.
        answer = _ping(written.port)
        if written.is_ready and answer not in (pq.Ping.NO_RESPONSE, pq.Ping.REJECT):
            return True
        if is_ours is None and answer == pq.Ping.NO_RESPONSE and waited_s > _UNKNOWN_PROCESS_WAIT_S:
            return False  # the file stays, so PostgreSQL refuses a second server if this one does live
        time.sleep(0.05)
    raise DatabaseError(f"The database server is not ready; see {data / 'server.log'}.")


def _read(file: Path) -> _PidFile | None:
    content = file.read_bytes()
    text = content.decode("mbcs", "replace") if sys.platform == "win32" else os.fsdecode(content)
    lines = [line.strip() for line in text.splitlines()]
    if len(lines) < 4 or not lines[0].isdecimal():
        return None
    return _PidFile(int(lines[0]), Path(lines[1]), lines[3], lines[-1] == "ready")


def _is_server_of(data: Path, written: _PidFile) -> bool | None:
    """Whether a process serves this folder, or None if unknown. A copied folder's file names the original's server."""
    try:
        process = psutil.Process(written.pid)
        if process.status() == psutil.STATUS_ZOMBIE or "postgres" not in process.name().lower():
            return False
        if working_folder := process.cwd():
            return data.samefile(working_folder)
    except psutil.NoSuchProcess:
        return False
    except (psutil.AccessDenied, OSError):
        pass
    try:
        return None if data.samefile(written.data) else False
    except FileNotFoundError:
        return False
    except OSError:
        return None


def _ping(port: str) -> int:
    address = f"host=127.0.0.1 hostaddr=127.0.0.1 port={port} user=ionrepo dbname=ionrepo"
    return pq.PGconn.ping(f"{address} sslmode=disable gssencmode=disable connect_timeout=5".encode())
