"""In how many runs each protein group was seen, target or decoy, and what share of the confident ones is false."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.confidence.pooled import STORED_Q_LIMIT, pooled_proteins
from ionrepo.queries.results.frames import frame_from_sql_file
from ionrepo.schema.connection.bulk_reading import read_arrow
from ionrepo.schema.connection.session import Connection, sql_file
from ionrepo.science.amounts.parsimony import group_proteins, kept_groups

# The kinds of rows in `stats` that count targets, each with its column in `sql/target_groups.sql`.
_TARGET_COUNTS = {
    "target": "n_runs",
    "confident": "n_confident",
    "target beside decoys": "n_beside_decoys",
    "confident beside decoys": "n_confident_beside_decoys",
}


@dataclass(frozen=True)
class ProteinCounts:
    """What `stats` says of protein groups."""

    n_runs: dict[str, np.ndarray]  # for each kind of row in `stats`, every group's number of runs
    false_share: float  # NaN if no group passes in a study of these runs
    n_estimated: int  # the confident groups that it is a share of: those that pass in a study of these runs


def protein_counts(db: Connection, run_ids: list[int]) -> ProteinCounts:
    """Count these runs' target and decoy groups, and estimate the false share of the confident ones."""
    target_groups = frame_from_sql_file(db, "confidence/target_groups", runs=run_ids)
    decoy_members = read_arrow(db, sql_file("ionrepo.queries", "confidence/decoy_members"), {"runs": run_ids})
    decoys = _decoy_groups(decoy_members.to_pandas())
    confident_decoys = decoys[decoys["q_value"] <= STORED_Q_LIMIT]

    n_runs = {kind: target_groups[name].to_numpy(int) for kind, name in _TARGET_COUNTS.items()}
    n_runs["decoy"] = decoys.groupby("group").size().to_numpy(int)
    n_runs["confident decoy"] = confident_decoys.groupby("group").size().to_numpy(int)

    pooled = pooled_proteins(db, run_ids)
    n_estimated = len(pooled.q_value)
    return ProteinCounts(n_runs=n_runs, false_share=pooled.false_share, n_estimated=n_estimated)


def _decoy_groups(members: pd.DataFrame) -> pd.DataFrame:
    """Return a row per run and decoy group, with `q_value` and a number for the `group` in all runs.

    The parsimony is that which groups a run's targets. Each listed set of proteins takes the place of a peptide.
    """
    if members.empty:
        return members.assign(group=0)
    # Numbered apart in each run, so that all runs are grouped at once and none affects another.
    run_set = members.groupby(["run_id", "set_id"]).ngroup().to_numpy()
    run_protein = members.groupby(["run_id", "protein_id"]).ngroup().to_numpy()
    members = members.assign(run_set=run_set, run_group=group_proteins(run_set, run_protein)[run_protein])

    # The sum of its members' hashes identifies a group in whichever run.
    distinct_members = members.drop_duplicates(["run_group", "protein_id"])
    member_hashes = pd.Series(pd.util.hash_array(distinct_members["protein_id"].to_numpy()))
    group_hashes = member_hashes.groupby(distinct_members["run_group"].to_numpy()).sum()

    pairs = members.drop_duplicates(["run_set", "run_group"])
    is_needed = kept_groups(pairs["run_set"].to_numpy(), pairs["run_group"].to_numpy())
    pairs = pairs[is_needed[pairs["run_group"]]]
    # A set that several groups share gives its q-value to none of them.
    is_shared = pairs["run_set"].duplicated(keep=False)
    pairs = pairs.assign(q_value=pairs["q_value"].mask(is_shared))
    decoys = pairs.groupby("run_group").agg(q_value=("q_value", "min"))
    return decoys.assign(group=group_hashes)
