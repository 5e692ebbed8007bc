"""A model of one repository's fragmentation and elution, and its cross-validation."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ionrepo.science.spectra import elution, neighbours, network
from ionrepo.science.spectra.ladders import RESIDUES, Arrays, Example, Precursor

METHODS = {"network": network, "neighbours": neighbours}
FEWEST_SEQUENCES = 200
FOLDS = 5
_ENOUGH_ALIKE = 20
_BATCH = 1000


class Prediction(NamedTuple):
    ladder: np.ndarray
    confidence: float
    rt_std: float


@dataclass(frozen=True)
class Model:
    method: str
    arrays: Arrays

    @classmethod
    def train(cls, examples: Sequence[Example], method: str, progress: Callable[[int, int], None]) -> "Model":
        traits = Counter(trait for own in examples for trait in _traits(own[:2]))
        counted = {"traits": np.array(list(traits)), "trait_counts": np.array(list(traits.values()))}
        return cls(method, METHODS[method].train(examples, progress) | elution.train(examples) | counted)

    def predict(self, precursors: Sequence[Precursor]) -> Iterator[Prediction]:
        """Predict spectra and times. Confidence falls to 0 for a charge, length, end or modification that was rare."""
        seen = Counter(dict(zip(self.arrays["traits"].tolist(), self.arrays["trait_counts"].tolist(), strict=True)))
        for start in range(0, len(precursors), _BATCH):
            some = precursors[start : start + _BATCH]
            ladders, confidence = METHODS[self.method].predict(self.arrays, some)
            rarest = np.array([min(seen[trait] for trait in _traits(own)) for own in some])
            confidence = confidence * np.sqrt(np.minimum(rarest / _ENOUGH_ALIKE, 1))
            yield from map(Prediction, ladders, confidence.tolist(), elution.predict(self.arrays, some).tolist())


def _traits(precursor: Precursor) -> set[str]:
    peptide, charge = precursor
    sequence = peptide.sequence
    return {
        *(f"charge {charge}", f"length {len(sequence) // 5}", f"basic end {sequence[-1] in 'KR'}"),
        *(entry.tag for _, entry in peptide.modifications),
        *(f"residue {letter}" for letter in set(sequence).difference(RESIDUES)),
        *["free cysteine"] * ("C" in sequence and bool(peptide.free_sites("C"))),
    }


def fold_of(sequence: str) -> int:
    """A sequence's fold in cross-validation. All its forms and charges share it, and I counts as L."""
    return zlib.crc32(sequence.replace("I", "L").encode()) % FOLDS


def cross_validate(examples: Sequence[Example], method: str, progress: Callable[[int, int], None]) -> list[Prediction]:
    """For each example, the prediction of a model that never saw its sequence."""
    folds, predictions = np.array([fold_of(own.peptide.sequence) for own in examples]), dict[int, Prediction]()
    for fold in range(FOLDS):
        progress(fold, FOLDS)
        model = Model.train(
            [examples[number] for number in np.flatnonzero(folds != fold).tolist()], method, lambda *_: None
        )
        tested = np.flatnonzero(folds == fold).tolist()
        predictions.update(zip(tested, model.predict([examples[number][:2] for number in tested]), strict=True))
    return [predictions[number] for number in range(len(examples))]
