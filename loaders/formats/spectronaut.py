"""Reads Spectronaut's long report, which has a row per run, precursor and fragment. Times are in minutes.

Versions: the user picks the columns, so there is no fixed layout, and most fields go by several headers. The file may
be TSV, CSV or Parquet, which writes `FG_Charge` for `FG.Charge`.

Quirks:
- F.FrgIon leaves out the loss, which is in F.FrgLossType.
- Absent signal is written as a floor of at most 1, never as 0.
- Rows exist for runs that did not identify the precursor. They have a high q-value, or the word "Profiled" for one.
- A sample has no name. Fractions (R.Fraction) belong together if they share R.Condition and R.Replicate.
- What FG.Quantity means depends on the settings, so it enters no amount.
- Fragments that were excluded from quantification were measured all the same, and count.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import (
    INVERSE_K0,
    BasisAndWarnings,
    Format,
    common_rows,
    first_reasons,
    list_sums,
    one_fragment_each,
)
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.tables.base import fold_header
from ionrepo.loaders.tables.cells import Cells, joined, mask
from ionrepo.science.chemistry.notation import to_proforma

_FLOOR = 1.0

_FIELDS = {
    "run": ("R.FileName", "R.Label", "R.Condition"),
    "condition": ("R.Condition",),
    "replicate": ("R.Replicate",),
    "fraction": ("R.Fraction",),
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


def zero_at_floor(intensities: np.ndarray) -> np.ndarray:
    """Return the intensities with 0, which means "not seen", for those that are missing or at Spectronaut's floor."""
    return np.where(intensities > _FLOOR, intensities, 0)


def _convert(cells: Cells) -> pa.Table:
    is_profiled = mask(pc.equal(pc.utf8_lower(cells.text("q_value")), "profiled"))
    if is_profiled.any():
        cells = cells.with_values("q_value", pc.if_else(is_profiled, None, cells.text("q_value")))
    peptidoforms = cells.parsed("peptide", to_proforma)
    fragment_columns = _fragments(cells)
    condition = _if_defined(cells.name("condition"))
    fraction = _if_defined(cells.name("fraction"))
    return common_rows(
        cells,
        run=_runs(cells),
        condition=condition,
        sample=_samples_of_fractions(cells, condition, fraction),
        fraction=fraction,
        dropped=first_reasons({"profiled, not identified in this run": is_profiled, "imputed": cells.flag("imputed")}),
        peptidoform=peptidoforms,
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
        ms1_intensity=_ms1_intensities(cells),
        precursor_quantity=cells.positive("precursor_quantity"),
        **fragment_columns,
    )


def _if_defined(texts: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_in(texts, pa.array(["Not Defined", "NA", "NaN"])), None, texts)


def _samples_of_fractions(cells: Cells, condition: pa.Array, fraction: pa.Array) -> pa.Array | None:
    """Return the sample of each row that is a fraction: its condition and its replicate, as in `treated 2`."""
    if fraction.null_count == len(fraction):
        return None
    names = joined(condition.fill_null("replicate"), " ", cells.name("replicate"))
    return pc.if_else(fraction.is_valid(), names, None)


def _fragments(cells: Cells) -> dict[str, pa.Array]:
    mzs = cells.positive("fragment_mz")
    labels = cells.text("ion", required=True)
    ions = ion_names.from_parts(cells, "ion", labels, cells.integer("fragment_charge"), cells.text("loss"))
    return one_fragment_each(zero_at_floor(cells.number("intensity")), ions, mzs)


def _runs(cells: Cells) -> pa.Array:
    """Return each row's run. In a report that names no files, it is the condition, replicate and fraction."""
    names = cells.name("run", required=True)
    if cells.headers["run"] != cells.headers.get("condition"):
        return cells.parsed("run", run_of_path, names)
    if "replicate" in cells:
        names = joined(names, "_", cells.name("replicate", required=True))
    return pc.coalesce(joined(names, "_", _if_defined(cells.name("fraction"))), names)


def _ms1_intensities(cells: Cells) -> np.ndarray:
    """Return MS1 intensities on the fragments' scale, raw or normalized. Else f1 would carry the normalization."""
    if "normalized" in fold_header(cells.headers["intensity"]):
        cells.warn("This report has only normalized areas. Ratios are right; for raw intensities, add F.PeakArea.")
        intensities = cells.number("ms1_normalized")
    elif "ms1_isotopes" in cells and "ms1_raw" not in cells:
        isotopes, counts = cells.items("ms1_isotopes")
        intensities = list_sums(counts, zero_at_floor(isotopes.number("ms1_isotopes")))
    else:
        intensities = cells.number("ms1_raw")
    return np.where(intensities > _FLOOR, intensities, np.nan)


def _describe(present: set[str]) -> BasisAndWarnings:
    warnings = []
    if "loss" not in present and "fragment_mz" not in present:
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
    mobility_unit=INVERSE_K0,
    repeated_ion="drop the name",
)
