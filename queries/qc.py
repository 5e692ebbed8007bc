"""Was this run any good? Its peers and the earlier runs come from the whole repository, whatever was selected."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.arrays import arrays
from ionrepo.queries.frames import frame
from ionrepo.queries.replicates import peaks
from ionrepo.schema.session import Connection
from ionrepo.science.quality import METRICS, agreement_with_earlier, control_limits, nearest_peers, verdict

_STATUS = np.array(["pass", "warn", "fail"])
_MOST_EARLIER = 100  # beyond that, an even sample of the earlier runs stands for them
_BATCH_RUNS = 100


@dataclass(frozen=True)
class Quality:
    runs: pd.DataFrame  # a row per run
    trend: pd.DataFrame  # a row per run and metric, with its limits, in order of time


def quality(db: Connection, run_ids: list[int]) -> Quality:
    history = frame(
        db,
        """SELECT id AS run_id, instrument, software, acquired_at,
               dense_rank() OVER (ORDER BY instrument, software) AS setup,
               dense_rank() OVER (ORDER BY instrument, software, organism_id, tissue_id, fraction) AS sample
           FROM run ORDER BY coalesce(acquired_at, uploaded_at::timestamp), id""",
    )
    rows = np.flatnonzero(history["run_id"].isin(run_ids))
    peers = {
        by_sample: nearest_peers(history["sample" if by_sample else "setup"].to_numpy(), rows)
        for by_sample in (False, True)
    }
    needed = np.setdiff1d(np.concatenate([rows, *(own.ravel() for own in peers.values())]), [-1])
    measured = _measured(db, history["run_id"].to_numpy(), needed)
    runs = measured.loc[rows].join(history[["instrument", "software", "acquired_at"]])
    parts = []
    for name, metric in METRICS.items():
        values = measured[name].astype(float).reindex(range(len(history) + 1)).to_numpy()
        limits = control_limits(metric, values[rows], values[peers[metric.follows_sample]])
        verdicts = [verdict(metric, *own) for own in zip(values[rows], limits.centre, limits.z, strict=True)]
        part = runs[["run_id", "run", "instrument", "software", "acquired_at"]].assign(
            metric=name, value=values[rows], centre=limits.centre, lower=limits.lower, upper=limits.upper
        )
        parts.append(part.assign(level=[level for level, _ in verdicts], reason=[why or None for _, why in verdicts]))
    trend = pd.concat(parts).dropna(subset="value").astype({"level": int, "reason": "str"})
    judged = _with_status(runs, trend)
    trend = trend.assign(status=_STATUS[trend["level"]]).drop(columns="level").sort_index(kind="stable")
    return Quality(judged.sort_values("run", ignore_index=True), trend.reset_index(drop=True))


def _with_status(runs: pd.DataFrame, trend: pd.DataFrame) -> pd.DataFrame:
    flagged = pd.DataFrame({"level": 1, "reason": runs["flags"].dropna()})
    faults = pd.concat([trend.loc[trend["level"] > 0, ["level", "reason"]], flagged])
    groups = faults.sort_values("level", ascending=False, kind="stable").groupby(level=0)
    runs = runs.assign(n_compared=trend["centre"].groupby(level=0).count().reindex(runs.index, fill_value=0))
    runs.insert(2, "status", _STATUS[groups["level"].max().reindex(runs.index, fill_value=0).to_numpy(int)])
    runs.insert(3, "reasons", groups["reason"].agg("; ".join).reindex(runs.index).astype("str"))
    return runs


def _measured(db: Connection, history: np.ndarray, rows: np.ndarray) -> pd.DataFrame:
    """The metrics of the runs at these places in the history, indexed by them."""
    table = frame(db, "SELECT * FROM ionrepo.run_qc WHERE run_id = ANY(%s)", [history[rows].tolist()])
    table = table.set_axis(pd.Index(history).get_indexer(table["run_id"])).sort_index()
    elution_min = table["rt_iqr_min"] / table["rt_iqr_share"]
    table["relative_peak_width"] = table["fwhm_mean_min"].fillna(table["peak_width_mean_min"]) / elution_min
    batches = [_agreements(db, history, rows[at : at + _BATCH_RUNS]) for at in range(0, len(rows), _BATCH_RUNS)]
    table[["spectrum_agreement", "p1_agreement"]] = np.concatenate([np.empty((0, 2)), *batches])
    return table


def _agreements(db: Connection, history: np.ndarray, rows: np.ndarray) -> np.ndarray:
    earlier = np.arange(0, rows.max(), -(-rows.max() // _MOST_EARLIER) or 1)
    run_ids, place_of = history[np.union1d(earlier, rows)].tolist(), pd.Index(history)

    def agreement(panel: str, read: str) -> np.ndarray:
        query = f"SELECT run_id, unnest({panel}) AS item_id FROM run_profile WHERE run_id = ANY(%s)"
        judged = arrays(db, "run_id item_id", query, [history[rows].tolist()])
        items = np.unique(judged["item_id"]).tolist()
        found = (
            arrays(db, "group_id run_id peptidoform_id p1", read, [items, run_ids])
            if read
            else peaks(db, items, run_ids, curated=False)
        )
        item, run, part, value = found.values()
        is_judged = np.isin(run << 32 | item, judged["run_id"] << 32 | judged["item_id"])
        return agreement_with_earlier(place_of.get_indexer(run), item, part, value, is_judged, len(history))[rows]

    p1 = """SELECT group_id, run_id, peptidoform_id, avg(p1) AS p1 FROM peptide_amount
            WHERE group_id = ANY(%s) AND run_id = ANY(%s) AND p1 IS NOT NULL GROUP BY 1, 2, 3"""
    return np.column_stack([agreement("panel_precursor_ids", ""), agreement("panel_group_ids", p1)])
