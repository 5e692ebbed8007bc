"""Reads ionrepo's own plain format, which has a row per run and fragment. Each header is the name of a field.

Any other table with a row per fragment is read in this format too, once the user has named its columns.

Quirks:
- Times are in minutes under `rt_min`, and in seconds under `rt_s`.
- A fragment's charge and loss may be part of its `ion`, as in `y7-H2O^2`, or have columns of their own.
- A column that only resembles a field is never read by guess. If it seems to hold q-values, decoy flags or times,
  the table is refused. Other such columns get a warning.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from functools import partial

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import SECONDS_PER_MINUTE, Format, LookAlike, common_rows, one_fragment_each
from ionrepo.loaders.tables.base import fold_header
from ionrepo.loaders.tables.cells import Cells
from ionrepo.schema.runtime.errors import InputError, did_you_mean, listing
from ionrepo.schema.runtime.messages import advice, option
from ionrepo.science.chemistry.fragment_ions import parse_ion, to_mzpaf
from ionrepo.science.chemistry.notation import to_proforma

_REQUIRED = ("run", "protein", "peptide", "charge", "ion", "intensity")
_OPTIONAL = (
    "ms1_intensity",
    "rt_min",
    "rt_s",
    "fwhm_min",
    "precursor_mz",
    "fragment_mz",
    "fragment_charge",
    "loss",
    "ion_mobility",
    "q_value",
    "decoy",
    "gene",
    "channel",
    "global_q_value",
    "protein_q_value",
)
_ALSO_CALLED = {"q_value": ("qval",), "decoy": ("is_decoy",), "gene": ("genes",), "rt_s": ("rt_sec", "rt_seconds")}
# Patterns of folded headers that suggest a field, without saying for sure that they hold it, or in which unit.
_RESEMBLING = {
    "q_value": r".*qval.*|q|.*fdr|padj|mscore",
    "decoy": r".*decoy.*|(is)?(reversed?|target)",
    "rt_min": r"(apex|peak)?(rt|ret(ention)?time)(apex|mins?|minutes|s|secs?|seconds)?",
    "ms1_intensity": r"(ms1|precursor)(area|intensity|height)?",
    "precursor_mz": r"mz|prec(ursor)?mz|q1",
    "fragment_mz": r"(frag|product|ion)mz|q3",
    "fragment_charge": r"(frag|product|ion)(charge|z)",
    "loss": r".*loss.*",
    "ion_mobility": r"im|.*mobility|1k0",
    "fwhm_min": r"fwhm.*",
    "channel": r".*channel|(isotope)?label(type)?",
    "gene": r"gene(name|symbol)s?",
}
_MISSPELLING_SIMILARITY = 0.8
_CRUCIAL_FIELDS = ("q_value", "decoy", "rt_min")

# Parts of messages about tables that could be read in this format. Not every reader of results can name columns.
OR_NAME_THE_COLUMNS = advice(f", or say which they are, for example with {option('columns', {'intensity': 'Area'})}")
IN_THE_PLAIN_FORMAT = f"with the plain format's headers ({', '.join(_REQUIRED)}){OR_NAME_THE_COLUMNS}"


def _convert(cells: Cells, *, is_mapped: bool = False) -> pa.Table:
    """`is_mapped` says that the user named the columns."""
    _report_ignored_columns(cells, is_mapped=is_mapped)
    ions = _ions(cells)
    return common_rows(
        cells,
        run=cells.name("run", required=True),
        peptidoform=cells.parsed("peptide", to_proforma),
        charge=cells.integer("charge"),
        channel=cells.name("channel"),
        is_decoy=cells.flag("decoy"),
        proteins=cells.text("protein"),
        genes=cells.text("gene"),
        q_value=cells.number("q_value", high=1),
        global_q_value=cells.number("global_q_value"),
        protein_q_value=cells.number("protein_q_value"),
        precursor_mz=cells.positive("precursor_mz"),
        rt_min=cells.number("rt_min") if "rt_min" in cells else cells.number("rt_s") / SECONDS_PER_MINUTE,
        fwhm_min=cells.positive("fwhm_min"),
        ion_mobility=cells.positive("ion_mobility"),
        ms1_intensity=cells.positive("ms1_intensity"),
        **one_fragment_each(cells.number("intensity"), ions, cells.positive("fragment_mz")),
    )


def _ions(cells: Cells) -> pa.Array:
    """Return each row's ion, with the charge and the loss from their own columns if the table has those."""
    ions = cells.parsed("ion", to_mzpaf)
    if "fragment_charge" not in cells and "loss" not in cells:
        return ions
    charge_in_name = cells.parsed("ion", lambda ion: str(parse_ion(ion).charge), ions).cast(pa.int64()).to_numpy()
    charge_in_column = cells.integer("fragment_charge", default=0)
    charges_conflict = (charge_in_column > 0) & (charge_in_name > 1) & (charge_in_column != charge_in_name)
    cells.refuse("ion", charges_conflict, "has another charge than its column")
    charge = np.where(charge_in_column > 0, charge_in_column, charge_in_name)
    without_charge = cells.parsed("ion", lambda ion: re.sub(r"\^\d+$", "", ion), ions)
    loss = cells.parsed("loss", _loss, cells.text("loss"))
    return ion_names.from_parts(cells, "ion", without_charge, charge, loss)


def _loss(text: str) -> str | None:
    """Return a loss as mzPAF writes it; None for a mass of 0, or a word for no loss."""
    if not text.strip("0."):
        return None
    return parse_ion(f"y1-{text.lstrip('-')}").loss or None  # any ion will do to have it parsed


def _report_ignored_columns(cells: Cells, *, is_mapped: bool) -> None:
    """Warn of unread columns that resemble a field. Refuse crucial ones, unless the user named the columns."""
    ignored = _resembling_columns(cells)
    crucial = {header: field for header, field in ignored.items() if field in _CRUCIAL_FIELDS}
    if crucial and not is_mapped:
        new_names = listing(f"{header!r} to {' or '.join(_meanings(field))}" for header, field in crucial.items())
        settings = listing(_setting_to_read(header, field) for header, field in crucial.items())
        raise InputError(
            f"{cells.table.label} has columns that look important, but are not read: {listing(map(repr, crucial))}. "
            f"Rename them ({new_names}) or remove them{advice(f', or say what they hold with {settings}')}."
        )
    if ignored:
        notes = []
        for header, field in ignored.items():
            or_set = advice(f", or read it with {_setting_to_read(header, field)}")
            notes.append(f"{header!r} (rename it to {' or '.join(_meanings(field))}{or_set})")
        cells.warn(f"These columns were ignored: {listing(notes)}.")


def _resembling_columns(cells: Cells) -> dict[str, str]:
    """Return the unread headers that resemble a field which the table lacks, each with that field."""
    unread = [header for header in cells.table.header if header not in cells.headers.values()]
    field_by_header = {}
    for field in reversed(_RESEMBLING):  # so that the earlier field wins, if a header resembles two
        if any(meaning in cells for meaning in _meanings(field)):
            continue
        for header in unread:
            if _resembles(fold_header(header), field):
                field_by_header[header] = field
    return field_by_header


def _resembles(folded_header: str, field: str) -> bool:
    if re.fullmatch(_RESEMBLING[field], folded_header):
        return True
    return bool(get_close_matches(folded_header, [fold_header(field)], cutoff=_MISSPELLING_SIMILARITY))


def _meanings(field: str) -> list[str]:
    """Return the fields that a column may hold if it resembles this one. A time may be in minutes or in seconds."""
    return ["rt_min", "rt_s"] if field == "rt_min" else [field]


def _setting_to_read(header: str, field: str) -> str:
    return " or ".join(option("columns", {meaning: header}) for meaning in _meanings(field))


FORMAT = Format(
    title="table in the plain format",
    software="plain",
    fields={field: (field, *_ALSO_CALLED.get(field, ())) for field in _REQUIRED + _OPTIONAL},
    required=_REQUIRED,
    convert=_convert,
    acquisition="unknown",
    mobility_unit="as uploaded",
    repeated_ion="refuse",
)

_IS_ALPHADIA = (
    "is AlphaDIA's precursor table, which has no fragments. Join its quant/*/frag.parquet files to the precursors, "
    f"and upload the result {IN_THE_PLAIN_FORMAT}."
)
LOOK_ALIKES = (
    LookAlike(headers=("mods", "mod_sites", "sequence"), explanation=_IS_ALPHADIA),  # 1.x
    LookAlike(headers=("precursor.mods", "precursor.mod_sites"), explanation=_IS_ALPHADIA),
)


def with_columns(columns: Mapping[str, str]) -> Format:
    """Return the plain format under a user's own headers. `columns` gives them by field, and all are required."""
    for field in columns:
        if field not in FORMAT.fields:
            raise InputError(
                f"{field!r} is no column of the plain format.{did_you_mean(field, FORMAT.fields)} "
                f"These can be set with {option('columns')}: {', '.join(FORMAT.fields)}."
            )
    # A header that the user gave another meaning must not also be read as the optional field of that name.
    taken = set(map(fold_header, columns.values()))
    fields = {
        field: headers
        for field, headers in FORMAT.fields.items()
        if field in _REQUIRED or taken.isdisjoint(map(fold_header, headers))
    }
    fields |= {field: (header,) for field, header in columns.items()}
    required = _REQUIRED + tuple(field for field in columns if field not in _REQUIRED)
    return replace(FORMAT, convert=partial(_convert, is_mapped=True), fields=fields, required=required)
