"""Sage's results with their matched fragments: DDA, two tables that `psm_id` joins. Times are in minutes.

- Each precursor keeps its best match in a run. Its q-value is the worse of the spectrum's and the peptide's.
- `expmass` is neutral, and includes `isotope_error`, which is in daltons. There is no MS1 intensity.
- One peak can match several ions, with its whole intensity under each.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import Format, LookAlike, reasons, rows
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.tables.base import Batch, Table, match_fields
from ionrepo.loaders.tables.cells import Cells, joined, missing_fields, read_cells
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.fragment_ions import to_mzpaf
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.peptidoforms import to_proforma

_FIELDS = {
    "match": ("psm_id",),
    "run": ("filename",),
    "peptide": ("peptide",),
    "charge": ("charge",),
    "proteins": ("proteins",),
    "label": ("label", "is_decoy"),
    "rank": ("rank",),
    "score": ("sage_discriminant_score",),
    "spectrum_q": ("spectrum_q",),
    "peptide_q": ("peptide_q",),
    "protein_q_value": ("protein_q",),
    "mass": ("expmass",),
    "calculated_mass": ("calcmass",),
    "isotope_error": ("isotope_error",),
    "rt": ("rt",),
    "mobility": ("ion_mobility",),
    "n_fragments": ("matched_peaks",),
    "fragments": ("matched_fragments",),  # the column that `WithFragments` adds
}
FRAGMENT_FIELDS = {
    "match": ("psm_id",),
    "series": ("fragment_type",),
    "ordinal": ("fragment_ordinals",),
    "charge": ("fragment_charge",),
    "mz": ("fragment_mz_experimental",),
    "intensity": ("fragment_intensity",),
}
_FRAGMENTS = pa.schema({"match": pa.int64(), "ions": pa.string(), "intensities": pa.float32(), "mzs": pa.float32()})
_LARGEST_ID = 2**53
_DECHARGED = (
    "If Sage deisotoped the spectra, as it does by default, a fragment's intensity includes its isotopes, and some "
    'versions report multiply charged fragments as singly charged. Search with "deisotope": false to avoid both.'
)


def is_fragments(header: Sequence[str]) -> bool:
    return {"match", "ordinal"} <= match_fields(FRAGMENT_FIELDS, header).keys()


class WithFragments:
    """The table of results, with one more column that lists each match's fragments."""

    def __init__(self, results: Table, fragments: Table) -> None:
        if missing := missing_fields(FRAGMENT_FIELDS, tuple(FRAGMENT_FIELDS), fragments.header):
            raise InputError(f"{fragments.label} looks like Sage's matched fragments, but lacks: {missing}.")
        self._results, self._fragments = results, fragments
        self.label, self.decimal_marks, self.warnings = results.label, results.decimal_marks, results.warnings
        self.header = [*results.header, *_FIELDS["fragments"]]

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        """`positions` ascend, and include those of `psm_id` and of the added column."""
        parts = map(_fragment_rows, read_cells(self._fragments, FRAGMENT_FIELDS))
        fragments = pa.Table.from_batches(parts, _FRAGMENTS)
        self.warnings += self._fragments.warnings
        owners = fragments["match"].to_numpy()
        order = owners.argsort(kind="stable")
        owners, seen = owners[order], np.empty(0, np.int64)
        fragments = fragments.cast(_FRAGMENTS.set(1, pa.field("ions", pa.large_string()))).combine_chunks()
        at = positions.index(match_fields(_FIELDS, self.header)["match"][0])
        for batch in self._results.batches(positions[:-1]):
            cells = Cells(self, {"match": "psm_id"}, {"match": batch.columns[at]}, batch.rows)
            match = cells.integer("match", low=-1, high=_LARGEST_ID, default=-1)  # blank rows have none
            seen = np.sort(np.concatenate([seen, match[match >= 0]]), kind="stable")
            cells.refuse("match", np.isin(match, seen[1:][np.diff(seen) == 0]), "occurs twice. Upload searches apart")
            first, end = (np.searchsorted(owners, match, side) for side in ("left", "right"))
            offsets = np.concatenate([[0], np.cumsum(end - first)])
            own = fragments.take(order[np.repeat(first - offsets[:-1], end - first) + np.arange(offsets[-1])])
            values = pa.StructArray.from_arrays([column.combine_chunks() for column in own.columns], own.column_names)
            yield Batch(
                [*batch.columns, pa.ListArray.from_arrays(offsets, values, mask=pa.array(match < 0))], batch.rows
            )


def _fragment_rows(cells: Cells) -> pa.RecordBatch:
    label = joined(
        cells.text("series", required=True), cells.integer("ordinal", high=999), "^", cells.integer("charge")
    )
    columns = [
        cells.integer("match", low=0, high=_LARGEST_ID),
        cells.parsed("series", to_mzpaf, label),
        cells.number("intensity", required=True).astype(np.float32),
        cells.number("mz", required=True).astype(np.float32),
    ]
    return pa.record_batch(columns, schema=_FRAGMENTS)


def _convert(cells: Cells) -> pa.Table:
    lists = cells.columns["fragments"]
    counts = pc.list_value_length(lists).fill_null(0).to_numpy()
    cells.refuse("match", counts == 0, "has no matched fragments. Their file is cut short, or from another search")
    if "n_fragments" in cells and (counts != cells.number("n_fragments")).any():
        cells.warn(
            "Some matches have another number of fragments than their matched_peaks. Check that the file of matched "
            "fragments is whole, and from the same search."
        )
    offsets, flat = np.concatenate([[0], np.cumsum(counts)]), lists.flatten()
    charge, mobility = cells.integer("charge"), cells.signed("mobility")
    mass = cells.positive("mass") - np.nan_to_num(cells.signed("isotope_error"))
    paths = cells.name("run", required=True)
    is_flag = "decoy" in cells.headers["label"].lower()
    return rows(
        cells,
        run=cells.parsed("run", run_of_path, paths),
        run_path=paths,
        dropped=reasons({"not the best match of its spectrum": cells.number("rank") > 1}),
        feature=cells.rows,
        rank=-cells.signed("score"),
        peptidoform=cells.parsed("peptide", to_proforma),
        charge=charge,
        is_decoy=cells.flag("label") if is_flag else cells.integer("label", low=-1, high=1) < 0,
        proteins=cells.text("proteins"),
        q_value=np.fmax(cells.number("spectrum_q", high=1), cells.number("peptide_q", high=1)),
        global_q_value=cells.number("peptide_q"),
        protein_q_value=cells.number("protein_q_value"),
        precursor_mz=mass / charge + PROTON,
        mass_error_ppm=(mass / cells.positive("calculated_mass") - 1) * 1e6,
        rt_min=cells.positive("rt"),
        ion_mobility=np.where(mobility > 0, mobility, np.nan),
        **{name: pa.ListArray.from_arrays(offsets, flat.field(name)) for name in ("ions", "intensities", "mzs")},
    )


FORMAT = Format(
    title="Sage result",
    software="Sage",
    fields=_FIELDS,
    required=("match", "run", "peptide", "charge", "proteins", "label", "spectrum_q"),
    convert=_convert,
    describe=lambda _: ("fragment_sum", [_DECHARGED]),
    acquisition="DDA",
    mobility_unit="1/K0 (Vs/cm2)",
    has_rival_matches=True,
    has_shared_peaks=True,
)

ANNOTATE = "Run Sage with --annotate-matches, and upload results.sage and matched_fragments.sage together."
LOOK_ALIKES = (
    LookAlike(("sage_discriminant_score",), f"is a Sage result without psm_id. {ANNOTATE}", unless=("psm_id",)),
    LookAlike(("peptide", "proteins", "q_value", "spectral_angle"), f"is Sage's table of MS1 areas. {ANNOTATE}"),
    LookAlike(("stripped_peptide", "q_value", "filename", "intensity"), f"is Sage's table of MS1 areas. {ANNOTATE}"),
    LookAlike(("scannr", "ion_injection_time"), f"is Sage's table of reporter ions. {ANNOTATE}"),
)
