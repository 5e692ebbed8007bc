"""A result table as CSV, TSV, JSON or Parquet, at full precision."""

import codecs
import io
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ionrepo.schema.errors import InputError


def encode(table: pd.DataFrame, format_name: str, *, is_file: bool = False) -> bytes:
    if format_name in ("json", "parquet") and table.columns.has_duplicates:
        raise InputError(
            f"The result has two columns named {table.columns[table.columns.duplicated()][0]!r}. Rename one."
        )
    if format_name == "json":
        records = [dict(zip(table.columns, map(_json_value, row), strict=True)) for row in _rows(table)]
        return (json.dumps(records, indent=1, ensure_ascii=False, default=_json_fallback) + "\n").encode()
    flat = _per_column(table, _flatten)
    if format_name == "parquet":
        buffer = io.BytesIO()
        flat.to_parquet(buffer, index=False)
        return buffer.getvalue()
    inert = _per_column(flat, _inert).set_axis(_inert(pd.Series(table.columns, dtype="str")), axis=1)
    content = inert.to_csv(index=False, sep="\t" if format_name == "tsv" else ",", lineterminator="\n").encode()
    # Without the mark, Excel reads UTF-8 in the legacy code page.
    return codecs.BOM_UTF8 + content if is_file and not content.isascii() else content


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """A draft to write, which takes the file's place only when it is complete."""
    if file.exists() and not file.is_file():  # a device or a pipe
        yield file
        return
    draft = file.with_name(f".{file.name}.part")
    try:
        yield draft
        draft.replace(file)
    except OSError as error:
        hint = " Is it open in another program?" if isinstance(error, PermissionError) else ""
        raise InputError(f"Cannot write {file}: {error.strerror}.{hint}") from None
    finally:
        draft.unlink(missing_ok=True)


def write_whole(file: Path, content: bytes) -> None:
    with replacing(file) as draft:
        draft.write_bytes(content)


def _rows(table: pd.DataFrame) -> list[list[Any]]:
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def _json_value(value: Any) -> Any:
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _json_fallback(value: Any) -> str:
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _per_column(table: pd.DataFrame, change: Any) -> pd.DataFrame:
    changed = {position: change(table.iloc[:, position]) for position in range(table.shape[1])}
    return pd.DataFrame(changed).set_axis(table.columns, axis=1)


def _flatten(values: pd.Series) -> pd.Series:
    if values.dtype != object:
        return values

    def text(value: Any) -> str:
        is_nested = isinstance(value, dict | list)
        return json.dumps(value, ensure_ascii=False, default=_json_fallback) if is_nested else str(value)

    return values.map(text, na_action="ignore").astype("str")


def _inert(values: pd.Series) -> pd.Series:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text."""
    if not pd.api.types.is_string_dtype(values):
        return values
    values = values.str.replace("\r", " ")  # a lone CR is left unquoted, and would start a new row
    return values.where(~values.str.match(r"\s*[=+\-@]|\t").fillna(False).astype(bool), "'" + values)
