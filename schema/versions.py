"""The stored format's version: checking it, and bringing a database to the current one."""

import re
import tomllib
from collections.abc import Callable
from importlib.resources import files
from typing import TYPE_CHECKING

from psycopg import sql

from ionrepo.schema.connection.session import WRITE_LOCK, Connection, column
from ionrepo.schema.runtime.errors import DatabaseError, warn
from ionrepo.schema.runtime.messages import advice, option, task
from ionrepo.schema.terms import vocabulary

if TYPE_CHECKING:
    import sqlalchemy
    from alembic.config import Config

UpgradeTo = Callable[[str], None]  # migrates the tables to a version

_PACKAGE = files("ionrepo.schema")
_NEWEST = "head"  # as Alembic calls it


def known_versions() -> list[str]:
    """Return the versions that this ionrepo has migrations for, oldest first.

    They are read from the files' names, because importing Alembic would slow every command.
    """
    names = (entry.name for entry in (_PACKAGE / "migrations" / "versions").iterdir())
    return sorted(match[1] for name in names if (match := re.fullmatch(r"v(\d{4})_\w+\.py", name)))


def stored_version(db: Connection) -> str | None:
    """Return a database's version, or None if it has not been set up."""
    if column(db, "SELECT to_regclass('ionrepo_store.alembic_version')") == [None]:
        return None
    versions = column(db, "SELECT version_num FROM ionrepo_store.alembic_version")
    return versions[0] if versions else None


def require_current(stored: str, *, may_be_older: bool = False) -> None:
    """Raise a DatabaseError unless a database's version is the newest, or may be older and can be upgraded."""
    known = known_versions()
    newest = known[-1]
    if stored == newest or (may_be_older and stored in known):
        return
    if stored > newest:
        raise DatabaseError(
            f"This database has format {stored}, from a newer ionrepo; this one reads up to {newest}. "
            "Install the newer ionrepo. Nothing was changed."
        )
    same_database = advice(f" and the same {option('db')}")
    raise DatabaseError(
        f"This database has format {stored}, from an older ionrepo; this one needs {newest}. "
        f"Upgrade it with {task('connect', upgrade=True)}{same_database}. Nothing was changed."
    )


def migrate(db: Connection, version: str = _NEWEST, *, prepare: Callable[[UpgradeTo], None] | None = None) -> None:
    """Set up or upgrade a database, in one transaction. This takes over the connection, and closes it.

    `prepare` runs first in that transaction, and may itself migrate with the function that it is given. The views and
    the starter terms are made only for the newest version.
    """
    import sqlalchemy
    from alembic import command

    db.autocommit = False
    engine = sqlalchemy.create_engine("postgresql+psycopg://", creator=lambda: db)
    try:
        with engine.begin() as connection:
            db.execute("SELECT pg_advisory_xact_lock(%s)", [WRITE_LOCK])
            if version == _NEWEST and not prepare and _is_current(db):
                return  # another command got there first

            def upgrade_to(target: str) -> None:
                db.execute("SET LOCAL search_path = public")
                db.execute("CREATE SCHEMA IF NOT EXISTS ionrepo_store; CREATE SCHEMA IF NOT EXISTS ionrepo")
                command.upgrade(alembic_config(connection), target)

            if prepare:
                prepare(upgrade_to)
            upgrade_to(version)
            if version == _NEWEST:
                db.execute("SET LOCAL search_path = ionrepo_store")
                _create_views(db)
                _comment_on_views(db)
                vocabulary.add_starter_terms(db)
                _warn_of_runs_without_q_values(db)
    except sqlalchemy.exc.DBAPIError as error:
        raise error.orig or error from None  # callers know only the driver's errors
    finally:
        engine.dispose()


def alembic_config(connection: "sqlalchemy.Connection") -> "Config":
    """Return the settings with which Alembic runs ionrepo's migrations on a connection."""
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_PACKAGE / "migrations").replace("%", "%%"))
    return config


def _is_current(db: Connection) -> bool:
    # The catalogue is queried first, as a lookup by name could answer from a cache older than the lock just taken.
    query = "SELECT 1 FROM pg_tables WHERE (schemaname, tablename) = ('ionrepo_store', 'alembic_version')"
    return bool(column(db, query)) and stored_version(db) == known_versions()[-1]


def _create_views(db: Connection) -> None:
    """Run the files in `views/`, in the order of their names.

    They replace the views in place, which keeps users' grants and their own views, and lets columns only be added.
    """
    folder = _PACKAGE / "views"
    for name in sorted(entry.name for entry in folder.iterdir() if entry.name.endswith(".sql")):
        db.execute((folder / name).read_text(encoding="utf-8"))


def _comment_on_views(db: Connection) -> None:
    """Give each public view and each of its columns the meaning that `views/columns.toml` has for it."""
    meanings = tomllib.loads((_PACKAGE / "views" / "columns.toml").read_text(encoding="utf-8"))
    columns = db.execute(
        "SELECT table_name, column_name FROM information_schema.columns "
        "WHERE table_schema = 'ionrepo' AND table_name = ANY(%s)",
        [list(meanings["views"])],
    )
    comments = []
    for view, name in columns.fetchall():
        meaning = meanings.get(view, {}).get(name) or meanings["all"][name]
        comments.append(sql.SQL("COMMENT ON COLUMN {} IS {}").format(sql.Identifier("ionrepo", view, name), meaning))
    for view, meaning in meanings["views"].items():
        comments.append(sql.SQL("COMMENT ON VIEW {} IS {}").format(sql.Identifier("ionrepo", view), meaning))
    db.execute(sql.SQL(";").join(comments))


def _warn_of_runs_without_q_values(db: Connection) -> None:
    (n_runs,) = column(db, "SELECT count(*) FROM run WHERE q_source IS NULL")
    if n_runs:
        warn(
            f"{n_runs:,} run(s) were stored without study-wide q-values, so all their identifications count as "
            "confident. Upload their files again to add these. Bring their groups and time scales up "
            f"to date with {task('refresh')}."
        )
