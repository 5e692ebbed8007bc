"""Reads Skyline's transition results, which have a row per run and transition. Times are in minutes.

Versions: the user picks the columns, so there is no fixed layout. Headers come with or without their spaces.

Quirks:
- MS1 comes as rows whose ion is `precursor`, `precursor [M+1]` and so on. Their areas are summed.
- The label type is part of what makes a precursor, but is not in its sequence.
- Every target has an area in every run, detected or not, and only the q-value tells which. Standards have no q-value.
- An empty trace has a time and a width all the same. They are ignored.
- A .wiff file holds several runs, which only their replicate names tell apart.
- Files that share a replicate name are the injections of a multi-injection replicate, which are taken as fractions.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import (
    BasisAndWarnings,
    Format,
    common_rows,
    first_reasons,
    fragment_columns,
    peak_widths,
)
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.tables.cells import Cells, mask
from ionrepo.science.chemistry.notation import to_proforma

_FIELDS = {
    "run": ("File Name", "Replicate Name", "Replicate"),
    "replicate": ("Replicate Name", "Replicate"),
    "condition": ("Condition",),
    "sample": ("BioReplicate",),
    "peptide": (
        "Peptide Modified Sequence Unimod Ids",
        "Modified Sequence Unimod Ids",
        "Peptide Modified Sequence Monoisotopic Masses",
        "Peptide Modified Sequence",
        "Modified Sequence",
        "Peptide Sequence",
        "Peptide",
    ),
    "charge": ("Precursor Charge",),
    "channel": ("Isotope Label Type",),
    "protein": ("Protein Name", "Protein", "Protein Accession"),
    "accession": ("Protein Accession",),
    "genes": ("Protein Gene",),
    "q_value": ("Detection Q Value", "annotation_QValue"),
    "decoy": ("Is Decoy", "Precursor Is Decoy"),
    "standard": ("Standard Type",),
    "truncated": ("Truncated",),
    "precursor_mz": ("Precursor Mz",),
    "rt": ("Retention Time", "Best Retention Time"),
    "rt_start": ("Start Time",),
    "rt_stop": ("End Time",),
    "fwhm": ("Fwhm",),
    "ion": ("Fragment Ion",),
    "fragment_charge": ("Product Charge",),
    "loss": ("Loss Neutral Mass",),
    "fragment_mz": ("Product Mz",),
    "intensity": ("Area",),
}
_MS1_TRACE = r"(?i)^precursor( *\[M[+-]\d\])?$"
# Fragments that have no name in mzPAF, but count in the sum: the precursor after a loss, custom and reporter ions.
_UNNAMED_FRAGMENT = r"(?i)^(precursor *-\d|ion \[|custom|tmt|itraq)"
_BETWEEN_NAMES = " / "  # of the proteins or genes in a group


def _convert(cells: Cells) -> pa.Table:
    labels = cells.text("ion", required=True)
    area = cells.number("intensity")
    has_peak = area > 0
    is_ms1 = mask(pc.match_substring_regex(labels, _MS1_TRACE))
    peptidoforms = cells.parsed("peptide", to_proforma)
    ions, mzs = _ions_and_mzs(cells.where(~is_ms1))
    proteins = _proteins(cells)
    peak_width_min = peak_widths(cells)
    return common_rows(
        cells,
        run=cells.parsed("run", run_of_path, pc.coalesce(cells.name("run"), cells.name("replicate"))),
        run_path=cells.text("replicate"),
        condition=cells.name("condition"),
        sample=cells.name("sample"),
        replicate_name=cells.name("replicate"),
        dropped=first_reasons({"no run": mask(cells.text("run").is_null()), "truncated peak": cells.flag("truncated")}),
        peptidoform=peptidoforms,
        charge=cells.integer("charge"),
        channel=cells.name("channel"),
        is_decoy=cells.flag("decoy") | mask(pc.equal(proteins, "Decoys")),
        proteins=proteins,
        genes=pc.replace_substring(cells.text("genes"), _BETWEEN_NAMES, ";"),
        q_value=cells.number("q_value"),
        needs_no_q_value=cells.text("standard").is_valid(),
        precursor_mz=cells.positive("precursor_mz"),
        rt_min=np.where(has_peak, cells.number("rt"), np.nan),
        fwhm_min=np.where(has_peak, cells.positive("fwhm"), np.nan),
        peak_width_min=np.where(has_peak, peak_width_min, np.nan),
        ms1_intensity=np.where(is_ms1 & has_peak, area, np.nan),
        ms1_isotope=pc.if_else(is_ms1, labels, None),
        **fragment_columns(np.where(is_ms1, 0, 1), area[~is_ms1], ions, mzs),
    )


def _ions_and_mzs(products: Cells) -> tuple[pa.Array, np.ndarray]:
    """Return the names and m/z of rows that are no MS1 traces. An unknown label is refused, as it may be one."""
    loss_mass = pa.array(products.positive("loss").round(3), from_pandas=True).cast(pa.string())
    mzs = products.positive("fragment_mz")
    labels = products.text("ion")
    has_loss_in_label = pc.match_substring(labels, "-")
    loss = pc.if_else(has_loss_in_label, None, loss_mass)
    ions = ion_names.from_parts(products, "ion", labels, products.integer("fragment_charge"), loss)
    is_unknown = mask(ions.is_null()) & ~mask(pc.match_substring_regex(labels, _UNNAMED_FRAGMENT))
    products.refuse("ion", is_unknown, "is neither a fragment such as y7, nor `precursor`")
    return ions, mzs


def _proteins(cells: Cells) -> pa.Array:
    """Return each row's proteins.

    A name with `|` is from a FASTA, and holds both the accession and the entry name. Any other name may be the user's
    own, so the column of accessions goes before it.
    """
    names = cells.text("protein")
    is_from_fasta = pc.match_substring(names, "|").fill_null(False)
    proteins = pc.if_else(is_from_fasta, names, pc.coalesce(cells.text("accession"), names))
    return pc.replace_substring(proteins, _BETWEEN_NAMES, ";")


def _describe(present: set[str]) -> BasisAndWarnings:
    warnings = []
    if "q_value" not in present:
        warnings.append("Without Detection Q Value, every integrated peak is taken as identified, noise included.")
    return "fragment_sum", warnings


FORMAT = Format(
    title="Skyline transition results report",
    software="Skyline",
    fields=_FIELDS,
    required=("run", "peptide", "charge", "protein", "ion", "fragment_charge", "intensity"),
    convert=_convert,
    describe=_describe,
    repeated_ion="drop the name",
    without_fragments="has only MS1 traces. Export a document with product ions (DIA, PRM or SRM).",
)
