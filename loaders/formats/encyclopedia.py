"""Reads EncyclopeDIA's .elib, as `tables/elib.py` presents it: a row per run and precursor. Times are in seconds.

Versions: the layout is that of 0.9.5. Early versions, which kept no fragment areas or q-values, are refused.

Quirks:
- The fragments are those that EncyclopeDIA quantified by, and add up to its TotalIntensity. They have computed m/z
  but no names, so they are named here by their m/z.
- A TotalIntensity of 0 beside fragment areas marks an integration that EncyclopeDIA rejected.
- A quantitative report integrates each peptide in every run, also where it was not identified.
- There are no MS1 intensities, genes or ion mobilities.
"""

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats.base import (
    SECONDS_PER_MINUTE,
    Format,
    common_rows,
    first_reasons,
    fragment_columns,
    peak_widths,
)
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.formats.unnamed_peaks import names_by_mz
from ionrepo.loaders.tables.cells import Cells, positive_or_nan
from ionrepo.loaders.tables.packed import unpack_peaks
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.notation import to_proforma

_BIG_ENDIAN = ">"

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
    peptidoforms = cells.parsed("peptide", to_proforma)
    charge = cells.integer("charge")
    precursor_mz = cells.positive("precursor_mz")
    quantity = cells.positive("quantity")
    peaks = unpack_peaks(cells, _BIG_ENDIAN)
    ions, _ = names_by_mz(peptidoforms, charge, precursor_mz, peaks.counts, peaks.mz, peaks.intensity)
    if ions.null_count:
        cells.warn("Some fragments' m/z fit no b or y ion, or several. They count in the fragment sum, without a name.")
    if cells.flag("scored_elsewhere").any():
        cells.warn(
            "EncyclopeDIA scores a peptide once for all runs. Where it was scored in another run or charge, that "
            "q-value is used, and does not show that this run identified it."
        )
    paths = cells.name("run", required=True)
    peak_width_s = peak_widths(cells)
    return common_rows(
        cells,
        run=cells.parsed("run", run_of_path, paths),
        run_path=paths,
        dropped=first_reasons({"not quantified by EncyclopeDIA": np.isnan(quantity)}),
        feature=cells.rows,
        peptidoform=peptidoforms,
        charge=charge,
        is_decoy=cells.flag("decoy"),
        proteins=cells.text("proteins"),
        q_value=cells.number("q_value", high=1),
        precursor_mz=precursor_mz,
        rt_min=positive_or_nan(cells.signed("rt")) / SECONDS_PER_MINUTE,
        peak_width_min=peak_width_s / SECONDS_PER_MINUTE,
        precursor_quantity=quantity,
        **fragment_columns(peaks.counts, peaks.intensity, ions, positive_or_nan(peaks.mz)),
    )


FORMAT = Format(
    title="EncyclopeDIA .elib",
    software="EncyclopeDIA",
    fields=_FIELDS,
    required=tuple(_FIELDS),
    convert=_convert,
)
