"""The Andromeda score (Cox et al., J. Proteome Res. 2011), and the compiled loop over a precursor's candidates.

With k of n ions matched among the q strongest peaks per 100 m/z, the score is -10 log10 of the binomial chance of at
least k matches at p = q / 100. It is the best over q, and over with and without the losses of modifications.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import njit

from ionrepo.science.chemistry.masses import PROTON, WATER
from ionrepo.science.search.candidates import (
    ANYWHERE,
    AT_C_TERM,
    AT_PROTEIN_START,
    KNOWN,
    LONGEST,
    MOST_VARIABLE,
    PROTEIN_START,
    Index,
)

DEEPEST = 12
KEPT = 4  # candidates for each precursor
FEWEST_IONS = 3  # singly charged b and y ions, for a candidate to be scored
_MOST_IONS = 16 * LONGEST
_AMMONIA = 17.026549101


class Peaks(NamedTuple):
    mz: np.ndarray
    depth: np.ndarray  # the place by intensity within 100 m/z
    first_from: np.ndarray  # the first peak at or above each whole m/z
    relative: float  # the tolerance is this share of the m/z, plus the next
    absolute: float


class Best(NamedTuple):
    """A precursor's best candidates, in no order. A place with a score of 0 is empty."""

    score: np.ndarray
    identity: np.ndarray  # peptide, combination, is decoy, and the sites of its variable modifications
    key: np.ndarray  # equal for candidates with equal ions
    sites: np.ndarray  # the residues' masses

    @classmethod
    def empty(cls) -> "Best":
        identity = np.zeros((KEPT, 3 + MOST_VARIABLE), np.int64)
        return cls(np.zeros(KEPT), identity, np.zeros(KEPT, np.int64), np.zeros((KEPT, LONGEST)))


@cache
def score_table() -> np.ndarray:
    """Tabulate the score of matching k of n ions at q peaks per 100 m/z, indexed by q - 1, n and k."""
    factorial = np.concatenate([[0], np.log(np.arange(1, _MOST_IONS + 1)).cumsum()])
    n, k = np.ogrid[: _MOST_IONS + 1, : _MOST_IONS // 4 + 1]
    ways = np.where(k <= n, factorial[n] - factorial[k] - factorial[np.maximum(n - k, 0)], -np.inf)
    p = np.arange(1, DEEPEST + 1)[:, None, None] / 100
    tail = np.logaddexp.accumulate((ways + k * np.log(p) + (n - k) * np.log1p(-p))[..., ::-1], axis=2)[..., ::-1]
    return np.ascontiguousarray(np.maximum(-10 * tail / np.log(10), 0))


@njit(cache=True, nogil=True, inline="always")
def _strongest(mzs: np.ndarray, depth: np.ndarray, first_from: np.ndarray, mz: float, width: float) -> int:
    """Find the strongest peak near an m/z: its position, -1 if there is none, or -2 outside the spectrum's range."""
    if mz + width < mzs[0] or mz - width > mzs[-1]:
        return -2
    best = -1
    for peak in range(first_from[max(int(mz - width), 0)], len(mzs)):
        if mzs[peak] > mz + width:
            break
        if mzs[peak] >= mz - width and (best < 0 or depth[peak] < depth[best]):
            best = peak
    return best


@njit(cache=True, nogil=True)
def _score(peaks: Peaks, residues: np.ndarray, n: int, charge: int, table: np.ndarray, counts: np.ndarray) -> float:
    """Score one candidate. `residues` has rows for mass, a modification's loss, and the loss of water and ammonia."""
    mzs, depth, first_from, relative, absolute = peaks
    total, prefix, n_found = residues[0, :n].sum(), 0.0, 0
    for bond in range(n - 1):
        prefix += residues[0, bond]
        for mz in (prefix + PROTON, total - prefix + WATER + PROTON):
            n_found += _strongest(mzs, depth, first_from, mz, mz * relative + absolute) >= 0
    if n_found < FEWEST_IONS:
        return 0.0
    counts[:] = 0  # a row for plain ions and one for modifications' losses: those tried, then those found by depth
    for is_y in range(2):
        mass, loss, has_water, has_ammonia = WATER * is_y, 0.0, False, False
        for step in range(n - 1):
            site = n - 1 - step if is_y else step
            mass, loss = mass + residues[0, site], max(loss, residues[1, site])
            has_water, has_ammonia = has_water or residues[2, site] > 0, has_ammonia or residues[3, site] > 0
            is_found = False
            for variant in range(5):
                is_tried = (True, charge > 1, is_found and has_water, is_found and has_ammonia, loss > 0)[variant]
                if not is_tried:
                    continue
                mz = (mass, mass / 2, mass - WATER, mass - _AMMONIA, mass - loss)[variant] + PROTON
                peak = _strongest(mzs, depth, first_from, mz, mz * relative + absolute)
                counts[variant // 4, 0] += peak > -2
                if peak >= 0 and depth[peak] <= DEEPEST:
                    counts[variant // 4, depth[peak]] += 1
                    is_found = is_found or variant == 0
    best, plain, lost, most = 0.0, 0, 0, table.shape[2] - 1
    for q in range(DEEPEST):
        plain, lost = plain + counts[0, q + 1], lost + counts[1, q + 1]
        with_losses = table[q, counts[0, 0] + counts[1, 0], min(plain + lost, most)]
        best = max(best, table[q, counts[0, 0], min(plain, most)], with_losses)
    return best


@njit(cache=True, nogil=True)
def _offer(best: Best, score: float, identity: np.ndarray, sites: np.ndarray, n: int, is_known: bool) -> None:
    """Enter a candidate among the best. Of equal ones a target beats a decoy, and else the repository's the FASTA's."""
    key = 0
    for site in range(n):
        key = (key ^ int(sites[site] * 100 + 0.5)) * 6364136223846793005 + 1
    place = int(best.score.argmin())
    is_better = score > best.score[place]
    for other in range(KEPT):
        if best.score[other] > 0 and best.key[other] == key:
            was_decoy = best.identity[other, 2]
            place, is_better = other, identity[2] < was_decoy or (identity[2] == was_decoy and is_known)
    if is_better:
        best.score[place], best.key[place] = score, key
        for at in range(len(identity)):
            best.identity[place, at] = identity[at]
        for site in range(LONGEST):
            best.sites[place, site] = sites[site] if site < n else 0


@njit(cache=True, nogil=True)
def _next_placement(index: Index, number: int, chosen: np.ndarray, sites: np.ndarray, is_first: bool) -> bool:
    """Moves `sites` on to the next way of placing the chosen modifications; False when there is none."""
    start, n, size = index.start[number], index.length[number], 0
    while size < MOST_VARIABLE and chosen[size] >= 0:
        size += 1
    if size == 0 or index.origin[number] == KNOWN:
        return is_first and size == 0
    slot = size - 1
    if is_first:
        slot, sites[0] = 0, -1
    while slot >= 0:
        sites[slot] += 1
        site, which = sites[slot], chosen[slot]
        if site > n + 1:
            slot -= 1
            continue
        place = index.variable_place[which]
        fits = 1 <= site <= n if place == ANYWHERE else site == (n + 1 if place == AT_C_TERM else 0)
        fits = fits and (place != AT_PROTEIN_START or index.origin[number] == PROTEIN_START)
        fits = fits and index.variable_fits[which, index.codes[start + min(max(site, 1), n) - 1]]
        for earlier in range(slot):
            fits = fits and sites[earlier] != site
        if fits and slot == size - 1:
            return True
        if fits:
            slot += 1
            sites[slot] = site if chosen[slot] == which else -1
    return False


@njit(cache=True, nogil=True)
def search(index: Index, peaks: Peaks, low: float, high: float, charge: int, table: np.ndarray, best: Best) -> int:
    """Scores every target and decoy whose mass lies between the two, into `best`. Returns the number of targets."""
    residues, counts = np.zeros((4, LONGEST)), np.zeros((2, DEEPEST + 1), np.int64)
    identity, n_tried = np.zeros(3 + MOST_VARIABLE, np.int64), 0
    sites = identity[3:]
    for combination in range(len(index.combinations)):
        chosen, shift = index.combinations[combination], 0.0
        for which in chosen:
            shift += index.variable_mass[which] if which >= 0 else 0.0
        for number in range(np.searchsorted(index.mass, low - shift), np.searchsorted(index.mass, high - shift)):
            start, n, is_known = index.start[number], index.length[number], index.origin[number] == KNOWN
            is_first = True
            while _next_placement(index, number, chosen, sites, is_first):
                is_first, n_tried = False, n_tried + 1
                for site in range(n):
                    code = index.codes[start + site]
                    residues[0, site], residues[1, site] = index.code_mass[code], index.code_loss[code]
                    residues[2, site], residues[3, site] = index.loses_water[code], index.loses_ammonia[code]
                if not is_known:
                    residues[0, 0] += index.terminal_mass[0]
                    residues[0, n - 1] += index.terminal_mass[1]
                for slot in range(MOST_VARIABLE):
                    if chosen[slot] >= 0:
                        site = min(max(sites[slot], 1), n) - 1
                        residues[0, site] += index.variable_mass[chosen[slot]]
                        residues[1, site] += index.variable_loss[chosen[slot], index.codes[start + site]]
                for is_decoy in range(2):
                    for site in range(1, n // 2 * is_decoy):
                        for row in range(4):
                            residues[row, site], residues[row, n - 1 - site] = (
                                residues[row, n - 1 - site],
                                residues[row, site],
                            )
                    score = _score(peaks, residues, n, charge, table, counts)
                    if score > 0:
                        identity[0], identity[1], identity[2] = number, combination, is_decoy
                        _offer(best, score, identity, residues[0], n, is_known)
    return n_tried


@njit(cache=True, nogil=True)
def ladder_peaks(peaks: Peaks, sites: np.ndarray, charge: int) -> tuple[np.ndarray, np.ndarray]:
    """Match a peptide's ions to peaks. Returns ladders of each ion's peak or -1, and its error over the tolerance."""
    mzs, depth, first_from, relative, absolute = peaks
    found, error = np.full((len(sites) - 1, 4), -1, np.int32), np.full((len(sites) - 1, 4), np.nan, np.float32)
    total, prefix = sites.sum() + WATER, 0.0
    for bond in range(len(sites) - 1):
        prefix += sites[bond]
        for column in range(4 if charge > 1 else 2):
            mz = (total - prefix if column % 2 else prefix) / (1 + column // 2) + PROTON
            width = mz * relative + absolute
            peak = _strongest(mzs, depth, first_from, mz, width)
            if peak >= 0:
                found[bond, column], error[bond, column] = peak, (mzs[peak] - mz) / width
    return found, error
