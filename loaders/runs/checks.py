"""What must hold for the rows of every format, checked while their numbers in the file are at hand."""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.runs.unsigned_masses import UNDECIDED, decided_peptide, readings_by_mass
from ionrepo.loaders.sources import limits
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.chemistry.peptidoforms import parse

_DAY_MIN = 24 * 60
# A column of the rows: what it is, its range, and the fields that formats read it from.
_RANGES = {
    "precursor_mz": ("m/z of a peptide", 50, 20_000, ("precursor_mz",)),
    "mzs": ("m/z of a fragment", 10, 20_000, ("fragment_mz", "fragment_mzs", "product_mz", "ions")),
    "q_value": ("q-value", 0, 1, ("q_value",)),
    "global_q_value": ("q-value", 0, 1, ("global_q_value",)),
    "protein_q_value": ("q-value", 0, 1, ("protein_q_value",)),
    "rt_min": ("retention time in minutes", -10, _DAY_MIN, ("rt", "rt_min", "rt_s")),
    "fwhm_min": ("peak width in minutes", 0, _DAY_MIN / 10, ("fwhm", "fwhm_min")),
    "peak_width_min": ("peak width in minutes", 0, _DAY_MIN, ("width", "rt_stop")),
    "ion_mobility": ("ion mobility", 0, 5_000, ("mobility", "ion_mobility")),
}
_SPARE_CHARGES = 3  # beyond one for each residue
_CAUSE = (
    "A spreadsheet with another decimal mark may have changed the numbers, or the column holds something else. "
    "Upload the tool's own file"
)


def check_rows(
    table: pa.Table, label: str, headers: Mapping[str, str] | None = None, *, is_library: bool = False
) -> pa.Table:
    """Refuses what cannot be, and decides masses without a sign. `headers` has each field's column in the file."""

    def refusal(position: int, problem: str, *fields: str, item: int = 0) -> InputError:
        number = table["row"][position].as_py() + item * table["n_rows"][position].is_valid
        column = next((f", column {headers[field]!r}" for field in fields if headers and field in headers), "")
        return InputError(f"{label}, row {number}{column}: {problem}.")

    is_used = table["dropped"].is_null().to_numpy()
    for name, (what, low, high, fields) in _RANGES.items():
        if not (is_library and name == "rt_min"):  # a library's times are on any scale
            values, row = _flat(table[name])
            limit = pc.min_max(values).as_py()
            if limit["min"] is not None and not low <= limit["min"] <= limit["max"] <= high:
                numbers = values.to_numpy(zero_copy_only=False)
                if (bad := np.flatnonzero(((numbers < low) | (numbers > high)) & is_used[row()])).size:
                    problem = f"{numbers[bad[0]]:,.10g} is no possible {what} ({low:,g} to {high:,g}). {_CAUSE}"
                    raise refusal(at := row()[bad[0]], problem, *fields, item=bad[0] - row().searchsorted(at))

    for position in np.flatnonzero(pc.utf8_length(table["proteins"]).to_numpy() > limits.NAME_CHARACTERS).tolist():
        try:
            protein_names.set_name(table["proteins"][position].as_py())
        except ValueError as error:
            raise refusal(position, str(error)) from None

    written = table["peptidoform"].combine_chunks().dictionary_encode()
    length = PeptideTable(written.dictionary).length[written.indices.to_numpy()]
    if (bad := np.flatnonzero((table["charge"].to_numpy() > length + _SPARE_CHARGES) & is_used)).size:
        problem = f"{written[bad[0]].as_py()} cannot carry {table['charge'][bad[0]]} charges. {_CAUSE}"
        raise refusal(bad[0], problem, "charge")
    ions, row = _flat(table["ions"])
    if ions.null_count < len(ions):
        ions = ions.dictionary_encode()
        ordinal = np.array([*(parse_ion(name).ordinal for name in ions.dictionary.to_pylist()), 0], np.int16)
        longest = np.where(table["is_decoy"].fill_null(False), 999, length)  # a decoy may keep its target's ion names
        if (bad := np.flatnonzero(ordinal[ions.indices.fill_null(-1).to_numpy()] > longest[parent := row()])).size:
            problem = f"the ion {ions[bad[0]].as_py()} is longer than {written[parent[bad[0]]].as_py()}"
            raise refusal(at := parent[bad[0]], problem, item=bad[0] - parent.searchsorted(at))

    is_undecided = pc.match_substring_regex(written.dictionary, UNDECIDED)
    if not pc.any(is_undecided).as_py():
        return table
    rows = np.flatnonzero(is_undecided.take(written.indices).to_numpy(zero_copy_only=False))
    readings, texts = readings_by_mass(table.take(rows)), written.dictionary.to_pylist()
    for code in np.flatnonzero(is_undecided.to_numpy(zero_copy_only=False)).tolist():
        try:
            texts[code] = decided_peptide(parse(texts[code]), readings).proforma
        except KeyError as error:
            problem = (
                f"in {texts[code]}, {error.args[0][1]} may be a mass shift or the whole residue's mass, and no "
                "precursor m/z decides. Write a shift with its sign, as in C[+57.0215], or add the precursor's m/z"
            )
            raise refusal(pc.index(written.indices, code).as_py(), problem, "peptide") from None
    decided = pa.array(texts, pa.string()).take(written.indices)
    return table.set_column(table.column_names.index("peptidoform"), "peptidoform", decided)


def _flat(column: pa.ChunkedArray) -> tuple[pa.Array, Callable[[], np.ndarray]]:
    """A column's values, or the items of its lists; and a function that gives the row of each."""
    values = column.combine_chunks()
    if pa.types.is_list(values.type):
        return values.flatten(), lambda: pc.list_parent_indices(values).to_numpy()
    return values, lambda: np.arange(len(values))
