"""ionrepo's own format, a row per fragment. With `--column`, any other table is read as this."""

import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from functools import partial

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import Format, LookAlike, fragments, rows
from ionrepo.loaders.tables.base import fold_header
from ionrepo.loaders.tables.cells import Cells
from ionrepo.schema.runtime.errors import InputError, did_you_mean, listing
from ionrepo.science.chemistry.fragment_ions import parse_ion, to_mzpaf
from ionrepo.science.chemistry.peptidoforms import to_proforma

_REQUIRED = ("run", "protein", "peptide", "charge", "ion", "intensity")
_OPTIONAL = (
    *("ms1_intensity", "rt_min", "rt_s", "fwhm_min", "precursor_mz", "fragment_mz", "fragment_charge", "loss"),
    *("ion_mobility", "q_value", "decoy", "gene", "channel", "global_q_value", "protein_q_value"),
)
_ALSO_CALLED = {"q_value": ("qval",), "decoy": ("is_decoy",), "gene": ("genes",), "rt_s": ("rt_sec", "rt_seconds")}
# Headers, folded, that suggest a field without saying for sure that they hold it, or in which unit.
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
_CRUCIAL = ("q_value", "decoy", "rt_min")


def _convert(cells: Cells, is_mapped: bool = False) -> pa.Table:
    _report_ignored(cells, is_mapped)
    ions = cells.parsed("ion", to_mzpaf)
    if "fragment_charge" in cells or "loss" in cells:
        written = cells.parsed("ion", lambda name: str(parse_ion(name).charge), ions).cast(pa.int64()).to_numpy()
        charge = cells.integer("fragment_charge", default=0)
        cells.refuse("ion", (charge > 0) & (written > 1) & (charge != written), "has another charge than its column")
        bare = cells.parsed("ion", lambda name: re.sub(r"\^\d+$", "", name), ions)
        loss = cells.parsed("loss", _loss, cells.text("loss"))
        ions = ion_names.from_parts(cells, "ion", bare, np.where(charge > 0, charge, written), loss)
    return rows(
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
        rt_min=cells.number("rt_min") if "rt_min" in cells else cells.number("rt_s") / 60,
        fwhm_min=cells.positive("fwhm_min"),
        ion_mobility=cells.positive("ion_mobility"),
        ms1_intensity=cells.positive("ms1_intensity"),
        **fragments(np.ones(len(cells), int), cells.number("intensity"), ions, cells.positive("fragment_mz")),
    )


def _report_ignored(cells: Cells, is_mapped: bool) -> None:
    """Columns that look like a field which the table lacks. Unless the user chose the columns, some are refused."""
    unused = [name for name in cells.table.header if name not in cells.headers.values()]
    ignored = {
        name: field
        for field in reversed(_RESEMBLING)
        if field not in cells and not (field == "rt_min" and "rt_s" in cells)
        for name in unused
        if re.fullmatch(_RESEMBLING[field], fold_header(name))
        or get_close_matches(fold_header(name), [fold_header(field)], cutoff=0.8)
    }
    fixes = {
        name: f"--column {field}={name}" + f" or rt_s={name}" * (field == "rt_min") for name, field in ignored.items()
    }
    if crucial := [name for name, field in ignored.items() if field in _CRUCIAL and not is_mapped]:
        raise InputError(
            f"{cells.table.label} has columns that look important, but are not read: {listing(map(repr, crucial))}. "
            f"Say what they hold, as in {listing(fixes[name] for name in crucial)}; or remove them."
        )
    if ignored:
        cells.warn(
            f"These columns were ignored: {listing(f'{name!r} (read it by {fix})' for name, fix in fixes.items())}."
        )


def _loss(text: str) -> str | None:
    return parse_ion(f"y1-{text.lstrip('-')}").loss or None if text.strip("0.") else None


FORMAT = Format(
    title="table in the plain format",
    software="plain",
    fields={name: (name, *_ALSO_CALLED.get(name, ())) for name in _REQUIRED + _OPTIONAL},
    required=_REQUIRED,
    convert=_convert,
    acquisition="unknown",
    mobility_unit="as uploaded",
    repeated_ion="refuse",
)

LOOK_ALIKES = tuple(
    LookAlike(
        headers,
        "is AlphaDIA's precursor table, which has no fragments. Join its quant/*/frag.parquet files to the "
        "precursors, and upload the result with --column.",
    )
    for headers in (("mods", "mod_sites", "sequence"), ("precursor.mods", "precursor.mod_sites"))
)


def with_columns(columns: Mapping[str, str]) -> Format:
    """The plain format under a user's own headers. Each of those must be there."""
    for ours in columns:
        if ours not in FORMAT.fields:
            raise InputError(
                f"{ours!r} is no column of the plain format.{did_you_mean(ours, FORMAT.fields)} "
                f"Write --column OURS=THEIRS, where OURS is one of: {', '.join(FORMAT.fields)}."
            )
    taken = set(map(fold_header, columns.values()))
    fields = {
        name: names
        for name, names in FORMAT.fields.items()
        if taken.isdisjoint(map(fold_header, names)) or name in _REQUIRED
    }
    fields |= {ours: (theirs,) for ours, theirs in columns.items()}
    return replace(
        FORMAT,
        convert=partial(_convert, is_mapped=True),
        fields=fields,
        required=tuple(dict.fromkeys([*_REQUIRED, *columns])),
    )
