"""A repository as one zip: a manifest, and each table in PostgreSQL's COPY text.

pg_dump is not used, as its dumps do not load into an older server, and the embedded one is newer than most.
"""

import json
import zipfile
import zlib
from collections.abc import Callable
from datetime import UTC, datetime
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from psycopg import sql

from ionrepo.schema import versions
from ionrepo.schema.connection.session import Connection, column, reading
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import replacing, require_writable

Progress = Callable[[str, int, int], None]
_STORE, _MANIFEST = "ionrepo_store", "ionrepo_backup.json"
_BLOCK = 1 << 20
_CONTENT = ("run", "library", "reference_file", "account")  # without rows in these, a repository is empty
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError)


def is_empty(db: Connection) -> bool:
    held = " UNION ALL ".join(f"SELECT 1 FROM {name}" for name in _CONTENT)
    return not column(db, f"{held} LIMIT 1")


def require_replaceable(db: Connection, file: Path) -> None:
    """Refuse to overwrite a file that is no backup, or to put an empty backup in place of one with content."""
    require_writable(file)
    if not file.is_file() or not file.stat().st_size:
        return
    try:
        with zipfile.ZipFile(file) as archive:
            tables = json.loads(archive.read(_MANIFEST))["tables"]
            has_content = any(tables[name]["rows"] for name in _CONTENT if name in tables)
    except _DAMAGE:
        raise InputError(
            f"{file} exists and is no ionrepo backup, so it is left as it is. Choose another name."
        ) from None
    if has_content and is_empty(db):
        raise InputError(f"This repository is empty, so its backup does not replace {file}. Is --db right?")


def back_up(db: Connection, file: Path, progress: Progress = lambda *_: None) -> None:
    with reading(db), replacing(file) as draft:
        draft.touch(0o600)  # it holds the accounts' password hashes
        tables = _tables(db)
        manifest: dict[str, Any] = {
            "format": versions.stored_version(db),
            "made": datetime.now(UTC).isoformat(),
            "tables": {},
        }
        db.execute("SET LOCAL extra_float_digits = 3; SET LOCAL datestyle = ISO")
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for done, (table, names) in enumerate(tables.items()):
                progress(f"Backing up {table}", done, len(tables))
                with archive.open(f"{table}.tsv", "w", force_zip64=True) as member, db.cursor() as cursor:
                    with cursor.copy(_copy(table, names, "TO STDOUT")) as rows:
                        for row in rows:
                            member.write(row)
                    manifest["tables"][table] = {"columns": names, "rows": cursor.rowcount}
            archive.writestr(_MANIFEST, json.dumps(manifest, indent=1))


def restore(db: Connection, file: Path, progress: Progress) -> None:
    """Load a backup in one transaction, at its own format, and then upgrade it. Closes the connection."""
    try:
        with db, zipfile.ZipFile(file) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] not in versions.known_versions():
                raise InputError(f"{file} has format {manifest['format']}, from a newer ionrepo. Install that one.")
            versions.migrate(db, first=lambda upgrade: _fill(db, archive, manifest, upgrade, progress))
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    except _DAMAGE as error:
        raise InputError(f"{file} is no ionrepo backup, or is damaged ({error}). Nothing was changed.") from None


def _fill(
    db: Connection,
    archive: zipfile.ZipFile,
    manifest: dict[str, Any],
    upgrade: Callable[[str], None],
    progress: Progress,
) -> None:
    if not is_empty(db):
        raise InputError("This repository is not empty. Restore into a new folder or database, named with --db.")
    if manifest["format"] != versions.stored_version(db):
        db.execute(f"DROP SCHEMA {_STORE} CASCADE")
        upgrade(manifest["format"])
    tables = _tables(db)
    db.execute(sql.SQL("TRUNCATE {}").format(sql.SQL(", ").join(sql.Identifier(_STORE, name) for name in tables)))
    for done, table in enumerate(tables):
        progress(f"Restoring {table}", done, len(tables))
        listed = manifest["tables"][table]
        with archive.open(f"{table}.tsv") as member, db.cursor() as cursor:
            with cursor.copy(_copy(table, listed["columns"], "FROM STDIN")) as rows:
                while block := member.read(_BLOCK):
                    rows.write(block)
            if cursor.rowcount != listed["rows"]:
                raise ValueError(f"{table} has {cursor.rowcount} of {listed['rows']} rows")
        name = sql.Identifier(_STORE, table)
        if "id" in tables[table]:
            command = sql.SQL("SELECT setval(pg_get_serial_sequence({}, 'id'), max(id)) FROM {}")
            db.execute(command.format(f"{_STORE}.{table}", name))
        db.execute(sql.SQL("ANALYZE {}").format(name))


def _tables(db: Connection) -> dict[str, list[str]]:
    """List the tables and their columns, each after those it refers to. From the catalogue, so any format works."""
    found = db.execute(
        """SELECT c.relname::text,
               ARRAY(SELECT attname::text FROM pg_attribute
                     WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum),
               ARRAY(SELECT p.relname::text FROM pg_constraint k JOIN pg_class p ON p.oid = k.confrelid
                     WHERE k.conrelid = c.oid)
           FROM pg_class c WHERE relnamespace = %s::regnamespace AND relkind = 'r' AND relname <> 'alembic_version'
           ORDER BY 1""",
        [_STORE],
    ).fetchall()
    columns = {table: names for table, names, _ in found}
    order = TopologicalSorter({table: parents for table, _, parents in found}).static_order()
    return {table: columns[table] for table in order}


def _copy(table: str, names: list[str], direction: str) -> sql.Composed:
    columns = sql.SQL(", ").join(map(sql.Identifier, names))
    return sql.SQL("COPY {} ({}) {}").format(sql.Identifier(_STORE, table), columns, sql.SQL(direction))
