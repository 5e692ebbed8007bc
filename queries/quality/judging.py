"""One metric's control limits, CUSUMs and verdicts, from its values in the runs that set them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.queries.quality.agreement import RELATIVE_METRICS
from ionrepo.queries.quality.history import NO_PEER, Scope, guide_groups_of, peers_of
from ionrepo.science.quality.control_charts import CUSUM_MEMORY_RUNS, GuideGroup, cusum, guide_scale, is_drifting
from ionrepo.science.quality.verdicts import METRICS, MIN_WITNESSES, Metric, control_limits, peer_scale, verdict

# A verdict's severity. The last three are those that `verdict` returns.
UNJUDGED = -1
PASS = 0
WARN = 1
FAIL = 2


class Comparison(NamedTuple):
    """Some runs, and the runs that they are judged against by the metrics of one scope. All are positions."""

    positions: np.ndarray
    peers: np.ndarray  # runs x MOST_PEERS
    guide_groups: list[GuideGroup]  # only those that concern one of the runs

    @classmethod
    def within(cls, scope: Scope, history: pd.DataFrame, positions: np.ndarray) -> "Comparison":
        """Return the comparison of the runs at these positions with their peers and guide runs of this scope."""
        groups = [group for group in guide_groups_of(history, scope) if np.isin(group.members, positions).any()]
        return cls(positions=positions, peers=peers_of(history, scope, positions), guide_groups=groups)

    def needed_runs(self) -> np.ndarray:
        """Return the positions of the runs, their peers and guide runs, and the runs that their CUSUMs recall."""
        needed = [self.positions, self.peers[self.peers != NO_PEER]]
        for group in self.guide_groups:
            judged_turns = np.flatnonzero(np.isin(group.guided, self.positions))
            recalled_turns = np.maximum(judged_turns[:, None] - np.arange(CUSUM_MEMORY_RUNS), 0)
            needed += [group.guides, group.guided[recalled_turns].ravel()]
        return np.unique(np.concatenate(needed))


@dataclass
class _Chart:
    """One metric's control chart. Each array has an item per run of the history, which is NaN or false until set."""

    centre: np.ndarray  # on the metric's scale, which may be logarithmic
    sd: np.ndarray
    guide_set: np.ndarray
    cusum_up: np.ndarray
    cusum_down: np.ndarray
    is_guide: np.ndarray
    is_drifting: np.ndarray

    @classmethod
    def blank(cls, n_runs: int) -> "_Chart":
        return cls(
            centre=np.full(n_runs, np.nan),
            sd=np.full(n_runs, np.nan),
            guide_set=np.full(n_runs, np.nan),
            cusum_up=np.full(n_runs, np.nan),
            cusum_down=np.full(n_runs, np.nan),
            is_guide=np.zeros(n_runs, bool),
            is_drifting=np.zeros(n_runs, bool),
        )

    def follow_guides(self, metric: Metric, values: np.ndarray, group: GuideGroup, guide_set: int) -> None:
        """Let guide runs fix the limits of their group and start its CUSUMs, if enough of them have a value."""
        scale = guide_scale(metric, values[group.guides])
        if scale is None:
            return
        centre, sd = scale
        members = group.members
        self.centre[members] = centre
        self.sd[members] = sd
        self.guide_set[members] = guide_set
        self.is_guide[group.guides] = True

        z_scores = (metric.scaled(values[group.guided]) - centre) / sd
        for direction, sums in ((1, self.cusum_up), (-1, self.cusum_down)):
            if metric.bad_side in (direction, 0):  # 0 stands for both sides
                sums[group.guided] = cusum(direction * z_scores)
                self.is_drifting[group.guided] |= is_drifting(direction * z_scores, sums[group.guided])


def judge_metric(
    name: str, measured: pd.Series, history: pd.DataFrame, comparison: Comparison
) -> dict[str, np.ndarray]:
    """Judge the compared runs by one metric. `measured` has its values in all needed runs, indexed by position.

    Returns arrays with an item per compared run: `value`, `centre`, `lower`, `upper`, `severity`, `reason`,
    `guide_set`, `is_guide`, `cusum_up`, `cusum_down` and `is_drifting`.
    """
    metric = METRICS[name]
    positions = comparison.positions
    all_values = np.full(len(history) + 1, np.nan)  # NO_PEER, being -1, picks the extra NaN at the end
    all_values[measured.index] = measured.to_numpy(float, na_value=np.nan)
    values = all_values[positions]
    peers_values = all_values[comparison.peers]

    chart = _Chart.blank(len(history))
    chart.centre[positions], chart.sd[positions] = peer_scale(metric, peers_values)
    guide_set_of_run = history["guide_set"].to_numpy()
    for group in comparison.guide_groups:
        chart.follow_guides(metric, all_values, group, guide_set_of_run[group.guides[0]])
    limits = control_limits(metric, values, chart.centre[positions], chart.sd[positions])

    has_limits = ~np.isnan(limits.centre) | _do_fixed_limits_apply(name, peers_values)
    is_judged = ~np.isnan(values) & has_limits
    is_guided = ~np.isnan(chart.guide_set[positions])
    evidence = [array.tolist() for array in (values, limits.centre, limits.z, is_guided, chart.is_drifting[positions])]
    verdicts = [
        verdict(metric, value, centre, z, is_guided=has_guides, is_drifting=drifts)
        for value, centre, z, has_guides, drifts in zip(*evidence, strict=True)
    ]
    severities = np.array([severity for severity, _ in verdicts], int)
    reasons = np.array([reason or None for _, reason in verdicts], object)
    reasons[~is_judged] = None
    return {
        "value": values,
        "centre": limits.centre,
        "lower": limits.lower,
        "upper": limits.upper,
        "severity": np.where(is_judged, severities, UNJUDGED),
        "reason": reasons,
        "guide_set": chart.guide_set[positions],
        "is_guide": chart.is_guide[positions],
        "cusum_up": chart.cusum_up[positions],
        "cusum_down": chart.cusum_down[positions],
        "is_drifting": chart.is_drifting[positions],
    }


def _do_fixed_limits_apply(name: str, peers_values: np.ndarray) -> np.ndarray:
    """Tell for each run whether the metric's fixed limits can judge it. An agreement needs witnesses even for those."""
    fewest_peers = MIN_WITNESSES if name in RELATIVE_METRICS else 0
    n_peers = np.count_nonzero(~np.isnan(peers_values), axis=1)
    return (n_peers >= fewest_peers) & bool(METRICS[name].fixed_limits)
