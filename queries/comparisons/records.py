"""What a comparison adds to its record, and its tested amounts as a matrix."""

import hashlib

import numpy as np
import pandas as pd

from ionrepo.queries.comparisons.channel import Channel
from ionrepo.queries.comparisons.compare import Comparison
from ionrepo.queries.exports.matrix import MatrixTables, sample_table
from ionrepo.queries.results.provenance import is_noting, note_facts, note_runs

_CHECKED_DIGITS = 6


def note_comparison(comparison: Comparison, table: pd.DataFrame) -> None:
    """Note the comparison's runs, its samples, what it left out, and a checksum of its table's results."""
    if not is_noting():
        return
    note_runs(comparison.db, sorted(set(comparison.sides["id"].tolist())))
    samples = pd.concat(channel.samples.columns for channel in comparison.channels)
    names_by_group = {
        group: sorted(set(samples["replicate"][samples["group"] == number]))
        for number, group in enumerate(comparison.options.groups)
    }
    untested = table["status"][table["status"] != "tested"].value_counts()
    results = table[[table.columns[0], "status"]].join(table[["log2_ratio", "p_value"]].round(_CHECKED_DIGITS) + 0)
    note_facts(
        comparison={
            "samples": names_by_group,
            "n_samples": {group: len(names) for group, names in names_by_group.items()},
            "blocks": comparison.blocks,
            "has_trend": any(tested.tests.has_trend for tested in comparison.tested),
            "n_rows": len(table),
            "results_sha256": hashlib.sha256(
                "".join(sorted(results.to_csv(index=False).splitlines())).encode()
            ).hexdigest(),
        },
        left_out={
            "unconfident_protein_groups": comparison.precursors.n_unconfident,
            "unused_precursors": len(comparison.precursors.rows) - len(_used_rows(comparison)),
            **{f"untested, as {status}": int(count) for status, count in untested.items()},
        },
    )


def tested_matrix(comparison: Comparison) -> MatrixTables:
    """Return the normalized log2 amounts that were tested, with a column per sample, and the table of those."""
    names = comparison.tested[0].names
    columns = pd.concat((_sample_columns(channel, comparison) for channel in comparison.channels), ignore_index=True)
    samples = sample_table(columns, reserved=names.columns)
    samples.insert(1, "compared_as", columns["compared_as"], allow_duplicates=True)
    samples.insert(2, "log2_offset", columns["log2_offset"], allow_duplicates=True)
    logs = pd.DataFrame(np.hstack([tested.logs for tested in comparison.tested]), columns=samples["column"].tolist())
    is_seen = logs.notna().any(axis=1)
    return MatrixTables(matrix=pd.concat([names, logs], axis=1)[is_seen].reset_index(drop=True), samples=samples)


def used_precursor_ids(comparison: Comparison) -> pd.Index:
    """Return the ids of the stored precursors that the tests rest on."""
    row_of_id = comparison.precursors.row_of_id
    return row_of_id.index[row_of_id.isin(_used_rows(comparison))]


def _used_rows(comparison: Comparison) -> np.ndarray:
    """Return the distinct rows of the precursors' matrix that a test in any channel rests on."""
    return np.unique(np.concatenate([tested.used.precursor for tested in comparison.tested]))


def _sample_columns(channel: Channel, comparison: Comparison) -> pd.DataFrame:
    """Return the first column of each sample, with the `runs` and the mean offset of all its injections."""
    samples = channel.samples
    runs_of_unit = comparison.sides.drop_duplicates("id").groupby("unit_id")["name"].agg(";".join)
    runs = samples.columns["unit_id"].map(runs_of_unit).groupby(samples.sample_of_column).agg(";".join)
    first_columns = samples.columns.iloc[samples.first_columns]
    return first_columns.assign(
        runs=runs.to_numpy(),
        compared_as=np.array(comparison.options.groups)[first_columns["group"]],
        log2_offset=samples.means(channel.offsets[None, :])[0],
    )
