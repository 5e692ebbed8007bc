"""Which proteins differ between two conditions?"""

import numpy as np
import pandas as pd

from ionrepo.queries.amounts.matrices import described_runs, protein_matrix
from ionrepo.queries.selection.groupings import find_grouping, warn_if_awaiting
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing, warn
from ionrepo.science.amounts.differential import moderated_test, row_means, sample_offsets

_FEWEST_TO_NORMALIZE = 20
_CONFOUNDERS = {"instrument": "instrument", "software": "software", "experiment": "study"}


def compare(db: Connection, a: str, b: str, by: str, run_ids: list[int], normalize: bool) -> pd.DataFrame:
    by, runs = find_grouping(db, by, run_ids), described_runs(db, run_ids)
    in_a, in_b = (_side(db, runs, by, own) for own in (a, b))
    if both := runs.loc[runs["unit_id"].isin(set(runs["unit_id"][in_a]) & set(runs["unit_id"][in_b])), "name"].tolist():
        raise InputError(f"{a} and {b} overlap: these runs or their fractions are on both sides: {listing(both)}.")
    runs = runs.assign(is_a=in_a)[in_a | in_b]
    warn_if_awaiting(db, runs["id"].tolist())
    _warn_of_confounders(runs, a, b)
    matrix = protein_matrix(db, runs, "profile_amount")
    counts = protein_matrix(db, runs, "n_peptides").values
    columns = matrix.columns.merge(runs.drop_duplicates("unit_id"), how="left")
    tables = []
    for channel, own in columns.groupby("channel"):
        rows = matrix.rows.assign(channel=channel or None, n_peptides=np.nan_to_num(counts[:, own.index]).max(axis=1))
        tables.append(_compare_channel(rows, own, np.log2(matrix.values[:, own.index]), normalize))
    if not any(own["log2_ratio"].notna().any() for own in tables):
        raise NotFoundError(f"{a} and {b} have no protein in common, so there is nothing to compare.")
    table = pd.concat(tables).assign(a=a, b=b).astype({"channel": "str"})
    if table["p_value"].isna().all():
        warn("Nothing was tested, as there are no replicates: runs with one `sample` name count once.")
    return table.sort_values(["p_value", "status", "protein_group"], kind="stable", ignore_index=True)


def _side(db: Connection, runs: pd.DataFrame, by: str, typed: str) -> pd.Series:
    """Which runs it names. A tissue or an organism is found as a filter finds it."""
    values = runs["described"].map(lambda own: own.get(by)).astype("str")
    if (values == typed).any() and by not in ("tissue", "organism"):
        return values == typed
    if by in ("tissue", "organism"):
        is_it = runs["id"].isin(Selection({by: typed}, include_assisted=True).run_ids(db))
    else:
        is_it = values.str.casefold() == typed.strip().casefold()
    if not is_it.any():
        known = sorted(values.dropna().unique())
        raise NotFoundError(
            f"No selected run has the {by} {typed!r}.{did_you_mean(typed, known)} There are: {listing(known, 20)}."
        )
    return is_it


def _warn_of_confounders(runs: pd.DataFrame, a: str, b: str) -> None:
    for name, word in _CONFOUNDERS.items():
        values = runs["described"].map(lambda own, name=name: own.get(name, "not stated"))
        one, other = (sorted(set(values[side])) for side in (runs["is_a"], ~runs["is_a"]))
        if one != other:
            warn(
                f"The sides differ in {word}, which can pass for a change: "
                f"{listing(one, 3)} for {a}; {listing(other, 3)} for {b}."
            )
        elif len(one) > 1:
            warn(f"Both sides mix more than one {word} ({listing(one, 3)}), which the test does not allow for.")


def _compare_channel(rows: pd.DataFrame, columns: pd.DataFrame, logs: np.ndarray, normalize: bool) -> pd.DataFrame:
    is_a = columns["is_a"].to_numpy()
    if normalize and is_a.any() and not is_a.all():
        n_common = np.count_nonzero(~np.isnan(row_means(logs[:, is_a]) + row_means(logs[:, ~is_a])))
        if 0 < n_common < _FEWEST_TO_NORMALIZE:
            warn(
                f"Normalization rests on {n_common} protein(s), and takes most of them as unchanged. "
                "--no-normalize omits it."
            )
        logs = logs - sample_offsets(logs, is_a)
    sides = [_per_sample(logs[:, side], columns["replicate"][side]) for side in (is_a, ~is_a)]
    found = moderated_test(*sides)
    n_a, n_b = (np.count_nonzero(~np.isnan(own), axis=1) for own in sides)
    cases = {"only in A": n_b == 0, "only in B": n_a == 0, "too few samples": np.isnan(found.p_value)}
    return rows[["protein_group", "genes", "channel"]].assign(
        status=np.select(list(cases.values()), list(cases), "tested"),
        log2_ratio=found.difference,
        log2_ratio_low=found.difference - found.half_width,
        log2_ratio_high=found.difference + found.half_width,
        p_value=found.p_value,
        q_value=found.q_value,
        n_a=n_a,
        n_b=n_b,
        n_samples_a=sides[0].shape[1],
        n_samples_b=sides[1].shape[1],
        log2_amount_a=row_means(sides[0]),
        log2_amount_b=row_means(sides[1]),
        n_peptides=rows["n_peptides"].astype(int),
        is_contaminant=rows["is_contaminant"],
    )[n_a + n_b > 0]


def _per_sample(logs: np.ndarray, replicate: pd.Series) -> np.ndarray:
    """Technical replicates averaged."""
    return pd.DataFrame(logs.T).groupby(replicate.to_numpy()).mean().to_numpy().T
