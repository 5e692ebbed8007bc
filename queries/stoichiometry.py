"""How much of each protein is there, relative to a reference protein?"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ionrepo.queries.frames import named
from ionrepo.queries.lookup import Found, find_proteins, named_groups
from ionrepo.schema.errors import InputError, NotFoundError, listing, warn
from ionrepo.schema.session import Connection
from ionrepo.science.amounts import TOP

_SAMPLE = ["run_id", "channel"]
_SUMMARY = ["organism", "tissue", "channel"]


def amounts_of(db: Connection, found: Mapping[str, Found], run_ids: list[int]) -> pd.DataFrame:
    """A row per name, run, channel and protein group that has an amount."""
    pairs = pd.DataFrame(named_groups(found), columns=["protein", "group_id"]).astype(
        {"protein": "str", "group_id": int}
    )
    return named(db, "protein_amounts", groups=pairs["group_id"].tolist(), runs=run_ids).merge(pairs)


def stoichiometry(
    db: Connection, typed: list[str], reference: str | None, run_ids: list[int], per_run: bool
) -> pd.DataFrame:
    spelled: dict[str, str] = {}
    for text in [*typed, *filter(None, [reference])]:
        spelled.setdefault(text.casefold(), text)
    if len(spelled) < 2:
        raise InputError("Stoichiometry needs at least two proteins, the reference included.")
    names = list(spelled.values())
    reference = spelled[(reference or typed[0]).casefold()]
    found = find_proteins(db, names, run_ids)
    return relative_amounts(amounts_of(db, found, run_ids), found, reference, per_run)


def relative_amounts(amounts: pd.DataFrame, found: Mapping[str, Found], reference: str, per_run: bool) -> pd.DataFrame:
    _warn_of_weak_amounts(amounts, found, reference)
    names = list(found)
    ratios = _ratios(amounts, reference)
    ratios = ratios.sort_values("protein", key=lambda own: own.map(names.index), kind="stable")
    if per_run:
        columns = ["run", *_SUMMARY, "protein", "protein_group", "reference", "ratio", "molar_fraction", "n_peptides"]
        table = ratios.sort_values(["run", "channel"], kind="stable")[columns]
    else:
        table = _per_tissue(ratios, names)
    return table.assign(channel=table["channel"].replace("", np.nan)).reset_index(drop=True)


def _ratios(amounts: pd.DataFrame, reference: str) -> pd.DataFrame:
    summed = amounts.groupby([*_SAMPLE, "run", "organism", "tissue", "protein"], as_index=False).agg(
        protein_group=("protein_group", " + ".join),
        molar_fraction=("molar_fraction", "sum"),
        n_peptides=("n_peptides", "sum"),
    )
    base = summed.loc[summed["protein"] == reference, [*_SAMPLE, "molar_fraction"]]
    ratios = summed.merge(base.rename(columns={"molar_fraction": "base"}), on=_SAMPLE, how="left")
    return ratios.assign(reference=reference, ratio=ratios["molar_fraction"] / ratios["base"])


def _per_tissue(ratios: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    # Against the geometric mean of all the proteins, no one reference distorts a comparison of tissues.
    # It is taken only where all were seen, or it would change with which were.
    logs = np.log(ratios["molar_fraction"])
    samples = logs.groupby([ratios[key] for key in _SAMPLE])
    is_complete = samples.transform("size") == ratios["protein"].nunique()
    ratios = ratios.assign(centred=(logs - samples.transform("mean")).where(is_complete))
    table = ratios.groupby([*_SUMMARY, "protein"], sort=False).agg(
        protein_group=("protein_group", lambda groups: groups.mode().iloc[0]),
        n_runs=("ratio", "count"),
        ratio=("ratio", "mean"),
        ratio_sd=("ratio", "std"),
        ratio_median=("ratio", "median"),
        normalized=("centred", "mean"),
        molar_fraction=("molar_fraction", "mean"),
        n_peptides=("n_peptides", "min"),
    )
    # A protein that a tissue lacks keeps its row, so that its absence shows.
    grid = ratios[_SUMMARY].drop_duplicates().sort_values(_SUMMARY).merge(pd.DataFrame({"protein": names}), "cross")
    table = grid.merge(table.reset_index(), how="left")
    table.insert(5, "reference", ratios["reference"].iloc[0])
    return table.assign(
        n_runs=table["n_runs"].fillna(0).astype(int),
        normalized=np.exp(table["normalized"]),
        n_peptides=table["n_peptides"].astype("Int64"),
    )


def _warn_of_weak_amounts(amounts: pd.DataFrame, found: Mapping[str, Found], reference: str) -> None:
    why = "no amount in the selected runs: not seen, or only through peptides of other proteins"
    seen = set(amounts["protein"])
    if reference not in seen:
        raise NotFoundError(found[reference].unconfident or f"The reference {reference} has {why}.")
    for own in found.values():
        if own.unconfident and not own.proteins:
            warn(own.unconfident)
    if absent := [name for name, own in found.items() if name not in seen and not own.unconfident]:
        warn(f"{listing(absent)} {'has' if len(absent) == 1 else 'have'} {why}.")
    if summed := amounts.loc[amounts.duplicated([*_SAMPLE, "protein"]), "protein"].unique().tolist():
        warn(f"{listing(summed)}: several protein groups of a run go by this name, and their amounts are summed.")
    is_tied = amounts.duplicated([*_SAMPLE, "protein_group"], keep=False)
    if tied := amounts.loc[is_tied, "protein"].unique().tolist():
        warn(f"{listing(tied)} are one protein group in some runs, so their ratio there measures nothing.")
    if thin := amounts.loc[amounts["n_peptides"] < TOP, "protein"].unique().tolist():
        warn(f"{listing(thin)}: in some runs the amount rests on fewer than {TOP} peptides.")
