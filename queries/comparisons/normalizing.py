"""Normalizing the runs of a comparison: on all proteins, on those that the user named, or not at all."""

import re

import numpy as np
import pandas as pd

from ionrepo.queries.comparisons.design import Samples
from ionrepo.queries.comparisons.options import ComparisonOptions
from ionrepo.queries.results.frames import frame_from_sql_file
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn
from ionrepo.schema.runtime.messages import option
from ionrepo.science.comparisons.linear_models import GROUP_A, GROUP_B
from ionrepo.science.comparisons.normalization import offsets_within_blocks, sample_offsets

_FEWEST_TO_NORMALIZE = 20  # proteins; with fewer, normalization gets a warning
_LARGE_FOLD = 2.5  # a shift between the sides that loading alone seldom explains


def member_names(db: Connection, proteins: pd.DataFrame) -> pd.DataFrame:
    """Return `protein`, a position in the table, and `folded` for each accession, entry name and gene in its groups."""
    names = frame_from_sql_file(db, "comparisons/member_names", groups=proteins["protein_group"].tolist())
    return names.assign(protein=pd.Index(proteins["protein_group"]).get_indexer(names["protein_group"]))


def are_background(db: Connection, proteins: pd.DataFrame, typed: list[str]) -> np.ndarray:
    """Return whether each protein is one of the typed ones, in which * stands for any text. Without any, all are."""
    if not typed:
        return np.ones(len(proteins), bool)
    names = member_names(db, proteins)
    found = {}
    for name in typed:
        members = name.strip().casefold().split(";")
        if "*" in name:
            is_match = names["folded"].str.fullmatch(".*".join(map(re.escape, members[0].split("*"))))
        else:
            is_match = names["folded"].isin(members)
        found[name] = names["protein"][is_match]
    unknown = [name for name, positions in found.items() if positions.empty]
    if len(unknown) == len(found):
        raise NotFoundError(f"The compared runs have none of the background proteins: {listing(unknown)}.")
    if unknown:
        warn(f"The compared runs lack these background proteins: {listing(unknown)}.")
    return np.isin(np.arange(len(proteins)), pd.concat(found.values()))


def run_offsets(logs: np.ndarray, samples: Samples, options: ComparisonOptions) -> np.ndarray:
    """Return what to subtract from each column's log2 amounts. `logs` has the proteins taken to be unchanged."""
    columns = samples.columns
    group = columns["group"].to_numpy()
    if not options.normalize or not {GROUP_A, GROUP_B} <= set(group):  # only one side may have this channel
        return np.zeros(len(group))
    is_seen = ~np.isnan(logs)
    if options.background and not is_seen.any(axis=0).all():
        raise InputError(
            "These runs have no background protein that both sides have, so they cannot be normalized: "
            f"{listing(columns['unit'][~is_seen.any(axis=0)].unique())}. Name more proteins, or leave the runs out."
        )
    offsets = sample_offsets(logs, group, reference=GROUP_B)
    if samples.blocks:
        offsets += offsets_within_blocks(samples.means(logs - offsets), samples.design)[samples.sample_of_column]
    if not options.background:
        n_common = int((is_seen[:, group == GROUP_A].any(axis=1) & is_seen[:, group == GROUP_B].any(axis=1)).sum())
        _warn_of_doubts(offsets, group, n_common, options)
    return offsets


def _warn_of_doubts(offsets: np.ndarray, group: np.ndarray, n_common: int, options: ComparisonOptions) -> None:
    remedy = f"name unchanged proteins with {option('background')}, or omit it with {option('normalize', False)}"
    if 0 < n_common < _FEWEST_TO_NORMALIZE:
        warn(
            f"Normalization rests on {n_common} protein(s), and takes most of them as unchanged. "
            f"If they are not, {remedy}."
        )
    for number in np.unique(group):
        shift = offsets[group == number].mean() - offsets[group == GROUP_B].mean()
        if abs(shift) > np.log2(_LARGE_FOLD):
            warn(
                f"Most proteins are {2 ** abs(shift):.1f} times {'higher' if shift > 0 else 'lower'} in "
                f"{options.groups[number]} than in {options.b}, and normalization has removed that. If it is real, "
                f"as in a pull-down, {remedy}."
            )
