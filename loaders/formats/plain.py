"""ionrepo's own format, for tools without a reader: a row per fragment."""

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats.base import Format, fragments, rows
from ionrepo.loaders.tables.cells import Cells
from ionrepo.science.ions import to_mzpaf
from ionrepo.science.peptidoforms import to_proforma

_REQUIRED = ("run", "protein", "peptide", "charge", "ion", "intensity")
_OPTIONAL = (
    *("ms1_intensity", "rt_min", "fwhm_min", "precursor_mz", "fragment_mz", "ion_mobility"),
    *("q_value", "decoy", "gene", "channel"),
)


def _convert(cells: Cells) -> pa.Table:
    return rows(
        cells,
        run=cells.name("run", required=True),
        peptidoform=cells.parsed("peptide", to_proforma),
        charge=cells.integer("charge"),
        channel=cells.name("channel"),
        is_decoy=cells.flag("decoy"),
        proteins=cells.text("protein"),
        genes=cells.text("gene"),
        q_value=cells.number("q_value", high=1),
        precursor_mz=cells.positive("precursor_mz"),
        rt_min=cells.number("rt_min"),
        fwhm_min=cells.positive("fwhm_min"),
        ion_mobility=cells.positive("ion_mobility"),
        ms1_intensity=cells.positive("ms1_intensity"),
        **fragments(
            np.ones(len(cells), int),
            cells.number("intensity"),
            cells.parsed("ion", to_mzpaf),
            cells.positive("fragment_mz"),
        ),
    )


FORMAT = Format(
    title="table in the plain format",
    software="plain",
    fields={name: (name,) for name in _REQUIRED + _OPTIONAL},
    required=_REQUIRED,
    convert=_convert,
    acquisition="unknown",
    mobility_unit="as uploaded",
    repeated_ion="refuse",
)
