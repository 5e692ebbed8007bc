"""How many of the proteins in a selection of several studies are false, and which of them hold 1% over all of it.

Each *search* has its own 1%: a study's ranking against decoys, or a tool's q-values for the files of one analysis.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.schema.connection.bulk_reading import read_arrow
from ionrepo.schema.connection.session import Connection, column, sql_file
from ionrepo.schema.runtime.errors import warn
from ionrepo.schema.runtime.messages import advice, option
from ionrepo.science.amounts.group_names import common_names
from ionrepo.science.confidence.fdr import CONFIDENT_Q
from ionrepo.science.confidence.pooled_q_values import pooled_q_values

STORED_Q_LIMIT = float(np.float32(CONFIDENT_Q))  # q-values are stored in single precision
_COUNT_SOURCES = """
    SELECT count(DISTINCT (study_id, software, organism_id, CASE WHEN q_source = 'tool' THEN source_sha256 END))
    FROM run
    WHERE id = ANY(%s) AND q_source IN ('tool', 'decoys')"""


@dataclass(frozen=True)
class PooledProteins:
    """The confidence of the protein groups that pass in some of the selected runs."""

    q_value: pd.Series  # over the whole selection, by group_id
    false_share: float  # NaN if no group passes
    n_proteins: int  # that it is a share of. Groups that stand for one protein in different runs count once
    n_searches: int

    def holding_fdr(self, group_ids: pd.Series | pd.Index) -> np.ndarray:
        """Return for each of these groups whether it is in the list that holds 1% over the whole selection.

        There is a warning if some cannot be judged.
        """
        q_value = self.q_value.reindex(group_ids)
        if q_value.isna().any():
            warn(
                f"{q_value.isna().sum():,} protein group(s) are left out, as they pass in no study, or their files "
                "have neither study-wide q-values nor decoys to judge them by."
            )
        return (q_value <= STORED_Q_LIMIT).to_numpy()

    def warn_of_false_share(self) -> None:
        """Say what share is expected to be false, if the proteins come from several searches."""
        if self.n_searches < 2:
            return
        remedy = advice(f" For a list that holds 1% over all of them, set {option('pooled_fdr', True)}.")
        warn(
            f"These proteins come from {self.n_searches:,} studies or searches, each with an FDR of 1%. Together, "
            f"about {self.false_share:.1%} of the {self.n_proteins:,} with a q-value are expected to be false."
            + (remedy if self.false_share > CONFIDENT_Q else "")
        )


def pooled_proteins(db: Connection, run_ids: list[int]) -> PooledProteins:
    """Return the confidence of these runs' protein groups over all their searches together."""
    hits = read_arrow(db, sql_file("ionrepo.queries", "confidence/passing_groups"), {"runs": run_ids}).to_pandas()
    if hits.empty:
        return PooledProteins(q_value=pd.Series(dtype=float), false_share=np.nan, n_proteins=0, n_searches=0)
    hits["search"] = pd.factorize(_searches(hits), sort=True)[0]
    groups = (
        hits.drop_duplicates(["group_id", "search"])
        .groupby("name")
        .agg(group_id=("group_id", "first"), n=("search", "size"))
    )
    names = common_names(pa.array(groups.index.tolist(), pa.string()), groups["n"].to_numpy())
    protein_of_group = pd.Series(pd.factorize(names.to_pandas(), sort=True)[0], index=groups["group_id"])
    hits["protein"] = hits["group_id"].map(protein_of_group)

    best = hits.groupby(["protein", "search"], as_index=False)["q_value"].min()
    # A list that is cut just above a decoy holds, on average, one false target more than it has decoys.
    unseen_false = hits.groupby("search")["is_cut_at_decoy"].any().to_numpy(float)
    pooled = pooled_q_values(
        best["protein"].to_numpy(), best["search"].to_numpy(), best["q_value"].to_numpy(), unseen_false
    )
    return PooledProteins(
        q_value=pd.Series(pooled.q_value[protein_of_group.to_numpy()], index=protein_of_group.index),
        false_share=pooled.false_share,
        n_proteins=len(pooled.q_value),
        n_searches=len(unseen_false),
    )


def warn_of_false_share(db: Connection, run_ids: list[int]) -> None:
    """Say what share of these runs' proteins is expected to be false, if they come from several searches."""
    (n_sources,) = column(db, _COUNT_SOURCES, [run_ids])
    if n_sources > 1:
        pooled_proteins(db, run_ids).warn_of_false_share()


def _searches(hits: pd.DataFrame) -> pd.Series:
    """Return each hit's search, as the number of its first source.

    A tool's report may have been split into files. Those give a protein the same q-value, as separate searches do not.
    """
    of_tools = hits[~hits["is_computed"]]
    first_with_group = of_tools.groupby(["study_id", "group_id"])["source"].transform("min")
    first_with_value = of_tools.groupby(["study_id", "group_id", "q_value"])["source"].transform("min")
    compared = of_tools.assign(earlier=first_with_value, agrees=first_with_value < of_tools["source"])
    compared = compared[first_with_group < of_tools["source"]]
    # A file's lowest q-value may be one that its tool gives the best proteins of any search, such as 0.
    is_telling = compared["q_value"] > compared.groupby("source")["q_value"].transform("min")
    compared = compared[is_telling | ~is_telling.groupby(compared["source"]).transform("any")]

    search_of_source = {source: source for source in hits["source"].unique()}
    for source, rows in compared.groupby("source"):
        if rows["agrees"].mean() > 0.5:
            search_of_source[source] = search_of_source[rows.loc[rows["agrees"], "earlier"].mode().iloc[0]]
    return hits["source"].map(search_of_source)
