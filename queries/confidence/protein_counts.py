"""In how many runs each protein group was seen, target or decoy, and what share of the confident ones is false."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.results.frames import named
from ionrepo.schema.connection.scan import read_arrow
from ionrepo.schema.connection.session import Connection, statement
from ionrepo.science.amounts.parsimony import group_proteins, kept_groups
from ionrepo.science.confidence.false_share import expected_false
from ionrepo.science.confidence.fdr import CONFIDENT_Q

_CUT = float(np.float32(CONFIDENT_Q))  # as the q-values are stored


@dataclass(frozen=True)
class ProteinCounts:
    n_runs: dict[str, np.ndarray]  # of each group, by the kind of row in `stats`
    false_share: float
    n_estimated: int  # the confident groups that it is a share of: those that pass in a study of these runs


def protein_counts(db: Connection, run_ids: list[int]) -> ProteinCounts:
    targets = named(db, "confidence/target_groups", runs=run_ids)
    decoys = _decoy_groups(
        read_arrow(db, statement("ionrepo.queries", "confidence/decoy_members"), {"runs": run_ids}).to_pandas()
    )
    groups, studies = targets[targets["study"].isna()], targets.dropna(subset="study").set_index("study")
    per_group = groups[["n_runs", "n_confident", "n_beside", "n_confident_beside"]]
    kinds = ("target", "confident", "target beside decoys", "confident beside decoys")
    n_runs = dict(zip(kinds, per_group.to_numpy(int).T, strict=True))
    for kind, own in (("decoy", decoys), ("confident decoy", decoys[decoys["q_value"] <= _CUT])):
        n_runs[kind] = own.groupby("group").size().to_numpy(int)

    n_studies, studies = groups["n_passing"][groups["n_passing"] > 0], studies[studies["n_passing"] > 0]
    best = decoys.groupby(["study", "group"])["q_value"].min()
    # A list that is cut just above a decoy holds, on average, one false target more than it has decoys.
    by_decoys = (best <= _CUT).groupby("study").sum() + (best > _CUT).groupby("study").any()
    by_q_values = studies["n_passing"] * studies["highest_q"]
    per_study = by_decoys.reindex(by_q_values.index, fill_value=0).where(studies["is_computed"], by_q_values)
    n_false = expected_false(per_study.to_numpy(float), int((n_studies == 1).sum()))
    return ProteinCounts(n_runs, min(n_false / len(n_studies), 1) if len(n_studies) else np.nan, len(n_studies))


def _decoy_groups(members: pd.DataFrame) -> pd.DataFrame:
    """A row per run and decoy group, by the parsimony that groups a run's targets."""
    if members.empty:
        return members.assign(group=0)
    listed, protein = (members.groupby(["run_id", name]).ngroup().to_numpy() for name in ("set_id", "protein_id"))
    members = members.assign(listed=listed, own=group_proteins(listed, protein)[protein])
    # A group goes by its members, in whichever run.
    distinct = members.drop_duplicates(["own", "protein_id"])
    names = pd.Series(pd.util.hash_array(distinct["protein_id"].to_numpy())).groupby(distinct["own"].to_numpy()).sum()
    pairs = members.drop_duplicates(["listed", "own"])
    pairs = pairs[kept_groups(pairs["listed"].to_numpy(), pairs["own"].to_numpy())[pairs["own"]]]
    pairs = pairs.assign(q_value=pairs["q_value"].mask(pairs["listed"].duplicated(keep=False)))
    found = pairs.groupby("own").agg(study=("study", "first"), q_value=("q_value", "min"))
    return found.assign(group=names)
