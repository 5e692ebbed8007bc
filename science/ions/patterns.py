"""Several fragmentation patterns per precursor.

Source: Ammar et al., bioRxiv 180448.

1. Replicate spectra with more than 4 ions become unit vectors. Two are similar above a dot product of 0.6.
2. The spectrum with the most neighbours is a pattern. It is removed with them, and the step repeats.
3. A further pattern is confirmed by at least 4 spectra.
4. Coverage is the share of spectra that are similar to some pattern. Five-fold cross-validation measures it, against
   the same spectra with shuffled intensities.

Spectra are the rows of a matrix over the union of their ions. 0 is an ion that was absent. NaN is one that the
run's library did not look for, and two spectra are compared without it. A *stack* is an array of such matrices.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MIN_SIMILARITY = 0.6  # the dot product above which two spectra are neighbours
MIN_IONS = 5
MIN_SUPPORT = 4  # spectra, for a further pattern
_MIN_SHARED_IONS = 3  # that two spectra must both have looked for to be compared
_MAX_TRIED_CENTRES = 1000  # among a precursor's spectra, which bounds memory
_FOLDS = 5
_TINY = 1e-300  # in place of a norm of 0


@dataclass(frozen=True)
class Patterns:
    """The patterns of one precursor, and how its spectra fall among them."""

    centres: list[int]  # the rows that are patterns; the one with the most spectra first
    member_of: np.ndarray  # per spectrum: the nearest pattern; -1 where none is similar
    similarity: np.ndarray  # per spectrum: to the nearest pattern; NaN where they cannot be compared


class CrossValidation(NamedTuple):
    """The coverage of spectra that took no part in finding the patterns."""

    held_out: float
    shuffled: float  # of the same spectra with their intensities shuffled, which is what chance gives


def similarities(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the cosine of each spectrum in `some` (rows) with each in `others` (columns). Both may be stacks.

    Each pair is compared on the ions that both looked for. The cosine is NaN if those are under three, or lack signal.
    """
    left = np.nan_to_num(some)
    right = np.nan_to_num(others.mT)
    left_looked = (~np.isnan(some)).astype(float)
    right_looked = (~np.isnan(others.mT)).astype(float)
    norms = np.sqrt((left**2 @ right_looked) * (left_looked @ right**2))
    is_comparable = (norms > 0) & (left_looked @ right_looked >= _MIN_SHARED_IONS)
    return left @ right / np.where(is_comparable, norms, np.nan)


def is_rich(spectra: np.ndarray) -> np.ndarray:
    """Return whether each spectrum has enough ions with signal to be a pattern (step 1)."""
    return np.count_nonzero(spectra > 0, axis=-1) >= MIN_IONS


def may_vary(stack: np.ndarray) -> np.ndarray:
    """Return whether each matrix of a stack may hold a second pattern, or a misfit beside a confirmed one.

    Few do, so this spares most precursors the search for patterns.
    """
    is_rich_spectrum = is_rich(stack)
    has_enough_spectra = is_rich_spectrum.sum(axis=1) > MIN_SUPPORT
    if not has_enough_spectra.any() or stack.shape[1] > _MAX_TRIED_CENTRES:
        return has_enough_spectra
    # If any spectrum is similar to all, so is the first pattern. The most typical spectrum is the likeliest to be.
    unit_vectors = np.nan_to_num(stack) * is_rich_spectrum[:, :, None]
    unit_vectors /= np.maximum(np.linalg.norm(unit_vectors, axis=2, keepdims=True), _TINY)
    typical_row = (unit_vectors @ unit_vectors.sum(axis=1)[:, :, None]).argmax(axis=1)
    typical_spectrum = np.take_along_axis(stack, typical_row[:, :, None], 1)
    is_similar = similarities(typical_spectrum, stack)[:, 0] > MIN_SIMILARITY
    return has_enough_spectra & (is_rich_spectrum & ~is_similar).any(axis=1)


def greedy_centres(spectra: np.ndarray, threshold: float, min_support: int = 1) -> list[int]:
    """Return the rows of the first pattern, and of each further one that has `min_support` spectra (steps 2 and 3)."""
    stride = max(math.ceil(len(spectra) / _MAX_TRIED_CENTRES), 1)
    tried_rows = np.arange(0, len(spectra), stride)
    similarity = np.nan_to_num(similarities(spectra[tried_rows], spectra))
    # A neighbour has one vote. The fractions sum to less than one, and let the most typical spectrum win a tie.
    votes = (similarity > threshold) * (1 + similarity / (len(spectra) + 1))
    is_left = np.ones(len(spectra), bool)
    centres: list[int] = []
    while is_left[tried_rows].any():
        support = np.where(is_left[tried_rows], votes @ is_left, 0)
        best = int(support.argmax())
        needed_support = min_support if centres else 1
        if support[best] < needed_support:
            break
        centres.append(int(tried_rows[best]))
        is_left &= votes[best] == 0
    return centres


def find_patterns(spectra: np.ndarray, threshold: float = MIN_SIMILARITY) -> Patterns:
    """Return one precursor's patterns. A spectrum with few ions cannot be a pattern, but is assigned to one."""
    rich_rows = np.flatnonzero(is_rich(spectra))
    centres = rich_rows[greedy_centres(spectra[rich_rows], threshold, MIN_SUPPORT)].tolist()
    if not centres:
        return Patterns(centres=[], member_of=np.full(len(spectra), -1), similarity=np.full(len(spectra), np.nan))
    similarity = np.nan_to_num(similarities(spectra[centres], spectra), nan=-1)
    best_similarity = similarity.max(axis=0)
    return Patterns(
        centres=centres,
        member_of=np.where(best_similarity > threshold, similarity.argmax(axis=0), -1),
        similarity=np.where(best_similarity < 0, np.nan, best_similarity),
    )


def coverage(patterns: np.ndarray, spectra: np.ndarray, threshold: float = MIN_SIMILARITY) -> float:
    """Return the share of the spectra that are similar to at least one of the patterns, which are spectra too."""
    return float((similarities(patterns, spectra) > threshold).any(axis=0).mean())


def cross_validate(spectra: np.ndarray, threshold: float = MIN_SIMILARITY) -> CrossValidation:
    """Return the cross-validated coverage of one precursor's spectra (step 4); NaN with fewer than five rich ones."""
    spectra = spectra[is_rich(spectra)]
    if len(spectra) < _FOLDS:
        return CrossValidation(held_out=np.nan, shuffled=np.nan)
    random = np.random.default_rng(0)
    fold_of_spectrum = random.permutation(len(spectra)) % _FOLDS
    shuffled_spectra = spectra.copy()
    for spectrum in shuffled_spectra:
        was_looked_for = ~np.isnan(spectrum)
        spectrum[was_looked_for] = random.permutation(spectrum[was_looked_for])

    held_out = shuffled = 0.0
    for fold in range(_FOLDS):
        is_held_out = fold_of_spectrum == fold
        training = spectra[~is_held_out]
        patterns = training[greedy_centres(training, threshold, MIN_SUPPORT)]
        fold_share = float(is_held_out.mean())
        held_out += coverage(patterns, spectra[is_held_out], threshold) * fold_share
        shuffled += coverage(patterns, shuffled_spectra[is_held_out], threshold) * fold_share
    return CrossValidation(held_out=min(held_out, 1.0), shuffled=min(shuffled, 1.0))  # rounding can pass 1
