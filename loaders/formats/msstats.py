"""Reads the ten-column table that MSstats takes, which has a row per run and transition.

Versions: many tools write this table, and it does not say which one did.

Quirks:
- There are no times, MS1 intensities, q-values or decoys.
- BioReplicate names the sample, so runs that share it and their condition are its injections or fractions.
- An intensity of 1 or less is not a measurement: it is Spectronaut's floor, and MSstats takes it as censored too.
- A fragment's charge may be missing or 0. It is then taken from FragmentIon, or else as 1.
- Precursor-level data have the same layout, with no ion in FragmentIon. They are refused.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import Format, common_rows, one_fragment_each
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.formats.spectronaut import zero_at_floor
from ionrepo.loaders.tables.cells import Cells, mask
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.notation import to_proforma

_FIELDS = {
    "run": ("Run",),
    "condition": ("Condition",),
    "sample": ("BioReplicate",),
    "fraction": ("Fraction",),
    "injection": ("TechReplicate",),
    "protein": ("ProteinName",),
    "peptide": ("PeptideModifiedSequence", "PeptideSequence"),
    "charge": ("PrecursorCharge",),
    "channel": ("IsotopeLabelType",),
    "ion": ("FragmentIon",),
    "fragment_charge": ("ProductCharge",),
    "intensity": ("Intensity",),
}


def _convert(cells: Cells) -> pa.Table:
    ions = _ions(cells)
    intensities = zero_at_floor(cells.number("intensity"))
    return common_rows(
        cells,
        run=cells.parsed("run", run_of_path, cells.name("run", required=True)),
        condition=cells.name("condition"),
        sample=cells.name("sample"),
        fraction=cells.name("fraction"),
        injection=cells.name("injection"),
        peptidoform=cells.parsed("peptide", to_proforma),
        charge=cells.integer("charge"),
        channel=cells.name("channel"),
        proteins=cells.text("protein"),
        **one_fragment_each(intensities, ions),
    )


def _ions(cells: Cells) -> pa.Array:
    fragment_charge = cells.integer("fragment_charge", low=0, default=0)
    ions = ion_names.from_identifiers(cells, "ion", fragment_charge)
    if ions.null_count == len(ions):
        raise InputError(
            f"{cells.table.label} is an MSstats table whose FragmentIon names no ions such as y7, as in "
            "precursor-level data. Upload the search tool's own fragment-level report instead."
        )
    if ions.null_count:
        cells.warn("Some FragmentIon values name no ion. They count in the fragment sum, and are in no ion map.")
    has_charge_in_name = mask(pc.match_substring_regex(cells.text("ion"), r"\d[_^]\d"))
    if np.any((fragment_charge == 0) & ~has_charge_in_name):
        cells.warn("Fragments without a ProductCharge are taken as singly charged.")
    return ions


FORMAT = Format(
    title="MSstats table",
    software="MSstats",
    fields=_FIELDS,
    required=("run", "protein", "peptide", "charge", "ion", "intensity"),
    convert=_convert,
    acquisition="unknown",
    repeated_ion="drop the name",
)
