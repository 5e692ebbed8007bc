"""Comparing assemblies: the complexes or the pathways of the reference data."""

import numpy as np
import pandas as pd

from ionrepo.queries.comparisons.channel import Tested
from ionrepo.queries.comparisons.normalizing import member_names
from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import NotFoundError
from ionrepo.schema.runtime.messages import task
from ionrepo.science.comparisons.assemblies import AssemblyTester
from ionrepo.science.comparisons.moderation import q_values

_FEWEST_MEMBERS = 2
_MEMBERS = """
    SELECT identifier, name, member, count(*) OVER (PARTITION BY assembly.id) AS n_members
    FROM assembly
    JOIN assembly_member ON assembly_id = assembly.id
    WHERE kind = %s"""


def compare_assemblies(db: Connection, kind: str, proteins: Tested) -> pd.DataFrame:
    """Return a row for each "complex" or "pathway" of which at least two members were tested. There may be none."""
    listed = frame(db, _MEMBERS, [kind])
    if listed.empty:
        raise NotFoundError(f"No {kind} is loaded yet. Load some with {task('reference_load')}.")
    tester = AssemblyTester(proteins.tests)
    members = listed.assign(folded=listed["member"].map(str.casefold).str.split(";")).explode("folded")
    members = members.astype({"folded": "str"}).merge(member_names(db, proteins.names))
    members = members[tester.is_tested[members["protein"]]].drop_duplicates(["identifier", "protein"])
    members = members[members.groupby("identifier")["protein"].transform("size") >= _FEWEST_MEMBERS]

    labels = proteins.names["genes"].fillna(proteins.names["protein_group"]).to_numpy()
    rows = []
    for (identifier, name, n_members), of_assembly in members.groupby(["identifier", "name", "n_members"])["protein"]:
        tested = np.sort(of_assembly.to_numpy())
        found = tester.test(tested, is_seen=~np.isnan(proteins.logs[tested]))
        rows.append(
            {
                "assembly": name,
                "identifier": identifier,
                "status": "too few other proteins" if np.isnan(found.p_value) else "tested",
                "n_members": n_members,
                "n_tested": len(tested),
                "log2_ratio": found.difference,
                "p_value": found.p_value,
                "correlation": found.correlation,
                "subunits_p_value": found.ratios_p_value,
                "farthest_member": labels[found.farthest],
                "farthest_log2_deviation": found.deviation,
                "members": "; ".join(labels[tested]),
            }
        )
    table = pd.DataFrame(rows)
    for prefix in ("", "subunits_") if rows else ():
        q_value = q_values(table[f"{prefix}p_value"].to_numpy())
        table.insert(list(table).index(f"{prefix}p_value") + 1, f"{prefix}q_value", q_value)
    return table.assign(**proteins.results[["n_samples_a", "n_samples_b"]].iloc[0])
