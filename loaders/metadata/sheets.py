"""Reading sample sheets: SDRF-Proteomics, or a simple table with a row per run or label channel."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from ionrepo.loaders.metadata.channels import one_row_per_run
from ionrepo.loaders.metadata.dates import parse_date, parse_dates
from ionrepo.loaders.metadata.near_headers import near_misses
from ionrepo.loaders.metadata.terms import BETWEEN_VALUES, Metadata, SheetRow
from ionrepo.loaders.sources.characters import ANY_SYMBOL, visible
from ionrepo.loaders.sources.files import one_source
from ionrepo.loaders.tables.base import (
    MayBeCutShort,
    Table,
    UnwantedFileError,
    fold_header,
    header_scorer,
    known_headers,
    match_fields,
)
from ionrepo.loaders.tables.cells import Cells, missing_fields
from ionrepo.loaders.tables.opening import open_table
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.text import without_formula_guard

# The run's name and the fields of `Metadata`, each with the headers that it goes by, best first.
_FIELDS = {
    "run": ("comment[data file]", "run", "run name", "raw file", "file name", "data file", "file", "R.FileName"),
    "organism": ("characteristics[organism]", "organism", "species"),
    "tissue": ("characteristics[organism part]", "tissue", "organism part"),
    "study": ("study",),
    "experiment": ("experiment",),
    "laboratory": ("laboratory", "lab", "comment[laboratory]"),
    "instrument": ("comment[instrument]", "instrument"),
    "condition": ("condition",),
    "sample": ("source name", "sample", "sample name"),
    "fraction": ("comment[fraction identifier]", "fraction"),
    "acquired_at": ("comment[acquisition date]", "acquisition date", "acquired at", "acquired", "date"),
}
HEADERS = known_headers(_FIELDS)
_NOT_SAID = re.compile(r"|(?i:not available|not applicable|#?n/a)|NA|NaN")  # Na, for one, is a condition
# A table with one of these holds results, even if it has a column for the condition too.
_RESULT_HEADER = re.compile(r"pep|prot|precursor|fragment|sequence|intensity|quantity|identif|qval")
_DESIGN_HEADERS = ("bioreplicate",)
_NO_NAME = ("-", "--", "\N{EN DASH}", "?")  # for a sample. As a condition, "-" is the opposite of "+"
_OTHER_SAMPLE_HEADERS = ("sampleid", "samplecode", "samplenumber", "sampleno", "samples")
_MAX_ROWS = 200_000


def is_sheet(header: Sequence[str]) -> bool:
    """Return whether this is a sample sheet's header. A misspelled one counts, so it is refused and not passed over."""
    present = match_fields(_FIELDS, header).keys()
    further = [fold_header(name) for name in header if fold_header(name) not in HEADERS]
    has_design = bool(present & {"study", "condition", "sample", "fraction"} or set(further) & set(_DESIGN_HEADERS))
    has_results = any(_RESULT_HEADER.search(name) for name in further if not name.startswith(("comment", "charact")))
    return names_organism_or_tissue(header) or ("run" in present and has_design and not has_results)


def names_organism_or_tissue(header: Sequence[str]) -> bool:
    """Return whether a header has the run, and the organism or the tissue. Such a table can only be a sample sheet."""
    present = match_fields(_FIELDS, header).keys() | near_misses(_FIELDS, header).keys()
    return "run" in present and ("organism" in present or "tissue" in present)


def field_of_header(header: str) -> str | None:
    """Return the field that a sheet's column with this header fills, or "run", or None for a further column."""
    return next(iter(match_fields(_FIELDS, [header])), None)


def field_value(field: str, header: str, text: str) -> str | datetime | None:
    """Return what a cell with this text gives a field; None if it says nothing. Raise an InputError for a bad date."""
    text = text.strip()
    if _NOT_SAID.fullmatch(text):
        return None
    return parse_date(text, header) if field == "acquired_at" else text


def read_sheet_file(path: Path, scratch: Path) -> list[SheetRow]:
    """Return the rows of the sample sheet in this file. Raise an InputError if it is none, or is faulty."""
    source = one_source(path)
    try:
        table = open_table(source, scratch, header_scorer(HEADERS, is_sheet))
    except UnwantedFileError as error:
        raise InputError(str(error)) from None
    return read_sheet(table)


def read_sheet(table: Table) -> list[SheetRow]:
    """Return the rows of an opened sample sheet. Raise an InputError if it is faulty."""
    _check_header(table)
    positions_of_field = match_fields(_FIELDS, table.header)
    header_of_field = {field: table.header[positions[0]] for field, positions in positions_of_field.items()}
    cells = _read_texts(table, name_positions=positions_of_field["run"] + positions_of_field.get("sample", []))
    for warning in table.warnings:
        if not isinstance(warning, MayBeCutShort):  # a sheet typed by hand seldom ends with a line break
            warn(warning)

    is_sdrf = fold_header(header_of_field["run"]) == "commentdatafile"
    for field, positions in positions_of_field.items():
        if len(positions) > 1 and not is_sdrf:
            raise InputError(f"{table.label} has the column {header_of_field[field]!r} twice. Remove one.")
    fields = pd.DataFrame({field: _joined(cells[positions]) for field, positions in positions_of_field.items()})
    further = _further_columns(cells, table.header, taken=set(chain.from_iterable(positions_of_field.values())))
    if "sample" in fields:
        fields["sample"] = fields["sample"].mask(fields["sample"].isin(_NO_NAME))
    _warn_of_slips(fields, further)
    if is_sdrf:
        fields = _with_sdrf_meanings(fields, further)
    if "acquired_at" in fields:
        fields["acquired_at"] = parse_dates(fields["acquired_at"], table.label, header_of_field["acquired_at"])

    rows = _as_sheet_rows(fields, further, table.label, run_header=header_of_field["run"])
    if not rows:
        raise InputError(f"The sample sheet {table.label} has no rows.")
    return one_row_per_run(rows, is_sdrf=is_sdrf)


def _check_header(table: Table) -> None:
    misses = near_misses(_FIELDS, table.header).values()
    if misses:
        questions = " ".join(f"By the column {miss.typed!r}, did you mean {miss.meant!r}?" for miss in misses)
        raise InputError(
            f"The sample sheet {table.label} has a header that is nearly a known one. {questions} "
            "Correct it, or if it means something else, give it a more distinct name."
        )
    missing = missing_fields(_FIELDS, ["run"], table.header)
    if missing:
        raise InputError(f"The sample sheet {table.label} lacks the column {missing}.")


def _warn_of_slips(fields: pd.DataFrame, further: pd.DataFrame) -> None:
    """Warn of what makes more samples or conditions than were probably meant."""
    for field in fields.columns.intersection(["sample", "condition"]):
        values = fields[field].dropna().drop_duplicates()
        alike = values[values.str.casefold().duplicated(keep=False)]
        if len(alike):
            warn(f"These differ only in their capitals, and each is a {field} of its own: {listing(sorted(alike))}.")
    for header in further:
        is_repeated = further[header].dropna().duplicated().any()
        if "sample" not in fields and fold_header(header) in _OTHER_SAMPLE_HEADERS and is_repeated:
            warn(
                f"Runs with the same {header!r} count as different samples. To make them one, call the column `sample`."
            )


def _read_texts(table: Table, name_positions: list[int]) -> pd.DataFrame:
    """Return all cells as texts of one line, by row number and column position. Blank rows are left out.

    A cell that says nothing is NaN. The columns at `name_positions` identify something, and are checked as names.
    """
    positions = list(range(len(table.header)))
    keys = [str(position) for position in positions]  # Cells wants a field's name for each column
    parts = [pd.DataFrame(columns=range(len(positions)), dtype="str")]
    for batch in table.batches(positions):
        cells = Cells(
            table=table,
            headers=dict(zip(keys, table.header, strict=True)),
            columns=dict(zip(keys, batch.columns, strict=True)),
            rows=batch.rows,
        )
        lines = {}
        for position, key in enumerate(keys):
            texts = cells.name(key) if position in name_positions else cells.text(key)
            # Control characters, such as line breaks, arrive as their symbols.
            lines[position] = pc.replace_substring_regex(texts, f" *{ANY_SYMBOL}+ *", " ").to_pandas()
        parts.append(pd.DataFrame(lines).set_axis(batch.rows).dropna(how="all"))
        if sum(map(len, parts)) > _MAX_ROWS:
            raise InputError(f"{table.label} has more than the {_MAX_ROWS} rows that a sample sheet may have.")

    # A sheet may have started as a table that ionrepo wrote, in which +Dox is '+Dox.
    sheet = pd.concat(parts).map(without_formula_guard, na_action="ignore").astype("str")
    has_header = [bool(name) for name in table.header]  # an index column does not make a row
    is_filled = sheet.loc[:, has_header].notna().any(axis=1)
    not_said = [text for text in pd.unique(sheet.to_numpy().ravel()) if _NOT_SAID.fullmatch(str(text))]
    return sheet.mask(sheet.isin(not_said))[is_filled]


def _further_columns(cells: pd.DataFrame, header: Sequence[str], taken: set[int]) -> pd.DataFrame:
    """Return the columns that have a header and that no field has taken, by their headers."""
    positions_of_name = defaultdict(list)
    for position, name in enumerate(header):
        if name and position not in taken:
            positions_of_name[visible(" ".join(name.splitlines()))].append(position)
    columns = {name: _joined(cells[positions]) for name, positions in positions_of_name.items()}
    return pd.DataFrame(columns, index=cells.index)


def _joined(columns: pd.DataFrame) -> pd.Series:
    """Return each row's distinct values as one text. SDRF repeats a column for each further value."""
    if columns.shape[1] == 1 or columns.empty:
        return columns.iloc[:, 0]
    return columns.apply(lambda row: BETWEEN_VALUES.join(row.dropna().unique()) or None, axis=1).astype("str")


def _as_sheet_rows(fields: pd.DataFrame, further: pd.DataFrame, label: str, run_header: str) -> list[SheetRow]:
    rows = []
    for number, values, attributes in zip(fields.index, _filled_cells(fields), _filled_cells(further), strict=True):
        place = f"{label}, row {number}"
        if "run" not in values:
            raise InputError(f"{place}, column {run_header!r}: the run's name is missing.")
        run = values.pop("run")
        try:
            metadata = Metadata(**values, attributes=attributes)
        except InputError as error:
            raise InputError(f"{place}: {error.message}") from None
        rows.append(SheetRow(sheet=label, number=int(number), run=run, metadata=metadata))
    return rows


def _filled_cells(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [{name: value for name, value in row.items() if not pd.isna(value)} for _, row in table.iterrows()]


def _with_sdrf_meanings(fields: pd.DataFrame, further: pd.DataFrame) -> pd.DataFrame:
    """Return the fields with SDRF's terms read, and with what its cell lines, factors and replicates say."""

    def further_column(folded_start: str) -> pd.Series:
        columns = further.loc[:, [fold_header(name).startswith(folded_start) for name in further]]
        return _joined(columns) if columns.shape[1] else pd.Series(None, index=fields.index, dtype="str")

    lacking = [field for field in ("organism", "tissue", "instrument", "sample", "condition") if field not in fields]
    fields = fields.reindex(columns=[*fields.columns, *lacking])
    # A cell line is what was measured, whichever organ it once came from.
    cell_line = further_column("characteristicscellline")
    fields["tissue"] = cell_line.fillna(fields["tissue"].astype("str")).fillna("unknown")
    for field in ("organism", "tissue", "instrument"):
        fields[field] = fields[field].map(_sdrf_term, na_action="ignore").astype("str")
    factors = further_column("factorvalue").map(_factor_value, na_action="ignore").astype("str")
    fields["condition"] = factors.fillna(fields["condition"].astype("str"))

    # Each injection series of a fractionated sample is summed by itself.
    injection = further_column("commenttechnicalreplicate")
    if "fraction" in fields and fields["fraction"].nunique() > 1 and injection.nunique() > 1:
        fields["sample"] = fields["sample"] + (" injection " + injection).fillna("")
    return fields


def _sdrf_term(text: str) -> str:
    """Return the identifier in `NT=liver;AC=BTO:0000759` if it is of a known kind, else the name, else the text."""
    if BETWEEN_VALUES in text:
        return BETWEEN_VALUES.join(map(_sdrf_term, text.split(BETWEEN_VALUES)))
    term = re.search(r"AC=((?:BTO|NCBITaxon):\d+)", text, re.IGNORECASE) or re.search(r"NT=([^;]+)", text)
    return term[1].strip() if term else text


def _factor_value(text: str) -> str | None:
    """Return SDRF's factors with each term as its name: rapamycin for `NT=rapamycin;AC=CHEBI:9168`."""
    names = []
    for value in text.split(BETWEEN_VALUES):
        term = dict(re.findall(r"(?:^|;) *([A-Z]{2})=([^;]*)", value))
        # Any other key, such as a quantity, may be what tells the conditions apart.
        names.append(term["NT"].strip() if "NT" in term and term.keys() <= {"NT", "AC"} else value)
    return BETWEEN_VALUES.join(name for name in names if not _NOT_SAID.fullmatch(name)) or None
