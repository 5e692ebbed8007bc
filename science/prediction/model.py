"""A model of one repository's fragmentation and elution, and its confidence. The method is ionrepo's own.

The confidence of a prediction is the cosine to expect between it and a measured spectrum.

1. A method, `network` or `neighbours`, gives each prediction some signs of its quality.
2. A ridge regression turns the signs into a cosine. For the network, it is fitted on a tenth of the sequences, which
   are not learned. The neighbours' one sign is their confidence as it is.
3. Recalibration adds a second such regression, fitted to what the first gets wrong on other spectra.
4. A kind of peptide that was rare in training earns less trust. If the rarest of its traits had n examples,

       confidence = expected cosine x sqrt(min(n / 20, 1))
"""

import math
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ionrepo.science.chemistry.masses import STANDARD_RESIDUES
from ionrepo.science.prediction import elution, neighbours, network
from ionrepo.science.prediction.ladders import Arrays, Example, Precursor, cosine
from ionrepo.science.prediction.training_data import Origin

METHODS = {"network": network, "neighbours": neighbours}
FEWEST_SEQUENCES = 200
FEWEST_TO_RECALIBRATE = 30  # spectra; their mean cosine is then known to about 0.03
_N_FOLDS = 5
_FAMILIAR_FROM = 20  # examples of a trait
_LENGTHS_PER_TRAIT = 5
_HELD_OUT_ONE_IN = 10  # sequences
_FEWEST_HELD_OUT_OF_RUNS = 50  # sequences, but at most half of them
_RIDGE_PENALTY = 20  # with so many spectra, a slope is taken at half its size
_SIGN_AS_IT_IS = np.array([1.0, 0.0])  # the slope and intercept that leave the neighbours' score unchanged
_PRECURSORS_AT_ONCE = 1000


class Prediction(NamedTuple):
    """What a model expects of a precursor."""

    ladder: np.ndarray
    confidence: float  # from 0 to 1
    rt_std: float  # NaN if the model knows no times


class ConfidenceCheck(NamedTuple):
    """An entry per measured spectrum."""

    stated: np.ndarray  # the confidence of its prediction
    reached: np.ndarray  # the cosine of its prediction with it


@dataclass(frozen=True)
class Model:
    """A trained model. Its file holds `arrays` under their names: those of its method and of `elution`, and these.

    traits, trait_counts: the traits of its examples, and how many had each.
    learned: the checksums of the sequences that it learned. Files of the first release lack it.
    confidence, recalibration: the slopes and then the intercept of steps 2 and 3. Either may be absent.
    """

    method: str  # a key of METHODS
    arrays: Arrays
    origin: Origin = field(default_factory=Origin)

    @classmethod
    def train(
        cls,
        examples: Sequence[Example],
        method: str,
        progress: Callable[[int, int], None],
        sequences_of_runs: Iterable[str] = (),
    ) -> "Model":
        """Return a model of the examples. Some of `sequences_of_runs` are not learned, so that those can check it."""
        fits_confidence = method == "network"
        held_out = _held_out(sequences_of_runs, fewest=_FEWEST_HELD_OUT_OF_RUNS)
        if fits_confidence:
            held_out |= _held_out((example.peptide.sequence for example in examples), fewest=0)
        learned = [example for example in examples if _checksum(example.peptide.sequence) not in held_out]
        unlearned = [example for example in examples if _checksum(example.peptide.sequence) in held_out]
        trait_counts = Counter(trait for example in examples for trait in _traits(example.precursor))

        arrays = METHODS[method].train(learned, progress) | elution.train(examples)
        arrays["traits"] = np.array(list(trait_counts))
        arrays["trait_counts"] = np.array(list(trait_counts.values()))
        arrays["learned"] = np.unique([_checksum(example.peptide.sequence) for example in learned])
        if fits_confidence:
            signs, cosines = cls(method, arrays)._signs_and_cosines(unlearned)
            arrays["confidence"] = _ridge_fit(signs, cosines)
        return cls(method, arrays)

    def predict(self, precursors: Sequence[Precursor]) -> Iterator[Prediction]:
        """Yield each precursor's prediction. The confidence is 0 if a trait was never seen, or the ladder is empty."""
        coefficients = self.arrays.get("confidence", _SIGN_AS_IT_IS) + self.arrays.get("recalibration", 0)
        for start in range(0, len(precursors), _PRECURSORS_AT_ONCE):
            batch = precursors[start : start + _PRECURSORS_AT_ONCE]
            ladders, signs = METHODS[self.method].predict(self.arrays, batch)
            has_peaks = [ladder.any() for ladder in ladders]
            confidence = _linear(signs, coefficients).clip(0, 1) * self._familiarity(batch) * has_peaks
            rt_std = elution.predict(self.arrays, batch)
            yield from map(Prediction, ladders, confidence.tolist(), rt_std.tolist())

    @property
    def knows_what_it_learned(self) -> bool:
        """Whether it recorded its sequences. Otherwise a test may be flattered by one that it learned."""
        return "learned" in self.arrays

    def are_fair_tests(self, precursors: Sequence[Precursor]) -> np.ndarray:
        """Return whether each precursor can test the confidence: its kind is familiar, and its sequence is not."""
        checksums = [_checksum(peptide.sequence) for peptide, _ in precursors]
        was_learned = np.isin(checksums, self.arrays.get("learned", []))
        return (self._familiarity(precursors) == 1) & ~was_learned

    def stated_and_reached(self, examples: Sequence[Example]) -> ConfidenceCheck:
        """Return each example's confidence, and the cosine that its prediction has with it."""
        predictions = self.predict([example.precursor for example in examples])
        stated = []
        reached = []
        for prediction, example in zip(predictions, examples, strict=True):
            stated.append(prediction.confidence)
            reached.append(cosine(prediction.ladder, example))
        return ConfidenceCheck(stated=np.array(stated), reached=np.array(reached))

    def recalibrated(self, examples: Sequence[Example]) -> "Model":
        """Return the model with its confidence fitted to these fair tests, in place of any earlier recalibration."""
        signs, cosines = self._signs_and_cosines(examples)
        excess = cosines - _linear(signs, self.arrays.get("confidence", _SIGN_AS_IT_IS))
        return replace(self, arrays=self.arrays | {"recalibration": _ridge_fit(signs, excess)})

    def _signs_and_cosines(self, examples: Sequence[Example]) -> tuple[np.ndarray, np.ndarray]:
        """Return examples x signs of their predictions' quality, and the cosines that those predictions reach."""
        signs = []
        cosines: list[float] = []
        for start in range(0, len(examples), _PRECURSORS_AT_ONCE):
            batch = examples[start : start + _PRECURSORS_AT_ONCE]
            ladders, batch_signs = METHODS[self.method].predict(self.arrays, [example.precursor for example in batch])
            signs.append(batch_signs)
            cosines += map(cosine, ladders, batch)
        return np.vstack(signs), np.array(cosines)

    def _familiarity(self, precursors: Sequence[Precursor]) -> np.ndarray:
        """Return each precursor's factor of step 4, from 0 to 1."""
        n_examples = dict(zip(self.arrays["traits"].tolist(), self.arrays["trait_counts"].tolist(), strict=True))
        n_of_rarest = [min(n_examples.get(trait, 0) for trait in _traits(precursor)) for precursor in precursors]
        return np.sqrt(np.minimum(np.array(n_of_rarest) / _FAMILIAR_FROM, 1))


def _ridge_fit(signs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the slopes and then the intercept that give the values from the signs."""
    centre = signs.mean(axis=0)
    scale = signs.std(axis=0) + 1e-3
    standardized = (signs - centre) / scale
    penalty = _RIDGE_PENALTY * np.eye(len(scale))
    slopes = np.linalg.solve(standardized.T @ standardized + penalty, standardized.T @ values) / scale
    return np.append(slopes, values.mean() - centre @ slopes)


def _linear(signs: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    return signs @ coefficients[:-1] + coefficients[-1]


def _held_out(sequences: Iterable[str], fewest: int) -> set[int]:
    """Return the checksums of the sequences not to learn: a tenth of them, or `fewest` as far as half allows."""
    checksums = sorted(set(map(_checksum, sequences)))
    a_tenth = math.ceil(len(checksums) / _HELD_OUT_ONE_IN)
    n_held_out = max(a_tenth, min(fewest, len(checksums) // 2))
    return set(checksums[:n_held_out])


def _traits(precursor: Precursor) -> set[str]:
    """Return what a model must have seen to be trusted with this precursor. Its file holds these very texts."""
    peptide, charge = precursor
    sequence = peptide.sequence
    traits = {f"charge {charge}", f"length {len(sequence) // _LENGTHS_PER_TRAIT}", f"basic end {sequence[-1] in 'KR'}"}
    traits.update(modification.tag for _, modification in peptide.modifications)
    traits.update(f"residue {letter}" for letter in set(sequence).difference(STANDARD_RESIDUES))
    if "C" in sequence and peptide.free_sites("C"):
        traits.add("free cysteine")
    return traits


def _checksum(sequence: str) -> int:
    """Return a number that all forms and charges of a sequence share. I counts as L."""
    return zlib.crc32(sequence.replace("I", "L").encode())


def fold_of(sequence: str) -> int:
    """Return a sequence's fold in cross-validation, from 0 to 4."""
    return _checksum(sequence) % _N_FOLDS


def cross_validate(examples: Sequence[Example], method: str, progress: Callable[[int, int], None]) -> list[Prediction]:
    """Return, for each example, the prediction of a model that never saw its sequence."""
    folds = [fold_of(example.peptide.sequence) for example in examples]
    predictions: dict[int, Prediction] = {}
    for tested_fold in range(_N_FOLDS):
        progress(tested_fold, _N_FOLDS)
        learned = [example for example, fold in zip(examples, folds, strict=True) if fold != tested_fold]
        tested = [position for position, fold in enumerate(folds) if fold == tested_fold]
        model = Model.train(learned, method, lambda *_: None)
        of_fold = model.predict([examples[position].precursor for position in tested])
        predictions.update(zip(tested, of_fold, strict=True))
    return [predictions[position] for position in range(len(examples))]
