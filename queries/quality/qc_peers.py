"""Which runs a run is compared with, and how well it agrees with them.

Nothing here reads the order of uploads or the stored alignments, so neither can change a verdict.
"""

import re
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.scan import arrays, as_array
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.quality import verdicts as rules
from ionrepo.science.quality.verdicts import MIN_PEERS

_BATCH_RUNS = 60
# A page and its figure are two requests, and comparing spectra is most of the work of each.
_KEPT: WeakKeyDictionary[Connection, tuple[str, dict[int, np.ndarray]]] = WeakKeyDictionary()


def history(db: Connection) -> pd.DataFrame:
    """All runs, by date and then by name, with a number for each set of runs that may be peers."""
    runs = frame(
        db,
        """SELECT r.id AS run_id, r.name AS run, experiment, instrument, software, acquisition, acquired_at, laboratory,
               o.name AS organism, tissue_id, fraction, n_fragments, coalesce(g.set_id, 0) AS guide_set
           FROM run r JOIN organism o ON o.id = organism_id LEFT JOIN guide_run g ON g.run_id = r.id""",
    )
    runs["natural"] = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in runs["run"].tolist()]
    runs = runs.sort_values(["acquired_at", "experiment", "natural", "run"], ignore_index=True)
    # Files that were uploaded one by one are an experiment each, and make one study together.
    singles = "single runs of " + runs["organism"] + (" from " + runs["laboratory"]).fillna("")
    study = ("experiment " + runs["experiment"]).where(runs["experiment"].duplicated(keep=False), singles)
    # Nothing says that two studies ran on one instrument unless they name it.
    search = runs["software"] + (" " + runs["acquisition"]).where(runs["acquisition"] != "unknown", "")
    runs["series"] = runs["instrument"].fillna(study) + ", " + search

    def alike(*columns: pd.Series) -> np.ndarray:
        return np.unique([pd.factorize(own)[0] for own in columns], axis=1, return_inverse=True)[1].ravel()

    series, sample = runs["series"], (runs["organism"], runs["tissue_id"], runs["fraction"])
    return runs.assign(
        in_instrument=alike(series),
        in_study=alike(series, study),
        in_sample=alike(series, study, *sample),
        in_any_sample=alike(series, *sample),
    )


def peers(runs: pd.DataFrame, shared: str, rows: np.ndarray) -> np.ndarray:
    """The peers of the runs at these places: within a run's own study if that has enough, else on its instrument."""
    near = rules.nearest_peers(runs[f"in_{shared}"].to_numpy(), rows)
    is_few = near[:, MIN_PEERS - 1] < 0
    wider = runs["in_any_sample" if shared == "sample" else "in_instrument"].to_numpy()
    near[is_few] = rules.nearest_peers(wider, rows[is_few])
    return near


def against_peers(db: Connection, runs: pd.DataFrame, rows: np.ndarray, theirs: np.ndarray, keep: bool) -> np.ndarray:
    """The spectra's and p1's agreement, and the scatter of times, of the runs at these places.

    With `keep`, later calls on this connection reuse them for as long as nothing at all is written to the server.
    """
    (snapshot,) = column(db, "SELECT pg_current_snapshot()::text")
    kept_at, kept = _KEPT.get(db, (None, {}))
    found, ids = dict(kept) if kept_at == snapshot else {}, runs["run_id"].to_numpy()
    order = np.argsort(runs["in_study"].to_numpy()[rows], kind="stable")  # a batch then shares its peers
    order = order[~np.isin(ids[rows[order]], list(found))]
    for start in range(0, len(order), _BATCH_RUNS):
        batch = order[start : start + _BATCH_RUNS]
        found.update(zip(ids[rows[batch]].tolist(), _on_panels(db, ids, rows[batch], theirs[batch]), strict=True))
    if keep:
        _KEPT[db] = snapshot, found
    return np.reshape([found[run_id] for run_id in ids[rows].tolist()], (-1, 3))


def _on_panels(db: Connection, ids: np.ndarray, rows: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    involved = np.union1d(rows, theirs[theirs >= 0])
    run_ids, place_of, places = ids[involved], pd.Index(ids[involved]), np.searchsorted(involved, rows)
    is_peer = np.zeros((len(involved), len(involved)), bool)
    is_peer[places] = (theirs[:, :, None] == involved).any(axis=1)

    def panel(name: str) -> tuple[np.ndarray, np.ndarray]:
        query = f"SELECT run_id, unnest({name}) AS item_id FROM run_profile WHERE run_id = ANY(%s::int[])"
        found = arrays(db, "run_id item_id", query, [as_array(ids[rows])])
        items, item = np.unique(found["item_id"], return_inverse=True)
        is_in = np.zeros((len(involved), len(items)), bool)
        is_in[place_of.get_indexer(found["run_id"]), item] = True
        return items, is_in

    (precursors, has_precursor), (groups, has_group) = panel("panel_precursor_ids"), panel("panel_group_ids")
    query = """SELECT group_id, run_id, peptidoform_id, avg(p1) AS p1 FROM peptide_amount
               WHERE group_id = ANY(%s::int[]) AND run_id = ANY(%s::int[]) AND p1 IS NOT NULL GROUP BY 1, 2, 3"""
    group, run, form, p1 = arrays(
        db, "group_id run_id peptidoform_id p1", query, [as_array(groups), as_array(run_ids)]
    ).values()
    run, group = place_of.get_indexer(run), np.searchsorted(groups, group)
    of_p1 = rules.agreement(run, group, form, p1, has_group[run, group], is_peer)

    observed, ion, intensity = _spectra(db, precursors, run_ids)
    run, precursor = place_of.get_indexer(observed["run_id"]), np.searchsorted(precursors, observed["precursor_id"])
    times = np.full(has_precursor.shape, np.nan)
    times[run, precursor] = observed["rt_min"]
    scatter = [
        rules.time_scatter(times[at, has_precursor[at]], times[is_peer[at]][:, has_precursor[at]]) for at in places
    ]
    run, precursor = (own.repeat(observed["n_ions"])[ion != 0] for own in (run, precursor))
    of_spectra = rules.agreement(
        run, precursor, ion[ion != 0], intensity[ion != 0], has_precursor[run, precursor], is_peer
    )
    return np.column_stack([of_spectra[places], of_p1[places], scatter])


def _spectra(
    db: Connection, precursors: np.ndarray, run_ids: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Observations, and their ions and intensities end to end. As one row, which is twice as quick as a COPY."""
    rows, ions, intensities = next(
        db.execute(
            # An array is sent as 20 bytes, and then each item after its length.
            """SELECT string_agg(int4send(precursor_id) || int4send(run_id) || int4send(cardinality(ion_ids))
                       || float8send(coalesce(rt_min, 'NaN')), ''),
                   string_agg(substr(array_send(ion_ids), 21), ''),
                   string_agg(substr(array_send(array_replace(intensities, NULL, 'NaN')), 21), '')
               FROM observation WHERE precursor_id = ANY(%s::int[]) AND run_id + 0 = ANY(%s::int[])""",
            [as_array(precursors), as_array(run_ids)],
            binary=True,
        )
    )
    kinds = {"precursor_id": "i4", "run_id": "i4", "n_ions": "i4", "rt_min": "f8"}
    observed = np.frombuffer(rows or b"", [(name, f">{kind}") for name, kind in kinds.items()])
    return (
        {name: observed[name].astype(kind) for name, kind in kinds.items()},
        np.frombuffer(ions or b"", ">i4,>i2")["f1"].astype(int),
        np.frombuffer(intensities or b"", ">i4,>f4")["f1"].astype(float),
    )
