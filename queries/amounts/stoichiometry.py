"""How much of each protein is there, relative to a reference protein?"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from ionrepo.queries.results.frames import named
from ionrepo.queries.selection.groupings import MOST_APART, AmountOptions, warn_of_method
from ionrepo.queries.selection.lookup import Found, find_proteins, named_groups
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn
from ionrepo.science.amounts.hi3 import TOP

_UPPER = 0.975  # for 95% intervals
_ADDED_FOR_ASSEMBLIES = ("genes", "expected_ratio", "is_seen", "complex", "pathway")
_SAMPLE = ["run_id", "channel"]
_SUMMARY = ["organism", "level", "channel"]


def amounts_of(db: Connection, found: Mapping[str, Found], run_ids: list[int], options: AmountOptions) -> pd.DataFrame:
    """A row per name, run, channel and protein group that has an amount."""
    pairs = pd.DataFrame(named_groups(found), columns=["protein", "group_id"]).astype(
        {"protein": "str", "group_id": int}
    )
    amounts = named(
        db, "amounts/protein_amounts", groups=pairs["group_id"].tolist(), runs=run_ids, **options.parameters()
    )
    return amounts.sort_values(["protein_group", "run_id"]).merge(pairs)


def stoichiometry(
    db: Connection, typed: list[str], reference: str | None, run_ids: list[int], options: AmountOptions, per_run: bool
) -> pd.DataFrame:
    spelled: dict[str, str] = {}
    for text in [*typed, *filter(None, [reference])]:
        spelled.setdefault(text.casefold(), text)
    if len(spelled) < 2:
        raise InputError("Stoichiometry needs at least two proteins, the reference included.")
    names = list(spelled.values())
    reference = spelled[(reference or typed[0]).casefold()]
    found, options = find_proteins(db, names, run_ids), options.checked(db, run_ids)
    return relative_amounts(amounts_of(db, found, run_ids, options), found, reference, options, per_run)


def relative_amounts(
    amounts: pd.DataFrame, found: Mapping[str, Found], reference: str, options: AmountOptions, per_run: bool
) -> pd.DataFrame:
    _warn_of_weak_amounts(amounts, found, reference)
    names = list(found)
    ratios = _ratios(amounts, reference)
    ratios = ratios.sort_values("protein", key=lambda own: own.map(names.index), kind="stable")
    is_differing = np.log(ratios["ratio"] / ratios["profile_ratio"]).abs() > np.log(MOST_APART)
    warn_of_method(options.method, ratios["protein"][is_differing], ratios["protein"][ratios["is_by_hi3"]], "ratio")
    if per_run:
        columns = ["run", "organism", "tissue", "level", "channel", "protein", "protein_group", "reference", "ratio"]
        table = ratios.sort_values(["run", "channel"], kind="stable")[[*columns, "molar_fraction", "n_peptides"]]
        table["reach"] = ndtri(_UPPER) * np.sqrt(ratios["variance"])
    else:
        table = _per_level(ratios, names)
    factor = np.exp(table.pop("reach"))
    table = table.assign(channel=table["channel"].replace("", np.nan), ratio_low=table["ratio"] / factor)
    table = table.assign(ratio_high=table["ratio"] * factor, method=options.method).reset_index(drop=True)
    if options.by in ("organism", "tissue") and options.by in table:
        return table.drop(columns="level")
    return table.rename(columns={"level": options.heading([*table.columns.drop("level"), *_ADDED_FOR_ASSEMBLIES])})


def _ratios(amounts: pd.DataFrame, reference: str) -> pd.DataFrame:
    """`variance` is that of the ratio's logarithm, by the amounts' standard errors."""
    keys = [*_SAMPLE, "run", "replicate", "organism", "tissue", "level", "protein"]
    grouped = amounts.assign(variance=amounts["se"] ** 2).groupby(keys)
    summed = grouped[["molar_fraction", "profile_fraction", "n_peptides", "variance"]].sum(skipna=False)
    summed = summed.assign(protein_group=grouped["protein_group"].agg(" + ".join), is_by_hi3=grouped["is_by_hi3"].any())
    summed = summed.assign(variance=summed["variance"] / summed["molar_fraction"] ** 2).reset_index()
    base = summed[_SAMPLE].merge(summed[summed["protein"] == reference].drop_duplicates(_SAMPLE), how="left")
    return summed.assign(
        reference=reference,
        ratio=summed["molar_fraction"] / base["molar_fraction"],
        profile_ratio=summed["profile_fraction"] / base["profile_fraction"],
        variance=(summed["variance"] + base["variance"]).where(summed["protein"] != reference, 0),
    )


def _reach(ratios: pd.DataFrame) -> pd.Series:
    """Half of the interval of the ratio's logarithm: by the spread of samples, or for one by its standard errors."""
    keys = [*_SUMMARY, "protein"]
    grouped = ratios.assign(log=np.log(ratios["ratio"])).dropna(subset="log").groupby([*keys, "replicate"])
    samples = grouped["log"].mean().groupby(keys)
    by_spread = stdtrit(samples.size() - 1, _UPPER) * samples.sem()
    of_one = (grouped["variance"].mean(skipna=False) / grouped.size()).groupby(keys).first()
    return by_spread.where(samples.size() > 1, ndtri(_UPPER) * np.sqrt(of_one))


def _per_level(ratios: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    # Against the geometric mean of all the proteins, no one reference distorts a comparison of tissues.
    # It is taken only where all were seen, or it would change with which were.
    logs = np.log(ratios["molar_fraction"])
    samples = logs.groupby([ratios[key] for key in _SAMPLE])
    is_complete = samples.transform("size") == ratios["protein"].nunique()
    ratios = ratios.assign(centred=(logs - samples.transform("mean")).where(is_complete))
    table = (
        ratios.groupby([*_SUMMARY, "protein"], sort=False)
        .agg(
            protein_group=("protein_group", lambda groups: groups.mode().iloc[0]),
            n_runs=("ratio", "count"),
            ratio=("ratio", "mean"),
            ratio_sd=("ratio", "std"),
            ratio_median=("ratio", "median"),
            normalized=("centred", "mean"),
            molar_fraction=("molar_fraction", "mean"),
            n_peptides=("n_peptides", "min"),
        )
        .assign(reach=_reach(ratios))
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
