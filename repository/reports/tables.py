"""A result table as CSV, TSV, JSON or Parquet, at full precision."""

import codecs
import csv
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import write_whole
from ionrepo.schema.runtime.text import guard_against_formula

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.queries.ions.ionmap import MapIon

# An answer that must not wait for pandas to load comes as a list of rows.
Table: TypeAlias = "DataFrame | list[dict[str, Any]] | list[MapIon]"


class PlainTable(NamedTuple):
    """A table of plain Python values, with None for what is missing."""

    columns: list[str]
    rows: Sequence[Sequence[Any]]


def as_rows(table: Table) -> PlainTable:
    """Return the names of a table's columns, and its rows."""
    if not isinstance(table, list):
        values = table.astype(object).where(table.notna(), None)
        return PlainTable(columns=list(table.columns), rows=values.to_numpy().tolist())
    records = [row if isinstance(row, dict) else vars(row) for row in table]
    columns = list(records[0]) if records else []
    return PlainTable(columns=columns, rows=[list(record.values()) for record in records])


def has_several_studies(table: "DataFrame") -> bool:
    """Return whether an answer about amounts keeps the levels of several studies apart."""
    return grouping_of(table) != "study" and table["study"].nunique() > 1


def with_studies_in_levels(table: "DataFrame", runs: "DataFrame") -> tuple["DataFrame", "DataFrame"]:
    """Return an answer and its table per run for a figure, with the study before each level that several have."""
    if not has_several_studies(table):
        return table, runs
    grouping = grouping_of(table)
    n_studies = table.groupby([table["organism"], grouping])["study"].nunique().groupby(grouping).max()

    def with_studies(rows: "DataFrame") -> "DataFrame":
        levels = rows[grouping]
        return rows.assign(**{grouping: levels.mask(levels.map(n_studies) > 1, rows["study"] + ": " + levels)})

    return with_studies(table), with_studies(runs)


def grouping_of(amounts: "DataFrame") -> str:
    """Return the column that a table of `abundance` or `stoichiometry` is grouped by: the one before `channel`."""
    return amounts.columns[list(amounts.columns).index("channel") - 1]


def encode(
    table: Table, format_name: str, *, is_file: bool = False, verbatim: bool = False, capital_booleans: bool = False
) -> bytes:
    """Return a table as "csv", "tsv", "json" or "parquet". The keywords concern only the first two.

    By default they are safe to open in a spreadsheet: text that would run as a formula gets a leading apostrophe, and
    with `is_file`, content that is not ASCII gets a byte-order mark. `verbatim` is for programs, and does neither.
    With it, or with `capital_booleans`, True and False are written as TRUE and FALSE, which R reads as logical values.
    """
    if format_name == "parquet":
        return _parquet(table)
    if format_name == "json":
        return _json(table)
    delimiter = "\t" if format_name == "tsv" else ","
    content = _delimited(as_rows(table), delimiter, is_guarded=not verbatim, has_capitals=verbatim or capital_booleans)
    if is_file and not verbatim and not content.isascii():
        return codecs.BOM_UTF8 + content  # without the mark, Excel reads UTF-8 in the legacy code page
    return content


def save(file: Path, table: Table, format_name: str, rendered: str | None = None, *, verbatim: bool = False) -> None:
    """Write a table to a file as `encode` gives it, or else its `rendered` text if that is given."""
    content = rendered.encode() if rendered else encode(table, format_name, is_file=True, verbatim=verbatim)
    write_whole(file, content)


class _LineFeedBuffer(io.StringIO):
    """Takes rows that end in CR LF, and ends them in LF.

    The csv module quotes only those line breaks that its terminator holds, and a bare CR would start a new row.
    """

    def write(self, row: str) -> int:
        return super().write(row.removesuffix("\r\n") + "\n")


def _delimited(table: PlainTable, delimiter: str, *, is_guarded: bool, has_capitals: bool) -> bytes:
    def spelled(value: Any) -> str:
        if isinstance(value, bool):
            return str(value).upper() if has_capitals else str(value)
        return guard_against_formula(_as_text(value)) if is_guarded else _as_text(value)

    spelled_types = (str, dict, list, bool)  # the csv module writes numbers and None itself
    buffer = _LineFeedBuffer()
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator="\r\n")
    for row in [table.columns, *table.rows]:
        writer.writerow([spelled(value) if isinstance(value, spelled_types) else value for value in row])
    return buffer.getvalue().encode()


def _json(table: Table) -> bytes:
    _require_distinct_columns(table)
    columns, rows = as_rows(table)
    records = [dict(zip(columns, map(_json_value, row), strict=True)) for row in rows]
    return (json.dumps(records, indent=1, ensure_ascii=False, default=_json_fallback) + "\n").encode()


def _parquet(table: Table) -> bytes:
    import pandas as pd

    _require_distinct_columns(table)
    flat = pd.DataFrame(table).copy()
    for name in flat.columns[flat.dtypes == "object"]:
        flat[name] = flat[name].map(_as_text, na_action="ignore").astype("str")
    buffer = io.BytesIO()
    flat.to_parquet(buffer, index=False)
    return buffer.getvalue()


def _require_distinct_columns(table: Table) -> None:
    if not isinstance(table, list) and table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise InputError(f"The result has two columns named {repeated!r}. Rename one.")


def _json_value(value: Any) -> Any:
    """Return infinity and NaN as text, since JSON has no such numbers, and any other value as it is."""
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _json_fallback(value: Any) -> str:
    """Return a value that JSON has no type for as text: a date or time in ISO 8601."""
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _as_text(value: Any) -> str:
    """Return a dictionary or a list as JSON, and any other value as it prints."""
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=_json_fallback)
    return str(value)
