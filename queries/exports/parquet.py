"""The public views as a Parquet data set: a folder per view, partitioned by run where a view is large."""

import io
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from psycopg import sql
from pyarrow import csv

from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.schema.runtime.files import require_outside_repositories

_PARTITIONED = ("precursors", "fragments", "peptides", "proteins", "decoy_precursors", "decoy_fragments")
_BLOCK_BYTES = 16 * 2**20
_TYPES = {
    **{"int2": pa.int16(), "int4": pa.int32(), "int8": pa.int64(), "bool": pa.bool_()},
    **{"float4": pa.float32(), "float8": pa.float64(), "numeric": pa.float64()},
    **{"timestamp": pa.timestamp("us"), "timestamptz": pa.timestamp("us", "UTC")},
}


def export_views(scan: Scan, folder: Path, run_ids: list[int], views: list[str]) -> pd.DataFrame:
    schemas = _schemas(db := scan.db)
    if unknown := set(views) - set(schemas):
        raise InputError(f"There is no view {min(unknown)!r}. The views are {', '.join(schemas)}.")
    views = list(dict.fromkeys(views or schemas))
    if "ion_maps" in views and len(run_ids) < column(db, "SELECT count(*) FROM run")[0]:
        views.remove("ion_maps")
        warn("ion_maps pools all runs whatever the filters, so it was left out.")
    summary = []
    with _new_folder(folder) as draft:
        for view in views:
            schema, counts = schemas[view], []
            if view in _PARTITIONED:
                own = schema.remove(schema.get_field_index("run_id"))  # the folder's name holds it
                files = scan.map(f"Writing {view}", _of_run, run_ids, view, own)
                for run_id, (n_rows, content) in zip(run_ids, files, strict=True):
                    (draft / view / f"run_id={run_id}").mkdir(parents=True)
                    (draft / view / f"run_id={run_id}" / "part.parquet").write_bytes(content)
                    counts.append(n_rows)
            else:
                scan.progress(f"Writing {view}", 0, 1)
                (draft / view).mkdir()
                selected = run_ids if "run_id" in schema.names else None
                counts.append(_write(db, view, schema, selected, draft / view / "part.parquet", draft))
            summary.append({"view": view, "n_rows": sum(counts), "n_files": len(counts)})
    return pd.DataFrame(summary, columns=["view", "n_rows", "n_files"])


def _schemas(db: Connection) -> dict[str, pa.Schema]:
    """Of ionrepo's own views, which unlike a user's have every column described. Arrays and JSON become text."""
    described = db.execute(
        """SELECT relname,
               array_agg(ARRAY[attname::text, typname::text, col_description(c.oid, attnum)] ORDER BY attnum)
           FROM pg_class c JOIN pg_attribute ON attrelid = c.oid JOIN pg_type t ON t.oid = atttypid
           WHERE relnamespace = 'ionrepo'::regnamespace AND relkind = 'v'
           GROUP BY relname HAVING every(col_description(c.oid, attnum) IS NOT NULL) ORDER BY relname"""
    )
    return {
        view: pa.schema(
            pa.field(name, _TYPES.get(kind, pa.string()), metadata={"description": comment})
            for name, kind, comment in columns
        )
        for view, columns in described
    }


def _of_run(db: Connection, run_id: int, view: str, schema: pa.Schema) -> tuple[int, bytes]:
    """A run's number of rows and its file's content: a worker may not see the folder."""
    return _write(db, view, schema, [run_id], content := io.BytesIO()), content.getvalue()


def _write(
    db: Connection,
    view: str,
    schema: pa.Schema,
    run_ids: list[int] | None,
    file: Path | io.BytesIO,
    scratch: Path | None = None,
) -> int:
    db.execute("SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO'; SET LOCAL extra_float_digits = 1")
    command = sql.SQL("COPY (SELECT {} FROM {} WHERE {}) TO STDOUT (FORMAT csv, HEADER)").format(
        sql.SQL(", ").join(map(sql.Identifier, schema.names)),
        sql.Identifier("ionrepo", view),
        sql.SQL("true") if run_ids is None else sql.SQL("run_id = ANY({}::int[])").format(run_ids),
    )
    # PostgreSQL writes the shortest text that reads back as the same number, and quotes an empty text but not NULL.
    converting = csv.ConvertOptions(
        column_types=schema,
        **{"null_values": [""], "strings_can_be_null": True, "quoted_strings_can_be_null": False},
        **{"true_values": ["t"], "false_values": ["f"]},
    )
    n_rows = 0
    with (
        tempfile.TemporaryFile(dir=scratch) as text,
        pq.ParquetWriter(file, schema, compression="zstd") as out,
    ):
        with db.cursor().copy(command) as copy:
            text.writelines(copy)
        text.seek(0)
        reading, parsing = csv.ReadOptions(block_size=_BLOCK_BYTES), csv.ParseOptions(newlines_in_values=True)
        for batch in csv.open_csv(text, reading, parsing, converting):
            out.write_batch(batch)
            n_rows += len(batch)
    return n_rows


@contextmanager
def _new_folder(folder: Path) -> Iterator[Path]:
    """A draft that takes the folder's name when it is complete."""
    require_outside_repositories(folder := folder.resolve())
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already. Name a new or empty folder.")
    folder.parent.mkdir(parents=True, exist_ok=True)
    # Not mkdtemp: on Windows, what is made in there stays its owner's alone.
    (draft := folder.with_name(f".{folder.name}.{secrets.token_hex(4)}.part")).mkdir()
    try:
        yield draft
        if folder.exists():
            folder.rmdir()
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
