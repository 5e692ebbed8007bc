"""Which proteins differ between two conditions? The runs of the one are side A, and those of the other side B."""

import numpy as np
import pandas as pd

from ionrepo.queries.amounts.matrices import (
    described_columns,
    described_measurements,
    described_runs,
    protein_matrix,
    stated_values,
)
from ionrepo.queries.confidence.pooled import warn_of_false_share
from ionrepo.queries.selection.groupings import find_grouping, is_within_studies, ordered_levels, warn_of_borrowing
from ionrepo.queries.selection.selection import Selection, judge_by_studies_of
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing, warn
from ionrepo.schema.runtime.messages import option, task
from ionrepo.schema.terms.vocabulary import ORGANISMS, TISSUES
from ionrepo.science.comparisons.normalization import moderated_test, row_means, sample_offsets

_FEWEST_TO_NORMALIZE = 20  # proteins; with fewer, normalization gets a warning
_CONFOUNDERS = ("instrument", "software", "study")  # the columns whose differences can pass for a change
_WHOLE_RUN = "\0"  # as a key in place of a channel, which cannot have this name


def compare(
    db: Connection, a: str, b: str, by: str, run_ids: list[int], *, normalize: bool, pool_studies: bool
) -> pd.DataFrame:
    """Test the profile amounts of level `a` against those of level `b` of the grouping `by`.

    Returns a row per protein group and channel, the most significant first: the columns of `_compare_channel`, and
    `a` and `b`. Channels that are samples of their own are compared with each other, as runs are.
    """
    by = find_grouping(db, by, run_ids)
    all_runs = described_runs(db, run_ids)
    sides = _both_sides(db, described_measurements(db, all_runs), by, a, b)
    if is_within_studies(by) and not pool_studies:
        sides = _of_studies_with_both(sides, a, b)
    runs = all_runs[all_runs["id"].isin(sides["id"])]
    judge_by_studies_of(db, runs["id"].tolist())
    warn_of_false_share(db, runs["id"].tolist())
    warn_of_borrowing(db, runs["id"].tolist())
    _warn_of_confounders(sides, a, b)
    _warn_of_namesakes(sides)
    _warn_of_lower_terms(sides, by, a, b)

    amounts = protein_matrix(db, runs, "profile_amount")
    peptide_counts = protein_matrix(db, runs, "n_peptides").values
    all_columns = _columns_of_sides(described_columns(db, amounts, runs), sides)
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


def _both_sides(db: Connection, measurements: pd.DataFrame, by: str, a: str, b: str) -> pd.DataFrame:
    """Return the measurements of the two levels, with the column `is_a`. Raise an InputError if the sides overlap."""
    is_a = _is_of_level(db, measurements, by, a)
    is_b = _is_of_level(db, measurements, by, b)
    column_keys = [measurements["unit_id"], measurements["channel"].fillna(_WHOLE_RUN)]
    is_on_both_sides = is_a.groupby(column_keys).transform("any") & is_b.groupby(column_keys).transform("any")
    if is_on_both_sides.any():
        names = measurements.loc[is_on_both_sides, "name"].unique()
        raise InputError(f"{a} and {b} overlap: these runs or their fractions are on both sides: {listing(names)}.")
    return measurements.assign(is_a=is_a)[is_a | is_b]


def _of_studies_with_both(sides: pd.DataFrame, a: str, b: str) -> pd.DataFrame:
    """Return the measurements of the studies that have both levels, if any has.

    Two studies' conditions may be different things, though both are called `control`.
    """
    has_both = sides.groupby("study")["is_a"].transform("nunique") == 2
    if has_both.all() or not has_both.any():
        return sides
    left_out = sorted(set(sides["study"][~has_both]))
    warn(
        f"These studies have only one of {a} and {b}, and are left out: {listing(left_out)}. "
        f"To take them in, set {option('pool_studies', True)}."
    )
    return sides[has_both]


def _columns_of_sides(columns: pd.DataFrame, sides: pd.DataFrame) -> pd.DataFrame:
    """Return the `described_columns` that are on a side, with `is_a`, and without a channel where that is a sample."""
    sides = sides.assign(channel=sides["channel"].fillna(_WHOLE_RUN)).drop_duplicates(["unit_id", "channel"])
    keys = pd.MultiIndex.from_arrays(
        [columns["unit_id"], columns["channel"].where(columns["is_channel_a_sample"], _WHOLE_RUN)]
    )
    is_a = sides.set_index(["unit_id", "channel"])["is_a"].astype("boolean").reindex(keys).array
    columns = columns.assign(is_a=is_a, channel=columns["channel"].mask(columns["is_channel_a_sample"], ""))
    return columns.dropna(subset="is_a").astype({"is_a": bool})


def _is_of_level(db: Connection, runs: pd.DataFrame, by: str, typed: str) -> pd.Series:
    """Tell which runs have the typed level. A tissue or an organism takes in the terms below it, as in a filter."""
    levels = stated_values(runs, by).astype("str")
    if by in ("tissue", "organism"):
        is_of_matching_run = runs["id"].isin(Selection({by: typed}, include_assisted=True).run_ids(db))
        term = (
            (TISSUES if by == "tissue" else ORGANISMS).find(db, typed).name
            if runs["channel"].notna().any() and typed != "unknown"
            else typed
        )
        # A run's channels may differ in it, and the run itself then has none of theirs.
        is_match = is_of_matching_run | (runs["channel"].notna() & (levels == term))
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
    for grouping in _CONFOUNDERS:
        levels = stated_values(runs, grouping, default="not stated")
        levels_a = sorted(set(levels[runs["is_a"]]))
        levels_b = sorted(set(levels[~runs["is_a"]]))
        if levels_a != levels_b:
            warn(
                f"The sides differ in {grouping}, which can pass for a change: "
                f"{listing(levels_a, 3)} for {a}; {listing(levels_b, 3)} for {b}."
            )
        elif len(levels_a) > 1:
            warn(
                f"Both sides mix more than one {grouping} ({listing(levels_a, 3)}), which the test does not allow for."
            )


def _warn_of_namesakes(sides: pd.DataFrame) -> None:
    """Warn if a side has samples of one name in several studies, as when a sample's runs were uploaded one by one."""
    named = sides.assign(sample=stated_values(sides, "sample")).dropna(subset="sample")
    n_studies = named.groupby(["is_a", "sample"])["study"].nunique()
    names = sorted({sample for _, sample in n_studies.index[n_studies > 1]})
    if names:
        warn(
            f"Several studies have a sample {listing(names)}, and each counts as another sample. If they are the same, "
            f"this test is wrong: make their studies one with {task('merge_studies')}."
        )


def _warn_of_lower_terms(sides: pd.DataFrame, by: str, a: str, b: str) -> None:
    """Say which samples form the sides, if one has taken in the parts of a tissue or the strains of a species."""
    if by not in ("tissue", "organism"):
        return
    samples = sides.assign(sample=stated_values(sides, "sample").fillna(sides["unit"]))
    for typed, is_a in ((a, True), (b, False)):
        side = samples[samples["is_a"] == is_a]
        if side[by].nunique() > 1:
            parts = [f"{level} ({listing(of_level['sample'].unique(), 10)})" for level, of_level in side.groupby(by)]
            warn(f"The side {typed} takes in the terms below it, and has these samples: {'; '.join(parts)}.")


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
