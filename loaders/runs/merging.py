"""Merging rows into measurements, so that each is counted once.

A feature is one peak that a tool has measured. A measurement is a feature with the precursor that it was matched to;
where a format numbers no features, it is a precursor in a run. It may have many rows, such as one for each fragment
and protein.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.runs.batch import CONFIDENCE_COLUMNS, INTACT, KEY_COLUMNS, MEASURED_COLUMNS, Precursors, Tallies
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.arrays.codes import as_lists, distinct_pairs, encode, equals_previous, extremes, groups, recode
from ionrepo.science.arrays.robust import group_medians


class _Tolerance(NamedTuple):
    """How far the rows of one measurement may differ: the highest may reach lowest * ratio + difference."""

    label: str  # what a message calls the column
    difference: float
    ratio: float


_TOLERANCES = {
    "rt_min": _Tolerance("retention time", difference=1.0, ratio=1.0),  # its fragments peak at different times
    "ms1_intensity": _Tolerance("MS1 intensity", difference=0.0, ratio=1.01),
    "ion_mobility": _Tolerance("ion mobility", difference=0.0, ratio=1.1),
    "q_value": _Tolerance("q-value", difference=1e-4, ratio=1.01),
}
_SAME_MS1_RATIO = 1.001  # for formats that refuse contradictions

# Where a measurement's rows differ, it gets their median in these columns. In the others it gets the best value.
_MEDIAN_COLUMNS = (*MEASURED_COLUMNS, "mass_error")
_MERGED_COLUMNS = (*MEASURED_COLUMNS, *CONFIDENCE_COLUMNS, "mass_error", "rank", "q_value")

# A run is refused if more than this share of its measurements contradict another, and more than this number.
_MAX_CONTRADICTING_SHARE = 0.3
_FEW_CONTRADICTIONS = 3


@dataclass(frozen=True)
class MergedRows:
    """Rows, and the measurements that they make."""

    rows: Precursors
    measurements: Precursors  # sorted by KEY_COLUMNS. Its `n_rows` counts the file's rows of each
    measurement_of_row: np.ndarray
    first_row: np.ndarray  # of each measurement


def one_peptide_per_feature(rows: Precursors, tallies: Tallies) -> Precursors:
    """Return the rows with each feature matched to one peptide. Its matches to others are dropped.

    An intact peptide wins over a side match, and then the first in the alphabet. Sequences that differ from the
    winner only by I and L keep their rows, and so their proteins, under the winner's name.
    """
    feature_number = np.where(rows["feature"] < 0, -1 - np.arange(len(rows)), rows["feature"])  # unique if it has none
    feature, first_row = groups(rows["run"], rows["is_decoy"], feature_number)
    if len(first_row) == len(rows) or all((values == values[first_row][feature]).all() for values in rows.key()):
        return rows

    is_side_match = rows["kind"] != INTACT
    _, ranked_rows = groups(feature, is_side_match, rows["kind"], rows["peptide"], rows["charge"], rows["channel"])
    winning_row = ranked_rows[~equals_previous(feature[ranked_rows])][feature]

    isobaric_of_peptide, _ = encode(pc.replace_substring(rows.peptides.proforma, "I", "L"))
    isobaric = isobaric_of_peptide[rows["peptide"]]
    agrees = (rows["kind"] == rows["kind"][winning_row]) & (isobaric == isobaric[winning_row])
    tallies.count_dropped("feature matched to another peptide too", rows["run"][~agrees], rows["n_rows"][~agrees])
    winning_key = {name: rows[name][winning_row] for name in KEY_COLUMNS}
    return rows.assign(**winning_key).take(agrees)


def merge_rows(rows: Precursors, file_format: Format, tallies: Tallies) -> MergedRows:
    """Return the rows' measurements, each with one value in every column and with the proteins of all its rows."""
    measurement_of_row, first_row = groups(*rows.key(), rows["feature"])
    n_rows = np.bincount(measurement_of_row, rows["n_rows"]).astype(int)
    measurements = rows.take(first_row).assign(n_rows=n_rows)
    merged = MergedRows(
        rows=rows, measurements=measurements, measurement_of_row=measurement_of_row, first_row=first_row
    )
    if len(measurements) == len(rows):
        return merged
    for name in _MERGED_COLUMNS:
        # Compared bit by bit, so that NaN equals NaN.
        rows_agree = (measurements[name].view(np.int64)[measurement_of_row] == rows[name].view(np.int64)).all()
        if not rows_agree:
            measurements.columns[name] = _merged_column(merged, name, file_format, tallies)
    return replace(merged, measurements=_with_united_proteins(merged))


def _merged_column(merged: MergedRows, name: str, file_format: Format, tallies: Tallies) -> np.ndarray:
    """Return each measurement's value in a column where the rows of some measurements differ."""
    rows = merged.rows
    lowest, highest = extremes(merged.measurement_of_row, rows[name], len(merged.measurements))
    if name == "ms1_intensity":
        if (rows["isotope"] >= 0).any():
            lowest = highest = np.where(np.isnan(highest), np.nan, _summed_isotopes(merged))
        if file_format.repeated_ion == "refuse" and (highest > lowest * _SAME_MS1_RATIO).any():
            raise _two_ms1_intensities(merged, lowest, tallies)
    if name in _TOLERANCES:
        _warn_of_disagreement(merged.measurements, name, lowest, highest, tallies)

    if name == "score":
        return highest
    differs = lowest < highest
    if name not in _MEDIAN_COLUMNS or not differs.any():
        return lowest
    # A row counts as often as the file's rows that it stands for.
    votes = np.repeat(np.arange(len(rows)), rows["n_rows"] * differs[merged.measurement_of_row])
    medians = group_medians(merged.measurement_of_row[votes], rows[name][votes], len(merged.measurements))
    return np.where(differs, medians, lowest)


def _summed_isotopes(merged: MergedRows) -> np.ndarray:
    """Return each measurement's MS1 intensity as the sum over its isotopes, each with the highest of its rows."""
    rows = merged.rows
    isotope_of_row, first_row = groups(merged.measurement_of_row, rows["isotope"])
    _, highest = extremes(isotope_of_row, rows["ms1_intensity"], len(first_row))
    intensity = np.where(rows["isotope"][first_row] < 0, np.nan, highest)
    return np.bincount(merged.measurement_of_row[first_row], np.nan_to_num(intensity))


def _two_ms1_intensities(merged: MergedRows, lowest: np.ndarray, tallies: Tallies) -> InputError:
    """Return the refusal of the first row whose MS1 intensity is above the `lowest` of its measurement."""
    rows = merged.rows
    position = (rows["ms1_intensity"] > lowest[merged.measurement_of_row] * _SAME_MS1_RATIO).argmax()
    precursor = f"{rows.peptides.proforma[rows['peptide'][position]]}/{rows['charge'][position]}"
    return InputError(
        f"{tallies[rows['run'][position]].source}, row {rows['row'][position]}, column 'ms1_intensity': "
        f"{precursor} has another value in another row of this run. A precursor has one MS1 intensity per run."
    )


def _warn_of_disagreement(
    measurements: Precursors, name: str, lowest: np.ndarray, highest: np.ndarray, tallies: Tallies
) -> None:
    tolerance = _TOLERANCES[name]
    peak_width_min = np.nan_to_num(measurements["peak_width_min"]) if name == "rt_min" else 0
    disagrees = highest > lowest * tolerance.ratio + np.maximum(tolerance.difference, peak_width_min)
    stored_value = "lowest" if name == "q_value" else "median"
    tallies.warn(
        f"Some precursors have rows that disagree in their {tolerance.label}, and the {stored_value} is stored. "
        "Do several peaks or runs share a name?",
        measurements["run"][disagrees],
    )


def _with_united_proteins(merged: MergedRows) -> Precursors:
    """Return the measurements, each with all the proteins that its rows list."""
    measurements = merged.measurements
    set_of_row = merged.rows["proteins"]
    if (measurements["proteins"][merged.measurement_of_row] == set_of_row).all():
        return measurements
    has_proteins = set_of_row >= 0
    measurement, protein_set = distinct_pairs(merged.measurement_of_row[has_proteins], set_of_row[has_proteins])
    sets_by_measurement = as_lists(measurement, measurements.protein_sets.take(protein_set), len(measurements))
    codes, joined_sets = encode(pc.binary_join(sets_by_measurement, ";"))
    proteins, protein_sets = recode(codes, [protein_names.accession_set(text) for text in joined_sets.to_pylist()])
    return replace(measurements, protein_sets=protein_sets).assign(proteins=proteins)


def best_measurements(
    measurements: Precursors, is_mixed: np.ndarray, file_format: Format, tallies: Tallies
) -> np.ndarray:
    """Return the positions of the measurements to keep: those with signal, and only the best of an intact precursor.

    Those that `is_mixed` marks are left out too; they have been counted as dropped already.
    """
    intensity_columns = ("quantity", "fragment_sum", "ms1_intensity")
    lacks_signal = np.all([np.isnan(measurements[name]) for name in intensity_columns], axis=0) & ~is_mixed
    tallies.count_dropped(
        "precursor without signal", measurements["run"][lacks_signal], measurements["n_rows"][lacks_signal]
    )
    candidates = np.flatnonzero(~lacks_signal & ~is_mixed)
    is_repeat = np.all([equals_previous(values[candidates]) for values in measurements.key()], axis=0)
    if not is_repeat.any():
        return candidates

    candidates = _best_first(measurements, candidates, is_repeat)
    is_repeat &= measurements["kind"][candidates] == INTACT
    repeats = candidates[is_repeat]
    tallies.count_dropped(
        "further match of the same precursor", measurements["run"][repeats], measurements["n_rows"][repeats]
    )
    if not file_format.has_rival_matches:
        _report_contradictions(measurements, candidates, is_repeat, tallies)
    return candidates[~is_repeat]


def _best_first(measurements: Precursors, candidates: np.ndarray, is_repeat: np.ndarray) -> np.ndarray:
    """Return the candidates with each precursor's best first. `is_repeat` marks all but each precursor's first."""
    has_rival = is_repeat | np.roll(is_repeat, -1)
    rivals = measurements.take(candidates[has_rival])
    precursor = np.cumsum(~is_repeat)[has_rival]
    sort_keys = [precursor, rivals["rank"], rivals["q_value"], -rivals["quantity"], -rivals["fragment_sum"]]
    # The other keys only break ties, so that the order of the file's rows does not.
    sort_keys += [rivals[name] for name in MEASURED_COLUMNS]
    sort_keys.append(np.where(rivals["proteins"] < 0, np.nan, rivals["proteins"]))
    ordered = candidates.copy()
    ordered[has_rival] = candidates[has_rival][np.lexsort(sort_keys[::-1])]
    return ordered


def _report_contradictions(
    measurements: Precursors, candidates: np.ndarray, is_repeat: np.ndarray, tallies: Tallies
) -> None:
    """Warn of precursors that are repeated with other values though the tool writes one; refuse a run with many."""
    compared = np.nan_to_num([measurements[name][candidates] for name in ("quantity", "rt_min", "ms1_intensity")])
    is_copy = np.all([equals_previous(values) for values in compared], axis=0)
    is_ranked_lower = np.append(False, np.diff(measurements["rank"][candidates]) > 0)
    contradicts = is_repeat & ~is_ranked_lower & ~is_copy

    run = measurements["run"][candidates]
    n_tolerated = np.maximum(_MAX_CONTRADICTING_SHARE * np.bincount(run), _FEW_CONTRADICTIONS)
    is_refused = np.bincount(run, contradicts) > n_tolerated
    if is_refused.any():
        raise InputError(
            f"{tallies[is_refused.argmax()].source}: most precursors of a run appear several times, with different "
            "values. Several runs or labels probably share one name; export the file name and the channel too."
        )
    tallies.warn(
        "Some precursors have several rows with different values, where the tool writes one. The row with the "
        "lowest q-value is stored. Do several runs or labels share a name?",
        run[contradicts],
    )
