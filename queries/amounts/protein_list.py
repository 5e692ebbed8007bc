"""Which protein groups do the selected runs have?"""

import pandas as pd

from ionrepo.queries.confidence.pooled import pooled_proteins
from ionrepo.queries.results.frames import frame_from_sql_file
from ionrepo.queries.selection.groupings import AmountOptions, Method
from ionrepo.schema.connection.session import Connection


def protein_list(db: Connection, run_ids: list[int], method: Method, *, pooled_fdr: bool) -> pd.DataFrame:
    """Return the columns of `sql/protein_groups.sql`, and each group's `pooled_q_value` over the whole selection.

    With `pooled_fdr`, only the groups that hold 1% by it are listed.
    """
    parameters = AmountOptions(method=method).sql_parameters()
    groups = frame_from_sql_file(db, "amounts/protein_groups", runs=run_ids, **parameters)
    group_ids = groups.pop("group_id")
    pooled = pooled_proteins(db, run_ids)
    groups["pooled_q_value"] = group_ids.map(pooled.q_value).astype(float)
    if pooled_fdr:
        return groups[pooled.holding_fdr(group_ids)].reset_index(drop=True)
    pooled.warn_of_false_share()
    return groups
