"""Choosing a run's peers, and measuring how well it agrees with them.

The method is ionrepo's own.

1. A run's peers are the 30 nearest other runs of its kind (`nearest_peers`).
2. Three metrics compare it with them directly: its spectra and its p1 (`agreement`), and its times (`time_scatter`).
"""

import numpy as np

from ionrepo.science.arrays.codes import groups, n_codes
from ionrepo.science.arrays.means import count_known, known_means, positive_or_nan
from ionrepo.science.arrays.robust import group_medians, median

MOST_PEERS = 30

_MIN_SHARED_PARTS = 3  # for a dot product
_MIN_ITEMS = 3  # for a median of dot products
_MIN_SHARED_TIMES = 20
_TINY = 1e-300  # in place of a norm of 0
_MIN_SQUARED_NORMS = 1e-20


def nearest_peers(kind: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return rows x `MOST_PEERS`: the positions of the nearest other runs of each row's kind, padded with -1.

    `kind` has a number per run, in the order of the runs, and `rows` holds the positions of the runs to be judged.
    """
    peers = np.full((len(rows), MOST_PEERS), -1)
    for run_kind in np.unique(kind[rows]):
        runs = np.flatnonzero(kind == run_kind)
        judged = np.flatnonzero(kind[rows] == run_kind)
        n_peers = min(len(runs) - 1, MOST_PEERS)
        # These are positions in `runs`. The window is centred on the run, unless it meets the series' start or end.
        position = np.searchsorted(runs, rows[judged])[:, None]
        window = np.clip(position - MOST_PEERS // 2, 0, len(runs) - n_peers - 1) + np.arange(n_peers)
        peers[judged, :n_peers] = runs[np.where(window < position, window, window + 1)]  # it skips the run itself
    return peers


def agreement(
    run: np.ndarray, item: np.ndarray, part: np.ndarray, value: np.ndarray, is_panel: np.ndarray, is_peer: np.ndarray
) -> np.ndarray:
    """Return per run the median dot product of its items with their mean over its peers; NaN with too few items.

    An *item* is a precursor and its *parts* are ions, or it is a protein and they are peptides. The first five arrays
    have an entry per run, item and part. `is_panel` marks the items on which their run is judged, and `is_peer` is runs
    x runs. A dot product is taken on the parts that the run shares with its peers.
    """
    n_runs = len(is_peer)
    vector, first_rows = groups(run, item)
    value = value / np.maximum(np.sqrt(np.bincount(vector, value**2)), _TINY)[vector]
    peer_value = _peer_means(run, groups(item, part)[0], value, is_panel, is_peer)
    is_shared = ~np.isnan(peer_value)

    def sum_over_shared(terms: np.ndarray) -> np.ndarray:
        return np.bincount(vector[is_shared], terms[is_shared], len(first_rows))

    squared_norms = sum_over_shared(value**2) * sum_over_shared(peer_value**2)
    is_comparable = (sum_over_shared(is_shared) >= _MIN_SHARED_PARTS) & (squared_norms > _MIN_SQUARED_NORMS)
    cosine = sum_over_shared(value * peer_value) / np.where(is_comparable, np.sqrt(squared_norms), np.nan)

    run_of_vector = run[first_rows]
    has_enough_items = np.bincount(run_of_vector, ~np.isnan(cosine), n_runs) >= _MIN_ITEMS
    return np.where(has_enough_items, group_medians(run_of_vector, np.minimum(cosine, 1), n_runs), np.nan)


def _peer_means(
    run: np.ndarray, feature: np.ndarray, value: np.ndarray, is_panel: np.ndarray, is_peer: np.ndarray
) -> np.ndarray:
    """Return for each value in a panel the mean that its run's peers have for its feature; NaN for the others."""
    by_run_and_feature = np.full((len(is_peer), n_codes(feature)), np.nan, np.float32)
    by_run_and_feature[run, feature] = value
    panel_rows = np.flatnonzero(is_panel)
    panel_run = run[panel_rows]
    means = np.full(len(value), np.nan)
    for judged_run in np.flatnonzero(is_peer.any(axis=1)):
        rows = panel_rows[panel_run == judged_run]
        peers_values = by_run_and_feature[np.ix_(is_peer[judged_run], feature[rows])].astype(float)
        means[rows] = known_means(peers_values, axis=0)
    return means


def time_scatter(rt_min: np.ndarray, peers_rt_min: np.ndarray) -> float:
    """Return how far a run's measured times lie off a smooth course of its peers', as a share of their elution time.

    `rt_min` has an entry per precursor, and `peers_rt_min` a row of them per peer. The result is NaN if no peer shares
    enough. A precursor's time in a peer is predicted from those of its two neighbours in the run. So gradients can
    differ, and no stored alignment is needed, which would depend on what was uploaded first.
    """
    # Both become peers x precursors: the shared precursors in the run's order of elution, and then NaN.
    in_peer = np.where(np.isnan(rt_min), np.nan, peers_rt_min)
    in_peer = in_peer[count_known(in_peer, axis=1) >= _MIN_SHARED_TIMES]
    if not len(in_peer):
        return np.nan
    in_run = np.where(np.isnan(in_peer), np.nan, rt_min)
    order = np.lexsort((in_peer, in_run))
    in_run = np.take_along_axis(in_run, order, axis=1)
    in_peer = np.take_along_axis(in_peer, order, axis=1)

    # [:, 1:-1] are the precursors, [:, :-2] their earlier neighbours, and [:, 2:] their later ones.
    gap = in_run[:, 2:] - in_run[:, :-2]
    share_of_gap = np.divide(in_run[:, 1:-1] - in_run[:, :-2], gap, out=np.full(gap.shape, 0.5), where=gap > 0)
    errors = np.abs(in_peer[:, 1:-1] - in_peer[:, :-2] - share_of_gap * (in_peer[:, 2:] - in_peer[:, :-2]))
    # Evenly spread times span four median absolute deviations.
    elution_min = 4 * median(np.abs(in_peer - median(in_peer, axis=1)[:, None]), axis=1)
    return float(median(median(errors, axis=1) / positive_or_nan(elution_min)))
