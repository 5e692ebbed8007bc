"""Standardized retention times: aligning runs in turn, each to the consensus of those before it.

Runs that alignments link share a scale. A run that fits no scale starts one, tied to hydrophobicity alone. Times of
different scales can differ by minutes, so a consensus never mixes them.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.science.arrays.codes import distinct_pairs, encode
from ionrepo.science.arrays.robust import median
from ionrepo.science.retention.alignment import Alignment, align_to_consensus, align_to_hydrophobicity

# With these bounds, aligning a run costs the same in a repository of any size.
_MOST_CANDIDATES, _ENOUGH_ANCHORS = 10_000, 500
RUNS_PER_ANCHOR = 12
_FEW_ANCHORS, _FLAT_SLOPE, _MOST_FLAT = 0.25, 0.2, 0.1  # shares of a run's peptides, mean slope and gradient

# For some peptidoforms, their earliest times in order: a row with `place`, `scale` and `rt_std` for each.
StoredTimes = Callable[[pa.Array], pa.Table]


def text_hashes(texts: pa.Array) -> np.ndarray:
    return pd.util.hash_array(texts.to_numpy(zero_copy_only=False), categorize=False)


@dataclass(frozen=True)
class PeptideTimes:
    """The timed peptides of a batch's runs."""

    proforma: pa.Array
    hashes: np.ndarray
    hydrophobicity: np.ndarray  # NaN for what must not be an anchor
    # Per run: its peptides and their minutes. In the order of their hashes, so the first are a fair sample.
    runs: list[tuple[np.ndarray, np.ndarray]]


class Consensus:
    """Each peptide's standardized times in the first runs of one scale that have it. Peptides go by their hashes."""

    def __init__(self, n_runs: int = RUNS_PER_ANCHOR) -> None:
        self._hashes, self._n_runs = pd.Index([], np.uint64), n_runs
        self._times, self._filled = np.full((1, 0), np.nan), np.zeros(1, int)  # the first row stands for the unknown

    def add(self, hashes: np.ndarray, rt_std: np.ndarray) -> None:
        """One more time for each of these distinct peptides."""
        rows = self._hashes.get_indexer(hashes) + 1
        if n_new := np.count_nonzero(is_new := rows == 0):
            rows[is_new] = 1 + len(self._hashes) + np.arange(n_new)
            self._hashes, self._filled = (
                self._hashes.append(pd.Index(hashes[is_new])),
                np.pad(self._filled, (0, int(n_new))),
            )
        has_room = self._filled[rows] < self._n_runs
        rows, columns = rows[has_room], self._filled[rows[has_room]]
        if (
            lacking := np.maximum(np.array([len(self._filled), columns.max(initial=0) + 1]) - self._times.shape, 0)
        ).any():
            room = (lacking[0] and max(lacking[0], len(self._times) // 4), lacking[1])
            self._times = np.pad(self._times, [(0, own) for own in room], constant_values=np.nan)
        self._times[rows, columns], self._filled[rows] = rt_std[has_room], columns + 1

    def times(self, hashes: np.ndarray) -> np.ndarray:
        """A row for each peptide, padded with NaN."""
        return self._times[self._hashes.get_indexer(hashes) + 1]


class Aligner:
    """Aligns runs in turn, to the stored runs and to those that it has aligned before."""

    def __init__(self, stored_times: StoredTimes | None = None, stored_scales: Iterable[str] = ()) -> None:
        self._stored_times, self._scales, self._asked = stored_times, set(stored_scales), np.empty(0, np.uint64)
        self._stored: dict[str, Consensus] = defaultdict(Consensus)
        self._own: dict[str, Consensus] = defaultdict(Consensus)

    def align(self, batch: PeptideTimes, run: int, name: str) -> Alignment | None:
        """To the scale that has most of its peptides and that it fits; else it starts one, with its own name."""
        peptide, rt_min = batch.runs[run]
        while name in self._scales:
            name += "'"
        found = anchors(peptide, lambda some: self._consensus(batch, some))
        if alignment := fit(rt_min, found) or first_of_scale(rt_min, batch.hydrophobicity[peptide], name):
            self._scales.add(alignment.scale)
            self._own[alignment.scale].add(batch.hashes[peptide], alignment.apply(rt_min))
        return alignment

    def _consensus(self, batch: PeptideTimes, peptide: np.ndarray) -> dict[str, np.ndarray]:
        hashes = batch.hashes[peptide]
        if self._stored_times and (new := peptide[~np.isin(hashes, self._asked, kind="sort")]).size:
            self._asked = np.append(self._asked, batch.hashes[new])
            found = self._stored_times(batch.proforma.take(new))
            place, (scale, scales) = found["place"].to_numpy(), encode(found["scale"])
            turn = np.arange(len(place)) - np.searchsorted(place, place)
            for number, code in zip(*distinct_pairs(turn, scale), strict=True):
                own = (turn == number) & (scale == code)
                self._stored[scales[code].as_py()].add(batch.hashes[new[place[own]]], found["rt_std"].to_numpy()[own])
        by_scale = {}
        for name in {*self._stored, *self._own}:
            times = np.hstack([own[name].times(hashes) for own in (self._stored, self._own) if name in own])
            times[np.cumsum(~np.isnan(times), axis=1) > RUNS_PER_ANCHOR] = np.nan
            by_scale[name] = median(times, 1)
        return by_scale


def anchors(peptide: np.ndarray, consensus_of: Callable[[np.ndarray], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Each scale's consensus of a run's first peptides, of as many as it takes for one to have enough; else NaN."""
    by_scale: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(peptide), np.nan))
    for start in range(0, len(peptide), _MOST_CANDIDATES):
        for name, own in consensus_of(peptide[start : start + _MOST_CANDIDATES]).items():
            by_scale[name][start : start + _MOST_CANDIDATES] = own
        if any(np.count_nonzero(~np.isnan(own)) >= _ENOUGH_ANCHORS for own in by_scale.values()):
            break
    return dict(by_scale)


def fit(rt_min: np.ndarray, by_scale: dict[str, np.ndarray]) -> Alignment | None:
    """To the consensus with the most anchors among those that the run follows."""
    for name in sorted(by_scale, key=lambda name: (np.count_nonzero(np.isnan(by_scale[name])), name)):
        if (alignment := align_to_consensus(rt_min, by_scale[name])) and not _is_distorting(alignment, len(rt_min)):
            return replace(alignment, scale=name)
    return None


def _is_distorting(alignment: Alignment, n_peptides: int) -> bool:
    """Whether a few peptides shared with another study would flatten a stretch of the run, merging distinct times."""
    slopes = np.diff(alignment.knots)
    is_sparse = alignment.n_anchors < min(_FEW_ANCHORS * n_peptides, _ENOUGH_ANCHORS)
    return is_sparse and bool(np.mean(slopes < _FLAT_SLOPE * slopes.mean()) > _MOST_FLAT)


def first_of_scale(rt_min: np.ndarray, hydrophobicity: np.ndarray, name: str) -> Alignment | None:
    alignment = align_to_hydrophobicity(rt_min, hydrophobicity)
    return alignment and replace(alignment, scale=name)


TOO_FEW = "There are too few peptides to standardize retention times, so rt_std is empty."
TOO_LOOSE = "Retention times follow the standard scale only loosely; compare rt_std with care (see rt_residual)."


def alignment_warnings(alignment: Alignment | None, n_timed_peptides: int) -> list[str]:
    if alignment is None:
        return [TOO_FEW] if n_timed_peptides else []
    return [] if alignment.is_reliable else [TOO_LOOSE]
