"""Skyline's transition results. A row per run and transition; the user picks the columns.

- MS1 comes as rows whose ion is `precursor`, `precursor [M+1]`, ...; they are summed.
- The label type is part of a precursor, and is not in its sequence.
- Every target has an area in every run, detected or not: only the q-value tells. Standards have none.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import Format, fragments, reasons, rows
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.tables.cells import Cells, mask
from ionrepo.science.chemistry.peptidoforms import to_proforma

_FIELDS = {
    "run": ("File Name", "Replicate Name", "Replicate"),
    "replicate": ("Replicate Name", "Replicate"),
    "condition": ("Condition",),
    "peptide": (
        *("Peptide Modified Sequence Unimod Ids", "Modified Sequence Unimod Ids"),
        *("Peptide Modified Sequence Monoisotopic Masses", "Peptide Modified Sequence", "Modified Sequence"),
        *("Peptide Sequence", "Peptide"),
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


def _convert(cells: Cells) -> pa.Table:
    label, area = cells.text("ion", required=True), cells.number("intensity")
    is_ms1 = mask(pc.match_substring_regex(label, r"(?i)^precursor( *\[M[+-]\d\])?$"))
    peptides = cells.parsed("peptide", to_proforma)
    own = cells.where(~is_ms1)
    loss, mz = pa.array(own.positive("loss").round(3), from_pandas=True).cast(pa.string()), own.positive("fragment_mz")
    has_own_loss = pc.match_substring(own.text("ion"), "-")
    ions = ion_names.from_parts(
        own, "ion", own.text("ion"), own.integer("fragment_charge"), pc.if_else(has_own_loss, None, loss)
    )
    is_unknown = mask(ions.is_null()) & ~mask(pc.match_substring_regex(own.text("ion"), r"(?i)^precursor *-\d"))
    is_custom = mask(pc.match_substring_regex(own.text("ion"), r"(?i)^(ion \[|custom|tmt|itraq)"))
    own.refuse("ion", is_unknown & ~is_custom, "is neither a fragment such as y7, nor `precursor`")
    names, width = _proteins(cells), cells.signed("rt_stop") - cells.signed("rt_start")
    has_peak = area > 0  # Skyline gives an empty trace a time and a width all the same
    return rows(
        cells,
        run=cells.parsed("run", run_of_path, pc.coalesce(cells.name("run"), cells.name("replicate"))),
        run_path=cells.text("replicate"),  # a .wiff file holds several runs
        condition=cells.name("condition"),
        dropped=reasons({"no run": mask(cells.text("run").is_null()), "truncated peak": cells.flag("truncated")}),
        peptidoform=peptides,
        charge=cells.integer("charge"),
        channel=cells.name("channel"),
        is_decoy=cells.flag("decoy") | mask(pc.equal(names, "Decoys")),
        proteins=names,
        genes=pc.replace_substring(cells.text("genes"), " / ", ";"),
        q_value=cells.number("q_value"),
        needs_no_q_value=cells.text("standard").is_valid(),
        precursor_mz=cells.positive("precursor_mz"),
        rt_min=np.where(has_peak, cells.number("rt"), np.nan),
        fwhm_min=np.where(has_peak, cells.positive("fwhm"), np.nan),
        peak_width_min=np.where(has_peak & (width > 0), width, np.nan),
        ms1_intensity=np.where(is_ms1 & has_peak, area, np.nan),
        ms1_isotope=pc.if_else(is_ms1, label, None),
        **fragments(~is_ms1, area[~is_ms1], ions, mz),
    )


def _proteins(cells: Cells) -> pa.Array:
    """A FASTA name holds the accession and the entry name; any other name may be the user's own."""
    name = cells.text("protein")
    best = pc.if_else(pc.match_substring(name, "|").fill_null(False), name, pc.coalesce(cells.text("accession"), name))
    return pc.replace_substring(best, " / ", ";")


def _describe(present: set[str]) -> tuple[str, list[str]]:
    warning = "Without Detection Q Value, every integrated peak is taken as identified, noise included."
    return "fragment_sum", [] if "q_value" in present else [warning]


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
