"""How much do f1, f2 and p1 vary within and between experiments, and how does that settle as runs are added?

The runs are added in the order in which they were acquired, in a few steps. CVs are counted into histograms, which add
up over batches. A ratio's histograms are the rows of one array: the CVs within experiments, those between experiments,
and then for each step those over all runs so far.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.queries.confidence.replication import map_ion_masks
from ionrepo.queries.ions.observations import CURATED, precursor_batches, read_observations
from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.bulk_reading import read_arrow, sql_array_text
from ionrepo.schema.connection.parallel import Scan
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.arrays.codes import encode, extremes, groups
from ionrepo.science.ions.observations import Observations
from ionrepo.science.ions.pooling import scaled_f2
from ionrepo.science.ions.variation import N_BINS, PAPER_CV, cv_counts, cv_quantile, growing_cv_counts

_HISTOGRAM_OF_SCOPE = {"within experiments": 0, "between experiments": 1, "all runs": -1}
_FIRST_STEP_HISTOGRAM = 2
_MOST_STEPS = 16
_BATCH_PEPTIDES = 200_000

# Experiments and sources are numbered. A sample's fractions share the id of its first run.
_RUNS_IN_ORDER = """
    SELECT id, dense_rank() OVER (ORDER BY experiment) AS experiment, acquisition = 'DDA' AS is_dda,
        dense_rank() OVER (ORDER BY software, instrument, acquisition) AS source, coalesce(summed_runs[1], id) AS sample
    FROM run
    WHERE id = ANY(%s)
    ORDER BY acquired_at, run.experiment COLLATE "C", name COLLATE "C" """

# A lone peptide's p1 is 1 whatever was measured, so a group needs two.
_P1_OF_GROUPS = """
    WITH wanted AS MATERIALIZED (
        SELECT group_id, run_id, channel FROM confident_amount
        WHERE group_id = ANY(%(groups)s::int[]) AND run_id + 0 = ANY(%(runs)s::int[]) AND n_peptides > 1)
    SELECT group_id, peptidoform_id, channel, run_id, p1
    FROM peptide_amount JOIN wanted USING (group_id, run_id, channel)
    WHERE group_id = ANY(%(groups)s::int[]) AND p1 > 0
        AND NOT (%(unmodified)s AND peptidoform_id IN (SELECT id FROM peptidoform WHERE has_variable_modification))"""


@dataclass(frozen=True)
class Variation:
    """The CVs of f1, f2 and p1."""

    # A row per `ratio` and `scope`: n_compared, median_cv, best_tenth_cv, worst_tenth_cv and paper_cv.
    ratios: pd.DataFrame
    # A row per step: n_runs and n_ions so far, and the medians f1_cv, f2_cv and p1_cv.
    growth: pd.DataFrame


class _FragmentCounts(NamedTuple):
    f1_histograms: np.ndarray
    f2_histograms: np.ndarray
    n_new_ions: np.ndarray  # that are first seen in each step


class _Origins(NamedTuple):
    """For each of some values, the experiment and the step of the run that it comes from."""

    experiment: np.ndarray
    step: np.ndarray
    n_steps: int


def ratio_variation(scan: Scan, run_ids: list[int], *, map_ions_only: bool) -> Variation:
    """Return the CVs of the three ratios in these runs. `map_ions_only` counts only ions that a map admits."""
    runs = frame(scan.db, _RUNS_IN_ORDER, [run_ids]).set_index("id")
    n_runs_by_step = np.unique(np.linspace(1, max(len(runs), 1), _MOST_STEPS).round()).astype(int)
    n_steps = len(n_runs_by_step)
    runs["step"] = np.searchsorted(n_runs_by_step, 1 + np.arange(len(runs)))

    histograms = {ratio: np.zeros((_FIRST_STEP_HISTOGRAM + n_steps, N_BINS), int) for ratio in PAPER_CV}
    n_new_ions = np.zeros(n_steps, int)
    batches = precursor_batches(scan.db, run_ids)
    for counts in scan.map("Comparing fragments", _fragment_counts, batches, runs, map_ions_only):
        histograms["f1"] += counts.f1_histograms
        histograms["f2"] += counts.f2_histograms
        n_new_ions += counts.n_new_ions
    group_batches = _group_batches(scan.db, run_ids)
    for p1_histograms in scan.map("Comparing peptides", _p1_histograms, group_batches, runs, map_ions_only):
        histograms["p1"] += p1_histograms

    growth = pd.DataFrame({"n_runs": n_runs_by_step, "n_ions": np.cumsum(n_new_ions)})
    for ratio, of_ratio in histograms.items():
        growth[f"{ratio}_cv"] = [cv_quantile(histogram, 0.5) for histogram in of_ratio[_FIRST_STEP_HISTOGRAM:]]
    return Variation(ratios=_quantiles(histograms), growth=growth[: len(runs)])  # without runs, there is no step


def _quantiles(histograms: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = []
    for ratio, of_ratio in histograms.items():
        for scope, place in _HISTOGRAM_OF_SCOPE.items():
            histogram = of_ratio[place]
            rows.append(
                {
                    "ratio": ratio,
                    "scope": scope,
                    "n_compared": histogram.sum(),
                    "median_cv": cv_quantile(histogram, 0.5),
                    "best_tenth_cv": cv_quantile(histogram, 0.1),
                    "worst_tenth_cv": cv_quantile(histogram, 0.9),
                    "paper_cv": PAPER_CV[ratio],
                }
            )
    return pd.DataFrame(rows)


def _fragment_counts(
    db: Connection, precursor_ids: np.ndarray, runs: pd.DataFrame, map_ions_only: bool
) -> _FragmentCounts:
    """Count the CVs of f1 and f2 in a batch of precursors."""
    observations = read_observations(
        db, precursor_ids, runs.index.tolist(), "ms1_intensity", "fragment_sum", "has_flagged_ions", source=CURATED
    )
    row = observations.row_of_peak
    intensity = observations.peaks["intensity"]
    run_of_row = {name: values.to_numpy() for name, values in runs.loc[observations["run_id"]].items()}
    origins = _Origins(
        experiment=run_of_row["experiment"][row], step=run_of_row["step"][row], n_steps=runs["step"].max() + 1
    )
    is_used = map_ion_masks(db, observations)[1] if map_ions_only else observations.is_seen
    ion, first_peaks = groups(observations["precursor_id"][row], observations.peaks["ion_id"])
    first_step, _ = extremes(ion[is_used], origins.step[is_used].astype(float), len(first_peaks))
    n_new_ions = np.bincount(first_step[~np.isnan(first_step)].astype(int), minlength=origins.n_steps)

    # f1 is comparable only within one software, instrument and acquisition mode.
    ms1_intensity = np.where(observations["ms1_intensity"] > 0, observations["ms1_intensity"], np.nan)
    f1 = np.where(is_used, intensity / ms1_intensity[row], np.nan)
    ion_in_source, _ = groups(ion, run_of_row["source"][row])
    f1_histograms = _histograms(ion_in_source, origins, within=f1, overall=f1)

    # f2 differs between DDA and DIA. A lone fragment's f2 is 1, whatever was measured.
    has_f2 = is_used & (np.bincount(row, intensity > 0, len(ms1_intensity)) > 1)[row]
    is_dda = run_of_row["is_dda"]
    f2_within = np.where(has_f2, _f2_scaled_by(observations, is_dda, run_of_row["experiment"]), np.nan)
    f2_overall = np.where(has_f2, _f2_scaled_by(observations, is_dda), np.nan)
    ion_in_mode, _ = groups(ion, is_dda[row])
    f2_histograms = _histograms(ion_in_mode, origins, within=f2_within, overall=f2_overall)
    return _FragmentCounts(f1_histograms=f1_histograms, f2_histograms=f2_histograms, n_new_ions=n_new_ions)


def _f2_scaled_by(observations: Observations, *keys: np.ndarray) -> np.ndarray:
    """Return each peak's f2, on one scale among the rows that have the same precursor and the same keys."""
    pool_of_row, _ = groups(observations["precursor_id"], *keys)
    pooled_ion, first_peaks = groups(pool_of_row[observations.row_of_peak], observations.peaks["ion_id"])
    return scaled_f2(observations, pool_of_row, pooled_ion, len(first_peaks))


def _group_batches(db: Connection, run_ids: list[int]) -> list[list[int]]:
    """Return the ids of the runs' protein groups, in batches of about `_BATCH_PEPTIDES` peptides over all runs."""
    query = """SELECT array_agg(group_id) FROM (
                   SELECT group_id, sum(sum(n_peptides)) OVER (ORDER BY group_id)::bigint AS total
                   FROM protein_amount WHERE run_id = ANY(%s) GROUP BY 1) running
               GROUP BY total / %s"""
    return column(db, query, [run_ids, _BATCH_PEPTIDES])


def _p1_histograms(db: Connection, group_ids: list[int], runs: pd.DataFrame, map_ions_only: bool) -> np.ndarray:
    """Count the CVs of p1 in a batch of protein groups."""
    parameters = {
        "groups": sql_array_text(np.array(group_ids)),
        "runs": runs.index.tolist(),
        "unmodified": map_ions_only,
    }
    amounts = read_arrow(db, _P1_OF_GROUPS, parameters)
    channel = encode(amounts["channel"])[0]
    peptide, _ = groups(amounts["group_id"].to_numpy(), amounts["peptidoform_id"].to_numpy(), channel)
    run_id = amounts["run_id"].to_numpy()
    step = runs["step"].loc[run_id].to_numpy()
    sample = runs["sample"].loc[run_id].to_numpy()

    # A sample's fractions all show its one value, so only the earliest counts.
    by_step = np.argsort(step, kind="stable")
    _, first_of_sample = groups(peptide[by_step], sample[by_step])
    counted = by_step[first_of_sample]
    origins = _Origins(
        experiment=runs["experiment"].loc[run_id[counted]].to_numpy(),
        step=step[counted],
        n_steps=runs["step"].max() + 1,
    )
    p1 = amounts["p1"].to_numpy()[counted]
    return _histograms(peptide[counted], origins, within=p1, overall=p1)


def _histograms(item: np.ndarray, origins: _Origins, *, within: np.ndarray, overall: np.ndarray) -> np.ndarray:
    """Return the histograms of the CVs of some ions or peptides. `item` numbers the one that each value belongs to.

    `within` has the values as they compare inside an experiment, and `overall` as they do among all runs. NaN is none.
    """
    item_in_experiment, first_values = groups(item, origins.experiment)
    has_within = ~np.isnan(within)
    within_experiments = cv_counts(item_in_experiment[has_within], within[has_within])

    is_known = ~np.isnan(overall)
    sums = np.bincount(item_in_experiment[is_known], overall[is_known], len(first_values))
    counts = np.bincount(item_in_experiment[is_known], minlength=len(first_values))
    has_mean = counts > 0
    between_experiments = cv_counts(item[first_values][has_mean], sums[has_mean] / counts[has_mean])

    by_step = growing_cv_counts(item[is_known], overall[is_known], origins.step[is_known], origins.n_steps)
    return np.vstack([within_experiments, between_experiments, by_step])
