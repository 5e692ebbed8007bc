"""One protein across runs, although each run has groups of its own: {A, B} in one may be {A} in the next."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.arrays.codes import as_lists, encode, equals_previous, groups


def lead_accessions(names: pa.Array, n_runs: np.ndarray) -> pa.Array:
    """Each group's member that most runs have, in whichever group. Within a run, no two groups have the same."""
    group, member, accessions = _members(names)
    order = np.lexsort((member, -np.bincount(member, n_runs[group])[member], group))
    return accessions.take(member[order][~equals_previous(group[order])])


def common_names(names: pa.Array, n_runs: np.ndarray) -> pa.Array:
    """For each of these distinct groups, the members that all groups with its lead have."""
    lead, leads = encode(lead_accessions(names, n_runs))
    group, member, accessions = _members(names)
    pair, first = groups(lead[group], member)
    first = first[np.bincount(pair) == np.bincount(lead)[lead[group[first]]]]
    return pc.binary_join(as_lists(lead[group[first]], accessions.take(member[first]), len(leads)), ";").take(lead)


def _members(names: pa.Array) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    members = pc.split_pattern(names, ";")
    return pc.list_parent_indices(members).to_numpy(), *encode(members.flatten())
