"""The public views as a Parquet data set: a folder per view, partitioned by run where a view is large."""

import io
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from psycopg import sql
from pyarrow import csv

from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.parallel import Scan
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.schema.runtime.files import require_outside_repositories

_PARTITIONED_VIEWS = ("precursors", "fragments", "peptides", "proteins", "decoy_precursors", "decoy_fragments")
_HISTORY_VIEWS = ("comparisons", "changes")  # no filter applies to them, as they outlast their runs
_FILE_NAME = "part.parquet"
_BLOCK_BYTES = 16 * 2**20
# By PostgreSQL's name. All other types, such as arrays and JSON, become text.
_ARROW_TYPES = {
    "int2": pa.int16(),
    "int4": pa.int32(),
    "int8": pa.int64(),
    "bool": pa.bool_(),
    "float4": pa.float32(),
    "float8": pa.float64(),
    "numeric": pa.float64(),
    "timestamp": pa.timestamp("us"),
    "timestamptz": pa.timestamp("us", "UTC"),
}

# Each of ionrepo's views, with the name, type and description of its columns. Unlike a user's, they describe them all.
_DESCRIBED_VIEWS = """
    SELECT relname,
        array_agg(ARRAY[attname::text, typname::text, col_description(pg_class.oid, attnum)] ORDER BY attnum)
    FROM pg_class
    JOIN pg_attribute ON attrelid = pg_class.oid
    JOIN pg_type ON pg_type.oid = atttypid
    WHERE relnamespace = 'ionrepo'::regnamespace AND relkind = 'v'
    GROUP BY relname
    HAVING every(col_description(pg_class.oid, attnum) IS NOT NULL)
    ORDER BY relname"""


class _RunFile(NamedTuple):
    n_rows: int
    content: bytes


def export_views(scan: Scan, folder: Path, run_ids: list[int], views: list[str]) -> pd.DataFrame:
    """Write these views, or all if none is named, into a new folder. Return each one's view, n_rows and n_files."""
    schemas = _view_schemas(scan.db)
    unknown = set(views) - set(schemas)
    if unknown:
        raise InputError(f"There is no view {min(unknown)!r}. The views are {', '.join(schemas)}.")
    is_filtered = len(run_ids) < len(Selection.visible_run_ids(scan.db))
    views = list(dict.fromkeys(views or (view for view in schemas if not (is_filtered and view in _HISTORY_VIEWS))))
    if "ion_maps" in views and is_filtered:
        views.remove("ion_maps")
        warn("ion_maps pools all runs whatever the filters, so it was left out.")
    summary = []
    with _new_folder(folder) as draft:
        for view in views:
            write = _write_by_run if view in _PARTITIONED_VIEWS else _write_as_one
            n_rows_by_file = write(scan, view, schemas[view], run_ids, draft)
            summary.append({"view": view, "n_rows": sum(n_rows_by_file), "n_files": len(n_rows_by_file)})
    return pd.DataFrame(summary, columns=["view", "n_rows", "n_files"])


def _view_schemas(db: Connection) -> dict[str, pa.Schema]:
    schemas = {}
    for view, columns in db.execute(_DESCRIBED_VIEWS):
        schemas[view] = pa.schema(
            pa.field(name, _ARROW_TYPES.get(type_name, pa.string()), metadata={"description": description})
            for name, type_name, description in columns
        )
    return schemas


def _write_by_run(scan: Scan, view: str, schema: pa.Schema, run_ids: list[int], draft: Path) -> list[int]:
    """Write a view as a file for each run, and return the number of rows in each."""
    without_run_id = schema.remove(schema.get_field_index("run_id"))  # the folder's name holds it
    files = scan.map(f"Writing {view}", _file_of_run, run_ids, view, without_run_id)
    n_rows_by_file = []
    for run_id, file in zip(run_ids, files, strict=True):
        partition = draft / view / f"run_id={run_id}"
        partition.mkdir(parents=True)
        (partition / _FILE_NAME).write_bytes(file.content)
        n_rows_by_file.append(file.n_rows)
    return n_rows_by_file


def _write_as_one(scan: Scan, view: str, schema: pa.Schema, run_ids: list[int], draft: Path) -> list[int]:
    """Write a view as one file, and return the number of its rows in a list. One of reference data is written whole."""
    scan.progress(f"Writing {view}", 0, 1)
    (draft / view).mkdir()
    if "run_id" in schema.names:
        condition = _of_runs(run_ids)
    elif "study" in schema.names and view not in _HISTORY_VIEWS:
        studies = column(scan.db, "SELECT DISTINCT study FROM ionrepo.runs WHERE run_id = ANY(%s)", [run_ids])
        condition = sql.SQL("(study IS NULL OR study = ANY({}::text[]))").format(studies)
    else:
        condition = sql.SQL("true")
    return [_copy_view(scan.db, view, schema, condition, draft / view / _FILE_NAME, scratch=draft)]


def _of_runs(run_ids: list[int]) -> sql.Composable:
    return sql.SQL("run_id = ANY({}::int[])").format(run_ids)


def _file_of_run(db: Connection, run_id: int, view: str, schema: pa.Schema) -> _RunFile:
    """Make a run's file in memory, as a worker may not see the folder."""
    buffer = io.BytesIO()
    n_rows = _copy_view(db, view, schema, _of_runs([run_id]), buffer)
    return _RunFile(n_rows=n_rows, content=buffer.getvalue())


def _copy_view(
    db: Connection,
    view: str,
    schema: pa.Schema,
    condition: sql.Composable,
    file: Path | io.BytesIO,
    *,
    scratch: Path | None = None,
) -> int:
    """Write a view's rows that meet a condition, by way of a CSV file in `scratch`. Return their number."""
    # PostgreSQL then writes the shortest text that reads back as the same number.
    db.execute("SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO'; SET LOCAL extra_float_digits = 1")
    command = sql.SQL("COPY (SELECT {columns} FROM {view} WHERE {condition}) TO STDOUT (FORMAT csv, HEADER)").format(
        columns=sql.SQL(", ").join(map(sql.Identifier, schema.names)),
        view=sql.Identifier("ionrepo", view),
        condition=condition,
    )
    # It quotes an empty text, but not NULL.
    conversion = csv.ConvertOptions(
        column_types=schema,
        null_values=[""],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
        true_values=["t"],
        false_values=["f"],
    )
    n_rows = 0
    with tempfile.TemporaryFile(dir=scratch) as text, pq.ParquetWriter(file, schema, compression="zstd") as writer:
        with db.cursor().copy(command) as copy:
            text.writelines(copy)
        text.seek(0)
        batches = csv.open_csv(
            text,
            read_options=csv.ReadOptions(block_size=_BLOCK_BYTES),
            parse_options=csv.ParseOptions(newlines_in_values=True),
            convert_options=conversion,
        )
        for batch in batches:
            writer.write_batch(batch)
            n_rows += len(batch)
    return n_rows


@contextmanager
def _new_folder(folder: Path) -> Iterator[Path]:
    """Yield a draft folder, which takes the folder's name when the block has ended without an error."""
    folder = folder.resolve()
    require_outside_repositories(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already. Name a new or empty folder.")
    folder.parent.mkdir(parents=True, exist_ok=True)
    # Not mkdtemp: on Windows, what is made in there stays its owner's alone.
    draft = folder.with_name(f".{folder.name}.{secrets.token_hex(4)}.part")
    draft.mkdir()
    try:
        yield draft
        if folder.exists():
            folder.rmdir()
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
