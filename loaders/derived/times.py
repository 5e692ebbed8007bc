"""Standardized retention times: aligning runs in turn, each to the consensus of those before it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.science import retention
from ionrepo.science.retention import Alignment
from ionrepo.science.robust import median

# With these bounds, aligning a run costs the same in a repository of any size.
_MOST_CANDIDATES, _ENOUGH_ANCHORS = 10_000, 500
RUNS_PER_ANCHOR = 12

StoredTimes = Callable[[pa.Array], np.ndarray]  # for each peptidoform its earliest times, padded with NaN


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
    """Each peptide's standardized times in the first runs that have it."""

    def __init__(self, n_runs: int = RUNS_PER_ANCHOR) -> None:
        self._hashes, self._times, self._filled = pd.Index([], np.uint64), np.empty((0, n_runs)), np.empty(0, int)

    def rows(self, hashes: np.ndarray) -> np.ndarray:
        """Where these peptides' times are kept. Those that are new get a place."""
        rows = self._hashes.get_indexer(hashes)
        if n_new := np.count_nonzero(is_new := rows < 0):
            rows[is_new] = len(self._hashes) + np.arange(n_new)
            self._hashes = self._hashes.append(pd.Index(hashes[is_new]))
            self._times = np.concatenate([self._times, np.full((n_new, self._times.shape[1]), np.nan)])
            self._filled = np.append(self._filled, np.zeros(n_new, int))
        return rows

    def add(self, rows: np.ndarray, rt_std: np.ndarray) -> None:
        has_room = (self._filled[rows] < self._times.shape[1]) & ~np.isnan(rt_std)
        self._times[rows[has_room], self._filled[rows[has_room]]] = rt_std[has_room]
        self._filled[rows[has_room]] += 1

    def times(self, rows: np.ndarray) -> np.ndarray:
        return self._times[rows]

    def __len__(self) -> int:
        return len(self._hashes)


class Aligner:
    """Aligns runs in turn, to the stored runs and to those that it has aligned before."""

    def __init__(self, stored_times: StoredTimes | None = None) -> None:
        self._stored_times, self._stored, self._own = stored_times, Consensus(), Consensus()

    def align(self, batch: PeptideTimes, runs: list[int]) -> list[Alignment | None]:
        rows, alignments = self._own.rows(batch.hashes), []
        for peptide, rt_min in (batch.runs[run] for run in runs):
            consensus = anchors(peptide, lambda some: self._consensus(batch, some, rows[some]))
            alignments.append(alignment := fit(rt_min, consensus, batch.hydrophobicity[peptide]))
            if alignment:
                self._own.add(rows[peptide], alignment.apply(rt_min))
        return alignments

    def _consensus(self, batch: PeptideTimes, peptide: np.ndarray, own_rows: np.ndarray) -> np.ndarray:
        times = self._own.times(own_rows)
        if self._stored_times:
            n_known = len(self._stored)
            rows = self._stored.rows(batch.hashes[peptide])
            if (is_new := rows >= n_known).any():
                for column in self._stored_times(batch.proforma.take(peptide[is_new])).T:
                    self._stored.add(rows[is_new], column)
            times = np.hstack([self._stored.times(rows), times])
            times[np.cumsum(~np.isnan(times), axis=1) > RUNS_PER_ANCHOR] = np.nan
        return median(times, 1)


def anchors(peptide: np.ndarray, consensus_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The consensus of a run's first peptides, of as many as it takes to have enough; NaN for the others."""
    consensus = np.full(len(peptide), np.nan)
    for start in range(0, len(peptide), _MOST_CANDIDATES):
        consensus[start : start + _MOST_CANDIDATES] = consensus_of(peptide[start : start + _MOST_CANDIDATES])
        if np.count_nonzero(~np.isnan(consensus)) >= _ENOUGH_ANCHORS:
            break
    return consensus


def fit(rt_min: np.ndarray, consensus: np.ndarray, hydrophobicity: np.ndarray) -> Alignment | None:
    """To the consensus of other runs if they share enough peptides, else to hydrophobicity."""
    if not len(rt_min):
        return None
    return retention.align_to_consensus(rt_min, consensus) or retention.align_to_hydrophobicity(rt_min, hydrophobicity)


TOO_FEW = "There are too few peptides to standardize retention times, so rt_std is empty."
TOO_LOOSE = "Retention times follow the standard scale only loosely; compare rt_std with care (see rt_residual)."


def alignment_warnings(alignment: Alignment | None, n_timed_peptides: int) -> list[str]:
    if alignment is None:
        return [TOO_FEW] if n_timed_peptides else []
    return [] if alignment.is_reliable else [TOO_LOOSE]
