"""A spectrum as a ladder: a row per peptide bond, and a column each for its b, y, b^2 and y^2 ions."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ionrepo.science.chemistry.fragment_ions import Ion
from ionrepo.science.chemistry.peptidoforms import Peptidoform

COLUMNS = (("b", 1), ("y", 1), ("b", 2), ("y", 2))
RESIDUES = "ACDEFGHIKLMNPQRSTVWY"

Arrays = dict[str, np.ndarray]  # a trained model
Precursor = tuple[Peptidoform, int]


class Example(NamedTuple):
    peptide: Peptidoform
    charge: int
    ladder: np.ndarray  # of length 1
    rt_std: float = np.nan
    is_reported: np.ndarray | None = None  # which ions a DIA library lists; None where any ion would be reported


def to_ladder(length: int, ions: Iterable[Ion], intensities: Iterable[float]) -> np.ndarray:
    """Arrange b and y ions' intensities as a ladder of length 1, unless it is empty. Other ions are left out."""
    ladder = np.zeros((length - 1, len(COLUMNS)), np.float32)
    for ion, intensity in zip(ions, intensities, strict=True):
        if not ion.loss and (ion.series, ion.charge) in COLUMNS and ion.ordinal < length and intensity > 0:
            bond = ion.ordinal - 1 if ion.series == "b" else length - 1 - ion.ordinal
            ladder[bond, COLUMNS.index((ion.series, ion.charge))] = intensity
    return unit(ladder)


@cache
def ladder_ions(length: int) -> list[Ion]:
    """The ions of a peptide of this length, in the order of a flattened ladder."""
    return [
        Ion(series, bond if series == "b" else length - bond, z) for bond in range(1, length) for series, z in COLUMNS
    ]


def unit(ladder: np.ndarray) -> np.ndarray:
    return ladder / (np.linalg.norm(ladder) or 1)


def cosine(predicted: np.ndarray, measured: Example) -> float:
    """The cosine of a predicted ladder with a measured one, over the ions that the measurement tells of."""
    told = predicted if measured.is_reported is None else unit(predicted * measured.is_reported)
    return float(np.vdot(told, measured.ladder))


def residue_codes(sequences: Sequence[str]) -> np.ndarray:
    """Encode all the sequences end to end: a residue's place in RESIDUES, or one beyond for any other letter."""
    table = np.full(256, len(RESIDUES))
    table[list(RESIDUES.encode())] = range(len(RESIDUES))
    return table[np.frombuffer("".join(sequences).encode(), np.uint8)]


def ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """`arange(start, start + size)` for each, joined."""
    return np.arange(sizes.sum()) + np.repeat(starts - sizes.cumsum() + sizes, sizes)
