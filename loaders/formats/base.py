"""What describes a format, and the common shape of rows that every format is converted into."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.base import Fields, Table
from ionrepo.loaders.tables.cells import Cells, positive_or_nan

SECONDS_PER_MINUTE = 60
INVERSE_K0 = "1/K0 (Vs/cm2)"  # a unit of ion mobility
LARGEST_ID = 2**53  # of a feature or a match; numbers are read as floats, which are exact up to here
LARGEST_ORDINAL = 999  # the 7 in y7

# A row holds a precursor and some of its fragments: all of them, or one. Rows with the same `feature` are one
# measurement. In a format without features, all rows of one precursor in a run are.
ROWS = pa.schema(
    {
        "row": pa.int64(),  # its number in the file
        "n_rows": pa.int32(),  # if it merges several of the file's rows from `row` on, each with one fragment
        "run": pa.string(),
        "run_path": pa.string(),  # tells apart runs that have one name
        # These five describe the run; see `metadata.tool_design`.
        "condition": pa.string(),
        "sample": pa.string(),
        "fraction": pa.string(),
        "injection": pa.string(),
        "replicate_name": pa.string(),
        "dropped": pa.string(),  # the reason, when the format itself rules the row out
        "feature": pa.int64(),
        "rank": pa.float64(),  # of two features of one precursor, the lower is kept
        "peptidoform": pa.string(),  # ProForma
        "charge": pa.int16(),
        "channel": pa.string(),
        "is_decoy": pa.bool_(),
        "kind": pa.string(),  # null for an intact peptide, else in_source or precursor_loss
        "detail": pa.string(),  # of those two kinds: the parent peptide, or what was lost
        "proteins": pa.string(),  # as the file lists them, with `;` between
        "named_proteins": pa.string(),  # those that the next three describe, when not all of `proteins`
        "genes": pa.string(),
        "entry_names": pa.string(),
        "description": pa.string(),
        "q_value": pa.float64(),  # within the run
        "global_q_value": pa.float64(),  # this and the next hold over the whole study
        "protein_q_value": pa.float64(),
        "score": pa.float64(),  # higher is better; for formats that have decoys and no q-values
        "search_pass": pa.float64(),  # 1 or 2, for PLGS
        "needs_no_q_value": pa.bool_(),  # a standard, which is kept although it has none
        "error_probability": pa.float64(),  # for formats without q-values
        "protein_fpr": pa.float64(),  # PLGS's false-positive rate, in percent
        "precursor_mz": pa.float64(),
        "mass_error_ppm": pa.float64(),
        "rt_min": pa.float64(),
        "fwhm_min": pa.float64(),
        "peak_width_min": pa.float64(),
        "ion_mobility": pa.float64(),
        "ms1_intensity": pa.float64(),
        "ms1_isotope": pa.string(),  # where each isotope has a row, and their intensities add up
        "precursor_quantity": pa.float64(),  # the tool's own
        "ions": pa.list_(pa.string()),  # mzPAF; null items where the file names none
        "intensities": pa.list_(pa.float32()),
        "mzs": pa.list_(pa.float32()),
    }
)


def common_rows(cells: Cells, **columns: Any) -> pa.Table:
    """Return a table in the shape of `ROWS`, with a row for each of `cells`.

    Each keyword gives a column as an Arrow or NumPy array. NaN becomes null, as does a column that is None or left out.
    """
    columns["row"] = cells.rows
    unknown = columns.keys() - set(ROWS.names)
    assert not unknown, unknown
    arrays = []
    for column in ROWS:
        values = columns.get(column.name)
        arrays.append(pa.nulls(len(cells), column.type) if values is None else _as_arrow(values, column.type))
    return pa.Table.from_arrays(arrays, schema=ROWS)


def fragment_columns(
    counts: np.ndarray, intensities: np.ndarray, ions: pa.Array | None = None, mzs: np.ndarray | None = None
) -> dict[str, pa.Array]:
    """Return the list columns `ions`, `intensities` and `mzs`, to be passed to `common_rows`.

    `counts` gives each row's number of fragments. The other arrays have a value per fragment, row after row.
    """
    offsets = pa.array(list_offsets(counts), pa.int32())
    flat = {
        "ions": pa.nulls(len(intensities), pa.string()) if ions is None else ions,
        "intensities": _as_arrow(intensities, pa.float32()),
        "mzs": pa.nulls(len(intensities), pa.float32()) if mzs is None else _as_arrow(mzs, pa.float32()),
    }
    return {name: pa.ListArray.from_arrays(offsets, values) for name, values in flat.items()}


def one_fragment_each(intensities: np.ndarray, ions: pa.Array, mzs: np.ndarray | None = None) -> dict[str, pa.Array]:
    """Return the list columns of `fragment_columns` for a table that has a row per fragment."""
    return fragment_columns(np.ones(len(intensities), int), intensities, ions, mzs)


def first_reasons(rules: Mapping[str, np.ndarray]) -> pa.Array:
    """Return for each row the first reason that holds, or null. `rules` gives each reason a mask of the rows."""
    first = np.select(list(rules.values()), range(len(rules)), default=len(rules))
    return pa.array([*rules, None], pa.string()).take(first)


def peak_widths(cells: Cells) -> np.ndarray:
    """Return the time from the field `rt_start` to `rt_stop`, in the file's unit; NaN unless that is above 0."""
    return positive_or_nan(cells.signed("rt_stop") - cells.signed("rt_start"))


def list_offsets(counts: np.ndarray) -> np.ndarray:
    """Return where each of several lists of these lengths starts among all their items, and where the last ends."""
    return np.concatenate([[0], np.cumsum(counts)])


def list_sums(counts: np.ndarray, items: np.ndarray) -> np.ndarray:
    """Return the sum of each list, given the lists' lengths and all their items. An empty list has 0."""
    list_of_item = np.repeat(np.arange(len(counts)), counts)
    return np.bincount(list_of_item, weights=items, minlength=len(counts))


def _as_arrow(values: Any, data_type: pa.DataType) -> pa.Array:
    array = values if isinstance(values, pa.Array) else pa.array(values, from_pandas=True)
    return array.cast(data_type)


# What a file's peptide intensities are taken from (fragment_sum, ms1 or precursor_quantity), and its warnings.
BasisAndWarnings = tuple[str, list[str]]


@dataclass(frozen=True)
class Format:
    """One tool's kind of result table, and how to read it."""

    title: str  # how messages name it
    software: str  # how stored runs name it
    fields: Fields
    required: tuple[str, ...]  # the fields without which a table is not in this format
    convert: Callable[[Cells], pa.Table]  # gives `ROWS`
    # Tells what follows from the set of fields that a file has.
    describe: Callable[[set[str]], BasisAndWarnings] = field(default=lambda _: ("fragment_sum", []))
    run_from_file_name: Callable[[str], str] | None = None  # takes the stem; for formats that do not name their run
    acquisition: str = "DIA"
    mobility_unit: str | None = None
    # What to do when a precursor lists one ion twice, with different intensities.
    repeated_ion: Literal["keep strongest", "drop the name", "refuse"] = "keep strongest"
    # Whether it is a search of spectra, which may match a precursor several times and reports the m/z that it found.
    has_rival_matches: bool = False
    has_shared_peaks: bool = False  # whether one peak may be listed under several names
    without_fragments: str | None = None  # if set, a file without fragments is refused; this follows the file's label


@dataclass(frozen=True)
class ResultFile:
    """A file of search results whose format is known."""

    source: Source
    table: Table
    format: Format
    partner: Source | None = None  # a second file that `table` draws on

    @property
    def base_name(self) -> str:
        """The name that the tool's other files for this result start with."""
        if self.format.run_from_file_name:
            return self.format.run_from_file_name(self.source.stem)
        return self.source.stem


@dataclass(frozen=True)
class LookAlike:
    """A kind of table without fragment-level results. It is recognized in order to say what to export instead."""

    headers: tuple[str, ...]  # such a table has all of these
    explanation: str  # continues a sentence that starts with the file's label
    unless: tuple[str, ...] = ()  # such a table has none of these
