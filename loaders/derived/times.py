"""Standardized retention times: aligning runs in turn, each to the consensus of those before it.

A peptide's consensus is its median standardized time. The peptides of a run that have one are its anchors.

Runs that alignments link share a scale. A run that fits no scale starts one, tied to hydrophobicity alone. Times of
different scales can differ by minutes, so a consensus never mixes them.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.science.arrays.codes import distinct_pairs, encode
from ionrepo.science.arrays.robust import median
from ionrepo.science.retention.alignment import Alignment, align_to_consensus, align_to_hydrophobicity

# With these bounds, aligning a run costs the same in a repository of any size.
RUNS_PER_ANCHOR = 12
_PEPTIDES_PER_LOOKUP = 10_000
_ENOUGH_ANCHORS = 500

# See `_is_distorting`.
_FEW_ANCHORS_SHARE = 0.25  # of a run's peptides
_FLAT_SLOPE_SHARE = 0.2  # of the mean slope
_MAX_FLAT_SHARE = 0.1  # of the gradient

# They are stored with a run, and a refresh finds them there by their text.
_TOO_FEW = "There are too few peptides to standardize retention times, so rt_std is empty."
_TOO_LOOSE = "Retention times follow the standard scale only loosely; compare rt_std with care (see rt_residual)."
ALIGNMENT_WARNINGS = (_TOO_FEW, _TOO_LOOSE)

# Takes peptidoforms, and returns their times in their earliest stored runs. A row has `place` (the peptidoform's
# position), `scale` and `rt_std`. The rows are in the order of `place`, and then of the runs.
StoredTimes = Callable[[pa.Array], pa.Table]

# For each scale's name, the consensus of some peptides; NaN for one that has none there.
ConsensusByScale = dict[str, np.ndarray]


def text_hashes(texts: pa.Array) -> np.ndarray:
    """Return a 64-bit hash of each text, which is the same in every process."""
    return pd.util.hash_array(texts.to_numpy(zero_copy_only=False), categorize=False)


class RunTimes(NamedTuple):
    """A run's peptides that have a time. They are in the order of their hashes, so the first are a fair sample."""

    peptide: np.ndarray  # positions in the arrays of its PeptideTimes
    rt_min: np.ndarray


@dataclass(frozen=True)
class PeptideTimes:
    """The retention times of a batch's runs. The three arrays have an entry per peptide."""

    proforma: pa.Array
    hashes: np.ndarray
    hydrophobicity: np.ndarray  # NaN for what must not be an anchor
    runs: list[RunTimes]


class Consensus:
    """Each peptide's standardized times in the first runs of one scale that have it. Peptides go by their hashes."""

    def __init__(self, max_runs: int = RUNS_PER_ANCHOR) -> None:
        self._max_runs = max_runs
        self._hashes = pd.Index([], np.uint64)
        # A row for each hash, after a first one that stays empty and stands for all unknown peptides.
        self._times = np.full((1, 0), np.nan)
        self._n_times = np.zeros(1, int)

    def add(self, hashes: np.ndarray, rt_std: np.ndarray) -> None:
        """Add one more time for each of these distinct peptides, unless it has enough."""
        rows = self._rows_of(hashes)
        is_new = rows == 0
        n_new = int(np.count_nonzero(is_new))
        if n_new:
            rows[is_new] = 1 + len(self._hashes) + np.arange(n_new)
            self._hashes = self._hashes.append(pd.Index(hashes[is_new]))
            self._n_times = np.pad(self._n_times, (0, n_new))
        wants_more = self._n_times[rows] < self._max_runs
        rows = rows[wants_more]
        columns = self._n_times[rows]
        self._grow_to(n_rows=len(self._n_times), n_columns=columns.max(initial=0) + 1)
        self._times[rows, columns] = rt_std[wants_more]
        self._n_times[rows] = columns + 1

    def times(self, hashes: np.ndarray) -> np.ndarray:
        """Return a row of times for each peptide, padded with NaN."""
        return self._times[self._rows_of(hashes)]

    def _rows_of(self, hashes: np.ndarray) -> np.ndarray:
        return self._hashes.get_indexer(hashes) + 1

    def _grow_to(self, n_rows: int, n_columns: int) -> None:
        more_rows = max(n_rows - self._times.shape[0], 0)
        more_columns = max(n_columns - self._times.shape[1], 0)
        if more_rows:
            more_rows = max(more_rows, len(self._times) // 4)  # with spare ones, so that it is seldom copied
        if more_rows or more_columns:
            self._times = np.pad(self._times, [(0, more_rows), (0, more_columns)], constant_values=np.nan)


class Aligner:
    """Aligns runs in turn, to the stored runs and to those that it has aligned before."""

    def __init__(self, stored_times: StoredTimes | None = None, stored_scales: Iterable[str] = ()) -> None:
        self._stored_times = stored_times
        self._scale_names = set(stored_scales)
        self._fetched_hashes = np.empty(0, np.uint64)
        # By the scales' names.
        self._of_stored_runs: dict[str, Consensus] = defaultdict(Consensus)
        self._of_aligned_runs: dict[str, Consensus] = defaultdict(Consensus)

    def align(self, batch: PeptideTimes, run: int, run_name: str) -> Alignment | None:
        """Return the alignment of the batch's run at this position, or None if it has too few peptides.

        It joins the scale that has most of its peptides, of those that it fits. Else it starts one, named after it.
        """
        peptide, rt_min = batch.runs[run]
        anchors = find_anchors(peptide, lambda some_peptides: self._consensus(batch, some_peptides))
        alignment = fit_to_scales(rt_min, anchors)
        if alignment is None:
            alignment = self._start_scale(rt_min, batch.hydrophobicity[peptide], run_name)
        if alignment is not None:
            self._scale_names.add(alignment.scale)
            self._of_aligned_runs[alignment.scale].add(batch.hashes[peptide], alignment.apply(rt_min))
        return alignment

    def _start_scale(self, rt_min: np.ndarray, hydrophobicity: np.ndarray, name: str) -> Alignment | None:
        alignment = align_to_hydrophobicity(rt_min, hydrophobicity)
        if alignment is None:
            return None
        while name in self._scale_names:  # a scale can outlive the run that it was named after
            name += "'"
        return replace(alignment, scale=name)

    def _consensus(self, batch: PeptideTimes, peptide: np.ndarray) -> ConsensusByScale:
        """Return each scale's consensus of these peptides, from their earliest runs: the stored ones come first."""
        self._fetch_stored_times(batch, peptide)
        hashes = batch.hashes[peptide]
        sources = (self._of_stored_runs, self._of_aligned_runs)
        consensus = {}
        for scale in self._of_stored_runs.keys() | self._of_aligned_runs.keys():
            times = np.hstack([source[scale].times(hashes) for source in sources if scale in source])
            times[np.cumsum(~np.isnan(times), axis=1) > RUNS_PER_ANCHOR] = np.nan
            consensus[scale] = median(times, 1)
        return consensus

    def _fetch_stored_times(self, batch: PeptideTimes, peptide: np.ndarray) -> None:
        """Fetch the stored times of those of these peptides that have not been asked for yet."""
        if self._stored_times is None:
            return
        new_peptides = peptide[~np.isin(batch.hashes[peptide], self._fetched_hashes, kind="sort")]
        if not new_peptides.size:
            return
        new_hashes = batch.hashes[new_peptides]
        self._fetched_hashes = np.append(self._fetched_hashes, new_hashes)
        stored = self._stored_times(batch.proforma.take(new_peptides))
        place = stored["place"].to_numpy()
        rt_std = stored["rt_std"].to_numpy()
        scale_of_row, scale_names = encode(stored["scale"])
        # `add` takes one time per peptide, so all first times go in one turn, all second ones in the next, and so on.
        turn_of_row = np.arange(len(place)) - np.searchsorted(place, place)
        for turn, scale in zip(*distinct_pairs(turn_of_row, scale_of_row), strict=True):
            is_due = (turn_of_row == turn) & (scale_of_row == scale)
            self._of_stored_runs[scale_names[scale].as_py()].add(new_hashes[place[is_due]], rt_std[is_due])


def find_anchors(peptide: np.ndarray, consensus_of: Callable[[np.ndarray], ConsensusByScale]) -> ConsensusByScale:
    """Return each scale's consensus of a run's peptides, which `consensus_of` looks up a block at a time.

    The lookups stop as soon as one scale has enough anchors, and the remaining peptides get NaN.
    """
    anchors: ConsensusByScale = defaultdict(lambda: np.full(len(peptide), np.nan))
    for start in range(0, len(peptide), _PEPTIDES_PER_LOOKUP):
        block = slice(start, start + _PEPTIDES_PER_LOOKUP)
        for scale, rt_std in consensus_of(peptide[block]).items():
            anchors[scale][block] = rt_std
        if any(_n_known(rt_std) >= _ENOUGH_ANCHORS for rt_std in anchors.values()):
            break
    return dict(anchors)


def fit_to_scales(rt_min: np.ndarray, anchors: ConsensusByScale) -> Alignment | None:
    """Return a run's alignment to the scale with the most anchors among those that it follows, or None."""
    for scale in sorted(anchors, key=lambda name: (-_n_known(anchors[name]), name)):
        alignment = align_to_consensus(rt_min, anchors[scale])
        if alignment is not None and not _is_distorting(alignment, len(rt_min)):
            return replace(alignment, scale=scale)
    return None


def _n_known(rt_std: np.ndarray) -> int:
    return int(np.count_nonzero(~np.isnan(rt_std)))


def _is_distorting(alignment: Alignment, n_peptides: int) -> bool:
    """Return whether a few peptides shared with another study would flatten part of the run, merging distinct times."""
    if alignment.n_anchors >= min(_FEW_ANCHORS_SHARE * n_peptides, _ENOUGH_ANCHORS):
        return False
    slopes = np.diff(alignment.knots)
    flat_share = np.mean(slopes < _FLAT_SLOPE_SHARE * slopes.mean())
    return bool(flat_share > _MAX_FLAT_SHARE)


def alignment_warnings(alignment: Alignment | None, *, has_times: bool) -> list[str]:
    """Return the warnings to store with a run of this alignment. A run without any retention time gets none."""
    if alignment is None:
        return [_TOO_FEW] if has_times else []
    return [] if alignment.is_reliable else [_TOO_LOOSE]
