"""Reads OpenSWATH's scored results, which have a row per candidate peak group. Times are in seconds.

Versions:
- PyProphet's TSV export, with the transitions' areas in `;` lists. Only it has MS1 areas.
- TRIC's TSV after alignment, which is known by its columns align_*.
- The scored .osw, which `tables/osw.py` presents under PyProphet's headers.

Quirks:
- Only the first-ranked peak group counts, except after alignment, which may choose another. Values that the alignment
  filled in have rank -1 and a q-value of 2, and are dropped.
- Ions are named only within the transitions' identifiers, and some libraries' identifiers name none.
- A decoy can carry a target's sequence, and a target a decoy's protein name. The column `decoy` decides.
- Runs may differ only in their folders.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import ion_names
from ionrepo.loaders.formats.base import (
    INVERSE_K0,
    SECONDS_PER_MINUTE,
    Format,
    common_rows,
    first_reasons,
    fragment_columns,
    list_sums,
    peak_widths,
)
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.tables.cells import Cells, mask, positive_or_nan
from ionrepo.science.chemistry.notation import to_proforma

_FIELDS = {
    "run": ("filename", "align_origfilename"),
    "aligned": ("align_origfilename", "align_runid"),
    "peptide": ("FullPeptideName", "FullUniModPeptideName", "ModifiedPeptideSequence"),
    "charge": ("Charge",),
    "proteins": ("ProteinName", "ProteinId"),
    "genes": ("GeneName",),
    "q_value": ("m_score",),
    "global_q_value": ("m_score_peptide_global",),
    "protein_q_value": ("m_score_protein_global",),
    "decoy": ("decoy",),
    "rank": ("peak_group_rank",),
    "rt": ("RT",),
    "rt_start": ("leftWidth",),
    "rt_stop": ("rightWidth",),
    "mobility": ("EXP_IM", "IM"),
    "precursor_mz": ("mz",),
    "ms1": ("aggr_prec_Peak_Area",),
    "precursor_quantity": ("Intensity",),
    "ions": ("aggr_Fragment_Annotation",),
    "intensities": ("aggr_Peak_Area",),
    "fragment_mzs": ("aggr_Product_Mz",),
}


def _convert(cells: Cells) -> pa.Table:
    fragment_lists = _fragments(cells)
    rank = cells.signed("rank")
    q_value = cells.number("q_value")
    proteins = cells.text("proteins")
    is_decoy = _is_decoy(cells, proteins)
    peak_width_s = peak_widths(cells)
    ion_mobility = positive_or_nan(cells.signed("mobility"))
    dropped = first_reasons(
        {
            "filled in by alignment": (rank < 0) | (q_value > 1),
            "peak group not ranked first": (rank > 1) & ("aligned" not in cells),
        }
    )
    return common_rows(
        cells,
        run=cells.parsed("run", run_of_path, cells.name("run", required=True)),
        run_path=cells.text("run"),
        dropped=dropped,
        feature=cells.rows,
        rank=rank,
        peptidoform=cells.parsed("peptide", to_proforma),
        charge=cells.integer("charge"),
        is_decoy=is_decoy,
        proteins=proteins,
        genes=cells.text("genes"),
        q_value=q_value,
        global_q_value=cells.number("global_q_value"),
        protein_q_value=cells.number("protein_q_value"),
        precursor_mz=cells.positive("precursor_mz"),
        rt_min=cells.signed("rt") / SECONDS_PER_MINUTE,
        peak_width_min=peak_width_s / SECONDS_PER_MINUTE,
        ion_mobility=ion_mobility,
        ms1_intensity=_ms1_intensities(cells),
        precursor_quantity=cells.positive("precursor_quantity"),
        **fragment_lists,
    )


def _fragments(cells: Cells) -> dict[str, pa.Array]:
    """Return the fragments, from parallel `;` lists."""
    intensity_items, counts = cells.items("intensities")
    ions = ion_names.from_identifiers(cells.parallel_items("ions", counts, "intensities"), "ions")
    if len(ions) and ions.null_count == len(ions):
        cells.warn(
            "These transition identifiers name no ions, so there are no f1, f2 or ion maps. Upload the .osw "
            "file instead, or use a library whose transition names include the ion."
        )
    mzs = None
    if "fragment_mzs" in cells:
        mzs = cells.parallel_items("fragment_mzs", counts, "intensities").positive("fragment_mzs")
    return fragment_columns(counts, intensity_items.number("intensities"), ions, mzs)


def _is_decoy(cells: Cells, proteins: pa.Array) -> np.ndarray:
    has_decoy_name = mask(pc.starts_with(proteins, "DECOY_"))
    if "decoy" not in cells:
        return has_decoy_name
    is_decoy = cells.flag("decoy")
    if (has_decoy_name & ~is_decoy).any():
        cells.warn("Some peptides marked as targets have a protein named DECOY_. They are kept so; check the library.")
    return is_decoy


def _ms1_intensities(cells: Cells) -> np.ndarray | None:
    """Return each row's MS1 area. A cell holds one value, or a list of one per isotope, which is summed."""
    if "ms1" not in cells:
        return None
    isotopes, counts = cells.items("ms1")
    return positive_or_nan(list_sums(counts, np.nan_to_num(isotopes.number("ms1"))))


FORMAT = Format(
    title="PyProphet-scored OpenSWATH result",
    software="OpenSWATH",
    fields=_FIELDS,
    required=("run", "peptide", "charge", "proteins", "q_value", "ions", "intensities"),
    convert=_convert,
    mobility_unit=INVERSE_K0,
)
