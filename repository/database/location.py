"""From what the user gave as `--db` to a connection, and from the driver's errors to ionrepo's."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from urllib.parse import unquote

import platformdirs
import psycopg

from ionrepo.database.backup import back_up
from ionrepo.database.embedded import EmbeddedServer
from ionrepo.schema import versions
from ionrepo.schema.connection.session import WRITE_LOCK, Connection, connect
from ionrepo.schema.runtime.errors import DatabaseError, InputError, warn

_OLDEST_SERVER = 15
_URL_WITHOUT_SCHEME = re.compile(
    r"""(:?//)?( [^/\\:]{2,}:.*@ | [\w.-]+@[\w.-]+[:/] | ([\w.-]{2,}|\[[\da-f:]+\]):\d+(/|$) )  # a login, or a port
    | (localhost | \d+(\.\d+){3} | ([\w-]+\.){2,}[a-z]+ | [\w-]+\.(com|org|net|edu|local))/ | \d+(\.\d+){3}$  # a host
    | :// | postgres(ql)?(//|;) | (host|hostaddr|dbname|user|port|service)\s*=  # a slip, or libpq's keywords
    """,
    re.IGNORECASE | re.VERBOSE,
)


def default_folder(name: str = "repository") -> Path:
    return platformdirs.user_data_path("ionrepo", appauthor=False) / name


class Location:
    """A server by URL, or a folder for the embedded one."""

    def __init__(self, db: str | os.PathLike[str] | None) -> None:
        given = os.fspath(db or os.environ.get("IONREPO_DB") or default_folder())
        self.server: EmbeddedServer | None = None
        self.url = ""
        self.is_new = False  # whether `open` had to set the repository up
        if scheme := re.match(r"postgres(ql)?(\+\w+)?://", given, re.IGNORECASE):
            self.url = "postgresql://" + given[scheme.end() :]
        elif scheme := re.match(r"[a-z][\w+:]+://|postgres(ql)?:", given, re.IGNORECASE):
            raise DatabaseError(f"--db takes a folder or a postgresql:// URL, not {scheme[0]}")
        else:
            self.server = EmbeddedServer(Path(given))
            if _URL_WITHOUT_SCHEME.match(given) and not self.may_exist():
                raise DatabaseError(
                    "--db looks like a server's address. Write it as postgresql://user:password@host/name, "
                    "or give a folder of such a name by its full path."
                )

    def __str__(self) -> str:
        return str(self.server.folder) if self.server else "this URL"

    def may_exist(self) -> bool:
        """Whether there may be a repository: False for a folder without one. Nothing is made or started to find out."""
        return self.server is None or (self.server.folder / "pgdata").exists()

    def open(self, *, upgrade: bool = False) -> Connection:
        """Connect, setting up a new database. An older format is upgraded in a folder, and on a server if allowed."""
        newest = versions.known_versions()[-1]
        with self.translating_errors():
            db = self.connect()
            try:
                if (stored := versions.stored_version(db)) == newest:
                    return db
                if stored is not None:
                    versions.require_current(stored, may_be_older=upgrade or self.server is not None)
                # Until the connection closes: of several commands, one backs up and upgrades, and none writes between.
                db.execute("SELECT pg_advisory_lock(%s)", [WRITE_LOCK])
                if self.server and stored is not None and versions.stored_version(db) == stored:
                    _back_up_before_upgrade(db, self.server.folder / "backups", stored)
                versions.migrate(db)
                self.is_new = stored is None
            except BaseException:
                db.close()
                raise
            return self.connect()

    def connect(self) -> Connection:
        if self.server:
            self.url = self.server.acquire()
        db = connect(self.url)
        if (major := db.info.server_version // 10000) < _OLDEST_SERVER:
            db.close()
            raise DatabaseError(f"ionrepo needs PostgreSQL {_OLDEST_SERVER} or newer; the server is {major}.")
        return db

    def close(self) -> None:
        if self.server:
            self.server.release()

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            raise DatabaseError(self._without_password(_explain(error))) from None

    def _without_password(self, message: str) -> str:
        """Take the password out of a driver's message, which repeats a malformed URL whole or in pieces."""
        passwords = re.findall(r"^[^/]*//[^:]*:(.+)@", self.url) + re.findall(r"password=([^&]+)", self.url)
        for password in passwords:
            for piece in (password, unquote(password), *re.split(r"[@/:?]", password)):
                if piece:
                    message = re.sub(rf"(?<![^\W_]){re.escape(piece)}(?![^\W_])", "***", message)
        return message


def _back_up_before_upgrade(db: Connection, folder: Path, stored: str) -> None:
    try:
        folder.mkdir(exist_ok=True)
        back_up(db, file := folder / f"format-{stored}-{datetime.now():%Y%m%d-%H%M%S}.zip")
    except (OSError, InputError) as error:
        raise DatabaseError(
            f"This database is from an older ionrepo, and the backup before its upgrade failed ({error}). "
            f"Make sure that {folder} can be written and has room, and repeat the command. Nothing was changed."
        ) from None
    warn(f"This database is from an older ionrepo. It was backed up to {file} before its upgrade.")


def _explain(error: psycopg.Error) -> str:
    said = str(error).strip()
    if isinstance(error, psycopg.errors.DiskFull):
        return f"The database's disk is full. Free some space and repeat the command. ({said})"
    if isinstance(error, psycopg.errors.QueryCanceled):
        return "The question took too long, and was stopped. Narrow it with filters."
    if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
        return f"This connection is read-only: {said}"
    if re.search(r'database ".*" does not exist', said):
        return "The server has no database of that name. Create an empty one (createdb NAME); ionrepo sets it up."
    if isinstance(error, psycopg.OperationalError) and error.sqlstate is None:
        return f"No connection to the database: {said.splitlines()[0]}"
    return f"The database refused: {said}"
