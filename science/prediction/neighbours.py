"""Spectra from those of similar peptides (Ji et al., Proteomics 2013).

For each length and charge, a linear SVM learns which pairs of peptides have similar spectra, from the pair of
residues at each position and the Hamming distance. A prediction is the weighted sum of the best neighbours' spectra.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ionrepo.science.prediction.ladders import COLUMNS, RESIDUES, Arrays, Example, Precursor, residue_codes, unit

_NEIGHBOURS = 11
_WEIGHTS = np.exp(1 - np.sqrt(np.arange(1, _NEIGHBOURS + 1)))
# The paper's 5% of the pairs' cosines at each end. A small library has too few such pairs, and gives up to 30%.
_TAIL, _WIDEST_TAIL, _ENOUGH_PAIRS = 0.05, 0.3, 5000
_FEWEST, _MOST_PAIRED = 12, 700  # peptides of one length and charge
_LETTERS = len(RESIDUES) + 1


def train(examples: Sequence[Example], progress: Callable[[int, int], None]) -> Arrays:
    model, groups = Arrays(), _groups([own[:2] for own in examples])
    for done, (key, members) in enumerate(groups.items()):
        progress(done, len(groups))
        codes = _codes([examples[number][:2] for number in members])
        spectra = np.array([examples[number].ladder.ravel() for number in members])
        step = -(-len(members) // _MOST_PAIRED)
        model |= {f"codes_{key}": codes, f"spectra_{key}": spectra}
        model[f"scores_{key}"] = _pair_scores(codes[::step], spectra[::step])
    return model


def predict(model: Arrays, precursors: Sequence[Precursor]) -> tuple[list[np.ndarray], np.ndarray]:
    """Predict ladders, with their neighbours' mean score. Both are 0 where no peptide has that length and charge."""
    ladders = [np.zeros((len(peptide.sequence) - 1, len(COLUMNS)), np.float32) for peptide, _ in precursors]
    confidence = np.zeros(len(precursors))
    for key, members in _groups(precursors).items():
        if (known := model.get(f"codes_{key}")) is None:
            continue
        codes, table = _codes([precursors[number] for number in members]), model[f"scores_{key}"]
        scores = (
            table[np.arange(codes.shape[1]), codes].reshape(len(codes), -1)
            @ np.eye(_LETTERS)[known].reshape(len(known), -1).T
        )
        best = np.argsort(-scores, axis=1, kind="stable")[:, :_NEIGHBOURS]
        confidence[members] = (1 / (1 + np.exp(-np.take_along_axis(scores, best, 1)))).mean(axis=1)
        for number, summed in zip(members, _WEIGHTS[: best.shape[1]] @ model[f"spectra_{key}"][best], strict=True):
            ladders[number] = unit(summed.reshape(-1, len(COLUMNS)))
    return ladders, confidence[:, None]


def _groups(precursors: Sequence[Precursor]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for number, (peptide, charge) in enumerate(precursors):
        groups[f"{len(peptide.sequence)}_{charge}"].append(number)
    return groups


def _codes(precursors: Sequence[Precursor]) -> np.ndarray:
    return residue_codes([peptide.sequence for peptide, _ in precursors]).reshape(len(precursors), -1).astype(np.uint8)


def _pair_scores(codes: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Learn what each pair of residues at a position adds to the SVM's decision. Too few peptides go by Hamming."""
    from scipy.sparse import csr_array, hstack
    from sklearn.svm import LinearSVC

    length, differs = codes.shape[1], 1 - np.eye(_LETTERS)
    if len(codes) < _FEWEST:
        return np.tile(-2 * differs / length, (length, 1, 1))
    one, other = np.triu_indices(len(codes), 1)
    order = (spectra @ spectra.T)[one, other].argsort()
    size = int(np.clip(_ENOUGH_PAIRS, _TAIL * len(one), _WIDEST_TAIL * len(one)))
    pairs = np.concatenate([order[:size], order[-size:]])
    low, high = np.sort([codes[one[pairs]], codes[other[pairs]]], axis=0).astype(np.int32)
    places = ((np.arange(length, dtype=np.int32) * _LETTERS + low) * _LETTERS + high).ravel()
    starts = np.arange(0, len(places) + 1, length, dtype=np.int32)
    residues = csr_array((np.ones(len(places)), places, starts), (len(pairs), length * _LETTERS**2))
    # Scaled up, so that the penalty spares this one weight, which all positions share.
    features = hstack([residues, csr_array(length * (low != high).mean(axis=1, keepdims=True))], "csr")
    svm = LinearSVC(C=0.1, random_state=0).fit(features, np.repeat([0, 1], size))
    upper = svm.coef_[0, :-1].reshape(length, _LETTERS, _LETTERS)
    return upper + upper.transpose(0, 2, 1) * differs + svm.coef_[0, -1] * differs + svm.intercept_[0] / length
