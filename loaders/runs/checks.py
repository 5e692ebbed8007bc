"""What must hold for the rows of every format. It is checked while their row numbers in the file are at hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.runs.unsigned_masses import UNSIGNED_MASS, UndecidedMassError, decide_masses, proven_readings
from ionrepo.loaders.sources import limits
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.fragment_ions import parse_ion
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptide_table import PeptideTable


class _Range(NamedTuple):
    """The values that are possible in a column of the rows."""

    label: str  # what a message calls such a value
    low: float
    high: float
    fields: tuple[str, ...]  # those that formats read the column from


_DAY_MIN = 24 * 60
_RANGES = {
    "precursor_mz": _Range("m/z of a peptide", low=50, high=20_000, fields=("precursor_mz",)),
    "mzs": _Range(
        "m/z of a fragment", low=10, high=20_000, fields=("fragment_mz", "fragment_mzs", "product_mz", "ions")
    ),
    "q_value": _Range("q-value", low=0, high=1, fields=("q_value",)),
    "global_q_value": _Range("q-value", low=0, high=1, fields=("global_q_value",)),
    "protein_q_value": _Range("q-value", low=0, high=1, fields=("protein_q_value",)),
    "rt_min": _Range("retention time in minutes", low=-10, high=_DAY_MIN, fields=("rt", "rt_min", "rt_s")),
    "fwhm_min": _Range("peak width in minutes", low=0, high=_DAY_MIN / 10, fields=("fwhm", "fwhm_min")),
    "peak_width_min": _Range("peak width in minutes", low=0, high=_DAY_MIN, fields=("width", "rt_stop")),
    "ion_mobility": _Range("ion mobility", low=0, high=5_000, fields=("mobility", "ion_mobility")),
}
_SPARE_CHARGES = 3  # beyond one for each residue
_ANY_LENGTH = 999  # residues
_LIKELY_CAUSE = (
    "A spreadsheet with another decimal mark may have changed the numbers, or the column holds something else. "
    "Upload the tool's own file"
)


@dataclass(frozen=True)
class _Block:
    """Some rows, with what it takes to say where one of them stands in its file."""

    table: pa.Table
    label: str
    headers: Mapping[str, str]

    def refusal(self, position: int, problem: str, *, fields: Sequence[str] = (), item: int = 0) -> InputError:
        """Return the error for a row, which names the column of the first of `fields` that the file has.

        `item` is the position of the faulty fragment in the row's lists.
        """
        row_number = self.table["row"][position].as_py()
        has_file_row_per_fragment = self.table["n_rows"][position].is_valid
        if has_file_row_per_fragment:
            row_number += item
        column = next((f", column {self.headers[field]!r}" for field in fields if field in self.headers), "")
        return InputError(f"{self.label}, row {row_number}{column}: {problem}.")


def check_rows(
    table: pa.Table, label: str, headers: Mapping[str, str] | None = None, *, is_library: bool = False
) -> pa.Table:
    """Return the rows with their unsigned masses decided. Raise an InputError for the first impossible value.

    `table` has the columns of `formats.base.ROWS`. For messages, `label` names its file, and `headers` each field's
    column there.
    """
    block = _Block(table=table, label=label, headers=headers or {})
    is_used = table["dropped"].is_null().to_numpy()
    for name, possible in _RANGES.items():
        is_on_any_scale = is_library and name == "rt_min"
        if not is_on_any_scale:
            _check_range(block, name, possible, is_used)
    _check_protein_names(block)

    peptides = table["peptidoform"].combine_chunks().dictionary_encode()
    peptide_length = PeptideTable(peptides.dictionary).length[peptides.indices.to_numpy()]
    _check_charges(block, peptide_length, is_used)
    _check_ion_lengths(block, peptide_length)
    return _with_decided_masses(block, peptides)


def _check_range(block: _Block, name: str, possible: _Range, is_used: np.ndarray) -> None:
    column = block.table[name].combine_chunks()
    holds_lists = pa.types.is_list(column.type)
    values = column.flatten() if holds_lists else column
    span = pc.min_max(values).as_py()
    if span["min"] is None or possible.low <= span["min"] <= span["max"] <= possible.high:
        return

    numbers = values.to_numpy(zero_copy_only=False)
    row_of_value = pc.list_parent_indices(column).to_numpy() if holds_lists else np.arange(len(column))
    is_impossible = ((numbers < possible.low) | (numbers > possible.high)) & is_used[row_of_value]
    if is_impossible.any():
        first = is_impossible.argmax()
        position = row_of_value[first]
        problem = (
            f"{numbers[first]:,.10g} is no possible {possible.label} ({possible.low:,g} to {possible.high:,g}). "
            f"{_LIKELY_CAUSE}"
        )
        raise block.refusal(position, problem, fields=possible.fields, item=first - row_of_value.searchsorted(position))


def _check_protein_names(block: _Block) -> None:
    """Refuse a protein's name that is too long. Only a list that is itself that long can hold one."""
    proteins = block.table["proteins"]
    for position in np.flatnonzero(pc.utf8_length(proteins).to_numpy() > limits.NAME_CHARACTERS).tolist():
        try:
            protein_names.accession_set(proteins[position].as_py())
        except ValueError as error:
            raise block.refusal(position, str(error)) from None


def _check_charges(block: _Block, peptide_length: np.ndarray, is_used: np.ndarray) -> None:
    table = block.table
    is_impossible = (table["charge"].to_numpy() > peptide_length + _SPARE_CHARGES) & is_used
    if is_impossible.any():
        position = is_impossible.argmax()
        peptide = table["peptidoform"][position].as_py()
        problem = f"{peptide} cannot carry {table['charge'][position]} charges. {_LIKELY_CAUSE}"
        raise block.refusal(position, problem, fields=["charge"])


def _check_ion_lengths(block: _Block, peptide_length: np.ndarray) -> None:
    table = block.table
    ion_lists = table["ions"].combine_chunks()
    ions = ion_lists.flatten()
    if ions.null_count == len(ions):
        return
    ions = ions.dictionary_encode()
    ordinals = [parse_ion(name).ordinal for name in ions.dictionary.to_pylist()]
    ordinal = np.array([*ordinals, 0], np.int16)[ions.indices.fill_null(-1).to_numpy()]  # 0 for an unnamed ion
    # A decoy may keep its target's ion names.
    max_ordinal = np.where(table["is_decoy"].fill_null(False), _ANY_LENGTH, peptide_length)
    row_of_ion = pc.list_parent_indices(ion_lists).to_numpy()
    is_too_long = ordinal > max_ordinal[row_of_ion]
    if is_too_long.any():
        first = is_too_long.argmax()
        position = row_of_ion[first]
        problem = f"the ion {ions[first].as_py()} is longer than {table['peptidoform'][position].as_py()}"
        raise block.refusal(position, problem, item=first - row_of_ion.searchsorted(position))


def _with_decided_masses(block: _Block, peptides: pa.DictionaryArray) -> pa.Table:
    """Return the rows with each unsigned mass read as their m/z prove. `peptides` is their column `peptidoform`."""
    table = block.table
    has_unsigned = pc.match_substring_regex(peptides.dictionary, UNSIGNED_MASS).to_numpy(zero_copy_only=False)
    if not has_unsigned.any():
        return table
    readings = proven_readings(table.take(np.flatnonzero(has_unsigned[peptides.indices.to_numpy()])))
    texts = peptides.dictionary.to_pylist()
    for code in np.flatnonzero(has_unsigned).tolist():
        try:
            texts[code] = decide_masses(parse_peptide(texts[code]), readings).proforma
        except UndecidedMassError as error:
            problem = (
                f"in {texts[code]}, {error.number} may be a mass shift or the whole residue's mass, and no "
                "precursor m/z decides. Write a shift with its sign, as in C[+57.0215], or add the precursor's m/z"
            )
            raise block.refusal(pc.index(peptides.indices, code).as_py(), problem, fields=["peptide"]) from None
    decided = pa.array(texts, pa.string()).take(peptides.indices)
    return table.set_column(table.column_names.index("peptidoform"), "peptidoform", decided)
