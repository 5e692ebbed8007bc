"""Following one protein across runs, although each run has groups of its own: {A, B} in one may be {A} in the next.

The method is ionrepo's own. A group's name is its members' accessions, joined by semicolons.

1. A group's *lead* is the member that most runs have, in whichever group; of equals, the first accession.
2. Groups with the same lead are one protein, which is named by the members that all of them have.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.arrays.codes import as_lists, encode, equals_previous, groups


class Members(NamedTuple):
    """The accessions that some group names list."""

    row: np.ndarray  # per listed accession: the position of the name that lists it
    accession: np.ndarray  # per listed accession: its position in `accessions`
    accessions: pa.Array  # distinct and sorted


def split_members(names: pa.Array) -> Members:
    """Return the accessions that these names join by semicolons. A null name lists none."""
    lists = pc.split_pattern(names, ";")
    accession, accessions = encode(lists.flatten())
    return Members(row=pc.list_parent_indices(lists).to_numpy(), accession=accession, accessions=accessions)


def lead_accessions(names: pa.Array, n_runs: np.ndarray) -> pa.Array:
    """Return the lead of each of these groups, given how many runs have each (step 1).

    Within a run, no two groups have the same lead.
    """
    members = split_members(names)
    n_runs_of_member = np.bincount(members.accession, n_runs[members.row])[members.accession]
    ranked = np.lexsort((members.accession, -n_runs_of_member, members.row))
    is_lead = ~equals_previous(members.row[ranked])
    return members.accessions.take(members.accession[ranked][is_lead])


def common_names(names: pa.Array, n_runs: np.ndarray) -> pa.Array:
    """Return for each of these distinct groups the name made of the members that all groups with its lead have."""
    lead_of_group, leads = encode(lead_accessions(names, n_runs))
    members = split_members(names)
    lead_of_member = lead_of_group[members.row]
    pair, first_of_pair = groups(lead_of_member, members.accession)
    n_groups_with_pair = np.bincount(pair)
    n_groups_with_lead = np.bincount(lead_of_group)[lead_of_member[first_of_pair]]
    common = first_of_pair[n_groups_with_pair == n_groups_with_lead]
    common_accessions = members.accessions.take(members.accession[common])
    name_of_lead = pc.binary_join(as_lists(lead_of_member[common], common_accessions, len(leads)), ";")
    return name_of_lead.take(lead_of_group)
