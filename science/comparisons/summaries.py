"""From precursors to the level of what they measure, in each compared run. The method is ionrepo's own.

An *owner* is a protein, a peptide or a site. Its precursors may have ranks, of which the lowest is the best.

1. A precursor *links* if it was seen in at least two of the compared groups. An owner uses its linking precursors of
   the best rank that has any. Without any, it uses all of its best rank, and has levels but no difference.
2. Runs that no chain of common precursors connects cannot be compared. Only the largest connected part is kept.
3. The precursors' responses are learned from these runs alone, and the levels fitted, as for profile amounts.

Matrices hold log2 intensities, with a row per precursor and a column per run. NaN is what was not seen.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph

from ionrepo.science.amounts.profiles import fit_levels, learn_responses
from ionrepo.science.arrays.codes import group_minima, groups, n_codes
from ionrepo.science.arrays.means import known_means
from ionrepo.science.comparisons.linear_models import GROUP_A, GROUP_B

_LN_2 = np.log(2)
_VALUES_IN_A_PART = 300_000
_THREADS = 2
_LONE_VARIANCE = 0.04  # of the natural logarithm of a precursor that only one run has


class Membership(NamedTuple):
    """Which precursors measure which owners, with an entry per pair. The pairs are sorted by owner."""

    owner: np.ndarray
    precursor: np.ndarray  # a row of the matrix
    rank: np.ndarray

    def take(self, which: np.ndarray) -> "Membership":
        """Return some of the pairs."""
        return Membership(*(values[which] for values in self))


@dataclass(frozen=True)
class Summaries:
    """The owners' levels, with a row or an entry for each."""

    logs: np.ndarray  # owners x runs
    evidence: np.ndarray  # the logarithm of the levels' usual squared standard error
    is_linked: np.ndarray  # whether groups A and B are connected, if both have it
    rank: np.ndarray  # of the precursors that it uses; NaN if none was seen
    used: Membership


def summarize(logs: np.ndarray, members: Membership, group: np.ndarray, n_owners: int) -> Summaries:
    """Return each owner's level in each run. `group` has a number for each run."""
    is_seen = ~np.isnan(logs)
    n_groups_seen = sum(is_seen[:, group == number].any(axis=1).astype(int) for number in np.unique(group))
    members = members.take(is_seen.any(axis=1)[members.precursor])
    is_linking = np.asarray(n_groups_seen)[members.precursor] > 1
    preference = members.rank + ~is_linking * n_codes(members.rank)
    used = members.take(preference == group_minima(members.owner, preference, n_owners)[members.owner])

    levels = np.full((n_owners, len(group)), np.nan)
    errors = levels.copy()
    is_linked = np.zeros(n_owners, bool)

    def fill(part: Membership) -> None:
        owners, owner = np.unique(part.owner, return_inverse=True)
        values, is_linked[owners] = _largest_linked_parts(logs[part.precursor], owner, group)
        levels[owners], errors[owners] = _fit(values, owner)

    # An owner stays whole, in the part of its first precursor.
    part_of_pair = np.searchsorted(used.owner, used.owner) * len(group) // _VALUES_IN_A_PART
    with ThreadPoolExecutor(_THREADS) as threads:
        list(threads.map(fill, (used.take(part_of_pair == number) for number in np.unique(part_of_pair))))
    return Summaries(
        logs=levels,
        evidence=np.log(known_means(errors**2, axis=1)),
        is_linked=is_linked,
        rank=group_minima(used.owner, used.rank, n_owners),
        used=used,
    )


def _largest_linked_parts(logs: np.ndarray, owner: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix without the values outside each owner's largest part that has A and B, and who has one."""
    n_precursors, n_runs = logs.shape
    precursor, run = np.nonzero(~np.isnan(logs))
    # The graph's nodes are the precursors, and then each owner's runs.
    n_nodes = n_precursors + n_codes(owner) * n_runs
    edges = (precursor, n_precursors + owner[precursor] * n_runs + run)
    graph = coo_array((np.ones(len(run), bool), edges), shape=(n_nodes, n_nodes))
    n_parts, part_of_node = csgraph.connected_components(graph, directed=False)
    part = part_of_node[:n_precursors]

    n_values = np.bincount(part[precursor], minlength=n_parts)
    for side in (GROUP_A, GROUP_B):
        n_values *= np.bincount(part[precursor], group[run] == side, n_parts) > 0
    largest_first = np.lexsort((-n_values[part], owner))
    largest = part[largest_first[np.searchsorted(owner, np.arange(n_codes(owner)))]]
    is_linked = n_values[largest] > 0
    is_cut_off = is_linked[owner] & (part != largest[owner])
    return np.where(is_cut_off[:, None], np.nan, logs), is_linked


def _fit(logs: np.ndarray, owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the levels and their standard errors, as owners x runs."""
    shape = (n_codes(owner), logs.shape[1])
    row, run = np.nonzero(~np.isnan(logs))
    log_intensity = logs[row, run] * _LN_2
    cell = owner[row] * shape[1] + run
    # Learning wants the cells and the precursors numbered without gaps.
    filled_cell = np.cumsum(np.bincount(cell) > 0)[cell] - 1
    precursor, _ = groups(row)
    learned = learn_responses(owner[row], filled_cell, precursor, log_intensity, np.zeros(len(row), bool))

    has_response = ~np.isnan(learned.log_response[precursor])
    is_used = has_response | (np.bincount(owner[row], has_response) == 0)[owner[row]]
    fitted = fit_levels(
        cell[is_used],
        log_intensity[is_used],
        np.nan_to_num(learned.log_response)[precursor[is_used]],
        np.nan_to_num(learned.variance, nan=_LONE_VARIANCE)[precursor[is_used]],
        n_cells=shape[0] * shape[1],
    )
    return fitted.level.reshape(shape) / _LN_2, fitted.standard_error.reshape(shape) / _LN_2
