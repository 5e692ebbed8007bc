"""Libraries in SQLite files: EncyclopeDIA's .dlib and .elib, BiblioSpec's .blib, and OpenSWATH's .pqp."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format, common_rows, first_reasons, fragment_columns
from ionrepo.loaders.formats.unnamed_peaks import names_by_mz
from ionrepo.loaders.libraries import tabular
from ionrepo.loaders.tables import blib, elib, osw
from ionrepo.loaders.tables.base import Table
from ionrepo.loaders.tables.cells import Cells, mask
from ionrepo.loaders.tables.packed import unpack_peaks
from ionrepo.loaders.tables.sqlite import SqliteFile
from ionrepo.science.chemistry.notation import to_proforma

# Of .dlib, .elib and .blib, which have a row per spectrum, with its peaks packed into two binary values.
_PACKED_FIELDS = {
    "peptide": ("PeptideModSeq",),
    "charge": ("PrecursorCharge",),
    "precursor_mz": ("PrecursorMz",),
    "proteins": ("ProteinAccession",),
    "decoy": ("IsDecoy",),
    "predicted": ("IsPredicted",),
    "rank": ("Score",),
    "rt": ("retentionTime",),
    "mobility": ("IonMobility",),
    "mzs": ("MassArray", "peakMZ"),
    "mzs_bytes": ("MassEncodedLength",),
    "intensities": ("IntensityArray", "peakIntensity"),
    "intensities_bytes": ("IntensityEncodedLength",),
}


def library_in(file: SqliteFile) -> tuple[str, Table] | None:
    """Return the library in a file, as the name of its format in `FORMATS` and its table; or None if it holds none."""
    if elib.is_encyclopedia(file):
        return "EncyclopeDIA", elib.library_table(file)
    if blib.is_blib(file):
        return "BiblioSpec", blib.library_table(file)
    if osw.is_pqp(file):
        return "PQP", osw.pqp_table(file)
    return None


def _convert_packed_spectra(byte_order: str, cells: Cells) -> pa.Table:
    """Return a row per spectrum, with those of its peaks that can be named by their m/z."""
    # A .blib may hold small molecules too. Their rows are dropped, and get stand-ins for a peptide and its charge.
    has_peptide = mask(cells.text("peptide").is_valid())
    peptidoforms = cells.parsed("peptide", to_proforma, cells.text("peptide").fill_null("X"))
    charge = cells.with_values("charge", pc.if_else(has_peptide, cells.text("charge"), "1")).integer("charge")
    precursor_mz = cells.positive("precursor_mz")
    mobility = cells.signed("mobility")
    n_peaks, mz, intensity = unpack_peaks(cells, byte_order)
    ions, is_inexact = names_by_mz(peptidoforms, charge, precursor_mz, n_peaks, mz, intensity)
    is_named = mask(ions.is_valid())
    spectrum_of_named_peak = np.repeat(np.arange(len(cells)), n_peaks)[is_named]
    n_named_peaks = np.bincount(spectrum_of_named_peak, minlength=len(cells))
    return common_rows(
        cells,
        dropped=first_reasons(
            {"spectrum without a peptide": ~has_peptide, "m/z too inexact to name ions, as an ion trap's": is_inexact}
        ),
        feature=cells.rows,
        rank=cells.signed("rank"),
        peptidoform=peptidoforms,
        charge=charge,
        is_decoy=cells.flag("decoy"),
        detail=first_reasons({"predicted": cells.flag("predicted")}),
        proteins=cells.text("proteins"),
        precursor_mz=precursor_mz,
        rt_min=cells.signed("rt"),
        ion_mobility=np.where(mobility > 0, mobility, np.nan),
        **fragment_columns(n_named_peaks, intensity[is_named], ions.drop_null(), mz[is_named]),
    )


def _convert_transitions(cells: Cells) -> pa.Table:
    """Return a row per transition, as for any tabular library. One that has no ion's name gets one by its m/z."""
    table = tabular.FORMAT.convert(cells)
    ions = pc.list_flatten(table["ions"].combine_chunks())  # one for each row
    if not ions.null_count:
        return table
    is_unnamed = ions.is_null()
    unnamed = table.filter(is_unnamed)
    # Each transition is named as a spectrum of its own: of one peak, whose intensity does not matter.
    n_peaks = np.ones(len(unnamed), int)
    intensity = np.ones(len(unnamed), int)
    mz = cells.positive("fragment_mz")[mask(is_unnamed)]
    names, _ = names_by_mz(
        unnamed["peptidoform"], unnamed["charge"].to_numpy(), unnamed["precursor_mz"].to_numpy(), n_peaks, mz, intensity
    )
    ion_lists = pa.ListArray.from_arrays(np.arange(len(table) + 1), pc.replace_with_mask(ions, is_unnamed, names))
    return table.set_column(table.column_names.index("ions"), "ions", ion_lists)


def _packed_format(byte_order: str) -> Format:
    convert = partial(_convert_packed_spectra, byte_order)
    return replace(tabular.FORMAT, fields=_PACKED_FIELDS, required=(), convert=convert)


FORMATS = {
    "EncyclopeDIA": _packed_format(byte_order=">"),
    "BiblioSpec": _packed_format(byte_order="<"),
    "PQP": replace(tabular.FORMAT, convert=_convert_transitions),
}
