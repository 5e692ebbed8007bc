"""Matching a sample's ion detections against ion maps (Thalassinos et al. 2012).

1. A detection is a hit of a map's ion if its precursor and product m/z, time and mobility are within tolerance.
2. A precursor's hits that elute together form a peak. A peak scores its number of ions times the dot product
   of their intensities with the best pattern, plus up to 1 for being on time.
3. A protein scores the sum of its precursors' best peaks. Decoy maps, scored alike, give the q-value.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.science.chemistry.fragment_ion_arrays import ladder_mzs
from ionrepo.science.chemistry.masses import PROTON, residue_masses
from ionrepo.science.chemistry.peptide_table import PeptideTable

NO_PRODUCT_MZ = 1.0  # stands for the product ion where only precursors can be compared
PATTERNS = ("consensus", "pattern_1", "pattern_2", "pattern_3", "pattern_4")  # columns of a table of maps
SHORTEST_SPECIFIC = 3  # residues, of a fragment that tells peptides apart
_TOGETHER_MIN = 0.15  # the gap that parts two peaks
_SUBSTITUTES = "ADEFGHLNPQSTVY"


@dataclass(frozen=True)
class Detections:
    """An entry per product ion. NaN where a time or a mobility is not known."""

    precursor_mz: np.ndarray
    product_mz: np.ndarray
    intensity: np.ndarray
    rt_min: np.ndarray
    mobility: np.ndarray
    identity: np.ndarray | None = None  # a number for each precursor, where a search has named them
    # What that search lists, with fragments or not, and whether it is confident. Peptides are plain, with I = L.
    peptides: Mapping[str, bool] = field(default_factory=dict)
    accessions: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Probes:
    """Precursors to look for. The m/z have a last axis of two: the theoretical value, and the one seen so far."""

    precursor_mz: np.ndarray  # precursors x 2
    product_mz: np.ndarray  # precursors x ions x 2; NaN pads
    patterns: np.ndarray  # precursors x patterns x ions; 0 pads
    rt_min: np.ndarray
    mobility: np.ndarray
    identity: np.ndarray  # -1 for a decoy, which may hit any detection

    def without_products(self) -> "Probes":
        count = len(self.rt_min)
        return replace(self, product_mz=np.full((count, 1, 1), NO_PRODUCT_MZ), patterns=np.ones((count, 1, 1)))


@dataclass(frozen=True)
class Peaks:
    """Each probe's best peak."""

    score: np.ndarray
    intensities: np.ndarray  # precursors x ions; 0 where not found
    agreement: np.ndarray
    rt_min: np.ndarray
    mobility: np.ndarray

    @property
    def n_ions(self) -> np.ndarray:
        return np.count_nonzero(self.intensities, axis=1)


@dataclass(frozen=True)
class Tolerances:
    ppm: float = 10.0
    minutes: float = 1.0
    mobility: float = np.inf


def identity_of(peptidoform: str, charge: int) -> int:
    """With I = L, which no search can tell apart."""
    return zlib.crc32(f"{peptidoform.replace('I', 'L')}/{charge}".encode())


class Sample:
    def __init__(self, detections: Detections, ppm: float) -> None:
        from scipy.spatial import KDTree

        self.detections, self._ppm = detections, ppm
        self.has_products = not (len(detections.product_mz) and (detections.product_mz == NO_PRODUCT_MZ).all())
        self._tree = KDTree(self._scaled(detections.precursor_mz, detections.product_mz))

    def _scaled(self, precursor_mz: np.ndarray, product_mz: np.ndarray) -> np.ndarray:
        return np.log(np.column_stack([precursor_mz, product_mz])) / np.log1p(self._ppm / 1e6)

    def best_peaks(self, probes: Probes, tolerances: Tolerances) -> Peaks:
        found, probes = self.detections, probes if self.has_products else probes.without_products()
        probe, ion, hit = self._hits(probes, tolerances)
        time = np.nan_to_num(found.rt_min[hit])
        order = np.lexsort((time, probe))
        probe, ion, hit, time = probe[order], ion[order], hit[order], time[order]
        is_first = (np.diff(probe, prepend=-1) != 0) | (np.diff(time, prepend=0) > _TOGETHER_MIN)
        peak, owner = np.cumsum(is_first) - 1, probe[is_first]
        intensities = np.zeros((len(owner), probes.product_mz.shape[1]))
        np.maximum.at(intensities, (peak, ion), found.intensity[hit])
        rt_min, mobility = (np.bincount(peak, own[hit]) / np.bincount(peak) for own in (found.rt_min, found.mobility))
        patterns = probes.patterns[owner]
        norms = np.linalg.norm(patterns, axis=2) * np.linalg.norm(intensities, axis=1)[:, None]
        agreement = (np.einsum("psi,pi->ps", patterns, intensities) / np.maximum(norms, 1e-300)).max(axis=1)
        punctuality = np.nan_to_num(1 - np.abs(rt_min - probes.rt_min[owner]) / tolerances.minutes)
        score = np.count_nonzero(intensities, axis=1) * agreement + punctuality
        best = np.full(len(probes.rt_min), -1)
        rising = np.argsort(score, kind="stable")
        best[owner[rising]] = rising

        def of_best(values: np.ndarray, lacking: float) -> np.ndarray:
            return np.concatenate([values, np.full((1, *values.shape[1:]), lacking)])[best]

        return Peaks(
            of_best(score, 0), of_best(intensities, 0), *(of_best(own, np.nan) for own in (agreement, rt_min, mobility))
        )

    def _hits(self, probes: Probes, tolerances: Tolerances) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        from scipy.spatial import KDTree

        # Every pairing of the two precursor m/z with the two product m/z.
        precursor_mz, product_mz = np.broadcast_arrays(
            probes.precursor_mz[:, None, :, None], probes.product_mz[:, :, None]
        )
        is_used = ~np.isnan(precursor_mz + product_mz)
        points = KDTree(self._scaled(precursor_mz[is_used], product_mz[is_used]))
        pairs = points.sparse_distance_matrix(self._tree, 1.0, p=np.inf, output_type="ndarray")
        probe, ion = (axis[pairs["i"]] for axis in np.nonzero(is_used)[:2])
        hit, found = pairs["j"], self.detections
        fails = np.abs(found.rt_min[hit] - probes.rt_min[probe]) > tolerances.minutes
        fails |= np.abs(found.mobility[hit] - probes.mobility[probe]) > tolerances.mobility
        if found.identity is not None:
            fails |= (probes.identity[probe] >= 0) & (found.identity[hit] != probes.identity[probe])
        return probe[~fails], ion[~fails], hit[~fails]


def probes_of(ions: pd.DataFrame) -> Probes:
    """A table of maps as probes, as yet without times and mobilities."""
    slot, firsts = ions["slot"].to_numpy(), ions[ions["slot"] == 0]
    probe, width, charge = np.cumsum(slot == 0) - 1, slot.max(initial=0) + 1, firsts["charge"].to_numpy()
    peptides, (ion, names) = _peptides(firsts), pd.factorize(ions["ion"])
    product_mz, patterns = np.full((len(firsts), width, 2), np.nan), np.zeros((len(firsts), len(PATTERNS), width))
    theoretical = ladder_mzs(peptides.site_masses(), probe, ion, names.tolist())
    product_mz[probe, slot] = np.column_stack([theoretical, ions["fragment_mz"]])
    patterns[probe, :, slot] = ions[list(PATTERNS)]
    return Probes(
        np.column_stack([peptides.mass / charge + PROTON, firsts["precursor_mz"]]),
        product_mz,
        patterns,
        np.full(len(firsts), np.nan),
        np.full(len(firsts), np.nan),
        np.array(list(map(identity_of, firsts["peptidoform"].tolist(), charge.tolist()))),
    )


def _peptides(firsts: pd.DataFrame) -> PeptideTable:
    return PeptideTable(pa.array(firsts["peptidoform"].tolist(), pa.string()))


class Decoys:
    """Makes any number of decoys of a table of maps."""

    def __init__(self, ions: pd.DataFrame, *, keep_mass: bool = False) -> None:
        self._keep_mass = keep_mass
        self._slot, firsts = ions["slot"].to_numpy(), ions[ions["slot"] == 0]
        self._probe, self._charge = np.cumsum(self._slot == 0) - 1, firsts["charge"].to_numpy()
        self._ion, names = pd.factorize(ions["ion"])
        self._names, self._masses = names.tolist(), np.nan_to_num(_peptides(firsts).site_masses(), nan=100)
        self._mzs = ladder_mzs(self._masses, self._probe, self._ion, self._names)

    def of(self, targets: Probes, count: int, seed: int) -> Probes:
        """`count` for each of the table's probes, side by side. They keep its time, mobility and ratios."""
        decoys = Probes(*(np.repeat(values, count, axis=0) for values in vars(targets).values()))
        changed, own = (
            _decoy_masses(self._masses, count, seed, self._keep_mass),
            self._probe[:, None] * count + np.arange(count),
        )
        shifts = ladder_mzs(changed, own, self._ion[:, None], self._names) - self._mzs[:, None]
        decoys.product_mz[own, self._slot[:, None]] += shifts[:, :, None]
        gain = changed.sum(axis=1) - np.repeat(self._masses.sum(axis=1), count)
        decoys.precursor_mz[:] += (gain / np.repeat(self._charge, count))[:, None]
        return replace(decoys, identity=np.full(len(decoys.identity), -1))


def _decoy_masses(site_masses: np.ndarray, count: int, seed: int, keep_mass: bool) -> np.ndarray:
    """`count` rows for each: shuffled but for the last residue, with one replaced unless they are to `keep_mass`."""
    random, decoys = np.random.default_rng(seed), np.repeat(site_masses, count, axis=0)
    n_movable = np.maximum(np.count_nonzero(decoys, axis=1) - 1, 1)
    for length in np.unique(n_movable).tolist():
        decoys[n_movable == length, :length] = random.permuted(decoys[n_movable == length, :length], axis=1)
    if keep_mass:
        return decoys
    site, choice = random.integers(n_movable), random.integers(len(_SUBSTITUTES), size=len(decoys))
    substitutes, row = np.array([residue_masses()[residue] for residue in _SUBSTITUTES]), np.arange(len(decoys))
    choice += np.abs(substitutes[choice] - decoys[row, site]) < 1.1  # it must change the precursor
    decoys[row, site] = substitutes[choice % len(substitutes)]
    return decoys


def decoys_needed(targets: np.ndarray, decoys: np.ndarray, max_q: float) -> int:
    """How many for each target, so that the one added decoy takes up at most half of `max_q`."""
    n_hopeful = np.count_nonzero((q_values(targets, decoys, added=0) <= max_q) & (targets > 0))
    return int(np.ceil(2 / (max_q * n_hopeful))) if n_hopeful else 0


def q_values(targets: np.ndarray, decoys: np.ndarray, added: int = 1, weight: float = 1) -> np.ndarray:
    """Each target has the same number of decoys, of this `weight`. One more is counted, so that no q-value is 0."""
    order = np.argsort(-targets)
    n_targets, n_decoys = (len(own) - np.searchsorted(np.sort(own), targets[order]) for own in (targets, decoys))
    rate = np.minimum(weight * (n_decoys + added) * len(targets) / len(decoys) / n_targets, 1)
    return np.minimum.accumulate(rate[::-1])[::-1][np.argsort(order)]
