"""The false-annotation rate: peaks of unrelated peptides are put into a spectrum, and those that get a name counted."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ionrepo.science.chemistry.fragment_ion_arrays import backbone_ions
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.spectra.scans import Scan, Tolerance, matching_peaks

N_INSERTED = 10
_RESIDUES = list("ADEFGHILMNPQSTVWY")


@dataclass(frozen=True)
class Donors:
    """Named peaks, and the sequence of the peptide that each came from."""

    mz: np.ndarray
    sequence: np.ndarray

    @classmethod
    @cache
    def simulated(cls) -> "Donors":
        """The b and y ions of random tryptic peptides, for when there are too few measured ones."""
        random = np.random.default_rng(0)
        sequences = ["".join(random.choice(_RESIDUES, size)) + "KR"[size % 2] for size in random.integers(6, 22, 300)]
        mzs = [backbone_ions(Peptidoform(sequence), 1)[1] for sequence in sequences]
        return cls(np.concatenate(mzs), np.repeat(sequences, list(map(len, mzs))))


def insertion_test(
    scan: Scan,
    sequence: str,
    donors: Donors,
    named_peaks: Callable[[Scan], Iterable[int]],
    tolerance: Tolerance,
    random: np.random.Generator,
) -> tuple[int, int]:
    """Insert other peptides' peaks into a spectrum. Returns how many of them got a name, and how many there were.

    They lie within the spectrum's range, not on one of its peaks, and take the heights of random peaks of it.
    """
    if not len(scan.mz):
        return 0, 0
    drawn = random.integers(len(donors.mz), size=8 * N_INSERTED)
    mz = donors.mz[drawn]
    is_usable = (donors.sequence[drawn] != sequence) & (mz > scan.mz[0]) & (mz < scan.mz[-1])
    is_usable[matching_peaks(scan, mz, tolerance)[0]] = False
    mz = mz[is_usable][:N_INSERTED]
    merged = np.concatenate([scan.mz, mz])
    order = merged.argsort()
    heights = np.concatenate([scan.intensity, random.choice(scan.intensity, len(mz))])
    named = list(set(named_peaks(replace(scan, mz=merged[order], intensity=heights[order]))))
    return int(np.count_nonzero(order[named] >= len(scan.mz))), len(mz)
