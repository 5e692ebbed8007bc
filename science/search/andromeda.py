"""The Andromeda score (Cox et al., J. Proteome Res. 2011), and the compiled loop over a precursor's candidates.

1. A candidate's ions are its b and y ions, also doubly charged if the precursor is. An ion that was found may lose
   water or ammonia, if it has a residue for that. Only the n ions within the spectrum's range count.
2. Keep the q strongest peaks per 100 m/z, and count the k ions that match one. With p = q / 100,

       score = -10 log10 (sum over j from k to n of C(n, j) p^j (1 - p)^(n - j))

3. Take the best score over q from 1 to 12, and over with and without the neutral losses of modifications.

`score_candidates` does this for every peptide whose mass fits, for each placement of its variable modifications, and
for its decoy. Numba renews its cache only when this file changes, and has the constants of `candidates` built in.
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
    FROM_PROTEIN_START,
    FROM_REPOSITORY,
    HASH_MULTIPLIER,
    LONGEST,
    MOST_VARIABLE,
    NO_MODIFICATION,
    Index,
)

FEWEST_IONS = 3  # singly charged b and y ions, for a candidate to be scored
_HIGHEST_Q = 12
_N_BEST = 4  # candidates that are kept for each precursor
_MOST_IONS = 16 * LONGEST
_MOST_MATCHES = _MOST_IONS // 4
_AMMONIA = 17.026549101

# What `_strongest_peak` gives instead of a peak.
_NO_PEAK = -1
_OUT_OF_RANGE = -2

# The rows of `residues`, which has a column for each residue of the candidate at hand.
_MASS = 0
_NEUTRAL_LOSS = 1  # of its modification, or 0
_LOSES_WATER = 2
_LOSES_AMMONIA = 3
_N_RESIDUE_ROWS = 4

# The rows of `counts`. Its first column has the ions in range, and column r those that match a peak of rank r.
_WITHOUT_NEUTRAL_LOSS = 0
_WITH_NEUTRAL_LOSS = 1
_IN_RANGE = 0

# The columns of a candidate's `identity`.
_PEPTIDE = 0  # its number in the index
_COMBINATION = 1  # of variable modifications
_IS_DECOY = 2
_SITES = 3  # from here on, a site for each of those modifications


class Peaks(NamedTuple):
    """A spectrum, prepared for scoring."""

    mz: np.ndarray  # ascending
    rank: np.ndarray  # by intensity within its 100 m/z, from 1
    first_from: np.ndarray  # for each whole m/z, the first peak at or above it
    relative_tolerance: float  # as a share of the m/z; the two tolerances add up
    absolute_tolerance: float


class Best(NamedTuple):
    """A precursor's best candidates, a row each, in no order. A row with a score of 0 is empty."""

    score: np.ndarray
    identity: np.ndarray  # peptide, combination, is decoy, and then the sites of its variable modifications
    ions_hash: np.ndarray  # equal for candidates with equal ions
    residue_masses: np.ndarray  # with their modifications; filled up with 0

    @classmethod
    def empty(cls) -> "Best":
        """Return a list that holds no candidate yet."""
        return cls(
            score=np.zeros(_N_BEST),
            identity=np.zeros((_N_BEST, _SITES + MOST_VARIABLE), np.int64),
            ions_hash=np.zeros(_N_BEST, np.int64),
            residue_masses=np.zeros((_N_BEST, LONGEST)),
        )

    def rival_score(self, row: int) -> float:
        """Return the best score of the other candidates, or 0. Another placement of its modifications is no rival."""
        without_sites = self.identity[:, :_SITES].tolist()
        rows = zip(self.score.tolist(), without_sites, strict=True)
        return max((score for score, candidate in rows if candidate != without_sites[row]), default=0)


@cache
def score_table() -> np.ndarray:
    """Return the score of matching k of n ions at q peaks per 100 m/z, indexed by q - 1, n and k."""
    log_factorial = np.concatenate([[0], np.log(np.arange(1, _MOST_IONS + 1)).cumsum()])
    n, k = np.ogrid[: _MOST_IONS + 1, : _MOST_MATCHES + 1]
    log_n_choose_k = log_factorial[n] - log_factorial[k] - log_factorial[np.maximum(n - k, 0)]
    p = np.arange(1, _HIGHEST_Q + 1)[:, None, None] / 100
    log_chance = np.where(k <= n, log_n_choose_k, -np.inf) + k * np.log(p) + (n - k) * np.log1p(-p)
    # Summed from the highest k down, the chance of exactly k matches becomes that of at least k.
    log_chance = np.logaddexp.accumulate(log_chance[..., ::-1], axis=2)[..., ::-1]
    return np.ascontiguousarray(np.maximum(-10 * log_chance / np.log(10), 0))


@njit(cache=True, nogil=True)
def score_candidates(
    index: Index, peaks: Peaks, lowest_mass: float, highest_mass: float, charge: int, table: np.ndarray, best: Best
) -> int:
    """Score every target and decoy whose neutral mass is in this range, into `best`. Return the number of targets.

    `table` is that of `score_table`.
    """
    # These are made once, and filled anew for each candidate.
    residues = np.zeros((_N_RESIDUE_ROWS, LONGEST))
    counts = np.zeros((2, _HIGHEST_Q + 1), np.int64)
    identity = np.zeros(_SITES + MOST_VARIABLE, np.int64)
    sites = identity[_SITES:]

    n_targets = 0
    for combination in range(len(index.combinations)):
        modifications = index.combinations[combination]
        added_mass = 0.0
        for modification in modifications:
            if modification != NO_MODIFICATION:
                added_mass += index.variable_mass[modification]
        first_peptide = np.searchsorted(index.mass, lowest_mass - added_mass)
        end_peptide = np.searchsorted(index.mass, highest_mass - added_mass)
        for peptide in range(first_peptide, end_peptide):
            length = index.length[peptide]
            is_first_placement = True
            while _next_placement(index, peptide, modifications, sites, is_first_placement):
                is_first_placement = False
                n_targets += 1
                _fill_residues(residues, index, peptide, modifications, sites)
                for is_decoy in range(2):
                    if is_decoy:
                        _reverse_inside(residues, length)
                    score = _score(peaks, residues, length, charge, table, counts)
                    if score > 0:
                        identity[_PEPTIDE] = peptide
                        identity[_COMBINATION] = combination
                        identity[_IS_DECOY] = is_decoy
                        is_known = index.origin[peptide] == FROM_REPOSITORY
                        _keep_if_among_best(best, score, identity, residues[_MASS], length, is_known)
    return n_targets


@njit(cache=True, nogil=True)
def _next_placement(index: Index, peptide: int, modifications: np.ndarray, sites: np.ndarray, is_first: bool) -> bool:
    """Move `sites` on to the next way of placing these modifications, and return whether there is one.

    Like an odometer, it advances the last modification's site, and when that runs out, the one before. Site 0 is the
    N-terminus, and length + 1 the C-terminus.
    """
    n_modifications = 0
    while n_modifications < MOST_VARIABLE and modifications[n_modifications] != NO_MODIFICATION:
        n_modifications += 1
    if n_modifications == 0:
        return is_first
    if index.origin[peptide] == FROM_REPOSITORY:
        return False

    start = index.start[peptide]
    length = index.length[peptide]
    slot = n_modifications - 1
    if is_first:
        slot = 0
        sites[0] = -1
    while slot >= 0:
        sites[slot] += 1
        site = sites[slot]
        if site > length + 1:
            slot -= 1
            continue
        modification = modifications[slot]
        place = index.variable_place[modification]
        if place == ANYWHERE:
            fits = 1 <= site <= length
        elif place == AT_C_TERM:
            fits = site == length + 1
        elif place == AT_PROTEIN_START:
            fits = site == 0 and index.origin[peptide] == FROM_PROTEIN_START
        else:
            fits = site == 0
        fits = fits and index.variable_fits[modification, index.codes[start + _residue_at(site, length)]]
        for earlier_slot in range(slot):
            fits = fits and sites[earlier_slot] != site
        if not fits:
            continue
        if slot == n_modifications - 1:
            return True
        slot += 1
        # A repeat of one modification goes only after the first, so that no placement comes twice.
        sites[slot] = site if modifications[slot] == modification else -1
    return False


@njit(cache=True, nogil=True)
def _residue_at(site: int, length: int) -> int:
    """Return a site's position in the sequence. A terminus counts with the residue beside it."""
    return min(max(site, 1), length) - 1


@njit(cache=True, nogil=True)
def _fill_residues(
    residues: np.ndarray, index: Index, peptide: int, modifications: np.ndarray, sites: np.ndarray
) -> None:
    """Write the peptide into `residues`, with the variable modifications on their sites."""
    start = index.start[peptide]
    length = index.length[peptide]
    for position in range(length):
        code = index.codes[start + position]
        residues[_MASS, position] = index.code_mass[code]
        residues[_NEUTRAL_LOSS, position] = index.code_loss[code]
        residues[_LOSES_WATER, position] = index.loses_water[code]
        residues[_LOSES_AMMONIA, position] = index.loses_ammonia[code]
    if index.origin[peptide] != FROM_REPOSITORY:
        residues[_MASS, 0] += index.terminal_mass[0]
        residues[_MASS, length - 1] += index.terminal_mass[1]
    for slot in range(MOST_VARIABLE):
        modification = modifications[slot]
        if modification != NO_MODIFICATION:
            position = _residue_at(sites[slot], length)
            residues[_MASS, position] += index.variable_mass[modification]
            residues[_NEUTRAL_LOSS, position] += index.variable_loss[modification, index.codes[start + position]]


@njit(cache=True, nogil=True)
def _reverse_inside(residues: np.ndarray, length: int) -> None:
    """Turn a target into its decoy: reverse all residues but the first and the last."""
    for left in range(1, length // 2):
        right = length - 1 - left
        for row in range(_N_RESIDUE_ROWS):
            residues[row, left], residues[row, right] = residues[row, right], residues[row, left]


@njit(cache=True, nogil=True)
def _score(
    peaks: Peaks, residues: np.ndarray, length: int, charge: int, table: np.ndarray, counts: np.ndarray
) -> float:
    """Return one candidate's Andromeda score, or 0 if it has too few ions. `counts` is only room to work in."""
    if _n_singly_charged_matches(peaks, residues, length) < FEWEST_IONS:  # as for most, which this rejects quickly
        return 0.0
    _count_matches(counts, peaks, residues, length, charge)
    n_plain = counts[_WITHOUT_NEUTRAL_LOSS, _IN_RANGE]
    n_all = n_plain + counts[_WITH_NEUTRAL_LOSS, _IN_RANGE]
    k_plain = k_all = 0
    score = 0.0
    for q in range(1, _HIGHEST_Q + 1):
        k_plain += counts[_WITHOUT_NEUTRAL_LOSS, q]
        k_all += counts[_WITHOUT_NEUTRAL_LOSS, q] + counts[_WITH_NEUTRAL_LOSS, q]
        without_losses = table[q - 1, n_plain, min(k_plain, _MOST_MATCHES)]
        with_losses = table[q - 1, n_all, min(k_all, _MOST_MATCHES)]
        score = max(score, without_losses, with_losses)
    return score


@njit(cache=True, nogil=True)
def _n_singly_charged_matches(peaks: Peaks, residues: np.ndarray, length: int) -> int:
    """Return how many singly charged b and y ions have a peak of any rank."""
    total_mass = residues[_MASS, :length].sum()
    b_mass = 0.0
    n_matches = 0
    for bond in range(length - 1):
        b_mass += residues[_MASS, bond]
        for mz in (b_mass + PROTON, total_mass - b_mass + WATER + PROTON):
            n_matches += _strongest_peak(peaks, mz) >= 0
    return n_matches


@njit(cache=True, nogil=True)
def _count_matches(counts: np.ndarray, peaks: Peaks, residues: np.ndarray, length: int, charge: int) -> None:
    """Fill `counts` with the candidate's ions: those in range, and those that match a peak of each rank."""
    counts[:] = 0
    plain_counts = counts[_WITHOUT_NEUTRAL_LOSS]
    neutral_loss_counts = counts[_WITH_NEUTRAL_LOSS]
    for is_y in range(2):
        mass = WATER if is_y else 0.0
        neutral_loss = 0.0  # the largest of its residues'
        may_lose_water = may_lose_ammonia = False
        for ordinal in range(1, length):
            newest = length - ordinal if is_y else ordinal - 1
            mass += residues[_MASS, newest]
            neutral_loss = max(neutral_loss, residues[_NEUTRAL_LOSS, newest])
            may_lose_water = may_lose_water or residues[_LOSES_WATER, newest] > 0
            may_lose_ammonia = may_lose_ammonia or residues[_LOSES_AMMONIA, newest] > 0

            is_found = _count_ion(plain_counts, peaks, mass + PROTON)
            if charge > 1:
                _count_ion(plain_counts, peaks, mass / 2 + PROTON)
            if is_found and may_lose_water:
                _count_ion(plain_counts, peaks, mass - WATER + PROTON)
            if is_found and may_lose_ammonia:
                _count_ion(plain_counts, peaks, mass - _AMMONIA + PROTON)
            if neutral_loss > 0:
                _count_ion(neutral_loss_counts, peaks, mass - neutral_loss + PROTON)


@njit(cache=True, nogil=True)
def _count_ion(counts: np.ndarray, peaks: Peaks, mz: float) -> bool:
    """Enter an ion in one row of `counts`, and return whether it matches a peak of a rank that counts."""
    peak = _strongest_peak(peaks, mz)
    counts[_IN_RANGE] += peak != _OUT_OF_RANGE
    if peak < 0 or peaks.rank[peak] > _HIGHEST_Q:
        return False
    counts[peaks.rank[peak]] += 1
    return True


@njit(cache=True, nogil=True)
def _tolerance_at(peaks: Peaks, mz: float) -> float:
    return mz * peaks.relative_tolerance + peaks.absolute_tolerance


@njit(cache=True, nogil=True)
def _strongest_peak(peaks: Peaks, mz: float) -> int:
    """Return the position of the strongest peak within the tolerance of an m/z, or else _NO_PEAK or _OUT_OF_RANGE."""
    tolerance = _tolerance_at(peaks, mz)
    low = mz - tolerance
    high = mz + tolerance
    if high < peaks.mz[0] or low > peaks.mz[-1]:
        return _OUT_OF_RANGE
    strongest = _NO_PEAK
    peak = peaks.first_from[max(int(low), 0)]
    # Around a `for` with a `break`, Numba counts references to the arrays at each call, which triples the time.
    while peak < len(peaks.mz):
        if peaks.mz[peak] > high:
            return strongest
        if peaks.mz[peak] >= low and (strongest == _NO_PEAK or peaks.rank[peak] < peaks.rank[strongest]):
            strongest = peak
        peak += 1
    return strongest


@njit(cache=True, nogil=True)
def _keep_if_among_best(
    best: Best, score: float, identity: np.ndarray, residue_masses: np.ndarray, length: int, is_known: bool
) -> None:
    """Put a candidate in the place of the worst of `best`, if it scores higher.

    Candidates with equal ions share one place. There a target beats a decoy, and else the repository's the FASTA's.
    """
    ions_hash = 0
    for position in range(length):
        ions_hash = (ions_hash ^ int(residue_masses[position] * 100 + 0.5)) * HASH_MULTIPLIER + 1
    row = int(best.score.argmin())
    takes_the_place = score > best.score[row]
    for other in range(_N_BEST):
        if best.score[other] > 0 and best.ions_hash[other] == ions_hash:
            row = other
            is_same_kind = identity[_IS_DECOY] == best.identity[other, _IS_DECOY]
            takes_the_place = is_known if is_same_kind else not identity[_IS_DECOY]
    if takes_the_place:
        best.score[row] = score
        best.ions_hash[row] = ions_hash
        for column in range(len(identity)):
            best.identity[row, column] = identity[column]
        for position in range(LONGEST):
            best.residue_masses[row, position] = residue_masses[position] if position < length else 0


@njit(cache=True, nogil=True)
def ladder_peaks(peaks: Peaks, residue_masses: np.ndarray, charge: int) -> tuple[np.ndarray, np.ndarray]:
    """Return two ladders (bonds x b, y, b^2, y^2): each ion's peak or -1, and its error over the tolerance or NaN."""
    n_bonds = len(residue_masses) - 1
    matched_peak = np.full((n_bonds, 4), _NO_PEAK, np.int32)
    error = np.full((n_bonds, 4), np.nan, np.float32)
    peptide_mass = residue_masses.sum() + WATER
    b_mass = 0.0
    for bond in range(n_bonds):
        b_mass += residue_masses[bond]
        for column in range(4 if charge > 1 else 2):
            is_y = column % 2
            ion_charge = 1 + column // 2
            mass = peptide_mass - b_mass if is_y else b_mass
            mz = mass / ion_charge + PROTON
            peak = _strongest_peak(peaks, mz)
            if peak >= 0:
                matched_peak[bond, column] = peak
                error[bond, column] = (peaks.mz[peak] - mz) / _tolerance_at(peaks, mz)
    return matched_peak, error
