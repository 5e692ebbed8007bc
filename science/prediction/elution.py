"""Predicting standardized retention times. The method is ionrepo's own.

1. Take each measured peptide's excess over its hydrophobicity index.
2. Fit the excess by ridge regression on the peptide's composition, its two residues at each end, its length, and a
   broken line of the index itself. Cross-validation chooses the penalty.
3. Some times belong to wrong identifications, so fit twice more, with weight = min(1, 2 x median error / error).
4. The predicted time is the index plus the predicted excess.
"""

from collections.abc import Sequence

import numpy as np

from ionrepo.science.prediction.bonds import residue_features
from ionrepo.science.prediction.ladders import Arrays, Example, Precursor
from ionrepo.science.retention.alignment import hydrophobicity

_FEWEST_PEPTIDES = 50
_N_FITS = 3
_PENALTIES = np.logspace(-1, 3, 9)
_USUAL_LENGTH = 12
_INDEX_KNOTS = np.arange(0, 100, 10)  # where the broken line may bend
_INDEX_SCALE = 5  # which keeps its columns near the size of the others


def train(examples: Sequence[Example]) -> Arrays:
    """Return the regression's slopes and then its intercept, as `elution`; nothing if too few peptides have a time."""
    from sklearn.linear_model import RidgeCV

    by_peptidoform = {example.peptide.proforma: example for example in examples if not np.isnan(example.rt_std)}
    timed = list(by_peptidoform.values())
    if len(timed) < _FEWEST_PEPTIDES:
        return {}
    index = hydrophobicity([example.peptide.sequence for example in timed])
    features = _features([example.precursor for example in timed], index)
    excess = np.array([example.rt_std for example in timed]) - index
    weights = np.ones(len(timed))
    for _ in range(_N_FITS):
        fit = RidgeCV(_PENALTIES).fit(features, excess, weights)
        errors = np.abs(fit.predict(features) - excess) + 1e-6
        weights = np.minimum(2 * np.median(errors) / errors, 1)
    return {"elution": np.append(fit.coef_, fit.intercept_)}


def predict(model: Arrays, precursors: Sequence[Precursor]) -> np.ndarray:
    """Return the precursors' predicted standardized times; NaN if the model had too few times to learn from."""
    if "elution" not in model:
        return np.full(len(precursors), np.nan)
    slopes = model["elution"][:-1]
    intercept = model["elution"][-1]
    index = hydrophobicity([peptide.sequence for peptide, _ in precursors])
    return index + _features(precursors, index) @ slopes + intercept


def _features(precursors: Sequence[Precursor], hydrophobicity_index: np.ndarray) -> np.ndarray:
    """Return a row per precursor. Saved models hold a slope for each column, so the columns may not change."""
    residues = residue_features(precursors)
    lengths = np.array([len(peptide.sequence) for peptide, _ in precursors])
    end = lengths.cumsum()
    start = end - lengths
    composition = np.add.reduceat(residues, start)
    log_length = np.log(lengths / _USUAL_LENGTH)[:, None]
    index = hydrophobicity_index[:, None]
    return np.hstack(
        [
            composition,
            composition * log_length,
            residues[start],
            residues[start + 1],
            residues[end - 2],
            residues[end - 1],
            log_length,
            log_length**2,
            index / _INDEX_SCALE,
            np.maximum(index - _INDEX_KNOTS, 0) / _INDEX_SCALE,
        ]
    )
