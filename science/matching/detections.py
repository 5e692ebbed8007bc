"""Matching a sample's ion detections against ion maps.

Source: Thalassinos et al., J. Am. Soc. Mass Spectrom. 2012, for the matching within tolerances and the check of the
intensity ratios. The score and the decoys are ionrepo's own.

1. Each precursor of a map becomes a *probe* (`probes_of`).
2. A detection is a *hit* of a probe's ion if its precursor m/z, product m/z, time and mobility are within tolerance.
3. A probe's hits that elute together form a *peak*, and the probe keeps its best (`Sample.best_peaks`):

       score = ions found * their dot product with the best pattern + (1 - |time error| / time tolerance)

4. A protein scores the sum of its probes. Decoy maps (`decoy_peptides.Decoys`), scored alike, give the q-value
   (`fdr.q_from_decoy_scores`).

A *table of maps* has a row per ion, with each precursor's ions together. Its columns are `slot`, which counts a
precursor's ions from 0, `peptidoform`, `charge`, `precursor_mz`, `ion`, `fragment_mz` and the `PATTERN_COLUMNS`.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.science.chemistry.fragment_ion_arrays import ladder_mzs
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.peptide_table import PeptideTable

NO_PRODUCT_MZ = 1.0  # stands for the product ion where only precursors can be compared
# The columns with ions' intensities.
PATTERN_COLUMNS = ("consensus", "pattern_1", "pattern_2", "pattern_3", "pattern_4")
SHORTEST_SPECIFIC = 3  # residues, of a fragment that tells peptides apart

_PEAK_GAP_MIN = 0.15  # the time between two hits that parts two peaks
DECOY_IDENTITY = -1  # of a decoy's probe
_TINY = 1e-300  # in place of a norm of 0


@dataclass(frozen=True)
class Detections:
    """What was detected in a sample, with an entry per product ion. NaN where a time or a mobility is not known."""

    precursor_mz: np.ndarray
    product_mz: np.ndarray
    intensity: np.ndarray
    rt_min: np.ndarray
    mobility: np.ndarray
    identity: np.ndarray | None = None  # `identity_of` each one's precursor, where a search has named them
    # What that search lists, with fragments or not. Peptides are plain, with I = L, and say whether they are confident.
    peptides: Mapping[str, bool] = field(default_factory=dict)
    accessions: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Probes:
    """Precursors to look for. Each m/z comes twice, in a last axis: as calculated, and as reported so far."""

    precursor_mz: np.ndarray  # probes x 2
    product_mz: np.ndarray  # probes x ions x 2, padded with NaN
    patterns: np.ndarray  # probes x patterns x ions, padded with 0
    rt_min: np.ndarray  # NaN to look at any time
    mobility: np.ndarray  # NaN to look at any mobility
    identity: np.ndarray  # by `identity_of`; -1 for a decoy, which may hit any detection

    def without_products(self) -> "Probes":
        """Return the probes with `NO_PRODUCT_MZ` as their only ion, for a sample that lists only precursors."""
        shape = (len(self.rt_min), 1, 1)
        return replace(self, product_mz=np.full(shape, NO_PRODUCT_MZ), patterns=np.ones(shape))


@dataclass(frozen=True)
class Peaks:
    """Each probe's best peak. A probe without one has the score 0, no intensities, and otherwise NaN."""

    score: np.ndarray
    intensities: np.ndarray  # probes x ions; 0 where not found
    agreement: np.ndarray  # the dot product with the best pattern
    rt_min: np.ndarray
    mobility: np.ndarray

    @property
    def n_ions(self) -> np.ndarray:
        """How many of each probe's ions were found."""
        return np.count_nonzero(self.intensities, axis=1)


@dataclass(frozen=True)
class Tolerances:
    """How far a hit may be from its probe, to either side."""

    ppm: float = 10.0
    minutes: float = 1.0
    mobility: float = np.inf


class _Hits(NamedTuple):
    """An entry per pair of a probe's ion and a detection within tolerance of it."""

    probe: np.ndarray
    ion: np.ndarray
    detection: np.ndarray

    def take(self, rows: np.ndarray) -> "_Hits":
        return _Hits._make(column[rows] for column in self)


def identity_of(peptidoform: str, charge: int) -> int:
    """Return a number that stands for a precursor. I and L count as the same, as no search can tell them apart."""
    return zlib.crc32(f"{peptidoform.replace('I', 'L')}/{charge}".encode())


class Sample:
    """A sample's detections, indexed by their precursor and product m/z for one mass tolerance."""

    def __init__(self, detections: Detections, ppm: float) -> None:
        from scipy.spatial import KDTree

        self.detections = detections
        lists_only_precursors = len(detections.product_mz) > 0 and (detections.product_mz == NO_PRODUCT_MZ).all()
        self.has_products = not lists_only_precursors
        self._ppm = ppm
        self._tree = KDTree(self._points(detections.precursor_mz, detections.product_mz))

    def best_peaks(self, probes: Probes, tolerances: Tolerances) -> Peaks:
        """Return each probe's best peak in this sample (steps 2 and 3). Of equal peaks, the latest wins."""
        if not self.has_products:
            probes = probes.without_products()
        probe_of_peak, peaks = self._all_peaks(self._hits(probes, tolerances), probes, tolerances)
        best_peak = np.full(len(probes.rt_min), -1)
        worst_first = np.argsort(peaks.score, kind="stable")
        best_peak[probe_of_peak[worst_first]] = worst_first  # the last assignment to a probe stays
        return Peaks(
            score=_take_or_fill(peaks.score, best_peak, 0),
            intensities=_take_or_fill(peaks.intensities, best_peak, 0),
            agreement=_take_or_fill(peaks.agreement, best_peak, np.nan),
            rt_min=_take_or_fill(peaks.rt_min, best_peak, np.nan),
            mobility=_take_or_fill(peaks.mobility, best_peak, np.nan),
        )

    def _points(self, precursor_mz: np.ndarray, product_mz: np.ndarray) -> np.ndarray:
        """Return the pairs of m/z as points on logarithmic axes, on which the mass tolerance is a distance of 1."""
        return np.log(np.column_stack([precursor_mz, product_mz])) / np.log1p(self._ppm / 1e6)

    def _hits(self, probes: Probes, tolerances: Tolerances) -> _Hits:
        """Return the hits of all probes (step 2). A time or a mobility that is not known rules nothing out."""
        from scipy.spatial import KDTree

        # Probes x ions x 2 x 2: every pairing of the two precursor m/z with the two product m/z.
        precursor_mz, product_mz = np.broadcast_arrays(
            probes.precursor_mz[:, None, :, None], probes.product_mz[:, :, None]
        )
        is_sought = ~np.isnan(precursor_mz + product_mz)
        sought = KDTree(self._points(precursor_mz[is_sought], product_mz[is_sought]))
        pairs = sought.sparse_distance_matrix(self._tree, 1.0, p=np.inf, output_type="ndarray")
        probe_of_point, ion_of_point = np.nonzero(is_sought)[:2]
        hits = _Hits(probe=probe_of_point[pairs["i"]], ion=ion_of_point[pairs["i"]], detection=pairs["j"])

        detections = self.detections
        is_ruled_out = np.abs(detections.rt_min[hits.detection] - probes.rt_min[hits.probe]) > tolerances.minutes
        is_ruled_out |= np.abs(detections.mobility[hits.detection] - probes.mobility[hits.probe]) > tolerances.mobility
        if detections.identity is not None:
            identity = probes.identity[hits.probe]
            is_ruled_out |= (identity != DECOY_IDENTITY) & (detections.identity[hits.detection] != identity)
        return hits.take(~is_ruled_out)

    def _all_peaks(self, hits: _Hits, probes: Probes, tolerances: Tolerances) -> tuple[np.ndarray, Peaks]:
        """Gather the hits into peaks, and score those (step 3). Return each peak's probe, and the peaks."""
        detections = self.detections
        hit_rt_min = np.nan_to_num(detections.rt_min[hits.detection])
        order = np.lexsort((hit_rt_min, hits.probe))
        hits = hits.take(order)
        starts_peak = (np.diff(hits.probe, prepend=-1) != 0) | (np.diff(hit_rt_min[order], prepend=0) > _PEAK_GAP_MIN)
        peak_of_hit = np.cumsum(starts_peak) - 1
        probe_of_peak = hits.probe[starts_peak]

        intensities = np.zeros((len(probe_of_peak), probes.product_mz.shape[1]))
        np.maximum.at(intensities, (peak_of_hit, hits.ion), detections.intensity[hits.detection])
        n_hits = np.bincount(peak_of_hit)
        rt_min = np.bincount(peak_of_hit, detections.rt_min[hits.detection]) / n_hits
        mobility = np.bincount(peak_of_hit, detections.mobility[hits.detection]) / n_hits

        agreement = _best_dot_products(probes.patterns[probe_of_peak], intensities)
        time_bonus = np.nan_to_num(1 - np.abs(rt_min - probes.rt_min[probe_of_peak]) / tolerances.minutes)
        score = np.count_nonzero(intensities, axis=1) * agreement + time_bonus
        peaks = Peaks(score=score, intensities=intensities, agreement=agreement, rt_min=rt_min, mobility=mobility)
        return probe_of_peak, peaks


def _best_dot_products(patterns: np.ndarray, intensities: np.ndarray) -> np.ndarray:
    """Return each peak's highest cosine, for patterns as peaks x patterns x ions and intensities as peaks x ions."""
    norms = np.linalg.norm(patterns, axis=2) * np.linalg.norm(intensities, axis=1)[:, None]
    return (np.einsum("psi,pi->ps", patterns, intensities) / np.maximum(norms, _TINY)).max(axis=1)


def _take_or_fill(values: np.ndarray, rows: np.ndarray, fill: float) -> np.ndarray:
    """Return these rows of the values, and `fill` for the row -1."""
    return np.concatenate([values, np.full((1, *values.shape[1:]), fill)])[rows]


class MapIons:
    """The precursors and the ions of a table of maps, as arrays."""

    def __init__(self, ions: pd.DataFrame) -> None:
        self.precursors = ions[ions["slot"] == 0]
        self.peptides = PeptideTable(pa.array(self.precursors["peptidoform"].tolist(), pa.string()))
        self.charge = self.precursors["charge"].to_numpy()
        # An entry per ion.
        self.slot = ions["slot"].to_numpy()
        self.probe = np.cumsum(self.slot == 0) - 1
        self.name_code, names = pd.factorize(ions["ion"])
        self.names: list[str] = names.tolist()


def probes_of(ions: pd.DataFrame) -> Probes:
    """Return a probe for each precursor in a table of maps, as yet without a time or a mobility."""
    table = MapIons(ions)
    n_probes = len(table.precursors)
    n_slots = table.slot.max(initial=0) + 1
    calculated_mz = ladder_mzs(table.peptides.site_masses(), table.probe, table.name_code, table.names)
    product_mz = np.full((n_probes, n_slots, 2), np.nan)
    product_mz[table.probe, table.slot] = np.column_stack([calculated_mz, ions["fragment_mz"]])
    patterns = np.zeros((n_probes, len(PATTERN_COLUMNS), n_slots))
    patterns[table.probe, :, table.slot] = ions[list(PATTERN_COLUMNS)]
    identities = map(identity_of, table.precursors["peptidoform"].tolist(), table.charge.tolist())
    return Probes(
        precursor_mz=np.column_stack([table.peptides.mass / table.charge + PROTON, table.precursors["precursor_mz"]]),
        product_mz=product_mz,
        patterns=patterns,
        rt_min=np.full(n_probes, np.nan),
        mobility=np.full(n_probes, np.nan),
        identity=np.array(list(identities)),
    )
