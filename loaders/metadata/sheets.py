"""Sample sheets: SDRF-Proteomics, or a simple table with a row per run."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc

from ionrepo.loaders.metadata.dates import parse_dates
from ionrepo.loaders.metadata.near_headers import near_misses
from ionrepo.loaders.metadata.terms import Metadata, SheetRow
from ionrepo.loaders.sources.characters import ANY_SYMBOL, visible
from ionrepo.loaders.sources.files import one_source
from ionrepo.loaders.tables.base import NotResultsError, Table, fold_header, header_scorer, known_headers, match_fields
from ionrepo.loaders.tables.cells import Cells, missing_fields
from ionrepo.loaders.tables.opening import open_table
from ionrepo.schema.runtime.errors import InputError, warn

_FIELDS = {
    "run": ("comment[data file]", "run", "run name", "raw file", "file name", "data file", "file", "R.FileName"),
    "organism": ("characteristics[organism]", "organism", "species"),
    "tissue": ("characteristics[organism part]", "tissue", "organism part"),
    "experiment": ("experiment",),
    "laboratory": ("laboratory", "lab", "comment[laboratory]"),
    "instrument": ("comment[instrument]", "instrument"),
    "condition": ("condition",),
    "sample": ("source name", "sample", "sample name"),
    "fraction": ("comment[fraction identifier]", "fraction"),
    "acquired_at": ("comment[acquisition date]", "acquisition date", "acquired at", "acquired", "date"),
}
HEADERS = known_headers(_FIELDS)
_NOT_SAID = ["", "not available", "not applicable", "NA", "N/A", "#N/A", "NaN"]
_MOST_ROWS = 200_000


def is_sheet(header: Sequence[str]) -> bool:
    """Also where its headers are misspelled, so that it is refused and not passed over."""
    present = match_fields(_FIELDS, header).keys() | near_misses(_FIELDS, header).keys()
    return "run" in present and bool({"organism", "tissue"} & present)


def read_sheet_file(path: Path, scratch: Path) -> list[SheetRow]:
    source = one_source(path)
    try:
        table = open_table(source, scratch, header_scorer(HEADERS, is_sheet))
    except NotResultsError as error:
        raise InputError(str(error)) from None
    return read_sheet(table)


def read_sheet(table: Table) -> list[SheetRow]:
    _check_header(table)
    matched = match_fields(_FIELDS, table.header)
    cells = _all_cells(table, names=[*matched["run"], *matched.get("sample", [])])
    for warning in table.warnings:
        if "line break" not in warning:  # a sheet typed by hand seldom ends with one
            warn(warning)
    is_sdrf = fold_header(table.header[matched["run"][0]]) == "commentdatafile"
    for positions in matched.values():
        if len(positions) > 1 and not is_sdrf:
            raise InputError(f"{table.label} has the column {table.header[positions[0]]!r} twice. Remove one.")
    values = pd.DataFrame({field: _joined(cells[positions]) for field, positions in matched.items()})
    others = defaultdict(list)
    for position, name in enumerate(table.header):
        if name and not any(position in positions for positions in matched.values()):
            others[visible(" ".join(name.splitlines()))].append(position)
    further = pd.DataFrame({name: _joined(cells[positions]) for name, positions in others.items()}, index=cells.index)
    if is_sdrf:
        values = _from_sdrf(values, further)
    if "acquired_at" in values:
        values["acquired_at"] = parse_dates(values["acquired_at"], table.label, table.header[matched["acquired_at"][0]])

    rows = []
    for number, said, attributes in zip(values.index, _records(values), _records(further), strict=True):
        place = f"{table.label}, row {number}"
        if "run" not in said:
            raise InputError(f"{place}, column {table.header[matched['run'][0]]!r}: the run's name is missing.")
        try:
            rows.append(SheetRow(place, said.pop("run"), Metadata(**said, attributes=attributes)))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if not rows:
        raise InputError(f"The sample sheet {table.label} has no rows.")
    return _one_row_per_file(rows) if is_sdrf else rows


def _check_header(table: Table) -> None:
    if misses := near_misses(_FIELDS, table.header).values():
        questions = " ".join(f"By the column {typed!r}, did you mean {meant!r}?" for typed, meant in misses)
        raise InputError(
            f"The sample sheet {table.label} has a header that is nearly a known one. {questions} "
            "Correct it, or if it means something else, give it a more distinct name."
        )
    if missing := missing_fields(_FIELDS, ["run"], table.header):
        raise InputError(f"The sample sheet {table.label} lacks the column {missing}.")


def _all_cells(table: Table, names: list[int]) -> pd.DataFrame:
    """As text on one line, indexed by row number, without blank rows. The columns at `names` identify something."""
    positions, parts = list(range(len(table.header))), [pd.DataFrame(columns=range(len(table.header)), dtype="str")]
    for batch in table.batches(positions):
        cells = Cells(
            table,
            {str(p): table.header[p] for p in positions},
            dict(zip(map(str, positions), batch.columns, strict=True)),
            batch.rows,
        )
        texts = {p: cells.name(str(p)) if p in names else cells.text(str(p)) for p in positions}
        lines = {
            p: pc.replace_substring_regex(text, f" *{ANY_SYMBOL}+ *", " ").to_pandas() for p, text in texts.items()
        }
        parts.append(pd.DataFrame(lines).set_axis(batch.rows).dropna(how="all"))
        if sum(map(len, parts)) > _MOST_ROWS:
            raise InputError(f"{table.label} has more than the {_MOST_ROWS} rows that a sample sheet may have.")
    found = pd.concat(parts).astype("str")
    is_named = [bool(name) for name in table.header]  # an index column does not make a row
    return found.mask(found.isin(_NOT_SAID))[found.loc[:, is_named].notna().any(axis=1)]


def _joined(columns: pd.DataFrame) -> pd.Series:
    """SDRF repeats a column for each further value."""
    if columns.shape[1] == 1 or columns.empty:
        return columns.iloc[:, 0]
    return columns.apply(lambda row: " | ".join(row.dropna().unique()) or None, axis=1).astype("str")


def _records(table: pd.DataFrame) -> list[dict]:
    return [{name: value for name, value in row.items() if not pd.isna(value)} for _, row in table.iterrows()]


def _from_sdrf(values: pd.DataFrame, further: pd.DataFrame) -> pd.DataFrame:
    def named(start: str) -> pd.Series:
        columns = further.loc[:, [fold_header(name).startswith(start) for name in further]]
        return _joined(columns) if columns.shape[1] else pd.Series(None, index=values.index, dtype="str")

    values = values.reindex(columns=list(dict.fromkeys([*values, "organism", "tissue", "instrument", "sample"])))
    # A cell line is what was measured, whichever organ it once came from.
    values["tissue"] = named("characteristicscellline").fillna(values["tissue"].astype("str")).fillna("unknown")
    for field in ("organism", "tissue", "instrument"):
        values[field] = values[field].map(_term, na_action="ignore").astype("str")
    values["organism"] = values["organism"].mask(values["organism"].str.contains(" | ", regex=False), "mixed sample")
    values["condition"] = named("factorvalue")
    # Each injection series of a fractionated sample is summed by itself.
    injection = named("commenttechnicalreplicate")
    if "fraction" in values and values["fraction"].nunique() > 1 and injection.nunique() > 1:
        values["sample"] = values["sample"] + (" injection " + injection).fillna("")
    return values


def _term(text: str) -> str:
    """From `NT=liver;AC=BTO:0000759`: the identifier where it is of a known kind, else the name."""
    found = re.search(r"AC=((?:BTO|NCBITaxon):\d+)", text, re.IGNORECASE) or re.search(r"NT=([^;]+)", text)
    return found[1].strip() if found and " | " not in text else text


def _one_row_per_file(rows: list[SheetRow]) -> list[SheetRow]:
    """A multiplexed run has a row per label. It keeps what they agree on."""
    merged: dict[str, SheetRow] = {}
    for row in rows:
        first = merged.setdefault(row.run, row)
        agreed = {name: value for name, value in first.metadata.said().items() if getattr(row.metadata, name) == value}
        agreed["attributes"] = dict(first.metadata.attributes.items() & row.metadata.attributes.items())
        merged[row.run] = replace(first, metadata=Metadata(**agreed))
    return list(merged.values())
