"""ionrepo's own format, a row per fragment. With `--column`, any other table is read as this."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import Format, LookAlike, fragments, rows
from ionrepo.loaders.tables.base import fold_header
from ionrepo.loaders.tables.cells import Cells
from ionrepo.schema.errors import InputError, did_you_mean
from ionrepo.science.ions import parse_ion, to_mzpaf
from ionrepo.science.peptidoforms import to_proforma

_REQUIRED = ("run", "protein", "peptide", "charge", "ion", "intensity")
_OPTIONAL = (
    *("ms1_intensity", "rt_min", "rt_s", "fwhm_min", "precursor_mz", "fragment_mz", "fragment_charge", "loss"),
    *("ion_mobility", "q_value", "decoy", "gene", "channel"),
)


def _convert(cells: Cells) -> pa.Table:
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
        precursor_mz=cells.positive("precursor_mz"),
        rt_min=cells.number("rt_min") if "rt_min" in cells else cells.number("rt_s") / 60,
        fwhm_min=cells.positive("fwhm_min"),
        ion_mobility=cells.positive("ion_mobility"),
        ms1_intensity=cells.positive("ms1_intensity"),
        **fragments(np.ones(len(cells), int), cells.number("intensity"), ions, cells.positive("fragment_mz")),
    )


def _loss(text: str) -> str | None:
    return parse_ion(f"y1-{text.lstrip('-')}").loss or None if text.strip("0.") else None


FORMAT = Format(
    title="table in the plain format",
    software="plain",
    fields={name: (name,) for name in _REQUIRED + _OPTIONAL},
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
        name: names for name, names in FORMAT.fields.items() if fold_header(name) not in taken or name in _REQUIRED
    }
    fields |= {ours: (theirs,) for ours, theirs in columns.items()}
    return replace(FORMAT, fields=fields, required=tuple(dict.fromkeys([*_REQUIRED, *columns])))
