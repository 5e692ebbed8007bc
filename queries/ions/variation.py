"""How much do f1, f2 and p1 vary within and between experiments, and how does that settle as runs are added?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.confidence.replication import map_ions
from ionrepo.queries.ions.observations import CURATED, precursor_batches, read_observations
from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.connection.scan import as_array, read_arrow
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.arrays.codes import encode, extremes, groups
from ionrepo.science.ions.pooling import scaled_f2
from ionrepo.science.ions.variation import N_BINS, PAPER_CV, cv_counts, cv_quantile, growing_cv_counts

_SCOPES = ("within experiments", "between experiments", "all runs")
_MOST_STEPS, _BATCH_PEPTIDES = 16, 200_000


@dataclass(frozen=True)
class Variation:
    ratios: pd.DataFrame  # a row per ratio and scope
    growth: pd.DataFrame  # a row for each of some numbers of runs


def ratio_variation(scan: Scan, run_ids: list[int], map_ions_only: bool) -> Variation:
    runs = frame(
        scan.db,
        """SELECT id, dense_rank() OVER (ORDER BY experiment) AS experiment, acquisition = 'DDA' AS is_dda,
               dense_rank() OVER (ORDER BY software, instrument, acquisition) AS source,
               coalesce(summed_runs[1], id) AS sample
           FROM run WHERE id = ANY(%s) ORDER BY acquired_at, run.experiment COLLATE "C", name COLLATE "C" """,
        [run_ids],
    ).set_index("id")
    n_runs = np.unique(np.linspace(1, max(len(runs), 1), _MOST_STEPS).round()).astype(int)
    runs["step"] = np.searchsorted(n_runs, 1 + np.arange(len(runs)))
    # For each ratio: the histograms within and between experiments, and then over all runs up to each step.
    counts = {name: np.zeros((2 + len(n_runs), N_BINS), int) for name in PAPER_CV}
    new_ions = np.zeros(len(n_runs), int)
    batches = precursor_batches(scan.db, run_ids)
    for f1, f2, n_new in scan.map("Comparing fragments", _of_precursors, batches, runs, map_ions_only):
        counts["f1"] += f1
        counts["f2"] += f2
        new_ions += n_new
    for p1 in scan.map("Comparing peptides", _of_groups, _group_batches(scan.db, run_ids), runs, map_ions_only):
        counts["p1"] += p1
    ratios = pd.DataFrame(
        {"ratio": name, "scope": scope, "n_compared": own.sum(), "median_cv": cv_quantile(own, 0.5)}
        | {"best_tenth_cv": cv_quantile(own, 0.1), "worst_tenth_cv": cv_quantile(own, 0.9), "paper_cv": PAPER_CV[name]}
        for name in counts
        for scope, own in zip(_SCOPES, counts[name][[0, 1, -1]], strict=True)
    )
    medians = {f"{name}_cv": [cv_quantile(step, 0.5) for step in own[2:]] for name, own in counts.items()}
    return Variation(ratios, pd.DataFrame({"n_runs": n_runs, "n_ions": np.cumsum(new_ions)} | medians)[: len(runs)])


def _of_precursors(
    db: Connection, precursor_ids: np.ndarray, runs: pd.DataFrame, map_ions_only: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The histograms of f1 and of f2, and how many ions are first seen in each step."""
    columns = ("ms1_intensity", "fragment_sum", "has_flagged_ions")
    found = read_observations(db, precursor_ids, runs.index.tolist(), *columns, source=CURATED)
    row, ion_id, n_steps = found.row_of_peak, found.peaks["ion_id"], runs["step"].max() + 1
    of_row = {name: own.to_numpy() for name, own in runs.loc[found["run_id"]].items()}
    experiment, step, precursor = of_row["experiment"][row], of_row["step"][row], found["precursor_id"]
    is_used = map_ions(db, found)[1] if map_ions_only else found.is_seen
    ion, ions = groups(precursor[row], ion_id)
    first_step = extremes(ion[is_used], step[is_used].astype(float), len(ions))[0]

    total = np.where(found["ms1_intensity"] > 0, found["ms1_intensity"], np.nan)
    f1 = np.where(is_used, found.peaks["intensity"] / total[row], np.nan)
    # A lone fragment's f2 is 1, whatever was measured.
    has_f2 = is_used & (np.bincount(row, found.peaks["intensity"] > 0, len(total)) > 1)[row]

    def f2_within(*keys: np.ndarray) -> np.ndarray:
        pool = groups(precursor, *keys)[0]
        pooled_ion, firsts = groups(pool[row], ion_id)
        return np.where(has_f2, scaled_f2(found, pool, pooled_ion, len(firsts)), np.nan)

    f2 = f2_within(of_row["is_dda"], of_row["experiment"]), f2_within(of_row["is_dda"])
    return (
        _histograms(groups(ion, of_row["source"][row])[0], experiment, step, n_steps, f1, f1),
        _histograms(groups(ion, of_row["is_dda"][row])[0], experiment, step, n_steps, *f2),
        np.bincount(first_step[~np.isnan(first_step)].astype(int), minlength=n_steps),
    )


def _group_batches(db: Connection, run_ids: list[int]) -> list[list[int]]:
    query = """SELECT array_agg(group_id) FROM (
                   SELECT group_id, sum(sum(n_peptides)) OVER (ORDER BY group_id)::bigint AS total
                   FROM protein_amount WHERE run_id = ANY(%s) GROUP BY 1) running
               GROUP BY total / %s"""
    return column(db, query, [run_ids, _BATCH_PEPTIDES])


def _of_groups(db: Connection, group_ids: list[int], runs: pd.DataFrame, map_ions_only: bool) -> np.ndarray:
    """The histograms of p1. A lone peptide's is 1, whatever was measured."""
    found = read_arrow(
        db,
        """WITH wanted AS MATERIALIZED (
               SELECT group_id, run_id, channel FROM confident_amount
               WHERE group_id = ANY(%(groups)s::int[]) AND run_id + 0 = ANY(%(runs)s::int[]) AND n_peptides > 1)
           SELECT group_id, peptidoform_id, channel, run_id, p1
           FROM peptide_amount JOIN wanted USING (group_id, run_id, channel)
           WHERE group_id = ANY(%(groups)s::int[]) AND p1 > 0 AND NOT (%(unmodified)s AND peptidoform_id IN (
               SELECT id FROM peptidoform WHERE has_variable_modification))""",
        {"groups": as_array(np.array(group_ids)), "runs": runs.index.tolist(), "unmodified": map_ions_only},
    )
    group, peptide, run, p1 = (found[name].to_numpy() for name in ("group_id", "peptidoform_id", "run_id", "p1"))
    experiment, step, sample = (runs[name].loc[run].to_numpy() for name in ("experiment", "step", "sample"))
    item, in_turn = groups(group, peptide, encode(found["channel"])[0])[0], np.argsort(step, kind="stable")
    own = in_turn[groups(item[in_turn], sample[in_turn])[1]]  # a sample's fractions all show its one value
    return _histograms(item[own], experiment[own], step[own], runs["step"].max() + 1, p1[own], p1[own])


def _histograms(
    item: np.ndarray, experiment: np.ndarray, step: np.ndarray, n_steps: int, within: np.ndarray, overall: np.ndarray
) -> np.ndarray:
    """`within` has the values as they compare inside an experiment, and `overall` among all runs. NaN is none."""
    (cell, cells), has_within, known = groups(item, experiment), ~np.isnan(within), ~np.isnan(overall)
    total, count = (np.bincount(cell[known], terms, len(cells)) for terms in (overall[known], None))
    between = cv_counts(item[cells][count > 0], total[count > 0] / count[count > 0])
    growing = growing_cv_counts(item[known], overall[known], step[known], n_steps)
    return np.vstack([cv_counts(cell[has_within], within[has_within]), between, growing])
