"""Which proteins are consistently present with a target?"""

from collections.abc import Iterator

import numpy as np

from ionrepo.queries.arrays import arrays
from ionrepo.queries.lookup import Protein
from ionrepo.queries.map_rules import MapOptions, protein_ions
from ionrepo.schema.session import Connection, column
from ionrepo.science.ion_maps import Candidate

_MOST_TRIED = 200
_MOST_RUNS = 1000  # beyond that, an even sample of the runs ranks them as well


class Companions:
    """Reads the runs' amounts once, and then answers for any number of targets."""

    def __init__(self, db: Connection, run_ids: list[int], options: MapOptions) -> None:
        self._db, self._run_ids, self._options = db, run_ids, options
        self._maps: dict[int, tuple[Protein, list[Candidate], set[str]]] = {}
        found = arrays(
            db,
            "group_id run_id molar_fraction",
            "SELECT * FROM protein_amount WHERE run_id = ANY(%s) AND n_proteotypic > 0",
            [run_ids[:: -(-len(run_ids) // _MOST_RUNS)]],
        )
        self._group_ids, row = np.unique(found["group_id"], return_inverse=True)
        runs, place = np.unique(found["run_id"], return_inverse=True)
        shape = (len(self._group_ids), len(runs))
        self._amounts = np.bincount(row * shape[1] + place, found["molar_fraction"], shape[0] * shape[1]).reshape(shape)
        self._is_seen = (self._amounts > 0).astype(np.float32)
        self._n_runs = self._is_seen.sum(axis=1)
        # A spiked standard is present because it was added.
        barred = column(
            db,
            """SELECT set_id FROM protein_set_member WHERE protein_id IN (
                   SELECT protein_id FROM contaminant
                   UNION SELECT p.id FROM protein p JOIN run ON accession = settings #>> '{standard,accession}')""",
        )
        self._is_allowed = ~np.isin(self._group_ids, barred)

    def of(self, target: Protein, own_sequences: set[str]) -> list[tuple[Protein, list[Candidate], float]]:
        """Each with its map and the share of the target's runs that have it. None is an isoform of the target."""
        found = []
        for group_id, share in self._ranked(target):
            protein, chosen, sequences = self._map(group_id)
            if self._options.is_full(chosen) and own_sequences.isdisjoint(sequences):
                found.append((protein, chosen, share))
                if len(found) == self._options.companions:
                    break
        return found

    def _ranked(self, target: Protein) -> Iterator[tuple[int, float]]:
        """In most of the target's runs, then in the fewest others, then at the steadiest ratio to it."""
        is_target = np.isin(self._group_ids, target.group_ids)
        own = self._amounts[is_target].sum(axis=0)
        has_target = own > 0
        together = self._is_seen @ has_target.astype(np.float32)
        rows = np.flatnonzero(self._is_allowed & ~is_target & (2 * together > has_target.sum()))
        merit = together[rows].astype(float) * (len(own) + 1) - self._n_runs[rows]
        if len(rows) > _MOST_TRIED:
            is_close = merit >= np.sort(merit)[-_MOST_TRIED]
            rows, merit = rows[is_close], merit[is_close]
        amounts = self._amounts[np.ix_(rows, has_target)]
        logs = np.ma.masked_array(np.log(np.maximum(amounts, 1e-300) / own[has_target]), amounts == 0)
        order = np.lexsort((-amounts.sum(axis=1), logs.std(axis=1).filled(np.inf).round(9), -merit))
        for row in rows[order[:_MOST_TRIED]]:
            yield int(self._group_ids[row]), int(together[row]) / int(has_target.sum())

    def _map(self, group_id: int) -> tuple[Protein, list[Candidate], set[str]]:
        if group_id not in self._maps:
            (name,) = column(self._db, "SELECT name FROM protein_set WHERE id = %s", [group_id])
            protein = Protein(name, [group_id])
            ions = protein_ions(self._db, protein, self._run_ids, self._options)
            chosen = self._options.choose([ion for ion in ions if ion.is_proteotypic])
            self._maps[group_id] = protein, chosen, {ion.sequence for ion in ions}
        return self._maps[group_id]
