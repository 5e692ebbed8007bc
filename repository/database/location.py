"""From the folder or URL that the user gave to a connection, and from the driver's errors to ionrepo's."""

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
from ionrepo.schema.runtime.messages import option

_OLDEST_POSTGRES_MAJOR = 15
_POSTGRES_SCHEME = re.compile(r"postgres(ql)?(\+\w+)?://", re.IGNORECASE)  # also with a driver, as SQLAlchemy has it
_OTHER_SCHEME = re.compile(r"[a-z][\w+:]+://|postgres(ql)?:", re.IGNORECASE)
# The start of what was meant as a server's address, and must not become a new folder.
_URL_WITHOUT_SCHEME = re.compile(
    r"""
    (:?//)? (
        [^/\\:]{2,}:.*@                                 # user:password@
        | [\w.-]+@[\w.-]+[:/]                           # user@host/
        | ([\w.-]{2,} | \[[\da-f:]+\]) :\d+ (/|$)       # host:port
    )
    | (localhost | \d+(\.\d+){3} | ([\w-]+\.){2,}[a-z]+ | [\w-]+\.(com|org|net|edu|local)) /  # host/
    | \d+(\.\d+){3}$                                    # an IP address alone
    | :// | postgres(ql)?(//|;)                         # a mistyped scheme
    | (host|hostaddr|dbname|user|port|service) \s* =    # libpq's keywords
    """,
    re.IGNORECASE | re.VERBOSE,
)


def default_folder(name: str = "repository") -> Path:
    """Return a folder among the user's application data. Without a name, it is that of the default repository."""
    return platformdirs.user_data_path("ionrepo", appauthor=False) / name


class Location:
    """Where a repository is: on a server with a URL, or in a folder for the embedded one."""

    def __init__(self, db: str | os.PathLike[str] | None) -> None:
        folder_or_url = os.fspath(db or os.environ.get("IONREPO_DB") or default_folder())
        self.server: EmbeddedServer | None = None
        self.url = ""  # an embedded server's is known once it has been connected to
        self.is_new = False  # whether `open` had to set the repository up
        if _POSTGRES_SCHEME.match(folder_or_url):
            self.url = "postgresql://" + folder_or_url.partition("://")[2]
            return
        other_scheme = _OTHER_SCHEME.match(folder_or_url)
        if other_scheme:
            raise DatabaseError(f"Set {option('db')} to a folder or a postgresql:// URL, not {other_scheme[0]}")
        self.server = EmbeddedServer(Path(folder_or_url))
        if _URL_WITHOUT_SCHEME.match(folder_or_url) and not self.may_exist():
            raise DatabaseError(
                f"The value of {option('db')} looks like a server's address. Write it as "
                "postgresql://user:password@host/name, or give a folder of such a name by its full path."
            )

    def __str__(self) -> str:
        return str(self.server.folder) if self.server else "this URL"  # a URL may hold a password

    def may_exist(self) -> bool:
        """Return False for a folder that has no repository, and else True. Nothing is made or started to find out."""
        return self.server is None or (self.server.folder / "pgdata").exists()

    def open(self, *, upgrade: bool = False) -> Connection:
        """Return a connection to the repository in the current format.

        A new database is set up. One of an older format is upgraded: in a folder always, on a server with `upgrade`.
        """
        newest = versions.known_versions()[-1]
        with self.translating_errors():
            db = self.connect()
            try:
                stored = versions.stored_version(db)
                if stored == newest:
                    return db
                if stored is not None:
                    versions.require_current(stored, may_be_older=upgrade or self.server is not None)
                self._migrate(db, stored)
            except BaseException:
                db.close()
                raise
            db = self.connect()  # migrating has closed the first connection
            if stored is not None:
                _rebuild_after_upgrade(db)
            return db

    def connect(self) -> Connection:
        """Return a connection, whatever the database holds. An embedded server is started if need be."""
        if self.server:
            self.url = self.server.acquire()
        db = connect(self.url)
        major = db.info.server_version // 10_000
        if major < _OLDEST_POSTGRES_MAJOR:
            db.close()
            raise DatabaseError(f"ionrepo needs PostgreSQL {_OLDEST_POSTGRES_MAJOR} or newer; the server is {major}.")
        return db

    def close(self) -> None:
        """Let an embedded server stop, if it has no other user."""
        if self.server:
            self.server.release()

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        """Turn the driver's errors in the block into a DatabaseError that names the fix, and holds no password."""
        try:
            yield
        except psycopg.Error as error:
            if _follows_interrupt(error):
                raise KeyboardInterrupt from None
            raise DatabaseError(self._without_password(_explain(error))) from None

    def _migrate(self, db: Connection, stored: str | None) -> None:
        # The lock lasts until the connection closes. So of several commands only one backs up and upgrades, and nobody
        # writes between the backup and the upgrade.
        db.execute("SELECT pg_advisory_lock(%s)", [WRITE_LOCK])
        if self.server and stored is not None and versions.stored_version(db) == stored:
            _back_up_before_upgrade(db, self.server.folder / "backups", stored)
        versions.migrate(db)
        self.is_new = stored is None

    def _without_password(self, message: str) -> str:
        """Return a driver's message without the password. It may repeat a malformed URL, whole or in pieces."""
        passwords = re.findall(r"^[^/]*//[^:]*:(.+)@", self.url) + re.findall(r"password=([^&]+)", self.url)
        for password in passwords:
            pieces = [password, unquote(password), *re.split(r"[@/:?]", password)]
            for piece in filter(None, pieces):
                # Only where no letter or digit adjoins it, so that a short piece does not garble other words.
                message = re.sub(rf"(?<![^\W_]){re.escape(piece)}(?![^\W_])", "***", message)
        return message


def _rebuild_after_upgrade(db: Connection) -> None:
    from ionrepo.loaders.rebuild import Rebuilding

    try:
        Rebuilding(db).run()
    except BaseException:
        db.close()
        raise


def _back_up_before_upgrade(db: Connection, folder: Path, stored: str) -> None:
    file = folder / f"format-{stored}-{datetime.now():%Y%m%d-%H%M%S}.zip"
    try:
        folder.mkdir(exist_ok=True)
        back_up(db, file)
    except (OSError, InputError) as error:
        reason = error.message if isinstance(error, InputError) else str(error)
        raise DatabaseError(
            f"This database is from an older ionrepo, and the backup before its upgrade failed ({reason}). "
            f"Make sure that {folder} can be written and has room, and repeat the command. Nothing was changed."
        ) from None
    warn(f"This database is from an older ionrepo. It was backed up to {file} before its upgrade.")


def _follows_interrupt(error: BaseException | None) -> bool:
    """Return whether an error arose in cleaning up after Ctrl-C, which can leave a connection in mid-command."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _follows_interrupt(error.__context__))


def _explain(error: psycopg.Error) -> str:
    """Return a message for the user about one of the driver's errors."""
    driver_message = str(error).strip()
    if isinstance(error, psycopg.errors.DiskFull):
        return f"The database's disk is full. Free some space and repeat the command. ({driver_message})"
    if isinstance(error, psycopg.errors.QueryCanceled):
        return "The question took too long, and was stopped. Narrow it with filters."
    if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
        return f"This connection is read-only: {driver_message}"
    # A failed connection has no error code, so only the server's text tells why it failed.
    if re.search(r'database ".*" does not exist', driver_message):
        return "The server has no database of that name. Create an empty one (createdb NAME); ionrepo sets it up."
    if isinstance(error, psycopg.OperationalError) and error.sqlstate is None:
        return f"No connection to the database: {driver_message.splitlines()[0]}"
    return f"The database refused: {driver_message}"
