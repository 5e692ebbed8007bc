"""The embedded server: a PostgreSQL data folder that starts on demand and stops with its last user.

A repository's folder holds:

    pgdata/            PostgreSQL's own files
    server/state.json  the passwords, the port, and whether the server is to keep running
    server/lock        held by whoever makes, starts or stops the server, or changes the state
    server/*.user      a lease for each user of the server: a file lock, which ends with its process
"""

import json
import os
import secrets
import shutil
import socket
import sys
import time
from pathlib import Path
from typing import Literal, NotRequired, TypedDict

import psycopg
from filelock import FileLock, Timeout
from psycopg import sql

from ionrepo.database import postmaster, programs
from ionrepo.database.account import SystemAccount, server_account
from ionrepo.database.windows import is_elevated, rename_patiently
from ionrepo.schema.connection.session import PLANNER_SETTINGS
from ionrepo.schema.runtime.errors import DatabaseError
from ionrepo.schema.runtime.messages import option

# The builtin locale gives lower(), ILIKE and ORDER BY the same Unicode rules on every system.
_LOCALE = "C.UTF-8"
# initdb writes its own system's kind into postgresql.conf, which another system would refuse.
_SHARED_MEMORY = "windows" if sys.platform == "win32" else "posix"
_START_ATTEMPTS = 3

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


class _State(TypedDict):
    """The content of state.json."""

    password: str  # of the login ionrepo
    admin_password: str  # of the superuser, which only makes that login and its database
    port: int  # of the last start; 0 before the first
    keep_running: NotRequired[bool]
    has_database: NotRequired[bool]


class EmbeddedServer:
    """One user's handle on the server of a repository's folder. Nothing is made or started before `acquire`."""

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
                self._make_data_folder()
            state = self._read_state()
            if not postmaster.is_running(self._data):
                self._start(state)
            if not state.get("has_database"):
                _create_database(state)
                self._write_state(state | {"has_database": True})
            if self._lease is None:
                self._lease = FileLock(self._control / f"{secrets.token_hex(8)}.user", thread_local=False)
                self._lease.acquire()
        return f"postgresql://ionrepo:{state['password']}@127.0.0.1:{state['port']}/ionrepo"

    def release(self) -> None:
        """Stop the server if nothing else uses it and it was not told to keep running."""
        lease = self._lease
        self._lease = None
        if lease is None:
            return
        if not self._state_file.exists():  # the folder was deleted; the server notices and ends
            lease.release()
            return
        with self._lock():
            lease.release()
            if not self._count_users() and not self._read_state().get("keep_running"):
                self._stop_if_running()

    def keep_running(self) -> None:
        """Leave the server running when its last user has gone, until `stop`."""
        with self._lock():
            self._write_state(self._read_state() | {"keep_running": True})

    def stop(self) -> Literal["stopped", "not running", "in use"]:
        """Undo `keep_running`, and return what became of the server. One that is in use stops with its last user."""
        if not self._data.exists():
            return "not running"
        with self._lock():
            self._write_state(self._read_state() | {"keep_running": False})
            if self._count_users():
                return "in use"
            return "stopped" if self._stop_if_running() else "not running"

    def _lock(self) -> FileLock:
        """Return the lock for starting and stopping, having made the folders that it lies in."""
        if self.folder.is_file():
            raise DatabaseError(f"Set {option('db')} to a folder or a postgresql:// URL; {self.folder} is a file.")
        lock_file = self._control / "lock"
        try:
            self._control.mkdir(parents=True, exist_ok=True, mode=0o700)
            lock_file.touch()
        except OSError as error:
            raise DatabaseError(
                f"Cannot use {self.folder} for the database: {error.strerror}. Choose another with {option('db')}."
            ) from None
        self._give_to_owner(self._control, lock_file)
        return FileLock(lock_file)

    def _give_to_owner(self, *paths: Path) -> None:
        """Give the files that root wrote to the repository's owner, who could not open them otherwise."""
        if sys.platform != "win32" and os.geteuid() == 0:
            owner = self.folder.stat()
            for path in paths:
                os.chown(path, owner.st_uid, owner.st_gid)

    def _count_users(self) -> int:
        """Return the number of leases that are held, and delete the others. So a killed command is never counted."""
        n_users = 0
        for lease_file in self._control.glob("*.user"):
            try:
                with FileLock(lease_file, timeout=0):
                    pass
                lease_file.unlink(missing_ok=True)
            except (Timeout, PermissionError):
                n_users += 1
        return n_users

    def _read_state(self) -> _State:
        try:
            return json.loads(self._state_file.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise DatabaseError(
                f"Cannot read {self._state_file}, which holds the database's password ({error}). "
                "Copy a repository's folder whole."
            ) from None

    def _write_state(self, state: _State) -> None:
        draft = self._state_file.with_suffix(".new")
        with draft.open("w", encoding="utf-8") as file:
            draft.chmod(0o600)
            json.dump(state, file)
            file.flush()
            os.fsync(file.fileno())
        self._give_to_owner(draft)
        rename_patiently(draft, self._state_file)

    def _make_data_folder(self) -> None:
        """Make the data folder aside and then rename it, so that an interrupted first start leaves none half-made."""
        account = self._account()
        draft = self.folder / f"pgdata-{secrets.token_hex(4)}.new"
        # On Windows, PostgreSQL gives up an administrator's rights, and so cannot enter their private folder.
        draft.mkdir(mode=0o777 if is_elevated() else 0o700)
        state = _State(password=secrets.token_hex(16), admin_password=secrets.token_hex(16), port=0)
        (draft / "password").write_text(state["admin_password"], encoding="ascii")
        account.take(draft)
        account.take(draft / "password")
        programs.run("initdb", self._initdb_options(), account, draft / "data")
        with (draft / "data" / "postgresql.conf").open("a", encoding="utf-8") as file:
            file.write("\ninclude 'ionrepo.conf'\n")
        self._write_state(state)
        rename_patiently(draft / "data", self._data)

    def _initdb_options(self) -> list[str]:
        options = ["--username=postgres", "--auth=scram-sha-256", "--pwfile=password", "--locale=C"]
        if str(programs.binaries_for(self._data)).isascii():
            return [*options, "--encoding=UTF8", "--locale-provider=builtin", f"--builtin-locale={_LOCALE}"]
        # initdb puts its own path into SQL, in the system's encoding, which may not be valid UTF-8.
        # This concerns only the template databases: ionrepo's own is UTF-8 all the same.
        return [*options, "--encoding=SQL_ASCII"]

    def _start(self, state: _State) -> None:
        """Start the server, and put its port into `state`."""
        for draft in self.folder.glob("pgdata-*.new"):
            shutil.rmtree(draft, ignore_errors=True)  # what another program holds open goes at a later start
        account = self._account()
        self._data.chmod(0o700)  # copying a folder often widens its permissions, and PostgreSQL then refuses to start
        state["keep_running"] = False
        for attempt in range(1, _START_ATTEMPTS + 1):
            state["port"] = _free_port(preferred=state["port"])
            self._write_settings(state["port"], account)
            self._write_state(state)
            try:
                self._pg_ctl("start", ["-l", "server.log"], account)
                return
            except DatabaseError:
                if attempt == _START_ATTEMPTS:
                    raise
                # Another program took the port first, or a crashed server's children are still leaving.
                time.sleep(1)

    def _write_settings(self, port: int, account: SystemAccount) -> None:
        file = self._data / "ionrepo.conf"
        file.write_text(_SETTINGS.format(port=port, shared_memory=_SHARED_MEMORY), encoding="ascii")
        account.take(file)

    def _stop_if_running(self) -> bool:
        """Return whether there was a server to stop."""
        if not postmaster.is_running(self._data):
            return False
        self._pg_ctl("stop", ["-m", "fast"], self._account())
        return True

    def _pg_ctl(self, action: str, options: list[str], account: SystemAccount) -> None:
        """Have pg_ctl start or stop the server, and wait until it has."""
        programs.run("pg_ctl", [action, "-w", f"-t{postmaster.WAIT_S}", *options], account, self._data)

    def _account(self) -> SystemAccount:
        return server_account(self._data, programs.binaries_for(self._data))


def _create_database(state: _State) -> None:
    """Create the database and ionrepo's login. That is no superuser, so users' SQL cannot reach files or programs."""
    with psycopg.connect(
        host="127.0.0.1",
        port=state["port"],
        user="postgres",
        password=state["admin_password"],
        dbname="postgres",
        client_encoding="utf8",
        autocommit=True,
    ) as db:
        if not db.execute("SELECT 1 FROM pg_roles WHERE rolname = 'ionrepo'").fetchone():
            db.execute(sql.SQL("CREATE ROLE ionrepo LOGIN CREATEDB CREATEROLE PASSWORD {}").format(state["password"]))
        if not db.execute("SELECT 1 FROM pg_database WHERE datname = 'ionrepo'").fetchone():
            db.execute(
                "CREATE DATABASE ionrepo OWNER ionrepo TEMPLATE template0 "
                f"ENCODING UTF8 LOCALE 'C' LOCALE_PROVIDER builtin BUILTIN_LOCALE '{_LOCALE}'"
            )


def _free_port(preferred: int) -> int:
    """Return the preferred port if it is free, so that connections saved in other programs keep working; else any."""
    with socket.socket() as probe:
        if sys.platform != "win32":
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
