"""What do the selected runs hold, and how much of it was seen again in other runs?"""

import numpy as np
import pandas as pd

from ionrepo.queries.confidence.protein_counts import protein_counts
from ionrepo.queries.ions.observations import DECOYS, MEASURED, precursor_batches, read_observations
from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.connection.scan import as_array, read_arrow
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.arrays.codes import groups
from ionrepo.science.ions.observations import Observations

_LEVELS = (2, 3, 5, 10)  # numbers of runs
_PROTEINS, _ITEMS = "protein groups", ("peptides", "precursors", "fragments")
_DESCRIBED = {"runs": "id", "experiments": "experiment", "organisms": "organism_id", "tissues": "tissue_id"}
_DESCRIBED["laboratories"] = "laboratory"
_TARGET_KINDS = ("target", "confident", "target beside decoys")


def stats(scan: Scan, run_ids: list[int], map_ions_only: bool) -> pd.DataFrame:
    db, distinct = scan.db, ", ".join(f"count(DISTINCT {name})" for name in _DESCRIBED.values())
    (counts,) = db.execute(f"SELECT {distinct} FROM run WHERE id = ANY(%s)", [run_ids])
    with_decoys = column(db, "SELECT id FROM run WHERE id = ANY(%s) AND has_decoys", [run_ids])
    proteins = protein_counts(db, run_ids)
    # The released rows come first, for scripts that count on their places.
    keys = [(_PROTEINS, "target"), *((item, kind) for item in _ITEMS for kind in ("target", "decoy"))]
    keys += [(item, kind) for item in _ITEMS for kind in _TARGET_KINDS]
    tallies = {key: _tally(np.zeros(0, int)) for key in keys}
    tallies |= {(_PROTEINS, kind): _tally(own) for kind, own in proteins.n_runs.items()}
    for what, source, own_runs in (("targets", MEASURED, run_ids), ("decoys", DECOYS, with_decoys)):
        batches = precursor_batches(db, own_runs, source=source, order="peptidoform_id")
        for found in scan.map(f"Counting {what}", _of_batch, batches, own_runs, source, with_decoys, map_ions_only):
            for key, tally in found.items():
                tallies[key] += tally
    rows = [(item, None, count, *[np.nan] * (1 + len(_LEVELS))) for item, count in zip(_DESCRIBED, counts, strict=True)]
    rows += [(*key, *own[:2], *own[2:] / (own[0] or np.nan)) for key, own in tallies.items()]
    counted = ["n_distinct", "n_observations"]
    table = pd.DataFrame(rows, columns=["item", "kind", *counted, *(f"share_{n}_runs" for n in _LEVELS)])
    table = table.astype(dict.fromkeys(counted, "Int64")).assign(false_share=np.nan, note=None)

    needs_decoys = table["kind"].str.contains("decoy", na=False)
    if not with_decoys:
        table.loc[needs_decoys, counted], table.loc[needs_decoys, "note"] = pd.NA, "not exported"
    elif len(with_decoys) < len(run_ids):
        table.loc[needs_decoys, "note"] = f"in the {len(with_decoys)} of {len(run_ids)} runs that export decoys"
    is_estimate = (table["item"] == _PROTEINS) & (table["kind"] == "confident")
    table.loc[is_estimate, "false_share"] = proteins.false_share
    if n_unknown := tallies[_PROTEINS, "confident"][0] - proteins.n_estimated:
        note = f"No estimate covers {n_unknown:,} confident groups, which have no passing q-value in these runs"
        table.loc[is_estimate, "note"] = note
    return table.astype({"note": "str"})


def map_ions(db: Connection, found: Observations) -> tuple[np.ndarray, np.ndarray]:
    """Which rows have no variable modification, and which of their seen peaks are no loss, y-max or b-max."""
    precursor, firsts = groups(found["precursor_id"])
    query = """SELECT NOT has_variable_modification AS is_plain, length(sequence) AS length FROM named_precursor
               WHERE precursor_id = ANY(%s::int[]) ORDER BY precursor_id"""
    peptides = read_arrow(db, query, [as_array(found["precursor_id"][firsts])])
    is_plain, length = (own.to_numpy()[precursor] for own in peptides.columns)
    ids, ordinals = read_arrow(db, "SELECT id, ordinal FROM ion WHERE loss IS NULL").columns
    ordinal = np.full(2**15, np.inf)
    ordinal[ids.to_numpy()] = ordinals.to_numpy()
    row = found.row_of_peak
    return is_plain, found.is_seen & is_plain[row] & (ordinal[found.peaks["ion_id"]] < length[row])


def _of_batch(
    db: Connection, ids: np.ndarray, run_ids: list[int], source: str, with_decoys: list[int], map_ions_only: bool
) -> dict[tuple[str, str], np.ndarray]:
    """The tally of each item and kind."""
    found = read_observations(db, ids, run_ids, *["is_confident"] * (source != DECOYS), source=source)
    is_counted, is_seen = map_ions(db, found) if map_ions_only else (np.ones(len(found.n_peaks), bool), found.is_seen)
    kinds = {"decoy": is_counted}
    if source != DECOYS:
        masks = (True, found["is_confident"], np.isin(found["run_id"], with_decoys))
        kinds = {kind: is_counted & own for kind, own in zip(_TARGET_KINDS, masks, strict=True)}
    query = "SELECT peptidoform_id FROM precursor WHERE id = ANY(%s::int[]) ORDER BY id"
    precursor, row = groups(found["precursor_id"])[0], found.row_of_peak[is_seen]
    peptide = groups(read_arrow(db, query, [as_array(ids)])[0].to_numpy())[0][precursor]
    in_run, firsts = groups(peptide, found["run_id"])
    fragment = groups(precursor[row], found.peaks["ion_id"][is_seen])[0]
    tallies: dict[tuple[str, str], np.ndarray] = {}
    for kind, own in kinds.items():
        seen = (peptide[firsts][np.bincount(in_run, own) > 0], precursor[own], fragment[own[row]])
        tallies |= {(item, kind): _tally(np.bincount(codes)) for item, codes in zip(_ITEMS, seen, strict=True)}
    return tallies


def _tally(n_runs: np.ndarray) -> np.ndarray:
    """How many items were seen, their observations, and how many reach each of `_LEVELS`."""
    return np.array([np.count_nonzero(n_runs), n_runs.sum(), *((n_runs >= level).sum() for level in _LEVELS)])
