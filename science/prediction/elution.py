"""Predicted standardized times: the hydrophobicity index, corrected by ridge regression on measured peptides."""

from collections.abc import Sequence

import numpy as np

from ionrepo.science.prediction.bonds import residue_features
from ionrepo.science.prediction.ladders import Arrays, Example, Precursor
from ionrepo.science.retention.alignment import hydrophobicity

_FEWEST = 50


def train(examples: Sequence[Example]) -> Arrays:
    from sklearn.linear_model import RidgeCV

    timed = list({own.peptide.proforma: own for own in examples if not np.isnan(own.rt_std)}.values())
    if len(timed) < _FEWEST:
        return {}
    features, index = _features([own[:2] for own in timed])
    excess, weights = np.array([own.rt_std for own in timed]) - index, np.ones(len(timed))
    for _ in range(3):  # reweighted, as some times belong to wrong identifications
        fit = RidgeCV(np.logspace(-1, 3, 9)).fit(features, excess, weights)
        errors = np.abs(fit.predict(features) - excess) + 1e-6
        weights = np.minimum(2 * np.median(errors) / errors, 1)
    return {"elution": np.append(fit.coef_, fit.intercept_)}


def predict(model: Arrays, precursors: Sequence[Precursor]) -> np.ndarray:
    """Predict the precursors' standardized times; NaN if the model had too few times to learn from."""
    if "elution" not in model:
        return np.full(len(precursors), np.nan)
    features, index = _features(precursors)
    return index + features @ model["elution"][:-1] + model["elution"][-1]


def _features(precursors: Sequence[Precursor]) -> tuple[np.ndarray, np.ndarray]:
    residues, sequences = residue_features(precursors), [peptide.sequence for peptide, _ in precursors]
    lengths = np.array(list(map(len, sequences)))
    end, index = lengths.cumsum(), hydrophobicity(sequences)
    counts, size = np.add.reduceat(residues, end - lengths), np.log(lengths / 12)[:, None]
    ends = [residues[place] for place in (end - lengths, end - lengths + 1, end - 2, end - 1)]
    bends = np.maximum(index[:, None] - np.arange(0, 100, 10), 0) / 5
    return np.hstack([counts, counts * size, *ends, size, size**2, index[:, None] / 5, bends]), index
