"""From rows to measurements, each counted once."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.runs.batch import (
    CONFIDENCE,
    INTACT,
    KEY,
    MEASURED,
    Precursors,
    Tallies,
)
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.arrays.codes import (
    as_lists,
    distinct_pairs,
    encode,
    equals_previous,
    extremes,
    groups,
    recode,
)
from ionrepo.science.arrays.robust import group_medians

_MOST_REPEATS = 0.3  # of a run's precursors
# How far the rows of one precursor may differ: a difference, and a ratio. Its fragments peak at different times.
_AGREEMENT = {
    "rt_min": ("retention time", 1.0, 1.0),
    "ms1_intensity": ("MS1 intensity", 0.0, 1.01),
    "ion_mobility": ("ion mobility", 0.0, 1.1),
    "q_value": ("q-value", 1e-4, 1.01),
}


def one_peptide_per_feature(rows: Precursors, tallies: Tallies) -> Precursors:
    """A feature is one measurement. Sequences that differ only by I and L both own it, under the first's name."""
    feature = np.where(rows["feature"] < 0, -1 - np.arange(len(rows)), rows["feature"])
    feature, first = groups(rows["run"], rows["is_decoy"], feature)
    if len(first) == len(rows) or all((values == values[first][feature]).all() for values in rows.key()):
        return rows
    _, first = groups(feature, rows["kind"] != INTACT, *rows.key()[2:])
    winner = first[~equals_previous(feature[first])][feature]
    isobaric = encode(pc.replace_substring(rows.peptides.proforma, "I", "L"))[0][rows["peptide"]]
    agrees = (rows["kind"] == rows["kind"][winner]) & (isobaric == isobaric[winner])
    tallies.drop("feature matched to another peptide too", rows["run"][~agrees], rows["n_rows"][~agrees])
    return rows.assign(**{name: rows[name][winner] for name in KEY}).take(agrees)


def merge_rows(rows: Precursors, owner: np.ndarray, first: np.ndarray, kind: Format, tallies: Tallies) -> Precursors:
    """A row per measurement, in the order of `owner`."""
    merged = rows.take(first).assign(first=first, n_rows=np.bincount(owner, rows["n_rows"]).astype(int))
    if len(merged) == len(rows):
        return merged
    has_isotopes = (rows["isotope"] >= 0).any()
    for name in (*MEASURED, *CONFIDENCE, "mass_error", "rank", "q_value"):
        values = rows[name]
        if (merged[name].view(np.int64)[owner] == values.view(np.int64)).all():
            continue
        low, high = extremes(owner, values, len(merged))
        if name == "ms1_intensity" and has_isotopes:
            isotope, own = groups(owner, rows["isotope"])
            strongest = np.where(rows["isotope"][own] < 0, np.nan, extremes(isotope, values, len(own))[1])
            low = high = np.where(np.isnan(high), np.nan, np.bincount(owner[own], np.nan_to_num(strongest)))
        if name == "ms1_intensity" and kind.repeated_ion == "refuse" and (high > low * 1.001).any():
            at = (values > low[owner] * 1.001).argmax()
            raise InputError(
                f"{tallies[rows['run'][at]].source}, row {rows['row'][at]}, column 'ms1_intensity': "
                f"{rows.peptides.proforma[rows['peptide'][at]]}/{rows['charge'][at]} has another value in another row "
                "of this run. A precursor has one MS1 intensity per run."
            )
        if name in _AGREEMENT:
            what, difference, ratio = _AGREEMENT[name]
            width = np.nan_to_num(merged["peak_width_min"]) if name == "rt_min" else 0
            tallies.warn(
                f"Some precursors have rows that disagree in their {what}, and the "
                f"{'lowest' if name == 'q_value' else 'median'} is stored. Do several peaks or runs share a name?",
                merged["run"][high > low * ratio + np.maximum(difference, width)],
            )
        if name in (*MEASURED, "mass_error") and (differs := low < high).any():
            own = np.repeat(np.arange(len(rows)), rows["n_rows"] * differs[owner])
            low = np.where(differs, group_medians(owner[own], values[own], len(merged)), low)
        merged.columns[name] = high if name == "score" else low
    return _with_united_proteins(merged, owner, rows["proteins"])


def _with_united_proteins(merged: Precursors, owner: np.ndarray, listed: np.ndarray) -> Precursors:
    if (merged["proteins"][owner] == listed).all():
        return merged
    owner, listed = distinct_pairs(owner[listed >= 0], listed[listed >= 0])
    united = pc.binary_join(as_lists(owner, merged.protein_sets.take(listed), len(merged)), ";")
    codes, texts = encode(united)
    proteins, protein_sets = recode(codes, list(map(protein_names.set_name, texts.to_pylist())))
    return replace(merged, protein_sets=protein_sets).assign(proteins=proteins)


def best_features(merged: Precursors, is_mixed: np.ndarray, kind: Format, tallies: Tallies) -> np.ndarray:
    """The positions to keep: what has signal, and one feature of each intact precursor."""
    is_silent = np.all([np.isnan(merged[name]) for name in ("quantity", "fragment_sum", "ms1_intensity")], axis=0)
    is_silent &= ~is_mixed
    tallies.drop("precursor without signal", merged["run"][is_silent], merged["n_rows"][is_silent])
    kept = np.flatnonzero(~is_silent & ~is_mixed)
    is_repeat = np.all([equals_previous(values[kept]) for values in merged.key()], axis=0)
    if not is_repeat.any():
        return kept
    is_tied = is_repeat | np.roll(is_repeat, -1)
    tied = merged.take(kept[is_tied])
    ranks = [np.cumsum(~is_repeat)[is_tied], tied["rank"], tied["q_value"], -tied["quantity"], -tied["fragment_sum"]]
    ranks += [*(tied[name] for name in MEASURED), np.where(tied["proteins"] < 0, np.nan, tied["proteins"])]
    kept[is_tied] = kept[is_tied][np.lexsort(ranks[::-1])]
    is_repeat &= merged["kind"][kept] == INTACT
    further = merged.take(kept[is_repeat])
    tallies.drop("further match of the same precursor", further["run"], further["n_rows"])
    if not kind.has_rival_matches:
        measured = np.nan_to_num([merged[name][kept] for name in ("quantity", "rt_min", "ms1_intensity")])
        is_ranked_lower = np.append(False, np.diff(merged["rank"][kept]) > 0)
        differs = is_repeat & ~is_ranked_lower & ~np.all(list(map(equals_previous, measured)), axis=0)
        _report_contradictions(merged["run"][kept], differs, tallies)
    return kept[~is_repeat]


def _report_contradictions(run: np.ndarray, differs: np.ndarray, tallies: Tallies) -> None:
    if (is_mixed := np.bincount(run, differs) > np.maximum(_MOST_REPEATS * np.bincount(run), 3)).any():
        raise InputError(
            f"{tallies[is_mixed.argmax()].source}: most precursors of a run appear several times, with different "
            "values. Several runs or labels probably share one name; export the file name and the channel too."
        )
    tallies.warn(
        "Some precursors have several rows with different values, where the tool writes one. The row with the "
        "lowest q-value is stored. Do several runs or labels share a name?",
        run[differs],
    )
