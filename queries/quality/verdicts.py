"""Was this run any good? Its peers and guide runs do not depend on what was selected."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.queries.quality.agreement import RELATIVE_METRICS, relative_metrics
from ionrepo.queries.quality.history import Scope, has_borrowed_peers, run_history
from ionrepo.queries.quality.judging import PASS, UNJUDGED, WARN, Comparison, judge_metric
from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing
from ionrepo.science.quality.verdicts import METRICS, NOT_JUDGED

_STATUS_OF_SEVERITY = np.array(["pass", "warn", "fail", NOT_JUDGED])  # UNJUDGED, being -1, picks the last


class SelectedRuns(NamedTuple):
    """The runs that are to be judged, among all that they may be compared with."""

    history: pd.DataFrame  # as `run_history` gives it
    positions: np.ndarray  # of the selected runs in it


@dataclass(frozen=True)
class Quality:
    """The two tables of `qc`."""

    # A row per run, in order of name: the view `run_qc`, the columns of `_with_verdicts`, `study`, and `borrows_peers`,
    # which says that its study has too few runs, so that others of its series stand in.
    runs: pd.DataFrame
    trend: pd.DataFrame  # a row per run and metric, in order of acquisition, with the columns of `_trend`


def select_in_history(db: Connection, run_ids: list[int], series: str | None, last: int | None) -> SelectedRuns:
    """Return the history and these runs' positions in it: of one `series` if it is named, and the `last` of each."""
    history = run_history(db)
    series_of_run = history.loc[history["run_id"].isin(run_ids), "series"]
    if series is not None:
        _require_series(history, series)
        series_of_run = series_of_run[series_of_run == series]
    if last is not None:
        if last < 1:
            raise InputError("The number of last runs must be 1 or more.")
        series_of_run = series_of_run.groupby(series_of_run).tail(min(last, len(history)))
    return SelectedRuns(history=history, positions=series_of_run.index.to_numpy())


def judge_runs(db: Connection, selected: SelectedRuns, metric: str | None = None, *, cache: bool = False) -> Quality:
    """Judge the selected runs, by all metrics or by one, and return both tables.

    With `cache`, later calls on this connection reuse the comparisons with peers, until anything is written.
    """
    if metric is not None and metric not in METRICS:
        raise InputError(f"There is no metric {metric!r}. There are: {', '.join(METRICS)}.")
    history, positions = selected
    metric_names = list(METRICS) if metric is None else [metric]
    scopes = {METRICS[name].peers for name in metric_names}
    comparisons = {scope: Comparison.within(scope, history, positions) for scope in scopes}
    measured = _measure(db, history, comparisons, cache=cache)
    judged = _judge(history, measured, comparisons, metric_names)

    runs = measured.loc[positions].join(history[["instrument", "software", "acquired_at"]])
    runs = _with_verdicts(runs, judged, history["series"]).join(history["study"])
    borrows = [has_borrowed_peers(history, comparison.peers, positions) for comparison in comparisons.values()]
    runs["borrows_peers"] = np.any(borrows, axis=0)
    return Quality(runs=runs.sort_values("run", ignore_index=True), trend=_trend(history, judged))


def _require_series(history: pd.DataFrame, series: str) -> None:
    known = sorted(set(history["series"]))
    if series in known:
        return
    hint = did_you_mean(series, known)
    if known and not hint:
        hint = f" There are: {listing(map(repr, known))}."
    raise NotFoundError(f"There is no series {series!r}.{hint}")


def _measure(
    db: Connection, history: pd.DataFrame, comparisons: dict[Scope, Comparison], *, cache: bool
) -> pd.DataFrame:
    """Return the metrics of all runs that the comparisons need, indexed by position."""
    needed = {scope: comparison.needed_runs() for scope, comparison in comparisons.items()}
    positions = np.unique(np.concatenate(list(needed.values())))
    run_ids = history["run_id"].to_numpy()
    measured = frame(db, "SELECT * FROM ionrepo.run_qc WHERE run_id = ANY(%s)", [run_ids[positions].tolist()])
    measured = measured.set_axis(pd.Index(run_ids).get_indexer(measured["run_id"])).sort_index()

    peak_width_min = measured["fwhm_mean_min"].fillna(measured["peak_width_mean_min"])
    elution_min = measured["rt_iqr_min"] / measured["rt_iqr_share"]
    measured["relative_peak_width"] = peak_width_min / elution_min
    if "study" in needed:  # the scope of the relative metrics
        measured = measured.join(relative_metrics(db, history, needed["study"], cache=cache))
    return measured


def _judge(
    history: pd.DataFrame, measured: pd.DataFrame, comparisons: dict[Scope, Comparison], metric_names: list[str]
) -> pd.DataFrame:
    """Return `metric` and the arrays of `judge_metric`, a row per run and applicable metric, indexed by position."""
    prerequisites = measured.join(history["n_fragments"])
    per_metric = []
    for name in metric_names:
        comparison = comparisons[METRICS[name].peers]
        columns = judge_metric(name, measured[name], history, comparison)
        columns["position"] = comparison.positions
        columns["metric"] = np.full(len(comparison.positions), name)
        applies = ~np.isnan(columns["value"])
        if name in RELATIVE_METRICS:  # it has no value without witnesses, but applies to a run that has the data
            prerequisite = prerequisites[RELATIVE_METRICS[name]].loc[comparison.positions]
            applies |= prerequisite.to_numpy(float, na_value=np.nan) > 0
        per_metric.append({heading: cells[applies] for heading, cells in columns.items()})

    judged = pd.DataFrame(
        {heading: np.concatenate([part[heading] for part in per_metric]) for heading in per_metric[0]}
    )
    return judged.astype({"metric": "str", "reason": "str"}).set_index("position").sort_index(kind="stable")


def _trend(history: pd.DataFrame, judged: pd.DataFrame) -> pd.DataFrame:
    runs = history.loc[judged.index, ["run_id", "run", "instrument", "software", "acquired_at"]]
    trend = runs.assign(
        metric=judged["metric"],
        value=judged["value"],
        centre=judged["centre"],
        lower=judged["lower"],
        upper=judged["upper"],
        reason=judged["reason"],
        status=_STATUS_OF_SEVERITY[judged["severity"]],
        series=history["series"].array[judged.index],
        guide_set=judged["guide_set"].astype("Int64"),
        is_guide=judged["is_guide"],
        cusum_up=judged["cusum_up"],
        cusum_down=judged["cusum_down"],
        is_drifting=judged["is_drifting"],
    )
    return trend.reset_index(drop=True)


def _with_verdicts(runs: pd.DataFrame, judged: pd.DataFrame, series: pd.Series) -> pd.DataFrame:
    """Add each run's `status` and `reasons` after its name, and at the end what they rest on.

    `n_compared` counts the metrics that were judged against other runs, and `not_judged` names the unjudged ones.
    After `series`, `n_judged` counts those that were judged in any way, of the `n_metrics` that apply to the run.
    """
    faulty_metrics = judged.loc[judged["severity"] > PASS, ["severity", "reason"]]
    doubtful_searches = pd.DataFrame({"severity": WARN, "reason": runs["flags"].dropna()})
    faults = pd.concat([faulty_metrics, doubtful_searches]).sort_values("severity", ascending=False, kind="stable")
    worst = faults["severity"].groupby(level=0).max().reindex(runs.index, fill_value=PASS)
    is_judged = judged["severity"] != UNJUDGED
    titles = {name: metric.title for name, metric in METRICS.items()}

    runs = runs.assign(n_compared=_count_per_run(judged["centre"].where(is_judged), runs.index))
    runs.insert(2, "status", _STATUS_OF_SEVERITY[worst.to_numpy(int)])
    runs.insert(3, "reasons", _join_per_run(faults["reason"], runs.index))
    if "rt_scatter" in runs:
        runs["rt_scatter"] = runs.pop("rt_scatter")  # later columns follow those of the first release
    runs["not_judged"] = _join_per_run(judged.loc[~is_judged, "metric"].map(titles), runs.index)
    return runs.join(series).assign(
        n_judged=_count_per_run(judged["metric"].where(is_judged), runs.index),
        n_metrics=_count_per_run(judged["metric"], runs.index),
    )


def _count_per_run(values: pd.Series, positions: pd.Index) -> pd.Series:
    """Count each run's values that are not missing."""
    return values.groupby(level=0).count().reindex(positions, fill_value=0)


def _join_per_run(texts: pd.Series, positions: pd.Index) -> pd.Series:
    """Join each run's texts with semicolons. A run without any gets a missing value."""
    texts_of_run: dict[int, list[str]] = {}
    for position, text in zip(texts.index.tolist(), texts.tolist(), strict=True):
        texts_of_run.setdefault(position, []).append(text)
    joined = ["; ".join(texts_of_run.get(position, ())) or None for position in positions]
    return pd.Series(joined, index=positions, dtype="str")
