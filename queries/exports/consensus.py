"""Precursors' pooled spectra, with what a library says of each: its proteins, time, mobility and q-value."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.queries.ions.observations import read_observations, scale_names
from ionrepo.schema.connection.bulk_reading import read_arrow, sql_array_text
from ionrepo.schema.connection.session import Connection, column, sql_file
from ionrepo.science.arrays.codes import extremes
from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.chemistry.peptide_table import PeptideTable
from ionrepo.science.ions.observations import Observations
from ionrepo.science.ions.pooling import POOLED_COLUMNS, counted_mask, pool_observations

_COLUMNS_READ = (*POOLED_COLUMNS, "q_value", "ion_mobility", "coalesce(protein_set_id, 0) AS set_id")

# Each run of some runs' studies, with the median residual of its study. A study's first run was aligned to other
# studies, so that median tells better than its own residual how good its times are.
_STUDY_RESIDUALS = """
    SELECT unnest(array_agg(id)),
        percentile_cont(0.5) WITHIN GROUP (ORDER BY residual) FILTER (WHERE method = 'consensus')
    FROM run JOIN alignment ON run_id = id
    WHERE experiment IN (SELECT experiment FROM run WHERE id = ANY(%s))
    GROUP BY study_id, scale"""


class Consensus(NamedTuple):
    """Some precursors' pooled spectra, with all their ions and the m/z that the runs reported."""

    precursors: pd.DataFrame  # those of `Entries` without `mz`, and with precursor_id and precursor_mz
    ions: pd.DataFrame  # pool (a row of `precursors`), ion_id, fragment_mz, f2_mean and n_runs
    peptides: PeptideTable  # one for each precursor


def read_consensus(db: Connection, precursor_ids: np.ndarray, run_ids: list[int]) -> Consensus:
    """Return the spectra of these precursors, in the order given and pooled over these runs."""
    n_entries = len(precursor_ids)
    observations = read_observations(db, precursor_ids, run_ids, *_COLUMNS_READ)
    entry = pd.Index(precursor_ids).get_indexer(pd.Index(observations["precursor_id"]))
    is_counted = counted_mask(observations, entry)
    if not is_counted.all():
        observations = observations.take(is_counted)
        entry = entry[is_counted]
    pooled = pool_observations(observations, entry, n_entries)

    set_ids = _commonest_protein_sets(observations, entry, n_entries)
    query = sql_file("ionrepo.queries", "exports/library_precursors")
    names = read_arrow(
        db, query, {"precursors": sql_array_text(precursor_ids), "sets": sql_array_text(set_ids), "runs": run_ids}
    )
    precursors = names.to_pandas().join(pooled.precursors).rename(columns={"rt_std": "rt"})
    scale_numbers = precursors["scale_number"].to_numpy()
    lowest_q_values, _ = extremes(entry, observations["q_value"], n_entries)
    precursors = precursors.assign(
        precursor_id=precursor_ids,
        rt_scale=scale_names(db)[scale_numbers],
        rt_residual=_best_residuals(db, observations, entry, scale_numbers),
        ion_mobility=_reduced_mobilities(db, observations, entry, n_entries),
        q_value=lowest_q_values,
        confidence=np.nan,
        confidence_holds_for="",
    )
    peptides = PeptideTable(names["peptidoform"].combine_chunks())
    return Consensus(precursors=precursors, ions=pooled.ions, peptides=peptides)


def _commonest_protein_sets(observations: Observations, entry: np.ndarray, n_entries: int) -> np.ndarray:
    """Return the id of the set of proteins that most of the runs with an entry's spectrum list for it, or 0."""
    is_listed = (observations["set_id"] > 0) & (observations.n_peaks > 0)
    listed = pd.DataFrame({"entry": entry, "set_id": observations["set_id"]})[is_listed]
    commonest_first = listed.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    commonest = commonest_first.reset_index().drop_duplicates("entry").set_index("entry")["set_id"]
    return commonest.reindex(range(n_entries), fill_value=0).to_numpy()


def _best_residuals(
    db: Connection, observations: Observations, entry: np.ndarray, scale_numbers: np.ndarray
) -> np.ndarray:
    """Return for each entry the lowest residual among the studies that have it on the scale of its time."""
    run_ids = np.unique(observations["run_id"]).tolist()
    by_run = pd.Series(dict(db.execute(_STUDY_RESIDUALS, [run_ids]).fetchall()), dtype=float)
    is_on_scale = observations["scale_number"] == scale_numbers[entry]
    residuals = by_run.reindex(observations["run_id"]).where(is_on_scale).to_numpy()
    lowest, _ = extremes(entry, residuals, len(scale_numbers))
    return lowest


def _reduced_mobilities(db: Connection, observations: Observations, entry: np.ndarray, n_entries: int) -> np.ndarray:
    """Return each entry's median 1/K0. Drift times are left out, as they mean nothing on another instrument."""
    run_ids = np.unique(observations["run_id"]).tolist()
    query = "SELECT id FROM run WHERE id = ANY(%s) AND starts_with(mobility_unit, '1/K0')"
    is_reduced = np.isin(observations["run_id"], column(db, query, [run_ids]))
    return group_medians(entry[is_reduced], observations["ion_mobility"][is_reduced], n_entries)
