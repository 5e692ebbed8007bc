"""A result table as CSV, TSV, JSON or Parquet, at full precision."""

import codecs
import csv
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import write_whole
from ionrepo.schema.runtime.text import inert

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.queries.ions.ionmap import MapIon

# An answer that must not wait for pandas to load comes as a list of rows.
Table: TypeAlias = "DataFrame | list[dict[str, Any]] | list[MapIon]"


def as_rows(table: Table) -> tuple[list[str], Sequence[Sequence[Any]]]:
    """The columns' names, and rows of plain values with None for what is missing."""
    if isinstance(table, list):
        rows = [row if isinstance(row, dict) else vars(row) for row in table]
        return list(rows[0] if rows else []), [list(row.values()) for row in rows]
    return list(table.columns), table.astype(object).where(table.notna(), None).to_numpy().tolist()


def grouping_of(amounts: "DataFrame") -> str:
    """The column that an answer about amounts is grouped by."""
    return amounts.columns[list(amounts.columns).index("channel") - 1]


def encode(table: Table, format_name: str, *, is_file: bool = False) -> bytes:
    if format_name in ("json", "parquet") and not isinstance(table, list) and table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"The result has two columns named {twice!r}. Rename one.")
    if format_name == "parquet":
        return _parquet(table)
    names, rows = as_rows(table)
    if format_name == "json":
        records = [dict(zip(names, map(_json_value, row), strict=True)) for row in rows]
        return (json.dumps(records, indent=1, ensure_ascii=False, default=_json_fallback) + "\n").encode()
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t" if format_name == "tsv" else ",", lineterminator="\n")
    writer.writerows(
        [inert(_text(own)) if isinstance(own, str | dict | list) else own for own in row] for row in [names, *rows]
    )
    content = text.getvalue().encode()
    # Without the mark, Excel reads UTF-8 in the legacy code page.
    return codecs.BOM_UTF8 + content if is_file and not content.isascii() else content


def save(file: Path, table: Table, format_name: str, rendered: str | None = None) -> None:
    write_whole(file, rendered.encode() if rendered else encode(table, format_name, is_file=True))


def _json_value(value: Any) -> Any:
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _json_fallback(value: Any) -> str:
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _text(value: Any) -> str:
    is_nested = isinstance(value, dict | list)
    return json.dumps(value, ensure_ascii=False, default=_json_fallback) if is_nested else str(value)


def _parquet(table: Table) -> bytes:
    import pandas as pd

    flat, buffer = pd.DataFrame(table).copy(), io.BytesIO()
    for name in flat.columns[flat.dtypes == "object"]:
        flat[name] = flat[name].map(_text, na_action="ignore").astype("str")
    flat.to_parquet(buffer, index=False)
    return buffer.getvalue()
