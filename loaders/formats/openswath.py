"""OpenSWATH results, as PyProphet or TRIC exports them. A row per candidate peak group; times in seconds.

`tables/osw.py` presents an .osw file under the same headers.

- Only the first-ranked peak counts, except after alignment, which may choose another. Rank -1 is filled in.
- Decoys can carry a target's own sequence, and a target a decoy's protein name: the flag decides.
- Runs may differ only in their folders.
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
    items, counts = cells.items("intensities")
    ions = ion_names.from_identifiers(cells.parallel_items("ions", counts, "intensities"), "ions")
    if len(ions) and ions.null_count == len(ions):
        cells.warn(
            "These transition identifiers name no ions, so there are no f1, f2 or ion maps. Upload the .osw "
            "file instead, or use a library whose transition names include the ion."
        )
    mzs = None
    if "fragment_mzs" in cells:
        mzs = cells.parallel_items("fragment_mzs", counts, "intensities").positive("fragment_mzs")
    rank, q_value, proteins = cells.signed("rank"), cells.number("q_value"), cells.text("proteins")
    has_decoy_name = mask(pc.starts_with(proteins, "DECOY_"))
    is_decoy = cells.flag("decoy") if "decoy" in cells else has_decoy_name
    if (has_decoy_name & ~is_decoy).any():
        cells.warn("Some peptides marked as targets have a protein named DECOY_. They are kept so; check the library.")
    width, mobility = (cells.signed("rt_stop") - cells.signed("rt_start")) / 60, cells.signed("mobility")
    return rows(
        cells,
        run=cells.parsed("run", run_of_path, cells.name("run", required=True)),
        run_path=cells.text("run"),
        dropped=reasons(
            {
                "filled in by alignment": (rank < 0) | (q_value > 1),
                "peak group not ranked first": (rank > 1) & ("aligned" not in cells),
            }
        ),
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
        rt_min=cells.signed("rt") / 60,
        peak_width_min=np.where(width > 0, width, np.nan),
        ion_mobility=np.where(mobility > 0, mobility, np.nan),
        ms1_intensity=_ms1(cells),
        precursor_quantity=cells.positive("precursor_quantity"),
        **fragments(counts, items.number("intensities"), ions, mzs),
    )


def _ms1(cells: Cells) -> np.ndarray | None:
    """One value, or a list of one per isotope."""
    if "ms1" not in cells:
        return None
    items, counts = cells.items("ms1")
    total = np.bincount(np.repeat(np.arange(len(cells)), counts), np.nan_to_num(items.number("ms1")), len(cells))
    return np.where(total > 0, total, np.nan)


FORMAT = Format(
    title="PyProphet-scored OpenSWATH result",
    software="OpenSWATH",
    fields=_FIELDS,
    required=("run", "peptide", "charge", "proteins", "q_value", "ions", "intensities"),
    convert=_convert,
    mobility_unit="1/K0 (Vs/cm2)",
)
