"""Which proteins are consistently present with a target?"""

import numpy as np

from ionrepo.queries.ions.map_rules import MapOptions, protein_ions
from ionrepo.queries.selection.lookup import Protein
from ionrepo.schema.connection.scan import arrays
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.ions.ion_maps import Candidate

MOST_TRIED = 200
_MOST_RUNS = 1000  # beyond that, an even sample of the runs ranks them as well


class Companions:
    """Reads the runs' amounts once, and then answers for any number of targets."""

    def __init__(self, db: Connection, run_ids: list[int], options: MapOptions) -> None:
        self._db, self._run_ids, self._options = db, run_ids, options
        self._maps: dict[int, tuple[Protein, list[Candidate], set[str]]] = {}
        found = arrays(
            db,
            "group_id run_id molar_fraction",
            "SELECT * FROM confident_amount WHERE run_id = ANY(%s) AND n_proteotypic > 0",
            [run_ids[:: -(-len(run_ids) // _MOST_RUNS)]],
        )
        self._group_ids, row = np.unique(found["group_id"], return_inverse=True)
        runs, place = np.unique(found["run_id"], return_inverse=True)
        shape = (len(self._group_ids), len(runs))
        amounts = np.bincount(place * shape[0] + row, found["molar_fraction"], shape[0] * shape[1])
        self._amounts = amounts.reshape(shape[::-1])  # runs x groups
        self._logs = np.log(np.where(self._amounts > 0, self._amounts, 1))
        self._is_seen = (self._amounts > 0).astype(np.float32)
        self._n_runs = self._is_seen.sum(axis=0)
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
        for group_id, share in self.ranked(target):
            protein, chosen, sequences = self._map(group_id)
            if self._options.is_full(chosen) and own_sequences.isdisjoint(sequences):
                found.append((protein, chosen, share))
                if len(found) == self._options.companions:
                    break
        return found

    def ranked(self, target: Protein, most: int = MOST_TRIED) -> list[tuple[int, float]]:
        """Groups with shares: in most of the target's runs, then in the fewest others, then steadiest in ratio."""
        is_target = np.isin(self._group_ids, target.group_ids)
        own = self._amounts[:, is_target].sum(axis=1)
        runs = np.flatnonzero(own)
        together = (own > 0).astype(np.float32) @ self._is_seen
        rows = np.flatnonzero(self._is_allowed & ~is_target & (2 * together > len(runs)))
        merit = together[rows].astype(float) * (len(own) + 1) - self._n_runs[rows]
        is_close = _among_lowest(-merit, most)
        rows, merit = rows[is_close], merit[is_close]
        cells = runs[:, None] * len(self._group_ids) + rows
        is_seen, n_runs = self._is_seen.take(cells), together[rows]
        ratios = (self._logs.take(cells) - np.log(own[runs, None])) * is_seen
        ratios -= ratios.sum(axis=0) / n_runs * is_seen
        spread = np.sqrt(np.einsum("rg,rg->g", ratios, ratios) / n_runs).round(9)
        close = np.flatnonzero(_among_lowest(np.where(merit > merit.min(initial=np.inf), -1, spread), most))
        order = close[np.lexsort((-self._amounts.take(cells[:, close]).sum(axis=0), spread[close], -merit[close]))]
        return [(int(self._group_ids[row]), int(together[row]) / len(runs)) for row in rows[order[:most]]]

    def _map(self, group_id: int) -> tuple[Protein, list[Candidate], set[str]]:
        if group_id not in self._maps:
            (name,) = column(self._db, "SELECT name FROM protein_set WHERE id = %s", [group_id])
            protein = Protein(name, [group_id])
            ions = protein_ions(self._db, protein, self._run_ids, self._options)
            chosen = self._options.choose([ion for ion in ions if ion.is_proteotypic])
            self._maps[group_id] = protein, chosen, {ion.sequence for ion in ions}
        return self._maps[group_id]


def _among_lowest(values: np.ndarray, count: int) -> np.ndarray:
    """Which are among the `count` lowest, ties included."""
    return values <= (np.sort(values)[count - 1] if len(values) > count else np.inf)
