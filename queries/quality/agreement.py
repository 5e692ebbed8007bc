"""How well runs agree with others in their spectra, their p1 values and their retention times.

A run is measured on its panel, a fixed sample of its precursors and proteins, against its witnesses: its guide runs if
it has some, and otherwise its peers.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ionrepo.queries.quality.history import NO_PEER, guide_groups_of, peers_of
from ionrepo.schema.connection.bulk_reading import read_numpy, sql_array_text
from ionrepo.schema.connection.session import Connection, column, sql_file
from ionrepo.science.quality.peers import MOST_PEERS, agreement, time_scatter

# The metrics that are measured here, each with the column that must be above 0 for it to apply to a run.
RELATIVE_METRICS = {"spectrum_agreement": "n_fragments", "p1_agreement": "n_proteins", "rt_scatter": "rt_median_min"}
_BATCH_RUNS = 60
# The binary layouts of `sql/packed_spectra.sql`. In an array, each item follows its length.
_PACKED_OBSERVATION = np.dtype([("precursor_id", ">i4"), ("run_id", ">i4"), ("n_ions", ">i4"), ("rt_min", ">f8")])
_PACKED_ION_ID = np.dtype([("length", ">i4"), ("value", ">i2")])
_PACKED_INTENSITY = np.dtype([("length", ">i4"), ("value", ">f4")])


class _Cached(NamedTuple):
    state: tuple[str, bytes]  # the snapshot and the history's runs, as the next asker may see other peers
    metrics_of_run: dict[int, np.ndarray]  # by run_id


# A page and its figure are two requests, and comparing spectra is most of the work of each.
_CACHE: WeakKeyDictionary[Connection, _Cached] = WeakKeyDictionary()


class _Batch(NamedTuple):
    """Some runs that are measured together. They and their witnesses are numbered by their order in `run_ids`."""

    run_ids: pd.Index
    measured: np.ndarray  # the numbers of the runs that are measured
    is_witness: np.ndarray  # runs x runs: whether the second is a witness of the first


class _Panels(NamedTuple):
    item_ids: np.ndarray  # the precursors or protein groups in any measured run's panel, in rising order
    has_item: np.ndarray  # runs x items


class _Spectra(NamedTuple):
    """Observations of the panels' precursors. The first four have an item each, and the last two an item per peak."""

    run: np.ndarray  # its number in the batch
    precursor: np.ndarray  # its number in the panels
    rt_min: np.ndarray
    n_peaks: np.ndarray
    ion_id: np.ndarray  # 0 for an unnamed peak
    intensity: np.ndarray


def relative_metrics(db: Connection, history: pd.DataFrame, positions: np.ndarray, *, cache: bool) -> pd.DataFrame:
    """Return the `RELATIVE_METRICS` of the runs at these positions, indexed by them.

    With `cache`, later calls on this connection reuse them for as long as nothing at all is written to the server.
    """
    (snapshot,) = column(db, "SELECT pg_current_snapshot()::text")
    all_run_ids = history["run_id"].to_numpy()
    state = (snapshot, all_run_ids.tobytes())
    cached = _CACHE.get(db)
    metrics_of_run = dict(cached.metrics_of_run) if cached and cached.state == state else {}

    run_ids = all_run_ids[positions]
    witnesses = _witnesses(history, positions)
    by_study = np.argsort(history["in_study"].to_numpy()[positions], kind="stable")  # a batch then shares its witnesses
    pending = by_study[~np.isin(run_ids[by_study], list(metrics_of_run))]
    for start in range(0, len(pending), _BATCH_RUNS):
        rows = pending[start : start + _BATCH_RUNS]
        metrics = _measure_batch(db, _as_batch(all_run_ids, positions[rows], witnesses[rows]))
        metrics_of_run.update(zip(run_ids[rows].tolist(), metrics, strict=True))

    if cache:
        _CACHE[db] = _Cached(state=state, metrics_of_run=metrics_of_run)
    values = np.reshape([metrics_of_run[run_id] for run_id in run_ids.tolist()], (-1, len(RELATIVE_METRICS)))
    return pd.DataFrame(values, index=positions, columns=list(RELATIVE_METRICS))


def _witnesses(history: pd.DataFrame, positions: np.ndarray) -> np.ndarray:
    """Return the positions of each run's witnesses, as `peers_of` does. Guide runs do not drift along with it."""
    witnesses = peers_of(history, "study", positions)
    for group in guide_groups_of(history, "study"):
        first_guides = group.guides[:MOST_PEERS]
        padded = np.pad(first_guides, (0, MOST_PEERS - len(first_guides)), constant_values=NO_PEER)
        witnesses[np.isin(positions, group.members)] = padded
    is_itself = witnesses == positions[:, None]
    return np.where(is_itself, NO_PEER, witnesses)


def _as_batch(all_run_ids: np.ndarray, positions: np.ndarray, witnesses: np.ndarray) -> _Batch:
    involved = np.union1d(positions, witnesses[witnesses != NO_PEER])
    measured = np.searchsorted(involved, positions)
    is_witness = np.zeros((len(involved), len(involved)), bool)
    is_witness[measured] = (witnesses[:, :, None] == involved).any(axis=1)
    return _Batch(run_ids=pd.Index(all_run_ids[involved]), measured=measured, is_witness=is_witness)


def _measure_batch(db: Connection, batch: _Batch) -> np.ndarray:
    """Return measured runs x `RELATIVE_METRICS`."""
    p1_agreement = _p1_agreement(db, batch)
    panels = _read_panels(db, batch, "panel_precursor_ids")
    spectra = _read_spectra(db, batch, panels)
    rt_scatter = _time_scatter(batch, panels, spectra)
    return np.column_stack([_spectrum_agreement(batch, panels, spectra), p1_agreement, rt_scatter])


def _read_panels(db: Connection, batch: _Batch, panel_column: str) -> _Panels:
    query = f"SELECT run_id, unnest({panel_column}) AS item_id FROM run_profile WHERE run_id = ANY(%s::int[])"
    pairs = read_numpy(db, "run_id item_id", query, [sql_array_text(batch.run_ids.to_numpy()[batch.measured])])
    item_ids, item_of_pair = np.unique(pairs["item_id"], return_inverse=True)
    has_item = np.zeros((len(batch.run_ids), len(item_ids)), bool)
    has_item[batch.run_ids.get_indexer(pairs["run_id"]), item_of_pair] = True
    return _Panels(item_ids=item_ids, has_item=has_item)


def _p1_agreement(db: Connection, batch: _Batch) -> np.ndarray:
    panels = _read_panels(db, batch, "panel_group_ids")
    peptides = read_numpy(
        db,
        "group_id run_id peptidoform_id p1",
        """SELECT group_id, run_id, peptidoform_id, avg(p1) AS p1
           FROM peptide_amount
           WHERE group_id = ANY(%s::int[]) AND run_id = ANY(%s::int[]) AND p1 IS NOT NULL
           GROUP BY group_id, run_id, peptidoform_id""",
        [sql_array_text(panels.item_ids), sql_array_text(batch.run_ids.to_numpy())],
    )
    run = batch.run_ids.get_indexer(peptides["run_id"])
    protein = np.searchsorted(panels.item_ids, peptides["group_id"])
    is_in_panel = panels.has_item[run, protein]
    of_all_runs = agreement(run, protein, peptides["peptidoform_id"], peptides["p1"], is_in_panel, batch.is_witness)
    return of_all_runs[batch.measured]


def _read_spectra(db: Connection, batch: _Batch, panels: _Panels) -> _Spectra:
    query = sql_file("ionrepo.queries", "quality/packed_spectra")
    parameters = {"precursors": sql_array_text(panels.item_ids), "runs": sql_array_text(batch.run_ids.to_numpy())}
    packed_observations, packed_ion_ids, packed_intensities = next(db.execute(query, parameters, binary=True))
    observations = np.frombuffer(packed_observations or b"", _PACKED_OBSERVATION)
    return _Spectra(
        run=batch.run_ids.get_indexer(observations["run_id"].astype(np.int32)),
        precursor=np.searchsorted(panels.item_ids, observations["precursor_id"].astype(np.int32)),
        rt_min=observations["rt_min"].astype(float),
        n_peaks=observations["n_ions"].astype(np.int32),
        ion_id=np.frombuffer(packed_ion_ids or b"", _PACKED_ION_ID)["value"].astype(int),
        intensity=np.frombuffer(packed_intensities or b"", _PACKED_INTENSITY)["value"].astype(float),
    )


def _spectrum_agreement(batch: _Batch, panels: _Panels, spectra: _Spectra) -> np.ndarray:
    is_named = spectra.ion_id != 0
    run = spectra.run.repeat(spectra.n_peaks)[is_named]
    precursor = spectra.precursor.repeat(spectra.n_peaks)[is_named]
    ion_id = spectra.ion_id[is_named]
    is_in_panel = panels.has_item[run, precursor]
    of_all_runs = agreement(run, precursor, ion_id, spectra.intensity[is_named], is_in_panel, batch.is_witness)
    return of_all_runs[batch.measured]


def _time_scatter(batch: _Batch, panels: _Panels, spectra: _Spectra) -> list[float]:
    rt_min = np.full(panels.has_item.shape, np.nan)  # runs x precursors
    rt_min[spectra.run, spectra.precursor] = spectra.rt_min
    scatters = []
    for run in batch.measured:
        is_in_panel = panels.has_item[run]
        witnesses_rt_min = rt_min[batch.is_witness[run]][:, is_in_panel]
        scatters.append(time_scatter(rt_min[run, is_in_panel], witnesses_rt_min))
    return scatters
