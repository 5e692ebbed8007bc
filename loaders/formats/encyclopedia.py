"""EncyclopeDIA's .elib, as `tables/elib.py` presents it: a row per run and precursor; times in seconds.

- The fragments are those that EncyclopeDIA quantified by, and add up to its TotalIntensity. They have computed m/z,
  and no names.
- A TotalIntensity of 0 beside fragment areas marks an integration that EncyclopeDIA rejected.
- A quantitative report integrates each peptide in every run, also where it was not identified.
"""

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats.base import Format, fragments, reasons, rows
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.formats.unnamed_peaks import names_by_mz
from ionrepo.loaders.tables.cells import Cells
from ionrepo.loaders.tables.packed import unpack_peaks
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.peptidoforms import to_proforma

_FIELDS = {
    "run": ("SourceFile",),
    "peptide": ("PeptideModSeq",),
    "charge": ("PrecursorCharge",),
    "proteins": ("ProteinAccession",),
    "decoy": ("IsDecoy",),
    "q_value": ("QValue",),
    "scored_elsewhere": ("ScoredElsewhere",),
    "precursor_mz": ("PrecursorMz",),
    "rt": ("RTInSecondsCenter",),
    "rt_start": ("RTInSecondsStart",),
    "rt_stop": ("RTInSecondsStop",),
    "quantity": ("TotalIntensity",),
    "mzs": ("QuantIonMassArray",),
    "mzs_bytes": ("QuantIonMassLength",),
    "intensities": ("QuantIonIntensityArray",),
    "intensities_bytes": ("QuantIonIntensityLength",),
}


def _convert(cells: Cells) -> pa.Table:
    if not pa.types.is_large_binary(cells.columns["mzs"].type):
        raise InputError(f"{cells.table.label} is a table out of an .elib file. Upload the .elib itself.")
    peptides, charge = cells.parsed("peptide", to_proforma), cells.integer("charge")
    precursor_mz, quantity = cells.positive("precursor_mz"), cells.positive("quantity")
    counts, mz, intensity = unpack_peaks(cells, ">")
    ions, _ = names_by_mz(peptides, charge, precursor_mz, counts, mz, intensity)
    if ions.null_count:
        cells.warn("Some fragments' m/z fit no b or y ion, or several. They count in the fragment sum, without a name.")
    if cells.flag("scored_elsewhere").any():
        cells.warn(
            "EncyclopeDIA scores a peptide once for all runs. Where it was scored in another run or charge, that "
            "q-value is used, and does not show that this run identified it."
        )
    paths, width = cells.name("run", required=True), (cells.signed("rt_stop") - cells.signed("rt_start")) / 60
    return rows(
        cells,
        run=cells.parsed("run", run_of_path, paths),
        run_path=paths,
        dropped=reasons({"not quantified by EncyclopeDIA": np.isnan(quantity)}),
        feature=cells.rows,
        peptidoform=peptides,
        charge=charge,
        is_decoy=cells.flag("decoy"),
        proteins=cells.text("proteins"),
        q_value=cells.number("q_value", high=1),
        precursor_mz=precursor_mz,
        rt_min=np.where((seconds := cells.signed("rt")) > 0, seconds / 60, np.nan),
        peak_width_min=np.where(width > 0, width, np.nan),
        precursor_quantity=quantity,
        **fragments(counts, intensity, ions, np.where(mz > 0, mz, np.nan)),
    )


FORMAT = Format(
    title="EncyclopeDIA .elib", software="EncyclopeDIA", fields=_FIELDS, required=tuple(_FIELDS), convert=_convert
)
