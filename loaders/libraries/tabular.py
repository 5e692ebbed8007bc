"""Libraries with a row per fragment: those of DIA-NN, OpenSWATH and Spectronaut."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import Format, fragments, rows
from ionrepo.loaders.tables.base import match_fields
from ionrepo.loaders.tables.cells import Cells, joined
from ionrepo.science.chemistry.peptidoforms import to_proforma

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


def is_library(header: Sequence[str]) -> bool:
    """Skyline can report a library intensity beside its areas; a library has no areas."""
    present = match_fields({**_FIELDS, "area": ("Area",)}, header)
    return {"intensity", "fragment_mz"} <= present.keys() and "area" not in present


def _convert(cells: Cells) -> pa.Table:
    peptides, mz, mobility = (
        cells.parsed("peptide", to_proforma),
        cells.positive("fragment_mz"),
        cells.signed("mobility"),
    )
    ordinal = cells.integer("ordinal", low=-1, high=999, default=0)
    label = pc.if_else(ordinal > 0, joined(cells.text("series"), ordinal), None)
    charge = np.maximum(cells.integer("fragment_charge", low=0, default=1), 1)
    ions = ion_names.from_parts(cells, "series", label, charge, cells.text("loss"))
    return rows(
        cells,
        peptidoform=peptides,
        charge=cells.integer("charge"),
        is_decoy=cells.flag("decoy"),
        detail=cells.parsed(
            "origin", lambda text: "predicted" if text.lower() == "predicted" else None, cells.text("origin")
        ),
        proteins=cells.text("proteins"),
        named_proteins=cells.text("group"),
        genes=cells.text("genes"),
        precursor_mz=cells.positive("precursor_mz"),
        rt_min=cells.signed("rt"),
        ion_mobility=np.where(mobility > 0, mobility, np.nan),
        **fragments(np.ones(len(cells), int), cells.number("intensity"), ions, mz),
    )


FORMAT = Format(
    title="tabular library",
    software="library",
    fields=_FIELDS,
    required=("peptide", "charge", "series", "ordinal", "fragment_charge", "fragment_mz", "intensity"),
    convert=_convert,
)
