"""How much of a protein is there, in each species and tissue or condition?"""

import numpy as np
import pandas as pd
from psycopg.rows import dict_row

from ionrepo.queries.results.frames import frame
from ionrepo.queries.results.records import Record
from ionrepo.queries.selection.groupings import MOST_APART, AmountOptions, Method, warn_of_method
from ionrepo.queries.selection.lookup import find_proteins, named_groups
from ionrepo.schema.connection.scan import arrays
from ionrepo.schema.connection.session import Connection, statement
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn

_FEWEST_COMMON = 3


def abundance(
    db: Connection, typed: list[str], run_ids: list[int], options: AmountOptions, normalize: bool, per_run: bool
) -> list[Record]:
    found, options = find_proteins(db, typed, run_ids), options.checked(db, run_ids)
    pairs = named_groups(found)
    factors = _size_factors(db, run_ids, options.method) if normalize else {}
    parts = ("protein_amounts", "abundance", "abundance_per_run" if per_run else "abundance_per_level")
    amounts, summed, ending = (statement("ionrepo.queries", f"amounts/{name}") for name in parts)
    asked = {"names": [name for name, _ in pairs], "groups": [group for _, group in pairs], "runs": run_ids}
    asked_too = {"samples": list(factors), "factors": list(factors.values()), "most_apart": MOST_APART}
    with db.cursor(row_factory=dict_row, binary=True) as cursor:
        query = summed.format(protein_amounts=amounts) + ending
        rows = cursor.execute(query, asked | asked_too | options.parameters()).fetchall()
    if absent := [name for name in found if not any(row["protein"] == name for row in rows)]:
        reasons = [found[name].unconfident for name in absent if found[name].unconfident]
        if unseen := [name for name in absent if not found[name].unconfident]:
            reasons.append(
                f"{listing(unseen)}: no amount in the selected runs; not seen, or only through shared peptides."
            )
        message = "\n".join(reasons)
        if not rows:
            raise NotFoundError(message)
        warn(message)
    rows.sort(key=lambda row: typed.index(row["protein"]))
    differing, by_hi3 = ([row["protein"] for row in rows if row.pop(name)] for name in ("is_differing", "is_by_hi3"))
    warn_of_method(options.method, differing, by_hi3, "amount")
    heading = options.heading([*rows[0].keys() - {"level", "tissue", "organism"}, "method"])
    return [
        {heading if name == "level" else name: own for name, own in row.items()} | {"method": options.method}
        for row in rows
    ]


def _size_factors(db: Connection, run_ids: list[int], method: Method) -> dict[int, float]:
    """Each run's geometric mean P1 of the proteins that all runs have, relative to that of all runs.

    Proteins are the same by their gene, so that species can be compared.
    """
    found = arrays(
        db,
        "run_id group_id molar_fraction",
        f"""SELECT DISTINCT coalesce(r.summed_runs[1], r.id) AS run_id, group_id, channel,
               {"profile_fraction" if method == "profile" else "molar_fraction"} AS molar_fraction
           FROM confident_amount JOIN run r ON r.id = run_id WHERE run_id = ANY(%s)""",
        [run_ids],
    )
    names = frame(
        db,
        """SELECT id AS group_id, coalesce(genes, name) AS gene FROM protein_group
           WHERE id = ANY(%s) AND NOT is_contaminant
               AND name NOT IN (SELECT coalesce(settings #>> '{standard,accession}', '') FROM run)""",
        [np.unique(found["group_id"]).tolist()],
    )
    names["gene"] = names["gene"].map(str.upper)  # in SQL it would depend on the server's locale
    logs = np.log(pd.DataFrame(found).merge(names).groupby(["gene", "run_id"])["molar_fraction"].sum())
    common = logs[logs.groupby("gene").transform("size") == len(np.unique(found["run_id"]))]
    if (n_common := common.index.get_level_values("gene").nunique()) < _FEWEST_COMMON:
        raise InputError(
            f"Normalizing needs {_FEWEST_COMMON} proteins that all selected runs have, and there are {n_common}. "
            "Select fewer runs, or load a FASTA so that genes link the species."
        )
    return np.exp(common.groupby("run_id").mean() - common.mean()).to_dict()
