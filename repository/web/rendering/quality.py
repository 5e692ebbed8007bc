"""What the pages show of runs' quality. By default, that is the series and the metric most in need of a look."""

from typing import Any

import pandas as pd

from ionrepo.api.backend import Backend
from ionrepo.api.quality import LONGEST_NOTE, fewest_guides
from ionrepo.reports.answers import limits_as_text, metric_titles
from ionrepo.reports.cells import distinct_labels
from ionrepo.reports.verdicts import judged_text, verdict_style
from ionrepo.schema.runtime.errors import NotFoundError
from ionrepo.web.rendering.fields import LONGEST_CHOICE, Choice
from ionrepo.web.rendering.phrases import counted
from ionrepo.web.rendering.tables import Badge, as_records

LATEST_RUNS = 250  # of each series, which the Quality page judges unless it is asked for another number
_URGENCY = {"fail": 0, "warn": 1, "pass": 2}
_USUAL_METRIC = "n_precursors"  # the chart to start with, if no metric is at fault
_LIST_SEPARATOR = "; "  # in the column `reasons`


def with_verdicts(runs: pd.DataFrame) -> pd.DataFrame:
    """Return rows of `Repository.qc` with a column `verdict` of badges, which say how much was judged."""
    verdicts = [
        Badge(status=status, remark=judged_text(*counts), style=verdict_style(status, *counts))
        for status, *counts in runs[["status", "n_judged", "n_metrics"]].itertuples(index=False)
    ]
    return runs.assign(verdict=pd.Series(verdicts, index=runs.index, dtype=object))


def run_overview(repo: Backend, name: str) -> dict[str, Any]:
    """Return the values for a run's page."""
    descriptions = repo.runs(run=name)
    if len(descriptions) != 1:
        raise NotFoundError(f"There is no run {name!r} in the repository.")
    quality = repo.qc_with_trend(name)
    run = as_records(with_verdicts(quality.runs))[0] | as_records(descriptions)[0]
    guide_sets = quality.trend.loc[quality.trend["is_guide"], "guide_set"]
    return {
        "run": run,
        "reasons": _reasons(run),
        "limits": limits_as_text(quality.trend),
        "guide_set": guide_sets.iloc[0] if len(guide_sets) else None,
        "worst_metric": _worst_metrics(quality.trend).get(run["run"], _USUAL_METRIC),
    }


def quality_overview(
    repo: Backend, *, series: str | None, metric: str | None, last: int, **filters: Any
) -> dict[str, Any]:
    """Return the values for the Quality page. A series or a metric that these runs lack gives way to the default."""
    quality = repo.qc_with_trend(last=last or None, **filters)
    if quality.runs.empty:
        return {"series_labels": {}}
    runs = _most_urgent_first(with_verdicts(quality.runs), quality.trend)
    if series is None or series not in set(runs["series"]):
        series = runs["series"][0]
    series_runs = runs[runs["series"] == series]
    measured = quality.trend[quality.trend["series"] == series].dropna(subset="value")
    return (
        _attention(runs, quality.trend, last)
        | _charts(measured, metric, most_urgent_run=series_runs["run"].iloc[0])
        | _guides_and_notes(repo, series, series_runs)
        | {
            "series": series,
            "series_labels": _series_labels(runs),
            "last_choices": [Choice(str(count), str(count or "all")) for count in _last_counts(last)],
            "series_runs": series_runs,
            "n_runs_by_unjudged": series_runs.groupby("not_judged").size().to_dict(),
        }
    )


def _most_urgent_first(runs: pd.DataFrame, trend: pd.DataFrame) -> pd.DataFrame:
    """Return the runs with `place` in the order of acquisition, and `is_current`: in trouble, and its series' latest.

    Those come first, as their instrument may still be at fault. The others follow by status, the latest first.
    """
    place_of_run = {name: place for place, name in enumerate(trend["run"].unique())}
    runs = runs.assign(place=runs["run"].map(place_of_run), urgency=runs["status"].map(_URGENCY))
    runs = runs.sort_values("place", ascending=False)
    is_latest = ~runs["series"].duplicated()
    runs["is_current"] = is_latest & runs["acquired_at"].notna() & (runs["status"] != "pass")
    return runs.sort_values(
        ["is_current", "urgency", "acquired_at", "place"], ascending=[False, True, False, False], ignore_index=True
    )


def _attention(runs: pd.DataFrame, trend: pd.DataFrame, last: int) -> dict[str, Any]:
    """Return the runs that do not pass, and the number of runs with each style of verdict."""
    worst_metrics = _worst_metrics(trend)
    columns = ["run", "status", "reasons", "series", "acquired_at", "is_current"]
    troubled_runs = as_records(runs.loc[runs["status"] != "pass", columns])
    for run in troubled_runs:
        run["reasons"] = _reasons(run)
        run["worst_metric"] = worst_metrics.get(run["run"])
    return {
        "troubled_runs": troubled_runs,
        "n_runs_by_style": runs["verdict"].map(lambda verdict: verdict.style).value_counts().to_dict(),
        "is_cut_to_latest": bool((runs.groupby("series").size() == last).any()),
    }


def _charts(measured: pd.DataFrame, metric: str | None, *, most_urgent_run: str) -> dict[str, Any]:
    """Return the metrics of one series, with what is amiss in each, and the one to draw."""
    titles = metric_titles(measured)
    if metric not in titles:
        metric = _worst_metrics(measured).get(most_urgent_run, _USUAL_METRIC)
    latest_values = measured.drop_duplicates("metric", keep="last")
    return {
        "metric": metric,
        "metric_titles": titles,
        "n_runs_by_metric_and_status": measured.groupby(["metric", "status"]).size().to_dict(),
        "drifting_metrics": set(latest_values.loc[latest_values["is_drifting"], "metric"]),
    }


def _guides_and_notes(repo: Backend, series: str, series_runs: pd.DataFrame) -> dict[str, Any]:
    instrument = as_records(series_runs[["instrument"]].head(1))[0]["instrument"]
    guide_sets = repo.guide_sets()
    notes = repo.notes()
    if notes["instrument"].count():
        # A note whose instrument no run has any longer is listed everywhere, so that it can still be read and removed.
        other_instruments = set(repo.runs()["instrument"].dropna()) - {instrument}
        notes = notes[~notes["instrument"].isin(other_instruments)]
    candidates = series_runs.sort_values("place")[["run", "status", "acquired_at"]]
    labels = distinct_labels(candidates["run"], LONGEST_CHOICE)
    return {
        "instrument": instrument,
        "guide_sets": as_records(guide_sets[guide_sets["series"] == series]),
        "guide_candidates": as_records(candidates.assign(label=candidates["run"].map(labels))),
        "fewest_guides": fewest_guides(),
        "dated_notes": as_records(notes[::-1]),
        "longest_note": LONGEST_NOTE,
        "has_dates": series_runs["acquired_at"].notna().any(),
    }


def _series_labels(runs: pd.DataFrame) -> dict[str, str]:
    """Return for each series its name with the number of its runs, and of those that do not pass."""
    labels = {}
    for series, statuses in runs.groupby("series")["status"]:
        n_troubled = int((statuses != "pass").sum())
        to_look_at = f", {n_troubled} to look at" if n_troubled else ""
        labels[series] = f"{series} ({counted(len(statuses), 'run')}{to_look_at})"
    return labels


def _last_counts(last: int) -> list[int]:
    """Return the numbers of latest runs to choose from, with the one in force. 0 stands for all."""
    return [*sorted({20, 50, LATEST_RUNS, last} - {0}), 0]


def _worst_metrics(trend: pd.DataFrame) -> dict[str, str]:
    """Return for each run that does not pass the first of the metrics by which it does worst."""
    faults = trend[trend["status"].isin(["warn", "fail"])]
    worst = faults.sort_values("status", kind="stable").drop_duplicates("run")  # "fail" sorts before "warn"
    return dict(zip(worst["run"], worst["metric"], strict=True))


def _reasons(run: dict[str, Any]) -> list[str]:
    return run["reasons"].split(_LIST_SEPARATOR) if run["reasons"] else []
