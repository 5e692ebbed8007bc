"""How much of each protein is there, relative to a reference protein?"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from ionrepo.queries.results.frames import frame_from_sql_file
from ionrepo.queries.selection.groupings import MOST_FOLD_BETWEEN_METHODS, AmountOptions, level_ranks, warn_of_method
from ionrepo.queries.selection.lookup import NameMeaning, find_proteins, named_groups, refusal
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.science.amounts.hi3 import N_TOP_PEPTIDES

_UPPER_QUANTILE = 0.975  # of a 95% interval
_ADDED_FOR_ASSEMBLIES = ("genes", "expected_ratio", "is_seen", "complex", "pathway")
_MEASUREMENT = ["run_id", "channel"]  # a ratio is taken within one of these
_SUMMARY = ["organism", "study", "level", "channel"]  # and summarized over one of these
_SUMMARY_ROW = [*_SUMMARY, "protein"]
_NO_AMOUNT = "no amount in the selected runs: not seen, or only through peptides of other proteins"


def stoichiometry(
    db: Connection,
    typed: list[str],
    reference: str | None,
    run_ids: list[int],
    options: AmountOptions,
    *,
    per_run: bool,
) -> pd.DataFrame:
    """Return the typed proteins' amounts relative to `reference`, or else to the first, as `relative_amounts` does."""
    reference = reference or typed[0]
    first_spellings: dict[str, str] = {}
    for name in [*typed, reference]:
        first_spellings.setdefault(name.casefold(), name)
    if len(first_spellings) < 2:
        raise InputError("Stoichiometry needs at least two proteins, the reference included.")
    proteins = find_proteins(db, list(first_spellings.values()), run_ids)
    options = options.checked(db, run_ids)
    amounts = amounts_of(db, proteins, run_ids, options)
    return relative_amounts(amounts, proteins, first_spellings[reference.casefold()], options, per_run=per_run)


def amounts_of(
    db: Connection, proteins: Mapping[str, NameMeaning], run_ids: list[int], options: AmountOptions
) -> pd.DataFrame:
    """Return a row per typed name, run, channel and protein group that has an amount.

    The columns are those of `sql/protein_amounts.sql`, `protein` for the typed name, and `level_rank` for the place
    of the level in their order.
    """
    name_group_pairs = pd.DataFrame(named_groups(proteins), columns=["protein", "group_id"])
    name_group_pairs = name_group_pairs.astype({"protein": "str", "group_id": int})
    group_ids = name_group_pairs["group_id"].tolist()
    amounts = frame_from_sql_file(
        db, "amounts/protein_amounts", groups=group_ids, runs=run_ids, **options.sql_parameters()
    )
    amounts["study"] = amounts["study"].fillna("").astype("str")  # as a missing value could be no key
    pairs = [(study or None, level) for study, level in zip(amounts["study"], amounts["level"], strict=True)]
    rank_of_pair = level_ranks(db, run_ids, options.by, set(pairs))
    amounts["level_rank"] = np.array([rank_of_pair[pair] for pair in pairs], int)
    return amounts.sort_values(["protein_group", "run_id"]).merge(name_group_pairs)


def relative_amounts(
    amounts: pd.DataFrame, proteins: Mapping[str, NameMeaning], reference: str, options: AmountOptions, *, per_run: bool
) -> pd.DataFrame:
    """Return the `amounts_of` proteins as ratios to the reference, and warn of what makes them doubtful.

    The rows and the first columns are those of `_per_level` or `_per_run`, with `level` named for the grouping.
    Then follow the 95% interval, as `ratio_low` and `ratio_high`, `method`, and `study` where they are kept apart.
    """
    _require_reference(amounts, proteins, reference)
    _warn_of_absent(amounts, proteins)
    _warn_of_weak_amounts(amounts)
    names = list(proteins)
    ratios = _ratios(amounts, reference)
    ratios = ratios.sort_values("protein", key=lambda protein: protein.map(names.index), kind="stable")
    is_differing = np.log(ratios["ratio"] / ratios["profile_ratio"]).abs() > np.log(MOST_FOLD_BETWEEN_METHODS)
    differing = ratios["protein"][is_differing]
    warn_of_method(options.method, "ratio", differing=differing, only_hi3=ratios["protein"][ratios["is_by_hi3"]])

    table = _per_run(ratios) if per_run else _per_level(ratios, names)
    interval_factor = np.exp(table.pop("log_half_width"))
    table = table.assign(
        channel=table["channel"].replace("", np.nan),
        ratio_low=table["ratio"] / interval_factor,
        ratio_high=table["ratio"] * interval_factor,
        method=options.method,
    )
    table["study"] = table.pop("study").replace("", np.nan)
    return _with_level_named(table.reset_index(drop=True), options)


def _with_level_named(table: pd.DataFrame, options: AmountOptions) -> pd.DataFrame:
    if options.by in ("organism", "tissue") and options.by in table:
        return table.drop(columns="level")  # it would repeat that column
    if options.by == "study":
        table = table.drop(columns="study")
    other_columns = [*table.columns.drop("level"), *_ADDED_FOR_ASSEMBLIES]
    return table.rename(columns={"level": options.heading(other_columns)})


def _ratios(amounts: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Return a row per run, channel and typed name, with its `ratio` and `profile_ratio` to the reference.

    `log_variance` is the variance of the ratio's logarithm, by the amounts' standard errors.
    """
    summed = _summed_per_name(amounts)
    reference_rows = summed[summed["protein"] == reference].drop_duplicates(_MEASUREMENT)
    reference_of_row = summed[_MEASUREMENT].merge(reference_rows, how="left")
    log_variance = summed["log_variance"] + reference_of_row["log_variance"]
    return summed.assign(
        reference=reference,
        ratio=summed["molar_fraction"] / reference_of_row["molar_fraction"],
        profile_ratio=summed["profile_fraction"] / reference_of_row["profile_fraction"],
        log_variance=log_variance.where(summed["protein"] != reference, 0),
    )


def _summed_per_name(amounts: pd.DataFrame) -> pd.DataFrame:
    """Add up the protein groups that go by one name in a run, such as a gene's isoforms."""
    keys = [
        *_MEASUREMENT,
        "run",
        "replicate",
        "organism",
        "tissue",
        "study",
        "level",
        "level_rank",
        "is_channel_a_sample",
        "protein",
    ]
    grouped = amounts.assign(variance=amounts["standard_error"] ** 2).groupby(keys)
    summed = grouped[["molar_fraction", "profile_fraction", "n_peptides", "variance"]].sum(skipna=False)
    return summed.assign(
        protein_group=grouped["protein_group"].agg(" + ".join),
        is_by_hi3=grouped["is_by_hi3"].any(),
        log_variance=summed["variance"] / summed["molar_fraction"] ** 2,
    ).reset_index()


def _per_run(ratios: pd.DataFrame) -> pd.DataFrame:
    """Return a row per run, channel and protein, with half of the interval of its ratio's logarithm."""
    described = ["run", "organism", "tissue", "level", "channel", "protein", "protein_group", "reference", "study"]
    measured = ["ratio", "molar_fraction", "n_peptides"]
    table = ratios.sort_values(["run", "channel"], kind="stable")[described + measured]
    table["log_half_width"] = ndtri(_UPPER_QUANTILE) * np.sqrt(ratios["log_variance"])
    return table


def _per_level(ratios: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Return a row per organism, level, channel and protein, with half of the interval of its ratio's logarithm."""
    # Channels that are samples are summarized together, as runs are.
    ratios = ratios.assign(
        log_ratio=np.log(ratios["ratio"]),
        centred_log=_centred_logs(ratios),
        channel=ratios["channel"].mask(ratios["is_channel_a_sample"], ""),
    )
    grouped = ratios.groupby(_SUMMARY_ROW, sort=False)
    # A sample counts once, however often it was injected. Only a lone sample's SD and median are of its injections.
    sample_means = ratios.groupby([*_SUMMARY_ROW, "replicate"])[["log_ratio", "centred_log", "molar_fraction"]].mean()
    samples = sample_means.assign(ratio=np.exp(sample_means["log_ratio"])).groupby(_SUMMARY_ROW)
    summaries = grouped.agg(
        protein_group=("protein_group", lambda protein_groups: protein_groups.mode().iloc[0]),
        n_runs=("ratio", "count"),
    ).assign(
        ratio=np.exp(samples["log_ratio"].mean()),
        ratio_sd=samples["ratio"].std().fillna(grouped["ratio"].std()),
        ratio_median=np.exp(
            samples["log_ratio"].median().where(samples["log_ratio"].count() > 1, grouped["log_ratio"].median())
        ),
        normalized=samples["centred_log"].mean(),
        molar_fraction=samples["molar_fraction"].mean(),
        n_peptides=grouped["n_peptides"].min(),
        log_half_width=_log_half_widths(ratios),
    )

    # A protein that a level lacks keeps its row, so that its absence shows.
    levels = ratios.drop_duplicates(_SUMMARY).sort_values(["organism", "level_rank", "channel"])[_SUMMARY]
    all_rows = levels.merge(pd.DataFrame({"protein": names}), how="cross")
    table = all_rows.merge(summaries.reset_index(), how="left")
    table.insert(table.columns.get_loc("n_runs"), "reference", ratios["reference"].iloc[0])
    return table.assign(
        n_runs=table["n_runs"].fillna(0).astype(int),
        normalized=np.exp(table["normalized"]),
        n_peptides=table["n_peptides"].astype("Int64"),
    )


def _centred_logs(ratios: pd.DataFrame) -> pd.Series:
    """Return the logarithm of each P1 over the geometric mean of all the proteins in its run and channel.

    Against that mean, no one reference distorts a comparison of tissues. It is taken only where all the proteins were
    seen, or it would change with which of them were.
    """
    logs = np.log(ratios["molar_fraction"])
    per_measurement = logs.groupby([ratios[key] for key in _MEASUREMENT])
    is_complete = per_measurement.transform("size") == ratios["protein"].nunique()
    return (logs - per_measurement.transform("mean")).where(is_complete)


def _log_half_widths(ratios: pd.DataFrame) -> pd.Series:
    """Return half of the 95% interval of each summarized ratio's logarithm.

    It is by Student's t on the samples' means, and for a lone sample by the amounts' standard errors.
    """
    with_ratio = ratios.dropna(subset="log_ratio")
    injections = with_ratio.groupby([*_SUMMARY_ROW, "replicate"])
    samples = injections["log_ratio"].mean().groupby(_SUMMARY_ROW)
    by_spread = stdtrit(samples.size() - 1, _UPPER_QUANTILE) * samples.sem()

    sample_variances = injections["log_variance"].mean(skipna=False) / injections.size()
    by_standard_errors = ndtri(_UPPER_QUANTILE) * np.sqrt(sample_variances.groupby(_SUMMARY_ROW).first())
    return by_spread.where(samples.size() > 1, by_standard_errors)


def _require_reference(amounts: pd.DataFrame, proteins: Mapping[str, NameMeaning], reference: str) -> None:
    if not (amounts["protein"] == reference).any():
        raise refusal([proteins[reference].why_left_out or f"The reference {reference} has {_NO_AMOUNT}."])


def _warn_of_absent(amounts: pd.DataFrame, proteins: Mapping[str, NameMeaning]) -> None:
    for meaning in proteins.values():
        if meaning.why_left_out and not meaning.proteins:
            warn(meaning.why_left_out)
    with_amount = set(amounts["protein"])
    absent = [name for name, meaning in proteins.items() if name not in with_amount and not meaning.why_left_out]
    if absent:
        warn(f"{listing(absent)} {'has' if len(absent) == 1 else 'have'} {_NO_AMOUNT}.")


def _warn_of_weak_amounts(amounts: pd.DataFrame) -> None:
    def names_where(is_affected: pd.Series) -> str:
        return listing(amounts.loc[is_affected, "protein"].unique())

    is_summed = amounts.duplicated([*_MEASUREMENT, "protein"])
    if is_summed.any():
        warn(
            f"{names_where(is_summed)}: several protein groups of a run go by this name, and their amounts are summed."
        )
    is_one_group = amounts.duplicated([*_MEASUREMENT, "protein_group"], keep=False)
    if is_one_group.any():
        warn(f"{names_where(is_one_group)} are one protein group in some runs, so their ratio there measures nothing.")
    has_few_peptides = amounts["n_peptides"] < N_TOP_PEPTIDES
    if has_few_peptides.any():
        warn(f"{names_where(has_few_peptides)}: in some runs the amount rests on fewer than {N_TOP_PEPTIDES} peptides.")
