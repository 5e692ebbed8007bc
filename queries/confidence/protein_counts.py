"""In how many runs each protein group was seen, target or decoy, and what share of the confident ones is false."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.results.frames import frame_from_sql_file
from ionrepo.schema.connection.bulk_reading import read_arrow
from ionrepo.schema.connection.session import Connection, sql_file
from ionrepo.science.amounts.parsimony import group_proteins, kept_groups
from ionrepo.science.confidence.false_share import expected_false
from ionrepo.science.confidence.fdr import CONFIDENT_Q

_STORED_Q_LIMIT = float(np.float32(CONFIDENT_Q))  # q-values are stored in single precision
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
    targets = frame_from_sql_file(db, "confidence/target_groups", runs=run_ids)
    target_groups = targets[targets["study"].isna()]
    studies = targets.dropna(subset="study").set_index("study")
    decoy_members = read_arrow(db, sql_file("ionrepo.queries", "confidence/decoy_members"), {"runs": run_ids})
    decoys = _decoy_groups(decoy_members.to_pandas())
    confident_decoys = decoys[decoys["q_value"] <= _STORED_Q_LIMIT]

    n_runs = {kind: target_groups[name].to_numpy(int) for kind, name in _TARGET_COUNTS.items()}
    n_runs["decoy"] = decoys.groupby("group").size().to_numpy(int)
    n_runs["confident decoy"] = confident_decoys.groupby("group").size().to_numpy(int)

    n_passed_studies = target_groups["n_passing"]
    n_estimated = int((n_passed_studies > 0).sum())
    n_in_one_study = int((n_passed_studies == 1).sum())
    n_false = expected_false(_false_per_study(studies[studies["n_passing"] > 0], decoys), n_in_one_study)
    false_share = min(n_false / n_estimated, 1) if n_estimated else np.nan
    return ProteinCounts(n_runs=n_runs, false_share=false_share, n_estimated=n_estimated)


def _false_per_study(studies: pd.DataFrame, decoys: pd.DataFrame) -> np.ndarray:
    """Return each study's expected number of false groups: by its decoys if ionrepo computed its q-values."""
    best_q = decoys.groupby(["study", "group"])["q_value"].min()
    n_passing_decoys = (best_q <= _STORED_Q_LIMIT).groupby("study").sum()
    # A list that is cut just above a decoy holds, on average, one false target more than it has decoys.
    is_cut_at_decoy = (best_q > _STORED_Q_LIMIT).groupby("study").any()
    by_decoys = (n_passing_decoys + is_cut_at_decoy).reindex(studies.index, fill_value=0)
    by_q_values = studies["n_passing"] * studies["highest_q"]
    return by_decoys.where(studies["is_computed"], by_q_values).to_numpy(float)


def _decoy_groups(members: pd.DataFrame) -> pd.DataFrame:
    """Return a row per run and decoy group, with `study`, `q_value` and a number for the `group` in all runs.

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
    decoys = pairs.groupby("run_group").agg(study=("study", "first"), q_value=("q_value", "min"))
    return decoys.assign(group=group_hashes)
