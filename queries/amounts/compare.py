"""Which proteins differ between two conditions? The runs of the one are side A, and those of the other side B."""

import numpy as np
import pandas as pd

from ionrepo.queries.amounts.matrices import described_runs, protein_matrix, stated_values
from ionrepo.queries.selection.groupings import find_grouping, ordered_levels, warn_of_missing_profiles
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing, warn
from ionrepo.schema.runtime.messages import option
from ionrepo.science.amounts.differential import moderated_test, row_means, sample_offsets

_FEWEST_TO_NORMALIZE = 20  # proteins; with fewer, normalization gets a warning
# The columns whose differences can pass for a change, each with its word in a warning.
_CONFOUNDERS = {"instrument": "instrument", "software": "software", "experiment": "study"}


def compare(db: Connection, a: str, b: str, by: str, run_ids: list[int], *, normalize: bool) -> pd.DataFrame:
    """Test the profile amounts of level `a` against those of level `b` of the grouping `by`.

    Returns a row per protein group and channel, the most significant first: the columns of `_compare_channel`, and
    `a` and `b`.
    """
    by = find_grouping(db, by, run_ids)
    runs = _runs_of_both_sides(db, described_runs(db, run_ids), by, a, b)
    warn_of_missing_profiles(db, runs["id"].tolist())
    _warn_of_confounders(runs, a, b)

    amounts = protein_matrix(db, runs, "profile_amount")
    peptide_counts = protein_matrix(db, runs, "n_peptides").values
    all_columns = amounts.columns.merge(runs.drop_duplicates("unit_id"), how="left")
    tables = []
    for channel, columns in all_columns.groupby("channel"):
        most_peptides = np.nan_to_num(peptide_counts[:, columns.index]).max(axis=1)
        proteins = amounts.rows.assign(channel=channel or None, n_peptides=most_peptides)
        log2_amounts = np.log2(amounts.values[:, columns.index])
        if normalize:
            log2_amounts = _normalized(log2_amounts, columns["is_a"].to_numpy())
        tables.append(_compare_channel(proteins, columns, log2_amounts))

    if not any(table["log2_ratio"].notna().any() for table in tables):
        raise NotFoundError(f"{a} and {b} have no protein in common, so there is nothing to compare.")
    table = pd.concat(tables).assign(a=a, b=b).astype({"channel": "str"})
    if table["p_value"].isna().all():
        warn("Nothing was tested, as there are no replicates: runs with one `sample` name count once.")
    return table.sort_values(["p_value", "status", "protein_group"], kind="stable", ignore_index=True)


def _runs_of_both_sides(db: Connection, runs: pd.DataFrame, by: str, a: str, b: str) -> pd.DataFrame:
    """Return the runs of the two levels, with the column `is_a`. Raise an InputError if the sides overlap."""
    is_a = _is_of_level(db, runs, by, a)
    is_b = _is_of_level(db, runs, by, b)
    units_on_both_sides = set(runs["unit_id"][is_a]) & set(runs["unit_id"][is_b])
    if units_on_both_sides:
        names = runs.loc[runs["unit_id"].isin(units_on_both_sides), "name"]
        raise InputError(f"{a} and {b} overlap: these runs or their fractions are on both sides: {listing(names)}.")
    return runs.assign(is_a=is_a)[is_a | is_b]


def _is_of_level(db: Connection, runs: pd.DataFrame, by: str, typed: str) -> pd.Series:
    """Tell which runs have the typed level. A tissue or an organism takes in the terms below it, as in a filter."""
    levels = stated_values(runs, by).astype("str")
    if by in ("tissue", "organism"):
        is_match = runs["id"].isin(Selection({by: typed}, include_assisted=True).run_ids(db))
    elif (levels == typed).any():
        is_match = levels == typed
    else:
        is_match = levels.str.casefold() == typed.strip().casefold()
    if not is_match.any():
        known = ordered_levels(db, runs["id"].tolist(), by, levels.dropna())
        raise NotFoundError(
            f"No selected run has the {by} {typed!r}.{did_you_mean(typed, known)} There are: {listing(known, 20)}."
        )
    return is_match


def _warn_of_confounders(runs: pd.DataFrame, a: str, b: str) -> None:
    for grouping, word in _CONFOUNDERS.items():
        levels = stated_values(runs, grouping, default="not stated")
        levels_a = sorted(set(levels[runs["is_a"]]))
        levels_b = sorted(set(levels[~runs["is_a"]]))
        if levels_a != levels_b:
            warn(
                f"The sides differ in {word}, which can pass for a change: "
                f"{listing(levels_a, 3)} for {a}; {listing(levels_b, 3)} for {b}."
            )
        elif len(levels_a) > 1:
            warn(f"Both sides mix more than one {word} ({listing(levels_a, 3)}), which the test does not allow for.")


def _normalized(log2_amounts: np.ndarray, is_a: np.ndarray) -> np.ndarray:
    """Return proteins x runs, with each run shifted so that the bulk of the proteins does not change."""
    if is_a.all() or not is_a.any():  # only one side has this channel
        return log2_amounts
    is_on_both_sides = ~np.isnan(row_means(log2_amounts[:, is_a]) + row_means(log2_amounts[:, ~is_a]))
    n_common = np.count_nonzero(is_on_both_sides)
    if 0 < n_common < _FEWEST_TO_NORMALIZE:
        warn(
            f"Normalization rests on {n_common} protein(s), and takes most of them as unchanged. "
            f"Omit it with {option('normalize', False)}."
        )
    return log2_amounts - sample_offsets(log2_amounts, is_a)


def _compare_channel(proteins: pd.DataFrame, columns: pd.DataFrame, log2_amounts: np.ndarray) -> pd.DataFrame:
    """Test one channel's matrix, whose rows and columns the two tables describe. Returns a row per protein seen."""
    is_a = columns["is_a"].to_numpy()
    samples_a = _average_injections(log2_amounts[:, is_a], columns["replicate"][is_a])
    samples_b = _average_injections(log2_amounts[:, ~is_a], columns["replicate"][~is_a])
    test = moderated_test(samples_a, samples_b)
    n_a = np.count_nonzero(~np.isnan(samples_a), axis=1)
    n_b = np.count_nonzero(~np.isnan(samples_b), axis=1)
    untested = {"only in A": n_b == 0, "only in B": n_a == 0, "too few samples": np.isnan(test.p_value)}
    table = proteins[["protein_group", "genes", "channel"]].assign(
        status=np.select(list(untested.values()), list(untested), default="tested"),
        log2_ratio=test.difference,
        log2_ratio_low=test.difference - test.half_width,
        log2_ratio_high=test.difference + test.half_width,
        p_value=test.p_value,
        q_value=test.q_value,
        n_a=n_a,
        n_b=n_b,
        n_samples_a=samples_a.shape[1],
        n_samples_b=samples_b.shape[1],
        log2_amount_a=row_means(samples_a),
        log2_amount_b=row_means(samples_b),
        n_peptides=proteins["n_peptides"].astype(int),
        is_contaminant=proteins["is_contaminant"],
    )
    return table[n_a + n_b > 0]


def _average_injections(log2_amounts: np.ndarray, sample_of_run: pd.Series) -> np.ndarray:
    """Turn proteins x runs into proteins x samples, by the mean of each sample's technical replicates."""
    return pd.DataFrame(log2_amounts.T).groupby(sample_of_run.to_numpy()).mean().to_numpy().T
