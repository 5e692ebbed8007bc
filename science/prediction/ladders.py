"""A spectrum as a ladder: a row per peptide bond, and a column each for its b, y, b^2 and y^2 ions.

PEPK has three bonds, so its ladder has three rows: b1 and y3, b2 and y2, b3 and y1. A ladder is scaled to a Euclidean
norm of 1, which makes the dot product of two ladders their cosine.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ionrepo.science.chemistry.fragment_ions import Ion
from ionrepo.science.chemistry.masses import STANDARD_RESIDUES
from ionrepo.science.chemistry.peptidoforms import Peptidoform

COLUMNS = (("b", 1), ("y", 1), ("b", 2), ("y", 2))  # series and charge

Arrays = dict[str, np.ndarray]  # what a model learned, under the names that its file has
Precursor = tuple[Peptidoform, int]  # a peptide and its charge


class Example(NamedTuple):
    """A precursor's measured spectrum, to learn from or to test on."""

    peptide: Peptidoform
    charge: int
    ladder: np.ndarray
    rt_std: float = np.nan
    is_reported: np.ndarray | None = None  # which ions a DIA library lists; None where any ion would be reported

    @property
    def precursor(self) -> Precursor:
        """The peptide and its charge."""
        return self.peptide, self.charge


def to_ladder(length: int, ions: Iterable[Ion], intensities: Iterable[float]) -> np.ndarray:
    """Return the ladder of a peptide of this length. Ions other than plain b and y of charge 1 or 2 are left out."""
    ladder = np.zeros((length - 1, len(COLUMNS)), np.float32)
    for ion, intensity in zip(ions, intensities, strict=True):
        column = (ion.series, ion.charge)
        if not ion.loss and column in COLUMNS and ion.ordinal < length and intensity > 0:
            bond = ion.ordinal - 1 if ion.series == "b" else length - 1 - ion.ordinal
            ladder[bond, COLUMNS.index(column)] = intensity
    return unit(ladder)


@cache
def ladder_ions(length: int) -> list[Ion]:
    """Return the ions of a peptide of this length, in the order of a flattened ladder."""
    return [
        Ion(series, n_before if series == "b" else length - n_before, charge)
        for n_before in range(1, length)
        for series, charge in COLUMNS
    ]


def unit(ladder: np.ndarray) -> np.ndarray:
    """Return the ladder scaled to a norm of 1. One of zeros stays as it is."""
    return ladder / (np.linalg.norm(ladder) or 1)


def cosine(predicted: np.ndarray, measured: Example) -> float:
    """Return the cosine of a predicted ladder with a measured one, over the ions that the measurement reports."""
    if measured.is_reported is not None:
        predicted = unit(predicted * measured.is_reported)
    return float(np.vdot(predicted, measured.ladder))


def residue_codes(sequences: Sequence[str]) -> np.ndarray:
    """Return a code for each residue of all the sequences: its place in STANDARD_RESIDUES, or 20 for any other."""
    code_of_byte = np.full(256, len(STANDARD_RESIDUES))
    code_of_byte[list(STANDARD_RESIDUES.encode())] = range(len(STANDARD_RESIDUES))
    return code_of_byte[np.frombuffer("".join(sequences).encode(), np.uint8)]
