"""What do the selected runs hold, and how much of it was seen again in other runs?"""

import numpy as np
import pandas as pd

from ionrepo.queries.observations import DECOYS, MEASURED, as_array, precursor_batches, read_observations
from ionrepo.schema.connections import Scan
from ionrepo.schema.scan import read_arrow
from ionrepo.schema.session import Connection, column
from ionrepo.science.codes import distinct_pairs, groups

_LEVELS = (2, 3, 5, 10)  # numbers of runs
_ITEMS = ("peptides", "precursors", "fragments")
_DESCRIBED = {"runs": "id", "experiments": "experiment", "organisms": "organism_id", "tissues": "tissue_id"}
_DESCRIBED["laboratories"] = "laboratory"


def stats(scan: Scan, run_ids: list[int]) -> pd.DataFrame:
    db, distinct = scan.db, ", ".join(f"count(DISTINCT {name})" for name in _DESCRIBED.values())
    (counts,) = db.execute(f"SELECT {distinct} FROM run WHERE id = ANY(%s)", [run_ids])
    n_runs = "SELECT count(DISTINCT run_id) FROM protein_amount WHERE run_id = ANY(%s) GROUP BY group_id"
    tallies = {("protein groups", "target"): _tally(np.array(column(db, n_runs, [run_ids]), int))}
    tallies |= {(item, kind): _tally(np.zeros(0, int)) for item in _ITEMS for kind in ("target", "decoy")}
    for kind, source in (("target", MEASURED), ("decoy", DECOYS)):
        batches = precursor_batches(db, run_ids, source=source, order="peptidoform_id")
        for found in scan.map(f"Counting {kind}s", _of_batch, batches, run_ids, source):
            for item, tally in zip(_ITEMS, found, strict=True):
                tallies[item, kind] += tally
    rows: list[tuple] = [
        (item, None, count, None, *[np.nan] * len(_LEVELS)) for item, count in zip(_DESCRIBED, counts, strict=True)
    ]
    rows += [(*key, *own[:2], *own[2:] / (own[0] or np.nan)) for key, own in tallies.items()]
    columns = ["item", "kind", "n_distinct", "n_observations", *(f"share_{n}_runs" for n in _LEVELS)]
    return pd.DataFrame(rows, columns=columns).astype({"n_observations": "Int64"})


def _of_batch(db: Connection, precursor_ids: np.ndarray, run_ids: list[int], source: str) -> list[np.ndarray]:
    """The tally of each of `_ITEMS`."""
    found = read_observations(db, precursor_ids, run_ids, source=source)
    query = "SELECT peptidoform_id FROM precursor WHERE id = ANY(%s::int[]) ORDER BY id"
    precursor = groups(found["precursor_id"])[0]
    peptide = groups(read_arrow(db, query, [as_array(precursor_ids)])[0].to_numpy())[0][precursor]
    fragment = groups(precursor[found.row_of_peak[found.is_seen]], found.peaks["ion_id"][found.is_seen])[0]
    return [_tally(np.bincount(own)) for own in (distinct_pairs(peptide, found["run_id"])[0], precursor, fragment)]


def _tally(n_runs: np.ndarray) -> np.ndarray:
    """How many items there are, their observations, and how many reach each of `_LEVELS`."""
    return np.array([len(n_runs), n_runs.sum(), *((n_runs >= level).sum() for level in _LEVELS)])
