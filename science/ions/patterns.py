"""Several fragmentation patterns per precursor (Ammar et al., bioRxiv 180448).

1. Replicate spectra with more than 4 ions become unit vectors; two are similar above a dot product of 0.6.
2. The spectrum with the most neighbours is a pattern. It is removed with them, and the step repeats.
3. A further pattern is confirmed by at least 4 spectra.
4. Coverage is the share of spectra that are similar to some pattern.

Spectra are the rows of a matrix over the union of their ions. 0 is an ion that was absent. NaN is one that the
run's library did not look for, and two spectra are compared without it.
"""

from dataclasses import dataclass

import numpy as np

SIMILAR = 0.6
MIN_IONS = 5
MIN_SUPPORT = 4
_MIN_SHARED = 3
_MOST_CENTRES = 1000  # tried among a precursor's spectra, which bounds memory
_FOLDS = 5


@dataclass(frozen=True)
class Patterns:
    centres: list[int]  # rows; the pattern with the most spectra first
    member_of: np.ndarray  # per spectrum, the nearest pattern; -1 where none is similar
    similarity: np.ndarray  # to the nearest pattern; NaN where they cannot be compared


def similarities(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The cosine of each pair of rows, on the ions that both looked for. Also for stacks of matrices."""
    (a, has_a), (b, has_b) = ((np.nan_to_num(rows), (~np.isnan(rows)).astype(float)) for rows in (some, others.mT))
    norms = np.sqrt((a**2 @ has_b) * (has_a @ b**2))
    return a @ b / np.where((norms > 0) & (has_a @ has_b >= _MIN_SHARED), norms, np.nan)


def is_rich(spectra: np.ndarray) -> np.ndarray:
    return np.count_nonzero(spectra > 0, axis=-1) >= MIN_IONS


def may_vary(stack: np.ndarray) -> np.ndarray:
    """Which of a stack's matrices may hold a second pattern, or a misfit beside a confirmed one. Few do."""
    rich = is_rich(stack)
    varies = rich.sum(axis=1) > MIN_SUPPORT
    if varies.any() and stack.shape[1] <= _MOST_CENTRES:
        # If any spectrum is similar to all, so is the first pattern. The most typical is the likeliest to be.
        unit = np.nan_to_num(stack) * rich[:, :, None]
        unit /= np.maximum(np.linalg.norm(unit, axis=2, keepdims=True), 1e-300)
        typical = (unit @ unit.sum(axis=1)[:, :, None]).argmax(axis=1)
        is_similar = similarities(np.take_along_axis(stack, typical[:, :, None], 1), stack)[:, 0] > SIMILAR
        varies &= (rich & ~is_similar).any(axis=1)
    return varies


def greedy_centres(spectra: np.ndarray, threshold: float, min_support: int = 1) -> list[int]:
    """The first pattern, and each further one that has `min_support` spectra."""
    tried = np.arange(0, len(spectra), -(-len(spectra) // _MOST_CENTRES) or 1)
    similarity = np.nan_to_num(similarities(spectra[tried], spectra))
    # Of spectra with equally many neighbours, the most typical wins.
    votes = (similarity > threshold) * (1 + similarity / (len(spectra) + 1))
    is_left, centres = np.ones(len(spectra), bool), list[int]()
    while is_left[tried].any():
        support = votes @ is_left * is_left[tried]
        best = int(support.argmax())
        if support[best] < (min_support if centres else 1):
            break
        centres.append(int(tried[best]))
        is_left &= votes[best] == 0
    return centres


def find_patterns(spectra: np.ndarray, threshold: float = SIMILAR) -> Patterns:
    """Sparse spectra found no pattern, but are assigned to one."""
    rich = np.flatnonzero(is_rich(spectra))
    centres = rich[greedy_centres(spectra[rich], threshold, MIN_SUPPORT)].tolist()
    if not centres:
        return Patterns([], np.full(len(spectra), -1), np.full(len(spectra), np.nan))
    similarity = np.nan_to_num(similarities(spectra[centres], spectra), nan=-1)
    best = similarity.max(axis=0)
    return Patterns(
        centres, np.where(best > threshold, similarity.argmax(axis=0), -1), np.where(best < 0, np.nan, best)
    )


def coverage(patterns: np.ndarray, spectra: np.ndarray, threshold: float = SIMILAR) -> float:
    return float((similarities(patterns, spectra) > threshold).any(axis=0).mean())


def cross_validate(spectra: np.ndarray, threshold: float = SIMILAR) -> tuple[float, float]:
    """The coverage of held-out spectra, and of the same with their intensities shuffled. NaN with too few."""
    spectra = spectra[is_rich(spectra)]
    if len(spectra) < _FOLDS:
        return np.nan, np.nan
    random = np.random.default_rng(0)
    fold = random.permutation(len(spectra)) % _FOLDS
    shuffled = spectra.copy()
    for row in shuffled:
        is_known = ~np.isnan(row)
        row[is_known] = random.permutation(row[is_known])
    shares = np.zeros(2)
    for number in range(_FOLDS):
        is_held = fold == number
        patterns = spectra[~is_held][greedy_centres(spectra[~is_held], threshold, MIN_SUPPORT)]
        shares += [coverage(patterns, own[is_held], threshold) * is_held.mean() for own in (spectra, shuffled)]
    return min(float(shares[0]), 1.0), min(float(shares[1]), 1.0)
