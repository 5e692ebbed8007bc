"""How much of a protein is there, in each tissue and species?"""

import numpy as np
import pandas as pd

from ionrepo.queries.arrays import arrays
from ionrepo.queries.frames import frame
from ionrepo.queries.lookup import find_proteins, named_groups
from ionrepo.queries.records import Record, records
from ionrepo.schema.errors import InputError, NotFoundError, listing, warn
from ionrepo.schema.session import Connection

_FEWEST_COMMON = 3


def abundance(db: Connection, typed: list[str], run_ids: list[int], normalize: bool, per_run: bool) -> list[Record]:
    found = find_proteins(db, typed, run_ids)
    pairs = named_groups(found)
    factors = _size_factors(db, run_ids) if normalize else {}
    rows = records(
        db,
        "abundance",
        "abundance_per_run" if per_run else "abundance_per_tissue",
        names=[name for name, _ in pairs],
        groups=[group for _, group in pairs],
        runs=run_ids,
        samples=list(factors),
        factors=list(factors.values()),
    )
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
    return sorted(rows, key=lambda row: typed.index(row["protein"]))


def _size_factors(db: Connection, run_ids: list[int]) -> dict[int, float]:
    """Each run's geometric mean P1 of the proteins that all runs have, relative to that of all runs.

    Proteins are the same by their gene, so that species can be compared.
    """
    found = arrays(
        db,
        "run_id group_id molar_fraction",
        """SELECT DISTINCT coalesce(r.summed_runs[1], r.id) AS run_id, group_id, channel, molar_fraction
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
