"""How much of a protein is there, in each tissue and species?"""

import numpy as np
import pandas as pd

from ionrepo.queries.arrays import arrays
from ionrepo.queries.frames import frame
from ionrepo.queries.lookup import find_proteins
from ionrepo.queries.stoichiometry import amounts_of
from ionrepo.schema.errors import InputError, NotFoundError, listing, warn
from ionrepo.schema.session import Connection

_FEWEST_COMMON = 3
_GROUPS = ["protein", "organism", "tissue", "channel"]


def abundance(db: Connection, typed: list[str], run_ids: list[int], normalize: bool, per_run: bool) -> pd.DataFrame:
    amounts = amounts_of(db, {name: find_proteins(db, name, run_ids) for name in typed}, run_ids)
    if absent := [name for name in typed if name not in set(amounts["protein"])]:
        message = f"{listing(absent)}: no amount in the selected runs; not seen, or only through shared peptides."
        if amounts.empty:
            raise NotFoundError(message)
        warn(message)
    groups = amounts.groupby([*_GROUPS, "run", "run_id"])
    runs = groups[["molar_fraction", "amount_fmol", "n_peptides"]].sum(min_count=1)
    runs.insert(0, "protein_group", groups["protein_group"].agg(" + ".join))
    runs = runs.reset_index()
    runs["normalized"] = (
        runs["molar_fraction"] / runs["run_id"].map(_size_factors(db, run_ids)) if normalize else np.nan
    )
    table = runs if per_run else _per_tissue(db, runs, run_ids)
    table = table.sort_values("protein", key=lambda own: own.map(typed.index), kind="stable", ignore_index=True)
    return table.assign(channel=table["channel"].replace("", np.nan))


def _per_tissue(db: Connection, runs: pd.DataFrame, run_ids: list[int]) -> pd.DataFrame:
    """A tissue in which a species' protein was never seen keeps its row."""
    spreads = {
        name + suffix: (name, measure)
        for name in ("molar_fraction", "amount_fmol", "normalized")
        for suffix, measure in (("", "mean"), ("_sd", "std"))
    }
    table = runs.groupby(_GROUPS, as_index=False).agg(
        protein_group=("protein_group", lambda own: own.mode().iloc[0]),
        n_runs=("run", "size"),
        n_peptides=("n_peptides", "min"),
        **spreads,
    )
    tissues = frame(
        db,
        """SELECT o.name AS organism, coalesce(t.name, 'unknown') AS tissue,
               count(DISTINCT coalesce(r.summed_runs[1], r.id)) AS n_runs_tissue
           FROM run r JOIN organism o ON o.id = organism_id LEFT JOIN tissue t ON t.id = tissue_id
           WHERE r.id = ANY(%s) GROUP BY 1, 2""",
        [run_ids],
    )
    grid = table[["protein", "organism", "channel"]].drop_duplicates().merge(tissues)
    table = grid[[*_GROUPS, "n_runs_tissue"]].merge(table, how="left").sort_values(_GROUPS)
    return table.assign(n_runs=table["n_runs"].fillna(0).astype(int), n_peptides=table["n_peptides"].astype("Int64"))


def _size_factors(db: Connection, run_ids: list[int]) -> pd.Series:
    """Each run's geometric mean P1 of the proteins that all runs have, relative to that of all runs.

    Proteins are the same by their gene, so that species can be compared.
    """
    found = arrays(
        db,
        "run_id group_id molar_fraction",
        """SELECT DISTINCT coalesce(r.summed_runs[1], r.id) AS run_id, group_id, channel, molar_fraction
           FROM protein_amount JOIN run r ON r.id = run_id WHERE run_id = ANY(%s)""",
        [run_ids],
    )
    names = frame(
        db,
        """SELECT id AS group_id, upper(coalesce(genes, name)) AS gene FROM protein_group
           WHERE id = ANY(%s) AND NOT is_contaminant
               AND name NOT IN (SELECT coalesce(settings #>> '{standard,accession}', '') FROM run)""",
        [np.unique(found["group_id"]).tolist()],
    )
    logs = np.log(pd.DataFrame(found).merge(names).groupby(["gene", "run_id"])["molar_fraction"].sum())
    common = logs[logs.groupby("gene").transform("size") == len(np.unique(found["run_id"]))]
    if (n_common := common.index.get_level_values("gene").nunique()) < _FEWEST_COMMON:
        raise InputError(
            f"Normalizing needs {_FEWEST_COMMON} proteins that all selected runs have, and there are {n_common}. "
            "Select fewer runs, or load a FASTA so that genes link the species."
        )
    return np.exp(common.groupby("run_id").mean() - common.mean())
