"""Libraries in SQLite files: EncyclopeDIA's .dlib and .elib, BiblioSpec's .blib, and OpenSWATH's .pqp."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format, fragments, reasons, rows
from ionrepo.loaders.formats.unnamed_peaks import names_by_mz
from ionrepo.loaders.libraries import tabular
from ionrepo.loaders.tables import blib, elib, osw
from ionrepo.loaders.tables.base import Table
from ionrepo.loaders.tables.cells import Cells, mask
from ionrepo.loaders.tables.packed import unpack_peaks
from ionrepo.loaders.tables.sqlite import SqliteFile
from ionrepo.science.chemistry.peptidoforms import to_proforma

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
    """The name of its format in `FORMATS`, and its table."""
    if elib.is_encyclopedia(file):
        return "EncyclopeDIA", elib.library_table(file)
    if blib.is_blib(file):
        return "BiblioSpec", blib.library_table(file)
    return ("PQP", osw.pqp_table(file)) if osw.is_pqp(file) else None


def _from_packed(byte_order: str, cells: Cells) -> pa.Table:
    """A row per spectrum, with the peaks that can be named."""
    has_peptide = mask(cells.text("peptide").is_valid())  # a .blib may hold small molecules too
    peptides = cells.parsed("peptide", to_proforma, cells.text("peptide").fill_null("X"))
    charge = cells.holding("charge", pc.if_else(has_peptide, cells.text("charge"), "1")).integer("charge")
    precursor_mz, mobility = cells.positive("precursor_mz"), cells.signed("mobility")
    counts, mz, intensity = unpack_peaks(cells, byte_order)
    ions, is_inexact = names_by_mz(peptides, charge, precursor_mz, counts, mz, intensity)
    is_named = mask(ions.is_valid())
    n_named = np.bincount(np.repeat(np.arange(len(cells)), counts)[is_named], minlength=len(cells))
    return rows(
        cells,
        dropped=reasons(
            {"spectrum without a peptide": ~has_peptide, "m/z too inexact to name ions, as an ion trap's": is_inexact}
        ),
        feature=cells.rows,
        rank=cells.signed("rank"),
        peptidoform=peptides,
        charge=charge,
        is_decoy=cells.flag("decoy"),
        detail=reasons({"predicted": cells.flag("predicted")}),
        proteins=cells.text("proteins"),
        precursor_mz=precursor_mz,
        rt_min=cells.signed("rt"),
        ion_mobility=np.where(mobility > 0, mobility, np.nan),
        **fragments(n_named, intensity[is_named], ions.drop_null(), mz[is_named]),
    )


def _from_transitions(cells: Cells) -> pa.Table:
    """As any tabular library, but transitions that have no name get one by their m/z."""
    table = tabular.FORMAT.convert(cells)
    ions = pc.list_flatten(table["ions"].combine_chunks())
    if not ions.null_count:
        return table
    unnamed = table.filter(ions.is_null())
    charge, precursor_mz = (unnamed[name].to_numpy() for name in ("charge", "precursor_mz"))
    mz, ones = cells.positive("fragment_mz")[mask(ions.is_null())], np.ones(len(unnamed), int)
    names, _ = names_by_mz(unnamed["peptidoform"], charge, precursor_mz, ones, mz, ones)
    lists = pa.ListArray.from_arrays(np.arange(len(table) + 1), pc.replace_with_mask(ions, ions.is_null(), names))
    return table.set_column(table.column_names.index("ions"), "ions", lists)


def _packed(byte_order: str) -> Format:
    return replace(tabular.FORMAT, fields=_PACKED_FIELDS, required=(), convert=partial(_from_packed, byte_order))


FORMATS = {
    "EncyclopeDIA": _packed(">"),
    "BiblioSpec": _packed("<"),
    "PQP": replace(tabular.FORMAT, convert=_from_transitions),
}
