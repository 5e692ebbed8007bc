"""Libraries with a row per fragment: those of DIA-NN, OpenSWATH and Spectronaut."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import Format, common_rows, fragment_columns
from ionrepo.loaders.tables.base import match_fields
from ionrepo.loaders.tables.cells import Cells, joined
from ionrepo.science.chemistry.notation import to_proforma

_FIELDS = {
    "peptide": (
        "LabeledPeptide",
        "ModifiedPeptideSequence",
        "ModifiedPeptide",
        "FullUniModPeptideName",
        "Modified.Sequence",
    ),
    "charge": ("PrecursorCharge",),
    "proteins": ("UniprotID", "ProteinGroups", "ProteinId", "Protein.Ids", "ProteinGroup", "ProteinName"),
    "group": ("ProteinGroup",),
    "genes": ("Genes", "GeneName"),
    "decoy": ("Decoy",),
    "origin": ("Origin",),
    "precursor_mz": ("PrecursorMz",),
    "rt": ("Tr_recalibrated", "NormalizedRetentionTime", "iRT", "RT"),
    "mobility": ("IonMobility", "PrecursorIonMobility", "IM"),
    "series": ("FragmentType",),
    "ordinal": ("FragmentSeriesNumber", "FragmentNumber"),
    "fragment_charge": ("FragmentCharge", "ProductCharge"),
    "loss": ("FragmentLossType",),
    "fragment_mz": ("ProductMz", "FragmentMz"),
    "intensity": ("LibraryIntensity", "RelativeIntensity", "RelativeFragmentIntensity"),
}
_HIGHEST_ORDINAL = 999


def is_library(header: Sequence[str]) -> bool:
    """Return whether a table with this header is a library.

    A Skyline report can have a library intensity too, but it also has areas, which no library does.
    """
    fields = match_fields(_FIELDS | {"area": ("Area",)}, header)
    return "intensity" in fields and "fragment_mz" in fields and "area" not in fields


def _convert(cells: Cells) -> pa.Table:
    peptidoforms = cells.parsed("peptide", to_proforma)
    fragment_mz = cells.positive("fragment_mz")
    mobility = cells.signed("mobility")
    ions = _ion_names(cells)
    one_per_row = np.ones(len(cells), int)
    return common_rows(
        cells,
        peptidoform=peptidoforms,
        charge=cells.integer("charge"),
        is_decoy=cells.flag("decoy"),
        detail=cells.parsed("origin", _predicted_or_none, cells.text("origin")),
        proteins=cells.text("proteins"),
        named_proteins=cells.text("group"),
        genes=cells.text("genes"),
        precursor_mz=cells.positive("precursor_mz"),
        rt_min=cells.signed("rt"),
        ion_mobility=np.where(mobility > 0, mobility, np.nan),
        **fragment_columns(one_per_row, cells.number("intensity"), ions, fragment_mz),
    )


def _ion_names(cells: Cells) -> pa.Array:
    """Return each row's ion. It is null where the ordinal is missing, 0 or -1; a charge of 0 is taken for 1."""
    ordinal = cells.integer("ordinal", low=-1, high=_HIGHEST_ORDINAL, default=0)
    series_and_ordinal = pc.if_else(ordinal > 0, joined(cells.text("series"), ordinal), None)
    charge = np.maximum(cells.integer("fragment_charge", low=0, default=1), 1)
    return ion_names.from_parts(cells, "series", series_and_ordinal, charge, cells.text("loss"))


def _predicted_or_none(origin: str) -> str | None:
    return "predicted" if origin.lower() == "predicted" else None


FORMAT = Format(
    title="tabular library",
    software="library",
    fields=_FIELDS,
    required=("peptide", "charge", "series", "ordinal", "fragment_charge", "fragment_mz", "intensity"),
    convert=_convert,
)
