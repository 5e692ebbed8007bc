"""Which runs and label channels a comparison takes, and in which group each is.

The groups are numbered as they were named: 0 is side A, 1 is side B, and any further ones follow.
"""

import pandas as pd

from ionrepo.queries.amounts.matrices import described_measurements, stated_values
from ionrepo.queries.selection.groupings import is_within_studies, ordered_levels
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing, warn
from ionrepo.schema.runtime.messages import option, task
from ionrepo.schema.terms.vocabulary import ORGANISMS, TISSUES

_WHOLE_RUN = "\0"  # as a key in place of a channel, which cannot have this name


def find_sides(db: Connection, runs: pd.DataFrame, by: str, levels: list[str], *, pool_studies: bool) -> pd.DataFrame:
    """Return the `described_measurements` of the runs that have one of these levels of `by`, each with its `group`.

    Raises NotFoundError for an unknown level, and InputError if two levels overlap.
    """
    measurements = described_measurements(db, runs)
    sides = pd.concat(
        measurements[_is_of_level(db, measurements, by, level)].assign(group=number)
        for number, level in enumerate(levels)
    ).sort_index()
    sides = sides.reset_index(drop=True)
    n_groups = sides.groupby(["unit_id", sides["channel"].fillna(_WHOLE_RUN)])["group"].transform("nunique")
    overlapping = sides[n_groups > 1]
    if len(overlapping):
        raise InputError(
            f"{' and '.join(levels[number] for number in sorted(set(overlapping['group'])))} overlap: these runs or "
            f"their fractions are on both sides: {listing(overlapping['name'].unique())}."
        )
    if is_within_studies(by) and not pool_studies:
        sides = _of_comparing_studies(sides, levels)
    _warn_of_namesakes(sides)
    _warn_of_lower_terms(sides, by, levels)
    return sides


def columns_of_sides(columns: pd.DataFrame, sides: pd.DataFrame) -> pd.DataFrame:
    """Return the `described_columns` that are on a side, with `group`.

    `compared_channel` is "" for a channel that is a sample, as all of those are compared with each other.
    """
    sides = sides.assign(channel=sides["channel"].fillna(_WHOLE_RUN)).drop_duplicates(["unit_id", "channel"])
    keys = pd.MultiIndex.from_arrays(
        [columns["unit_id"], columns["channel"].where(columns["is_channel_a_sample"], _WHOLE_RUN)]
    )
    columns = columns.assign(
        group=sides.set_index(["unit_id", "channel"])["group"].reindex(keys).to_numpy(),
        compared_channel=columns["channel"].mask(columns["is_channel_a_sample"], ""),
    )
    return columns.dropna(subset="group").astype({"group": int})


def _of_comparing_studies(sides: pd.DataFrame, levels: list[str]) -> pd.DataFrame:
    """Return the measurements of the studies that have several of the levels, if those have all between them.

    Two studies' conditions may be different things, though both are called `control`.
    """
    has_several = sides.groupby("study")["group"].transform("nunique") > 1
    if has_several.all() or sides["group"][has_several].nunique() < len(levels):
        return sides
    left_out = sorted(set(sides["study"][~has_several]))
    warn(
        f"These studies have only one of {' and '.join(levels)}, and are left out: {listing(left_out)}. "
        f"To take them in, set {option('pool_studies', True)}."
    )
    return sides[has_several]


def _is_of_level(db: Connection, runs: pd.DataFrame, by: str, typed: str) -> pd.Series:
    """Tell which runs have the typed level. A tissue or an organism takes in the terms below it, as in a filter."""
    levels = stated_values(runs, by).astype("str")
    if by in ("tissue", "organism"):
        is_of_matching_run = runs["id"].isin(Selection({by: typed}, include_assisted=True).run_ids(db))
        term = (
            (TISSUES if by == "tissue" else ORGANISMS).find(db, typed).name
            if runs["channel"].notna().any() and typed != "unknown"
            else typed
        )
        # A run's channels may differ in it, and the run itself then has none of theirs.
        is_match = is_of_matching_run | (runs["channel"].notna() & (levels == term))
    elif (levels == typed).any():
        is_match = levels == typed
    else:
        is_match = levels.str.casefold() == typed.strip().casefold()
    if not is_match.any():
        known = ordered_levels(db, runs["id"].tolist(), by, levels.dropna())
        raise NotFoundError(
            f"No selected run has the {by} {typed!r}.{did_you_mean(typed, known)} There are: {listing(known, 20)}."
        )
    return is_match


def _warn_of_namesakes(sides: pd.DataFrame) -> None:
    """Warn if a side has samples of one name in several studies, as when a sample's runs were uploaded one by one."""
    named = sides.assign(sample=stated_values(sides, "sample")).dropna(subset="sample")
    n_studies = named.groupby(["group", "sample"])["study"].nunique()
    names = sorted({sample for _, sample in n_studies.index[n_studies > 1]})
    if names:
        warn(
            f"Several studies have a sample {listing(names)}, and each counts as another sample. If they are the same, "
            f"this test is wrong: make their studies one with {task('merge_studies')}."
        )


def _warn_of_lower_terms(sides: pd.DataFrame, by: str, levels: list[str]) -> None:
    """Say which samples form the sides, if one has taken in the parts of a tissue or the strains of a species."""
    if by not in ("tissue", "organism"):
        return
    samples = sides.assign(sample=stated_values(sides, "sample").fillna(sides["unit"]))
    for number, typed in enumerate(levels):
        side = samples[samples["group"] == number]
        if side[by].nunique() > 1:
            parts = [f"{level} ({listing(of_level['sample'].unique(), 10)})" for level, of_level in side.groupby(by)]
            warn(f"The side {typed} takes in the terms below it, and has these samples: {'; '.join(parts)}.")
