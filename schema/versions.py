"""The stored format's version: checking it, and bringing a database to the current one."""

import re
import tomllib
from collections.abc import Callable
from importlib.resources import files
from typing import TYPE_CHECKING

from psycopg import sql

from ionrepo.schema.connection.session import WRITE_LOCK, Connection, column
from ionrepo.schema.runtime.errors import DatabaseError, warn
from ionrepo.schema.terms import vocabulary

if TYPE_CHECKING:
    import sqlalchemy
    from alembic.config import Config

_PACKAGE = files("ionrepo.schema")
_FROM_THE_FIRST_READER = (
    "{:,} run(s) were stored without study-wide q-values, so all their identifications count as confident. Upload "
    "their files again to add these. `ionrepo refresh` brings their groups, profile amounts and time scales up to date."
)


def known_versions() -> list[str]:
    """From the migrations' file names: importing Alembic would slow every command."""
    names = (entry.name for entry in (_PACKAGE / "migrations" / "versions").iterdir())
    return sorted(found[1] for name in names if (found := re.fullmatch(r"v(\d{4})_\w+\.py", name)))


def stored_version(db: Connection) -> str | None:
    if column(db, "SELECT to_regclass('ionrepo_store.alembic_version')") == [None]:
        return None
    return next(iter(column(db, "SELECT version_num FROM ionrepo_store.alembic_version")), None)


def require_current(stored: str, *, may_be_older: bool = False) -> None:
    known = known_versions()
    if stored not in known and stored > known[-1]:
        raise DatabaseError(
            f"This database has format {stored}, from a newer ionrepo; this one reads up to {known[-1]}. "
            "Install the newer ionrepo. Nothing was changed."
        )
    if stored != known[-1] and not (may_be_older and stored in known):
        raise DatabaseError(
            f"This database has format {stored}, from an older ionrepo; this one needs {known[-1]}. "
            "Run `ionrepo db upgrade` with the same --db. Nothing was changed."
        )


def migrate(
    db: Connection, version: str = "head", first: Callable[[Callable[[str], None]], None] | None = None
) -> None:
    """Set up or upgrade, in one transaction. Takes over the connection, and closes it.

    `first` runs in that transaction, and is given a function that migrates to a version.
    """
    import sqlalchemy
    from alembic import command

    db.autocommit = False
    engine = sqlalchemy.create_engine("postgresql+psycopg://", creator=lambda: db)
    try:
        with engine.begin() as connection:
            db.execute("SELECT pg_advisory_xact_lock(%s)", [WRITE_LOCK])
            if version == "head" and not first and _is_current(db):
                return  # another command got there first

            def upgrade(target: str) -> None:
                db.execute("SET LOCAL search_path = public")
                db.execute("CREATE SCHEMA IF NOT EXISTS ionrepo_store; CREATE SCHEMA IF NOT EXISTS ionrepo")
                command.upgrade(alembic_config(connection), target)

            if first:
                first(upgrade)
            upgrade(version)
            if version == "head":
                db.execute("SET LOCAL search_path = ionrepo_store")
                _create_views(db)
                vocabulary.add_starter_terms(db)
                if n_runs := column(db, "SELECT count(*) FROM run WHERE q_source IS NULL")[0]:
                    warn(_FROM_THE_FIRST_READER.format(n_runs))
    except sqlalchemy.exc.DBAPIError as error:
        raise error.orig or error from None
    finally:
        engine.dispose()


def _is_current(db: Connection) -> bool:
    # By query: a name lookup could answer from a catalogue cache older than the lock just taken.
    tables = "SELECT 1 FROM pg_tables WHERE (schemaname, tablename) = ('ionrepo_store', 'alembic_version')"
    return bool(column(db, tables)) and stored_version(db) == known_versions()[-1]


def alembic_config(connection: "sqlalchemy.Connection") -> "Config":
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_PACKAGE / "migrations").replace("%", "%%"))
    return config


def _create_views(db: Connection) -> None:
    """Replaced in place, which keeps users' grants and their own views, and lets columns only be added."""
    folder = _PACKAGE / "views"
    for name in sorted(entry.name for entry in folder.iterdir() if entry.name.endswith(".sql")):
        db.execute((folder / name).read_text(encoding="utf-8"))
    meanings = tomllib.loads((folder / "columns.toml").read_text(encoding="utf-8"))
    columns = db.execute(
        "SELECT table_name, column_name FROM information_schema.columns "
        "WHERE table_schema = 'ionrepo' AND table_name = ANY(%s)",
        [list(meanings["views"])],
    )
    comments = [
        sql.SQL("COMMENT ON COLUMN {} IS {}").format(
            sql.Identifier("ionrepo", view, name), meanings.get(view, {}).get(name) or meanings["all"][name]
        )
        for view, name in columns.fetchall()
    ] + [
        sql.SQL("COMMENT ON VIEW {} IS {}").format(sql.Identifier("ionrepo", view), meaning)
        for view, meaning in meanings["views"].items()
    ]
    db.execute(sql.SQL(";").join(comments))
