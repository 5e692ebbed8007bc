"""A model of one repository's fragmentation and elution, the calibration of its confidence, and cross-validation.

A method gives each prediction some signs of its quality. The confidence is a linear function of those, fitted to the
cosines of sequences that the model did not learn. Recalibration adds a second such function, fitted to other spectra.
"""

import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ionrepo.science.prediction import elution, neighbours, network
from ionrepo.science.prediction.ladders import RESIDUES, Arrays, Example, Precursor, cosine
from ionrepo.science.prediction.training_data import Origin

METHODS = {"network": network, "neighbours": neighbours}
FEWEST_SEQUENCES = 200
FEWEST_TO_RECALIBRATE = 30  # spectra; their mean cosine is then known to about 0.03
FOLDS = 5
_ENOUGH_ALIKE = 20
_HELD_OUT, _FEWEST_HELD_OUT = 10, 50  # one sequence in so many; and so many of the runs', up to half of them
_PENALTY = 20  # of the ridge regression: with so many spectra, a slope is taken at half its size
_AS_SCORED = np.array([1.0, 0.0])  # the weights that leave the neighbours' score as it is
_BATCH = 1000


class Prediction(NamedTuple):
    ladder: np.ndarray
    confidence: float
    rt_std: float


@dataclass(frozen=True)
class Model:
    method: str
    arrays: Arrays
    origin: Origin = Origin()  # noqa: RUF009  (it is immutable)

    @classmethod
    def train(
        cls, examples: Sequence[Example], method: str, progress: Callable[[int, int], None], of_runs: Iterable[str] = ()
    ) -> "Model":
        """Train a model. Some of the sequences `of_runs` are not learned, so that it can be checked on those runs."""
        held = _held_out(of_runs, _FEWEST_HELD_OUT)
        if method == "network":
            held |= _held_out((own.peptide.sequence for own in examples), 0)
        learned, checked = (
            [own for own in examples if (_key(own.peptide.sequence) in held) == side] for side in (0, 1)
        )
        traits = Counter(trait for own in examples for trait in _traits(own[:2]))
        arrays = METHODS[method].train(learned, progress) | elution.train(examples)
        arrays |= {"traits": np.array(list(traits)), "trait_counts": np.array(list(traits.values()))}
        arrays["learned"] = np.unique([_key(own.peptide.sequence) for own in learned])
        if method == "network":
            arrays["confidence"] = _ridge(*cls(method, arrays)._signs_and_cosines(checked))
        return cls(method, arrays)

    def predict(self, precursors: Sequence[Precursor]) -> Iterator[Prediction]:
        """Predict spectra and times. Confidence falls to 0 for a charge, length, end or modification that was rare."""
        weights = self.arrays.get("confidence", _AS_SCORED) + self.arrays.get("recalibration", 0)
        for start in range(0, len(precursors), _BATCH):
            some = precursors[start : start + _BATCH]
            ladders, signs = METHODS[self.method].predict(self.arrays, some)
            confidence = _linear(signs, weights).clip(0, 1) * self._familiarity(some) * [own.any() for own in ladders]
            yield from map(Prediction, ladders, confidence.tolist(), elution.predict(self.arrays, some).tolist())

    @property
    def knows_what_it_learned(self) -> bool:
        return "learned" in self.arrays

    def are_fair_tests(self, precursors: Sequence[Precursor]) -> np.ndarray:
        """Which precursors can test the confidence: of a kind that it knows well, with a sequence it did not learn."""
        keys = [_key(peptide.sequence) for peptide, _ in precursors]
        return (self._familiarity(precursors) == 1) & ~np.isin(keys, self.arrays.get("learned", []))

    def stated_and_reached(self, examples: Sequence[Example]) -> tuple[np.ndarray, np.ndarray]:
        """Each example's confidence, and the cosine that its prediction has with it."""
        predicted = list(self.predict([own[:2] for own in examples]))
        reached = [cosine(own.ladder, example) for own, example in zip(predicted, examples, strict=True)]
        return np.array([own.confidence for own in predicted]), np.array(reached)

    def recalibrated(self, examples: Sequence[Example]) -> "Model":
        """The model with its confidence fitted to these fair tests, in place of any earlier recalibration."""
        signs, cosines = self._signs_and_cosines(examples)
        excess = cosines - _linear(signs, self.arrays.get("confidence", _AS_SCORED))
        return replace(self, arrays=self.arrays | {"recalibration": _ridge(signs, excess)})

    def _signs_and_cosines(self, examples: Sequence[Example]) -> tuple[np.ndarray, np.ndarray]:
        signs, cosines = [], list[float]()
        for start in range(0, len(examples), _BATCH):
            some = examples[start : start + _BATCH]
            ladders, own = METHODS[self.method].predict(self.arrays, [own[:2] for own in some])
            signs.append(own)
            cosines += map(cosine, ladders, some)
        return np.vstack(signs), np.array(cosines)

    def _familiarity(self, precursors: Sequence[Precursor]) -> np.ndarray:
        seen = Counter(dict(zip(self.arrays["traits"].tolist(), self.arrays["trait_counts"].tolist(), strict=True)))
        rarest = np.array([min(seen[trait] for trait in _traits(own)) for own in precursors])
        return np.sqrt(np.minimum(rarest / _ENOUGH_ALIKE, 1))


def _ridge(signs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The slopes and then the intercept that give the values from the signs."""
    centre, scale = signs.mean(axis=0), signs.std(axis=0) + 1e-3
    scaled = (signs - centre) / scale
    slopes = np.linalg.solve(scaled.T @ scaled + _PENALTY * np.eye(len(scale)), scaled.T @ values) / scale
    return np.append(slopes, values.mean() - centre @ slopes)


def _linear(signs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return signs @ weights[:-1] + weights[-1]


def _held_out(sequences: Iterable[str], fewest: int) -> set[int]:
    keys = sorted(set(map(_key, sequences)))
    return set(keys[: max(-(-len(keys) // _HELD_OUT), min(fewest, len(keys) // 2))])


def _traits(precursor: Precursor) -> set[str]:
    peptide, charge = precursor
    sequence = peptide.sequence
    return {
        *(f"charge {charge}", f"length {len(sequence) // 5}", f"basic end {sequence[-1] in 'KR'}"),
        *(entry.tag for _, entry in peptide.modifications),
        *(f"residue {letter}" for letter in set(sequence).difference(RESIDUES)),
        *["free cysteine"] * ("C" in sequence and bool(peptide.free_sites("C"))),
    }


def _key(sequence: str) -> int:
    """A sequence's checksum. All its forms and charges share it, and I counts as L."""
    return zlib.crc32(sequence.replace("I", "L").encode())


def fold_of(sequence: str) -> int:
    """A sequence's fold in cross-validation."""
    return _key(sequence) % FOLDS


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
