"""The embedded server: a PostgreSQL data folder that starts on demand and stops with its last user."""

import json
import os
import secrets
import shutil
import socket
import sys
import time
from pathlib import Path
from typing import Any

import psycopg
from filelock import FileLock, Timeout
from psycopg import sql

from ionrepo.database import postmaster, programs
from ionrepo.database.account import Account, server_account
from ionrepo.database.windows import is_elevated, rename_patiently
from ionrepo.schema.connection.session import PLANNER_SETTINGS
from ionrepo.schema.runtime.errors import DatabaseError

# The builtin locale gives lower(), ILIKE and ORDER BY the same Unicode rules on every system.
_LOCALE = "C.UTF-8"
# initdb writes its own system's kind into postgresql.conf, which another system would refuse.
_SHARED_MEMORY = "windows" if sys.platform == "win32" else "posix"

_SETTINGS = """\
# Written by ionrepo at every start. Override a setting in postgresql.auto.conf.
listen_addresses = '127.0.0.1'
port = {port}
unix_socket_directories = ''
dynamic_shared_memory_type = {shared_memory}
shared_buffers = 256MB
work_mem = 64MB
maintenance_work_mem = 256MB
max_wal_size = 2GB
random_page_cost = 1.1
log_checkpoints = off
""" + "".join(f"{setting}\n" for setting in PLANNER_SETTINGS)


class EmbeddedServer:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.expanduser().resolve()
        self._data = self.folder / "pgdata"
        self._control = self.folder / "server"
        self._state_file = self._control / "state.json"
        self._lease: FileLock | None = None

    def acquire(self) -> str:
        """Start the server unless it runs, count this object among its users, and return its URL."""
        with self._lock():
            if not self._data.exists():
                self._initialize()
            state = self._state()
            if not postmaster.is_running(self._data):
                state = self._start(state)
            if not state.get("has_database"):
                _create_database(state)
                self._save(state | {"has_database": True})
            if self._lease is None:
                # A file lock ends with its process, so a killed command is never counted.
                self._lease = FileLock(self._control / f"{secrets.token_hex(8)}.user", thread_local=False)
                self._lease.acquire()
        return f"postgresql://ionrepo:{state['password']}@127.0.0.1:{state['port']}/ionrepo"

    def release(self) -> None:
        """Stop the server if nothing else uses it and it was not told to keep running."""
        lease, self._lease = self._lease, None
        if lease is None:
            return
        if not self._state_file.exists():  # the folder was deleted; the server notices and ends
            lease.release()
            return
        with self._lock():
            lease.release()
            if not self._count_users() and not self._state().get("keep_running"):
                self._stop()

    def keep_running(self) -> None:
        with self._lock():
            self._save(self._state() | {"keep_running": True})

    def stop(self) -> str:
        """Undo `keep_running`. Returns 'stopped', 'not running', or 'in use' (its last user stops it)."""
        if not self._data.exists():
            return "not running"
        with self._lock():
            self._save(self._state() | {"keep_running": False})
            if self._count_users():
                return "in use"
            return "stopped" if self._stop() else "not running"

    def _lock(self) -> FileLock:
        if self.folder.is_file():
            raise DatabaseError(f"--db takes a folder or a postgresql:// URL, but {self.folder} is a file.")
        try:
            self._control.mkdir(parents=True, exist_ok=True, mode=0o700)
            (self._control / "lock").touch()
        except OSError as error:
            raise DatabaseError(
                f"Cannot use {self.folder} for the database: {error.strerror}. Choose another with --db."
            ) from None
        self._hand_over(self._control, self._control / "lock")
        return FileLock(self._control / "lock")

    def _hand_over(self, *paths: Path) -> None:
        """Give the files that root wrote to the repository's owner, who could not open them otherwise."""
        if sys.platform != "win32" and os.geteuid() == 0:
            owner = self.folder.stat()
            for path in paths:
                os.chown(path, owner.st_uid, owner.st_gid)

    def _count_users(self) -> int:
        users = 0
        for path in self._control.glob("*.user"):
            try:
                with FileLock(path, timeout=0):
                    pass
                path.unlink(missing_ok=True)
            except (Timeout, PermissionError):
                users += 1
        return users

    def _state(self) -> dict[str, Any]:
        try:
            return json.loads(self._state_file.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise DatabaseError(
                f"Cannot read {self._state_file}, which holds the database's password ({error}). "
                "Copy a repository's folder whole."
            ) from None

    def _save(self, state: dict[str, Any]) -> None:
        draft = self._state_file.with_suffix(".new")
        with draft.open("w", encoding="utf-8") as file:
            draft.chmod(0o600)
            json.dump(state, file)
            file.flush()
            os.fsync(file.fileno())
        self._hand_over(draft)
        rename_patiently(draft, self._state_file)

    def _initialize(self) -> None:
        """Make the data folder, aside and then renamed, so that an interrupted first start leaves nothing half-made."""
        account = self._account()
        draft = self.folder / f"pgdata-{secrets.token_hex(4)}.new"
        # An administrator's private folder is closed to PostgreSQL, which gives up those rights.
        draft.mkdir(mode=0o777 if is_elevated() else 0o700)
        state: dict[str, Any] = {"password": secrets.token_hex(16), "admin_password": secrets.token_hex(16), "port": 0}
        (draft / "password").write_text(state["admin_password"], encoding="ascii")
        account.take(draft)
        account.take(draft / "password")
        options = ["--username=postgres", "--auth=scram-sha-256", "--pwfile=password", "--locale=C"]
        if str(programs.binaries_for(self._data)).isascii():
            options += ["--encoding=UTF8", "--locale-provider=builtin", f"--builtin-locale={_LOCALE}"]
        else:  # initdb puts its own path into SQL, in the system's encoding; ionrepo's database is UTF8 all the same
            options += ["--encoding=SQL_ASCII"]
        programs.run("initdb", options, account, draft / "data")
        with (draft / "data" / "postgresql.conf").open("a", encoding="utf-8") as file:
            file.write("\ninclude 'ionrepo.conf'\n")
        self._save(state)
        rename_patiently(draft / "data", self._data)

    def _start(self, state: dict[str, Any]) -> dict[str, Any]:
        for draft in self.folder.glob("pgdata-*.new"):
            shutil.rmtree(draft, ignore_errors=True)  # what another program holds open goes at a later start
        account = self._account()
        self._data.chmod(0o700)  # copying a folder often widens it, and PostgreSQL then refuses to start
        port = _free_port(state["port"])
        for attempts_left in (2, 1, 0):
            settings = _SETTINGS.format(port=port, shared_memory=_SHARED_MEMORY)
            (self._data / "ionrepo.conf").write_text(settings, encoding="ascii")
            account.take(self._data / "ionrepo.conf")
            state = state | {"port": port, "keep_running": False}
            self._save(state)
            try:
                programs.run(
                    "pg_ctl", ["start", "-w", f"-t{postmaster.WAIT_S}", "-l", "server.log"], account, self._data
                )
                break
            except DatabaseError:
                if not attempts_left:
                    raise
                # Another program took the port first, or a crashed server's children are still leaving.
                time.sleep(1)
                port = _free_port(port)
        return state

    def _stop(self) -> bool:
        if not postmaster.is_running(self._data):
            return False
        programs.run("pg_ctl", ["stop", "-w", f"-t{postmaster.WAIT_S}", "-m", "fast"], self._account(), self._data)
        return True

    def _account(self) -> Account:
        return server_account(self._data, programs.binaries_for(self._data))


def _create_database(state: dict[str, Any]) -> None:
    """Create the database and ionrepo's login. That is no superuser, so users' SQL cannot reach files or programs."""
    login = {"user": "postgres", "password": state["admin_password"], "dbname": "postgres", "client_encoding": "utf8"}
    with psycopg.connect(host="127.0.0.1", port=state["port"], autocommit=True, **login) as db:
        if not db.execute("SELECT 1 FROM pg_roles WHERE rolname = 'ionrepo'").fetchone():
            db.execute(sql.SQL("CREATE ROLE ionrepo LOGIN CREATEDB CREATEROLE PASSWORD {}").format(state["password"]))
        if not db.execute("SELECT 1 FROM pg_database WHERE datname = 'ionrepo'").fetchone():
            db.execute(
                "CREATE DATABASE ionrepo OWNER ionrepo TEMPLATE template0 "
                f"ENCODING UTF8 LOCALE 'C' LOCALE_PROVIDER builtin BUILTIN_LOCALE '{_LOCALE}'"
            )


def _free_port(preferred: int) -> int:
    """The last port if it is free, so that connections saved in other programs keep working."""
    with socket.socket() as probe:
        if sys.platform != "win32":
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
