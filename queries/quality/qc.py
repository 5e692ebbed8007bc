"""Was this run any good? Its peers and guide runs come from the whole repository, whatever was selected."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.quality.qc_peers import against_peers, history, peers
from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, did_you_mean, listing
from ionrepo.science.quality import control_charts as charts
from ionrepo.science.quality import verdicts as rules
from ionrepo.science.quality.verdicts import METRICS, MIN_WITNESSES, MOST_PEERS, NOT_JUDGED, Metric

_STATUS = np.array(["pass", "warn", "fail", NOT_JUDGED])
# What is measured against peers, and what a run must have for it.
_RELATIVE = {"spectrum_agreement": "n_fragments", "p1_agreement": "n_proteins", "rt_scatter": "rt_median_min"}
# What a run must share with guide runs, by what it must share with its peers.
_GUIDED_KIND = {"instrument": "in_instrument", "study": "in_any_sample", "sample": "in_any_sample"}
Guided = list[tuple[np.ndarray, np.ndarray]]  # the places of guide runs, and of the runs that they guide


@dataclass(frozen=True)
class Quality:
    runs: pd.DataFrame  # a row per run
    trend: pd.DataFrame  # a row per run and metric, with its limits, in order of acquisition


def selected(
    db: Connection, run_ids: list[int], series: str | None, last: int | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """The history, and the places in it of these runs: of one series if it is named, and the `last` of each."""
    runs = history(db)
    own = runs.loc[runs["run_id"].isin(run_ids), "series"]
    if series is not None:
        if series not in (known := sorted(set(runs["series"]))):
            hint = did_you_mean(series, known) or f" There are: {listing(map(repr, known))}."
            raise NotFoundError(f"There is no series {series!r}.{hint if known else ''}")
        own = own[own == series]
    if last is not None and last < 1:
        raise InputError("The number of last runs must be 1 or more.")
    return runs, (own if last is None else own.groupby(own).tail(min(last, len(runs)))).index.to_numpy()


def quality(
    db: Connection, runs: pd.DataFrame, rows: np.ndarray, metric: str | None = None, *, keep: bool = False
) -> Quality:
    """Judge the runs at these places in the history, by all metrics or by one. `keep` is for `against_peers`."""
    if metric is not None and metric not in METRICS:
        raise InputError(f"There is no metric {metric!r}. There are: {', '.join(METRICS)}.")
    metrics = {name: own for name, own in METRICS.items() if metric in (None, name)}
    sets = runs["guide_set"].to_numpy()
    guided = {shared: charts.guide_groups(runs[kind].to_numpy(), sets) for shared, kind in _GUIDED_KIND.items()}
    near = {shared: peers(runs, shared, rows) for shared in {own.peers for own in metrics.values()}}
    needed = {shared: _needed(rows, own, guided[shared]) for shared, own in near.items()}
    measured = _measured(db, runs, np.unique(np.concatenate(list(needed.values()))))
    if "study" in needed:
        theirs = _witnesses(runs, needed["study"], guided["study"])
        found = against_peers(db, runs, needed["study"], theirs, keep)
        measured = measured.join(pd.DataFrame(found, needed["study"], list(_RELATIVE)))
    table = measured.loc[rows].join(runs[["instrument", "software", "acquired_at"]])
    sizes = table.join(runs["n_fragments"])
    parts = []
    for name, own in metrics.items():
        values = np.full(len(runs) + 1, np.nan)  # the last is what a missing peer has
        values[measured.index] = measured[name].to_numpy(float, na_value=np.nan)
        part = _judged(own, values, rows, near[own.peers], guided[own.peers], sets, name in _RELATIVE)
        applies = ~np.isnan(part["value"])
        if name in _RELATIVE:
            applies |= sizes[_RELATIVE[name]].to_numpy(float, na_value=np.nan) > 0
        part = {"row": rows, "metric": np.full(len(rows), name), **part}
        parts.append({column: cells[applies] for column, cells in part.items()})
    judged = pd.DataFrame({column: np.concatenate([own[column] for own in parts]) for column in parts[0]})
    judged = judged.astype({"metric": "str", "reason": "str"}).set_index("row").sort_index(kind="stable")
    trend = runs.loc[judged.index, ["run_id", "run", "instrument", "software", "acquired_at"]].assign(
        **judged[["metric", "value", "centre", "lower", "upper", "reason"]],
        status=_STATUS[judged["level"]],
        series=runs["series"].array[judged.index],
        guide_set=judged["guide_set"].astype("Int64"),
        **judged[["is_guide", "cusum_up", "cusum_down", "is_drifting"]],
    )
    table = _with_status(table, judged).join(runs["series"])
    return Quality(table.sort_values("run", ignore_index=True), trend.reset_index(drop=True))


def _needed(rows: np.ndarray, near: np.ndarray, guided: Guided) -> np.ndarray:
    """The runs, their peers and guide runs, and the earlier runs that their CUSUMs remember."""
    needed = [rows, near[near >= 0]]
    for guides, others in guided:
        places = np.flatnonzero(np.isin(others, rows))
        if len(places) or np.isin(guides, rows).any():
            needed += [guides, others[np.maximum(places[:, None] - np.arange(charts.MEMORY), 0)].ravel()]
    return np.unique(np.concatenate(needed))


def _witnesses(runs: pd.DataFrame, rows: np.ndarray, guided: Guided) -> np.ndarray:
    """The runs that each is to agree with: its guide runs, which do not drift along with it, or else its peers."""
    theirs = peers(runs, "study", rows)
    for guides, others in guided:
        is_guided, first = np.isin(rows, np.append(guides, others)), guides[:MOST_PEERS]
        theirs[is_guided] = np.pad(first, (0, MOST_PEERS - len(first)), constant_values=-1)
    return np.where(theirs == rows[:, None], -1, theirs)


def _judged(
    metric: Metric,
    values: np.ndarray,
    rows: np.ndarray,
    near: np.ndarray,
    guided: Guided,
    sets: np.ndarray,
    is_relative: bool,
) -> dict[str, np.ndarray]:
    """One metric's limits, CUSUMs and verdicts at `rows`. `values` has a place for each run of the history."""
    centre, sd, guide_set, up, down = np.full((5, len(values)), np.nan)
    is_guide, is_drifting = np.zeros((2, len(values)), bool)
    centre[rows], sd[rows] = rules.peer_scale(metric, values[near])
    for guides, others in guided:
        if np.isin(both := np.append(guides, others), rows).any() and (
            scale := charts.guide_scale(metric, values[guides])
        ):
            (centre[both], sd[both]), guide_set[both], is_guide[guides] = scale, sets[guides[0]], True
            z = (metric.scaled(values[others]) - scale[0]) / scale[1]
            for side, total in ((1, up), (-1, down)):
                if metric.bad_side != -side:
                    total[others] = charts.cusum(side * z)
                    is_drifting[others] |= charts.is_drifting(side * z, total[others])
    own = values[rows]
    limits = rules.control_limits(metric, own, centre[rows], sd[rows])
    has_witnesses = np.count_nonzero(~np.isnan(values[near]), axis=1) >= MIN_WITNESSES * is_relative
    is_judged = ~np.isnan(own) & (~np.isnan(limits.centre) | (has_witnesses & bool(metric.fixed)))
    is_guided = ~np.isnan(guide_set[rows])
    each = (own, limits.centre, limits.z, is_guided, is_drifting[rows])
    verdicts = [rules.verdict(metric, *one) for one in zip(*(column.tolist() for column in each), strict=True)]
    return {
        **{"value": own, "centre": limits.centre, "lower": limits.lower, "upper": limits.upper},
        "level": np.where(is_judged, np.array([level for level, _ in verdicts], int), -1),
        "reason": np.where(is_judged, np.array([why or None for _, why in verdicts], object), np.array(None)),
        **{"guide_set": guide_set[rows], "is_guide": is_guide[rows], "cusum_up": up[rows], "cusum_down": down[rows]},
        "is_drifting": is_drifting[rows],
    }


def _with_status(runs: pd.DataFrame, judged: pd.DataFrame) -> pd.DataFrame:
    def joined(texts: pd.Series) -> pd.Series:
        of_run: dict[int, list[str]] = {}
        for row, text in zip(texts.index.tolist(), texts.tolist(), strict=True):
            of_run.setdefault(row, []).append(text)
        return pd.Series(["; ".join(of_run.get(row, ())) or None for row in runs.index], runs.index, "str")

    flagged = pd.DataFrame({"level": 1, "reason": runs["flags"].dropna()})
    faults = pd.concat([judged.loc[judged["level"] > 0, ["level", "reason"]], flagged])
    faults = faults.sort_values("level", ascending=False, kind="stable")
    compared = judged["centre"].where(judged["level"] >= 0).groupby(level=0).count()
    runs = runs.assign(n_compared=compared.reindex(runs.index, fill_value=0))
    levels = faults["level"].groupby(level=0).max().reindex(runs.index, fill_value=0)
    runs.insert(2, "status", _STATUS[levels.to_numpy(int)])
    runs.insert(3, "reasons", joined(faults["reason"]))
    if "rt_scatter" in runs:
        runs["rt_scatter"] = runs.pop("rt_scatter")  # new columns follow the released ones
    titles = {name: own.title for name, own in METRICS.items()}
    return runs.assign(not_judged=joined(judged.loc[judged["level"] < 0, "metric"].map(titles)))


def _measured(db: Connection, runs: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """The metrics that need no other run, of the runs at these places in the history, and indexed by them."""
    ids = runs["run_id"].to_numpy()
    table = frame(db, "SELECT * FROM ionrepo.run_qc WHERE run_id = ANY(%s)", [ids[rows].tolist()])
    table = table.set_axis(pd.Index(ids).get_indexer(table["run_id"])).sort_index()
    elution_min = table["rt_iqr_min"] / table["rt_iqr_share"]
    return table.assign(relative_peak_width=table["fwhm_mean_min"].fillna(table["peak_width_mean_min"]) / elution_min)
