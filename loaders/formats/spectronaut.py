"""Spectronaut's long report, as TSV, CSV or Parquet. A row per run, precursor and fragment; the user picks the columns.

- F.FrgIon leaves out the loss, which is in F.FrgLossType.
- Absent signal is written as a floor of at most 1, never as 0.
- Rows exist for runs that did not identify the precursor: with a high q-value, or the word "Profiled".
- FG.Quantity depends on settings, and enters no amount.
- Excluded fragments were measured all the same, and count.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import Format, fragments, reasons, rows
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.tables.base import fold_header
from ionrepo.loaders.tables.cells import Cells, joined, mask
from ionrepo.science.chemistry.peptidoforms import to_proforma

FLOOR = 1.0

_FIELDS = {
    "run": ("R.FileName", "R.Label", "R.Condition"),
    "condition": ("R.Condition",),
    "replicate": ("R.Replicate",),
    "peptide": ("FG.LabeledSequence", "EG.ModifiedSequence", "EG.ModifiedPeptide"),
    "charge": ("FG.Charge",),
    "proteins": ("PEP.AllOccurringProteinAccessions", "PG.ProteinAccessions", "PG.ProteinGroups"),
    "group": ("PG.ProteinGroups", "PG.ProteinAccessions"),
    "genes": ("PG.Genes",),
    "entry_names": ("PG.ProteinNames",),
    "description": ("PG.ProteinDescriptions",),
    "q_value": ("EG.Qvalue",),
    "global_q_value": ("EG.GlobalPrecursorQvalue",),
    "protein_q_value": ("PG.Qvalue",),
    "decoy": ("EG.IsDecoy",),
    "imputed": ("EG.IsImputed",),
    "precursor_mz": ("FG.PrecMz",),
    "rt": ("EG.ApexRT",),
    "fwhm": ("EG.FWHM", "FG.FWHM"),
    "width": ("EG.PeakWidth",),
    "mobility": ("FG.ApexIonMobility", "EG.IonMobility", "FG.IonMobility"),
    "ms1_raw": ("FG.MS1RawQuantity",),
    "ms1_isotopes": ("FG.MS1IsotopeIntensities (Measured)",),
    "ms1_normalized": ("FG.MS1Quantity",),
    "precursor_quantity": ("FG.Quantity",),
    "ion": ("F.FrgIon",),
    "fragment_charge": ("F.Charge",),
    "loss": ("F.FrgLossType",),
    "fragment_mz": ("F.FrgMz",),
    "intensity": ("F.PeakArea", "F.NormalizedPeakArea"),
}


def _convert(cells: Cells) -> pa.Table:
    is_profiled = mask(pc.equal(pc.utf8_lower(cells.text("q_value")), "profiled"))
    if is_profiled.any():
        cells = cells.holding("q_value", pc.if_else(is_profiled, None, cells.text("q_value")))
    peptides, mz = cells.parsed("peptide", to_proforma), cells.positive("fragment_mz")
    ion = cells.text("ion", required=True)
    ions = ion_names.from_parts(cells, "ion", ion, cells.integer("fragment_charge"), cells.text("loss"))
    intensity, condition = cells.number("intensity"), cells.name("condition")
    return rows(
        cells,
        run=_runs(cells),
        condition=pc.if_else(pc.equal(condition, "Not Defined"), None, condition),
        dropped=reasons({"profiled, not identified in this run": is_profiled, "imputed": cells.flag("imputed")}),
        peptidoform=peptides,
        charge=cells.integer("charge"),
        is_decoy=cells.flag("decoy"),
        proteins=cells.text("proteins"),
        named_proteins=cells.text("group"),
        genes=cells.text("genes"),
        entry_names=cells.text("entry_names"),
        description=cells.text("description"),
        q_value=cells.number("q_value"),
        global_q_value=cells.number("global_q_value"),
        protein_q_value=cells.number("protein_q_value"),
        precursor_mz=cells.positive("precursor_mz"),
        rt_min=cells.number("rt"),
        fwhm_min=cells.positive("fwhm"),
        peak_width_min=cells.positive("width"),
        ion_mobility=cells.positive("mobility"),
        ms1_intensity=_ms1(cells),
        precursor_quantity=cells.positive("precursor_quantity"),
        **fragments(np.ones(len(cells), int), np.where(intensity > FLOOR, intensity, 0), ions, mz),
    )


def _runs(cells: Cells) -> pa.Array:
    names = cells.name("run", required=True)
    if cells.headers["run"] != cells.headers.get("condition"):
        return cells.parsed("run", run_of_path, names)
    return joined(names, "_", cells.name("replicate", required=True)) if "replicate" in cells else names


def _ms1(cells: Cells) -> np.ndarray:
    """On the fragments' own scale, raw or normalized, or f1 would carry the normalization factor."""
    if "normalized" in fold_header(cells.headers["intensity"]):
        cells.warn("This report has only normalized areas. Ratios are right; for raw intensities, add F.PeakArea.")
        total = cells.number("ms1_normalized")
    elif "ms1_raw" in cells or "ms1_isotopes" not in cells:
        total = cells.number("ms1_raw")
    else:
        items, counts = cells.items("ms1_isotopes")
        values = items.number("ms1_isotopes")
        total = np.bincount(np.repeat(np.arange(len(cells)), counts), np.where(values > FLOOR, values, 0), len(cells))
    return np.where(total > FLOOR, total, np.nan)


def _describe(present: set[str]) -> tuple[str, list[str]]:
    warnings = []
    if not {"loss", "fragment_mz"} & present:
        warnings.append("Without F.FrgLossType, a fragment with a neutral loss is taken for the plain ion. Add it.")
    if "q_value" not in present:
        warnings.append("Without EG.Qvalue, every row is taken as identified. Add it, unless the report is filtered.")
    return "fragment_sum", warnings


FORMAT = Format(
    title="Spectronaut report",
    software="Spectronaut",
    fields=_FIELDS,
    required=("run", "peptide", "charge", "proteins", "ion", "fragment_charge", "intensity"),
    convert=_convert,
    describe=_describe,
    mobility_unit="1/K0 (Vs/cm2)",
    repeated_ion="drop the name",
)
