"""A repository as one zip: a manifest, and each table in the text format of PostgreSQL's COPY.

pg_dump is not used, as its dumps do not load into an older server, and the embedded one is newer than most.
"""

import json
import zipfile
import zlib
from datetime import UTC, datetime
from functools import partial
from graphlib import TopologicalSorter
from pathlib import Path
from typing import TypedDict

from psycopg import sql

from ionrepo.schema import versions
from ionrepo.schema.connection.session import Connection, column, reading
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import replacing, require_writable
from ionrepo.schema.runtime.messages import advice, option
from ionrepo.schema.runtime.workers import Progress

_STORE = "ionrepo_store"
_MANIFEST_NAME = "ionrepo_backup.json"
_BLOCK_BYTES = 2**20
_CONTENT_TABLES = ("run", "library", "reference_file", "account")  # without rows in these, a repository is empty
# What reading a damaged zip raises, or one whose manifest is missing or of another shape.
_DAMAGE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError)
# A row per table: its name, its columns, and the tables that its foreign keys refer to.
_TABLES_QUERY = """
    SELECT
        relation.relname::text,
        ARRAY(
            SELECT attname::text
            FROM pg_attribute
            WHERE attrelid = relation.oid AND attnum > 0 AND NOT attisdropped
            ORDER BY attnum
        ),
        ARRAY(
            SELECT referenced.relname::text
            FROM pg_constraint
            JOIN pg_class AS referenced ON referenced.oid = pg_constraint.confrelid
            WHERE pg_constraint.conrelid = relation.oid
        )
    FROM pg_class AS relation
    WHERE relnamespace = %s::regnamespace AND relkind = 'r' AND relname <> 'alembic_version'
    ORDER BY 1"""


class _TableEntry(TypedDict):
    columns: list[str]
    rows: int


class _Manifest(TypedDict):
    format: str | None
    made: str
    tables: dict[str, _TableEntry]


def is_empty(db: Connection) -> bool:
    """Return whether a repository has no runs, libraries, reference files or accounts."""
    any_content = " UNION ALL ".join(f"SELECT 1 FROM {table}" for table in _CONTENT_TABLES)
    return not column(db, f"{any_content} LIMIT 1")


def require_replaceable(db: Connection, file: Path) -> None:
    """Raise an InputError if a backup would overwrite a file that is no backup, or a backup with content by none."""
    require_writable(file)
    if not file.is_file() or not file.stat().st_size:
        return
    try:
        with zipfile.ZipFile(file) as archive:
            tables = _read_manifest(archive)["tables"]
            has_content = any(tables[table]["rows"] for table in _CONTENT_TABLES if table in tables)
    except _DAMAGE_ERRORS:
        raise InputError(
            f"{file} exists and is no ionrepo backup, so it is left as it is. Choose another name."
        ) from None
    if has_content and is_empty(db):
        raise InputError(
            f"This repository is empty, so its backup does not replace {file}." + advice(f" Is {option('db')} right?")
        )


def back_up(db: Connection, file: Path, progress: Progress = lambda *_: None) -> None:
    """Write the repository, as one snapshot sees it, to a zip that only its owner can read."""
    with reading(db), replacing(file) as draft:
        draft.touch(0o600)  # it holds the accounts' password hashes
        columns_by_table = _columns_by_table(db)
        manifest = _Manifest(format=versions.stored_version(db), made=datetime.now(UTC).isoformat(), tables={})
        db.execute("SET LOCAL extra_float_digits = 3; SET LOCAL datestyle = ISO")  # so that values read back exactly
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for n_done, (table, columns) in enumerate(columns_by_table.items()):
                progress(f"Backing up {table}", n_done, len(columns_by_table))
                manifest["tables"][table] = _back_up_table(db, archive, table, columns)
            archive.writestr(_MANIFEST_NAME, json.dumps(manifest, indent=1))


def _back_up_table(db: Connection, archive: zipfile.ZipFile, table: str, columns: list[str]) -> _TableEntry:
    with archive.open(f"{table}.tsv", "w", force_zip64=True) as member, db.cursor() as cursor:
        with cursor.copy(_copy_command(table, columns, "TO STDOUT")) as rows:
            for row in rows:
                member.write(row)
        return _TableEntry(columns=columns, rows=cursor.rowcount)


def restore(db: Connection, file: Path, progress: Progress) -> None:
    """Load a backup at its own format and then upgrade it, all in one transaction. This closes the connection."""
    try:
        with db, zipfile.ZipFile(file) as archive:
            manifest = _read_manifest(archive)
            if manifest["format"] not in versions.known_versions():
                raise InputError(f"{file} has format {manifest['format']}, from a newer ionrepo. Install that one.")
            versions.migrate(db, prepare=partial(_restore_tables, db, archive, manifest, progress))
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    except _DAMAGE_ERRORS as error:
        raise InputError(f"{file} is no ionrepo backup, or is damaged ({error}). Nothing was changed.") from None


def _restore_tables(
    db: Connection, archive: zipfile.ZipFile, manifest: _Manifest, progress: Progress, upgrade_to: versions.UpgradeTo
) -> None:
    """Give an empty repository the backup's format, and then its rows."""
    if not is_empty(db):
        raise InputError(
            "This repository is not empty. Restore into a new folder or database"
            + advice(f", named with {option('db')}")
            + "."
        )
    if manifest["format"] != versions.stored_version(db):
        db.execute(f"DROP SCHEMA {_STORE} CASCADE")
        upgrade_to(str(manifest["format"]))
    columns_by_table = _columns_by_table(db)
    all_tables = sql.SQL(", ").join(sql.Identifier(_STORE, table) for table in columns_by_table)
    db.execute(sql.SQL("TRUNCATE {}").format(all_tables))  # even an empty repository has the starter terms
    for n_done, (table, columns) in enumerate(columns_by_table.items()):
        progress(f"Restoring {table}", n_done, len(columns_by_table))
        _restore_rows(db, archive, table, manifest["tables"][table])
        if "id" in columns:  # so that new ids go on after the restored ones
            command = sql.SQL("SELECT setval(pg_get_serial_sequence({}, 'id'), max(id)) FROM {}")
            db.execute(command.format(f"{_STORE}.{table}", sql.Identifier(_STORE, table)))
        db.execute(sql.SQL("ANALYZE {}").format(sql.Identifier(_STORE, table)))


def _restore_rows(db: Connection, archive: zipfile.ZipFile, table: str, entry: _TableEntry) -> None:
    with archive.open(f"{table}.tsv") as member, db.cursor() as cursor:
        with cursor.copy(_copy_command(table, entry["columns"], "FROM STDIN")) as rows:
            while block := member.read(_BLOCK_BYTES):
                rows.write(block)
        if cursor.rowcount != entry["rows"]:
            raise ValueError(f"{table} has {cursor.rowcount} of {entry['rows']} rows")


def _read_manifest(archive: zipfile.ZipFile) -> _Manifest:
    return json.loads(archive.read(_MANIFEST_NAME))


def _columns_by_table(db: Connection) -> dict[str, list[str]]:
    """Return each table's columns, with a table after those that it refers to.

    They are read from the catalogue, so that this works for any format.
    """
    rows = db.execute(_TABLES_QUERY, [_STORE]).fetchall()
    columns_by_table = {table: columns for table, columns, _ in rows}
    referenced_by_table = {table: referenced for table, _, referenced in rows}
    return {table: columns_by_table[table] for table in TopologicalSorter(referenced_by_table).static_order()}


def _copy_command(table: str, columns: list[str], direction: str) -> sql.Composed:
    column_list = sql.SQL(", ").join(map(sql.Identifier, columns))
    return sql.SQL("COPY {} ({}) {}").format(sql.Identifier(_STORE, table), column_list, sql.SQL(direction))
