"""The false-annotation rate (Neuhauser et al., Mol. Cell. Proteomics 2012).

1. Draw ten named peaks of unrelated peptides that lie within the spectrum's range, and not on one of its peaks.
2. Insert them into the spectrum, each with the height of a random peak of it.
3. Annotate the spectrum. Any name that an inserted peak gets is false:

       false-annotation rate = inserted peaks that got a name / inserted peaks
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ionrepo.science.chemistry.fragment_ion_arrays import backbone_ions
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.spectra.scans import Scan, Tolerance, matching_peaks

_N_INSERTED = 10
_N_DRAWN = 8 * _N_INSERTED  # as many of them turn out to be unusable
_N_SIMULATED_PEPTIDES = 300
_INNER_RESIDUES = list("ADEFGHILMNPQSTVWY")


@dataclass(frozen=True)
class Donors:
    """The peaks to insert: their m/z, and the sequence of the peptide that each came from."""

    mz: np.ndarray
    sequence: np.ndarray

    @classmethod
    @cache
    def simulated(cls) -> "Donors":
        """Return the b and y ions of random tryptic peptides, for when there are too few measured ones."""
        random = np.random.default_rng(0)
        lengths = random.integers(6, 22, _N_SIMULATED_PEPTIDES)
        sequences = ["".join(random.choice(_INNER_RESIDUES, length)) + "KR"[length % 2] for length in lengths]
        ion_mzs = [backbone_ions(Peptidoform(sequence), 1)[1] for sequence in sequences]
        return cls(mz=np.concatenate(ion_mzs), sequence=np.repeat(sequences, [len(mz) for mz in ion_mzs]))


class InsertionCounts(NamedTuple):
    """How many inserted peaks got a name, and how many there were."""

    n_false: int
    n_inserted: int


def insertion_test(
    scan: Scan,
    sequence: str,
    donors: Donors,
    named_peaks: Callable[[Scan], Iterable[int]],
    tolerance: Tolerance,
    random: np.random.Generator,
) -> InsertionCounts:
    """Insert other peptides' peaks into the spectrum of `sequence`, and count those that get a name.

    `named_peaks` is the annotation to test: it gives the positions of the peaks that it names in a scan.
    """
    if not len(scan.mz):
        return InsertionCounts(n_false=0, n_inserted=0)
    drawn = random.integers(len(donors.mz), size=_N_DRAWN)
    drawn_mz = donors.mz[drawn]
    is_usable = (donors.sequence[drawn] != sequence) & (drawn_mz > scan.mz[0]) & (drawn_mz < scan.mz[-1])
    is_usable[matching_peaks(scan, drawn_mz, tolerance).sought] = False
    inserted_mz = drawn_mz[is_usable][:_N_INSERTED]

    mz = np.concatenate([scan.mz, inserted_mz])
    intensity = np.concatenate([scan.intensity, random.choice(scan.intensity, len(inserted_mz))])
    by_mz = mz.argsort()
    spiked_scan = replace(scan, mz=mz[by_mz], intensity=intensity[by_mz])
    is_inserted = by_mz >= len(scan.mz)

    named = list(set(named_peaks(spiked_scan)))
    return InsertionCounts(n_false=int(np.count_nonzero(is_inserted[named])), n_inserted=len(inserted_mz))


def false_annotation_rate(trials: Iterable[InsertionCounts]) -> float:
    """Return the share of the inserted peaks that got a name, over all trials; NaN if none was inserted."""
    n_false = n_inserted = 0
    for trial in trials:
        n_false += trial.n_false
        n_inserted += trial.n_inserted
    return n_false / n_inserted if n_inserted else np.nan
