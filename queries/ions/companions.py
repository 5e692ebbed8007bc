"""Which proteins are consistently present with a target?

A companion is in more than half of the target's runs, fills a map with proteotypic peptides, and shares no peptide with
the target. Companions are ranked

1. by how many of the target's runs have them,
2. then by how few other runs do,
3. then by how steady their ratio to the target is,
4. and last by their amount.
"""

import math
from typing import NamedTuple

import numpy as np

from ionrepo.queries.ions.map_rules import MapOptions, protein_ions
from ionrepo.queries.selection.lookup import Protein
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.bulk_reading import read_numpy
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.ions.ion_maps import Candidate

MOST_TRIED = 200  # groups, from the top of a target's ranking
_MOST_RUNS = 1000  # beyond that, an even sample of the runs ranks the groups as well
_SPREAD_DIGITS = 9  # spreads that agree so far are equal, whatever the order of their sums

# Contaminants and spiked standards are present because they were added.
_CONTAMINANTS_AND_STANDARDS = """
    SELECT set_id FROM protein_set_member WHERE protein_id IN (
        SELECT protein_id FROM contaminant
        UNION SELECT protein.id FROM protein JOIN run ON accession = settings #>> '{standard,accession}'
        WHERE run.id = ANY(%s))"""


class Companion(NamedTuple):
    """A protein that comes with a target."""

    protein: Protein
    chosen: list[Candidate]  # its ion map
    co_occurrence: float  # the share of the target's runs that have it


class _GroupMap(NamedTuple):
    protein: Protein
    chosen: list[Candidate]  # from its proteotypic peptides
    sequences: set[str]  # of all its peptides that have fragments


class Companions:
    """Reads the runs' amounts once, and then answers for any number of targets."""

    def __init__(self, db: Connection, run_ids: list[int], options: MapOptions) -> None:
        self._db = db
        self._run_ids = run_ids
        self._options = options
        self._maps: dict[int, _GroupMap] = {}
        sampled_run_ids = run_ids[:: math.ceil(len(run_ids) / _MOST_RUNS)]
        self._group_ids, self._amounts = _amount_matrix(db, sampled_run_ids)
        # These two are runs x groups, as the amounts are.
        self._log_amounts = np.log(np.where(self._amounts > 0, self._amounts, 1))
        self._is_seen = (self._amounts > 0).astype(np.float32)
        # These two have a value for each group.
        self._n_runs = self._is_seen.sum(axis=0)
        unfit_group_ids = column(db, _CONTAMINANTS_AND_STANDARDS, [Selection.visible_run_ids(db)])
        self._can_be_companion = ~np.isin(self._group_ids, unfit_group_ids)

    def of(self, target: Protein, target_sequences: set[str]) -> list[Companion]:
        """Return a target's companions, best first. None has any of its peptides, so none is an isoform of it."""
        companions = []
        for group_id, co_occurrence in self.ranked(target):
            group = self._map_of(group_id)
            if self._options.is_full(group.chosen) and target_sequences.isdisjoint(group.sequences):
                companions.append(Companion(protein=group.protein, chosen=group.chosen, co_occurrence=co_occurrence))
                if len(companions) == self._options.companions:
                    break
        return companions

    def ranked(self, target: Protein, most: int = MOST_TRIED) -> list[tuple[int, float]]:
        """Return the ids of the `most` best groups, each with the share of the target's runs that have it."""
        is_target = np.isin(self._group_ids, target.group_ids)
        target_amounts = self._amounts[:, is_target].sum(axis=1)
        target_runs = np.flatnonzero(target_amounts)
        n_together = (target_amounts > 0).astype(np.float32) @ self._is_seen
        groups = np.flatnonzero(self._can_be_companion & ~is_target & (2 * n_together > len(target_runs)))

        # One number holds the first two criteria: a run with the target outweighs all runs without it.
        presence = n_together[groups].astype(float) * (len(target_amounts) + 1) - self._n_runs[groups]
        # Each further criterion costs more, so it is computed only for groups that can still be among the best.
        is_contender = _among_lowest(-presence, most)
        groups = groups[is_contender]
        presence = presence[is_contender]

        cells = target_runs[:, None] * len(self._group_ids) + groups  # places in the flattened matrices
        spread = self._log_ratio_sds(cells, target_amounts[target_runs], n_together[groups])
        is_safe = presence > presence.min(initial=np.inf)  # only the groups that tie for last can still drop out
        finalists = np.flatnonzero(_among_lowest(np.where(is_safe, -1, spread), most))

        total_amounts = self._amounts.take(cells[:, finalists]).sum(axis=0)
        order = finalists[np.lexsort((-total_amounts, spread[finalists], -presence[finalists]))]
        best = groups[order[:most]]
        return [(int(self._group_ids[group]), int(n_together[group]) / len(target_runs)) for group in best]

    def _log_ratio_sds(self, cells: np.ndarray, target_amounts: np.ndarray, n_together: np.ndarray) -> np.ndarray:
        """Return each group's SD of ln(its amount / the target's), over the runs that have both.

        `cells` is the target's runs x the groups, and holds places in the flattened matrices.
        """
        is_seen = self._is_seen.take(cells)
        log_ratios = (self._log_amounts.take(cells) - np.log(target_amounts[:, None])) * is_seen
        log_ratios -= log_ratios.sum(axis=0) / n_together * is_seen
        sums_of_squares = np.einsum("rg,rg->g", log_ratios, log_ratios)
        return np.sqrt(sums_of_squares / n_together).round(_SPREAD_DIGITS)

    def _map_of(self, group_id: int) -> _GroupMap:
        if group_id not in self._maps:
            (name,) = column(self._db, "SELECT name FROM protein_set WHERE id = %s", [group_id])
            protein = Protein(name, [group_id])
            ions = protein_ions(self._db, protein, self._run_ids, self._options)
            self._maps[group_id] = _GroupMap(
                protein=protein,
                chosen=self._options.choose([ion for ion in ions if ion.is_proteotypic]),
                sequences={ion.sequence for ion in ions},
            )
        return self._maps[group_id]


def _amount_matrix(db: Connection, run_ids: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the ids of the confident groups with a proteotypic peptide, and their molar fractions as runs x groups."""
    amounts = read_numpy(
        db,
        "group_id run_id molar_fraction",
        "SELECT * FROM confident_amount WHERE run_id = ANY(%s) AND n_proteotypic > 0",
        [run_ids],
    )
    group_ids, group_of_row = np.unique(amounts["group_id"], return_inverse=True)
    seen_run_ids, run_of_row = np.unique(amounts["run_id"], return_inverse=True)
    n_groups = len(group_ids)
    n_runs = len(seen_run_ids)
    sums = np.bincount(run_of_row * n_groups + group_of_row, amounts["molar_fraction"], n_runs * n_groups)
    return group_ids, sums.reshape(n_runs, n_groups)


def _among_lowest(values: np.ndarray, count: int) -> np.ndarray:
    """Return which values are among the `count` lowest, ties included."""
    limit = np.sort(values)[count - 1] if len(values) > count else np.inf
    return values <= limit
