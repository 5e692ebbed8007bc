"""Reads Sage's results together with their matched fragments: DDA, in two tables that `psm_id` joins.

Versions:
- Sage writes the table of fragments only with its --annotate-matches. Results without `psm_id` cannot be joined to it.
- Both tables may be TSV or Parquet. A decoy has -1 under `label`, or true under `is_decoy`.
- Some versions report multiply charged fragments as singly charged after deisotoping.

Quirks:
- Only a spectrum's first-ranked match counts, and each precursor keeps its best match in a run.
- A match's q-value is the worse of the spectrum's and the peptide's.
- `expmass` is neutral, and includes `isotope_error`, which is in daltons.
- Times are in minutes. There is no MS1 intensity.
- One peak can match several ions, with its whole intensity under each.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats.base import (
    INVERSE_K0,
    LARGEST_ID,
    LARGEST_ORDINAL,
    Format,
    LookAlike,
    common_rows,
    first_reasons,
    list_offsets,
)
from ionrepo.loaders.formats.run_names import run_of_path
from ionrepo.loaders.tables.base import CellBatch, Table, match_fields
from ionrepo.loaders.tables.cells import Cells, joined, missing_fields, positive_or_nan, read_cells
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.fragment_ions import to_mzpaf
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.notation import to_proforma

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
_FRAGMENT_SCHEMA = pa.schema(
    {"match": pa.int64(), "ions": pa.string(), "intensities": pa.float32(), "mzs": pa.float32()}
)
_NO_MATCH = -1  # the psm_id of a blank row
_DEISOTOPING_WARNING = (
    "If Sage deisotoped the spectra, as it does by default, a fragment's intensity includes its isotopes, and some "
    'versions report multiply charged fragments as singly charged. Search with "deisotope": false to avoid both.'
)


def is_fragments(header: Sequence[str]) -> bool:
    """Return whether a header is that of Sage's matched fragments, complete or not."""
    return {"match", "ordinal"} <= match_fields(FRAGMENT_FIELDS, header).keys()


class WithFragments:
    """Sage's results as a `Table` with one more column at the end, which lists each match's fragments."""

    def __init__(self, results: Table, fragments: Table) -> None:
        missing = missing_fields(FRAGMENT_FIELDS, tuple(FRAGMENT_FIELDS), fragments.header)
        if missing:
            raise InputError(f"{fragments.label} looks like Sage's matched fragments, but lacks: {missing}.")
        self._results = results
        self._fragments = fragments
        self.label = results.label
        self.header = [*results.header, *_FIELDS["fragments"]]
        self.decimal_marks = results.decimal_marks
        self.warnings = results.warnings

    def batches(self, positions: list[int]) -> Iterator[CellBatch]:
        """Yield all rows. `positions` must ascend, and include those of `psm_id` and of the added column."""
        fragments = _MatchedFragments(self._fragments)
        self.warnings += self._fragments.warnings
        id_column = positions.index(match_fields(_FIELDS, self.header)["match"][0])
        ids_so_far = np.empty(0, np.int64)  # sorted
        for batch in self._results.batches(positions[:-1]):
            cells = Cells(
                table=self, headers={"match": "psm_id"}, columns={"match": batch.columns[id_column]}, rows=batch.rows
            )
            match_ids = cells.integer("match", low=_NO_MATCH, high=LARGEST_ID, default=_NO_MATCH)
            ids_so_far = np.sort(np.concatenate([ids_so_far, match_ids[match_ids != _NO_MATCH]]), kind="stable")
            repeated_ids = ids_so_far[1:][np.diff(ids_so_far) == 0]
            cells.refuse("match", np.isin(match_ids, repeated_ids), "occurs twice. Upload searches apart")
            yield CellBatch([*batch.columns, fragments.of_matches(match_ids)], batch.rows)


class _MatchedFragments:
    """All of a search's fragments in memory, to be looked up by their match."""

    def __init__(self, table: Table) -> None:
        fragments = pa.Table.from_batches(map(_fragment_rows, read_cells(table, FRAGMENT_FIELDS)), _FRAGMENT_SCHEMA)
        match_ids = fragments["match"].to_numpy()
        self._order = match_ids.argsort(kind="stable")
        self._sorted_match_ids = match_ids[self._order]
        # In one piece, the names may take more than the 2 GB that an array of ordinary strings holds.
        with_large_strings = _FRAGMENT_SCHEMA.set(1, pa.field("ions", pa.large_string()))
        self._fragments = fragments.cast(with_large_strings).combine_chunks()

    def of_matches(self, match_ids: np.ndarray) -> pa.ListArray:
        """Return for each match the list of its fragments, as structs; null for a blank row."""
        starts = np.searchsorted(self._sorted_match_ids, match_ids, side="left")
        counts = np.searchsorted(self._sorted_match_ids, match_ids, side="right") - starts
        offsets = list_offsets(counts)
        sorted_positions = np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])
        fragments = self._fragments.take(self._order[sorted_positions])
        columns = [column.combine_chunks() for column in fragments.columns]
        structs = pa.StructArray.from_arrays(columns, fragments.column_names)
        return pa.ListArray.from_arrays(offsets, structs, mask=pa.array(match_ids == _NO_MATCH))


def _fragment_rows(cells: Cells) -> pa.RecordBatch:
    series = cells.text("series", required=True)
    labels = joined(series, cells.integer("ordinal", high=LARGEST_ORDINAL), "^", cells.integer("charge"))
    columns = [
        cells.integer("match", low=0, high=LARGEST_ID),
        cells.parsed("series", to_mzpaf, labels),
        cells.number("intensity", required=True).astype(np.float32),
        cells.number("mz", required=True).astype(np.float32),
    ]
    return pa.record_batch(columns, schema=_FRAGMENT_SCHEMA)


def _convert(cells: Cells) -> pa.Table:
    fragment_columns = _fragments(cells)
    charge = cells.integer("charge")
    ion_mobility = positive_or_nan(cells.signed("mobility"))
    monoisotopic_mass = cells.positive("mass") - np.nan_to_num(cells.signed("isotope_error"))
    paths = cells.name("run", required=True)
    return common_rows(
        cells,
        run=cells.parsed("run", run_of_path, paths),
        run_path=paths,
        dropped=first_reasons({"not the best match of its spectrum": cells.number("rank") > 1}),
        feature=cells.rows,
        rank=-cells.signed("score"),
        peptidoform=cells.parsed("peptide", to_proforma),
        charge=charge,
        is_decoy=_is_decoy(cells),
        proteins=cells.text("proteins"),
        q_value=np.fmax(cells.number("spectrum_q", high=1), cells.number("peptide_q", high=1)),
        global_q_value=cells.number("peptide_q"),
        protein_q_value=cells.number("protein_q_value"),
        precursor_mz=monoisotopic_mass / charge + PROTON,
        mass_error_ppm=(monoisotopic_mass / cells.positive("calculated_mass") - 1) * 1e6,
        rt_min=cells.positive("rt"),
        ion_mobility=ion_mobility,
        **fragment_columns,
    )


def _fragments(cells: Cells) -> dict[str, pa.Array]:
    """Return the fragments, from the column that `WithFragments` added. Every match must have some."""
    lists = cells.columns["fragments"]
    counts = pc.list_value_length(lists).fill_null(0).to_numpy()
    cells.refuse("match", counts == 0, "has no matched fragments. Their file is cut short, or from another search")
    if "n_fragments" in cells and (counts != cells.number("n_fragments")).any():
        cells.warn(
            "Some matches have another number of fragments than their matched_peaks. Check that the file of matched "
            "fragments is whole, and from the same search."
        )
    offsets = list_offsets(counts)
    structs = lists.flatten()
    return {name: pa.ListArray.from_arrays(offsets, structs.field(name)) for name in ("ions", "intensities", "mzs")}


def _is_decoy(cells: Cells) -> np.ndarray:
    if "decoy" in cells.headers["label"].lower():
        return cells.flag("label")
    return cells.integer("label", low=-1, high=1) < 0


FORMAT = Format(
    title="Sage result",
    software="Sage",
    fields=_FIELDS,
    required=("match", "run", "peptide", "charge", "proteins", "label", "spectrum_q"),
    convert=_convert,
    describe=lambda _: ("fragment_sum", [_DEISOTOPING_WARNING]),
    acquisition="DDA",
    mobility_unit=INVERSE_K0,
    has_rival_matches=True,
    has_shared_peaks=True,
)

HOW_TO_EXPORT = "Run Sage with --annotate-matches, and upload results.sage and matched_fragments.sage together."
_IS_MS1_AREAS = f"is Sage's table of MS1 areas. {HOW_TO_EXPORT}"
LOOK_ALIKES = (
    LookAlike(
        headers=("sage_discriminant_score",),
        explanation=f"is a Sage result without psm_id. {HOW_TO_EXPORT}",
        unless=("psm_id",),
    ),
    LookAlike(headers=("peptide", "proteins", "q_value", "spectral_angle"), explanation=_IS_MS1_AREAS),
    LookAlike(headers=("stripped_peptide", "q_value", "filename", "intensity"), explanation=_IS_MS1_AREAS),
    LookAlike(
        headers=("scannr", "ion_injection_time"), explanation=f"is Sage's table of reporter ions. {HOW_TO_EXPORT}"
    ),
)
