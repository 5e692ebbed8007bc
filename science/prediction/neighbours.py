"""Predicting a spectrum from those of similar peptides (Ji et al., Proteomics 2013).

Peptides are compared only with those of their own length and charge. For each such group:

1. Rank all pairs of its peptides by the cosine of their spectra. The top 5% are similar, and the bottom 5% are not.
   A small library has too few such pairs, and gives up to 30%.
2. A linear SVM learns to tell the two kinds apart. Its features are the unordered pair of residues at each position,
   and the Hamming distance.
3. A new peptide's neighbours are the 11 peptides with which the SVM scores it highest.
4. Its spectrum is the sum of theirs, weighted by exp(1 - sqrt(rank)).
5. Its confidence is the mean over them of 1 / (1 + exp(-score)).
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ionrepo.science.chemistry.masses import STANDARD_RESIDUES
from ionrepo.science.prediction.ladders import COLUMNS, Arrays, Example, Precursor, residue_codes, unit

_N_NEIGHBOURS = 11
_RANK_WEIGHTS = np.exp(1 - np.sqrt(np.arange(1, _N_NEIGHBOURS + 1)))
_NARROWEST_TAIL = 0.05  # the share of all pairs that counts as similar, and again as dissimilar
_WIDEST_TAIL = 0.3
_ENOUGH_PAIRS = 5000  # in a tail
_FEWEST_FOR_SVM = 12  # peptides of one length and charge
_MOST_FOR_SVM = 700
_N_LETTERS = len(STANDARD_RESIDUES) + 1  # one stands for all other letters


def train(examples: Sequence[Example], progress: Callable[[int, int], None]) -> Arrays:
    """Return three arrays for each length and charge, named like `codes_12_2`.

    They are `codes` (peptides x positions), `spectra` (peptides x ions), and `scores` (positions x letters x letters).
    """
    model: Arrays = {}
    groups = _by_length_and_charge([example.precursor for example in examples])
    for n_done, (group, members) in enumerate(groups.items()):
        progress(n_done, len(groups))
        codes = _sequence_codes([examples[member].precursor for member in members])
        spectra = np.array([examples[member].ladder.ravel() for member in members])
        step = math.ceil(len(members) / _MOST_FOR_SVM)
        model[f"codes_{group}"] = codes
        model[f"spectra_{group}"] = spectra
        model[f"scores_{group}"] = _residue_pair_scores(codes[::step], spectra[::step])
    return model


def predict(model: Arrays, precursors: Sequence[Precursor]) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the predicted ladders, and precursors x 1 signs of their quality: the confidence of step 5.

    Both are 0 where the model has no peptide of that length and charge.
    """
    ladders = [np.zeros((len(peptide.sequence) - 1, len(COLUMNS)), np.float32) for peptide, _ in precursors]
    confidence = np.zeros(len(precursors))
    for group, members in _by_length_and_charge(precursors).items():
        if f"codes_{group}" not in model:
            continue
        codes = _sequence_codes([precursors[member] for member in members])
        scores = _svm_scores(model[f"scores_{group}"], codes, model[f"codes_{group}"])
        neighbours = np.argsort(-scores, axis=1, kind="stable")[:, :_N_NEIGHBOURS]
        neighbour_scores = np.take_along_axis(scores, neighbours, axis=1)
        confidence[members] = (1 / (1 + np.exp(-neighbour_scores))).mean(axis=1)
        summed_spectra = _RANK_WEIGHTS[: neighbours.shape[1]] @ model[f"spectra_{group}"][neighbours]
        for member, spectrum in zip(members, summed_spectra, strict=True):
            ladders[member] = unit(spectrum.reshape(-1, len(COLUMNS)))
    return ladders, confidence[:, None]


def _by_length_and_charge(precursors: Sequence[Precursor]) -> dict[str, list[int]]:
    """Return the precursors' positions, under names like `12_2`."""
    groups = defaultdict(list)
    for position, (peptide, charge) in enumerate(precursors):
        groups[f"{len(peptide.sequence)}_{charge}"].append(position)
    return groups


def _sequence_codes(precursors: Sequence[Precursor]) -> np.ndarray:
    """Return peptides x positions, for peptides of one length."""
    codes = residue_codes([peptide.sequence for peptide, _ in precursors])
    return codes.reshape(len(precursors), -1).astype(np.uint8)


def _svm_scores(pair_scores: np.ndarray, codes: np.ndarray, library_codes: np.ndarray) -> np.ndarray:
    """Return peptides x library peptides: the sum, over the positions, of the score of their two residues."""
    positions = np.arange(codes.shape[1])
    score_with_each_letter = pair_scores[positions, codes].reshape(len(codes), -1)
    has_letter = np.eye(_N_LETTERS)[library_codes].reshape(len(library_codes), -1)
    return score_with_each_letter @ has_letter.T


def _residue_pair_scores(codes: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Return positions x letters x letters: what each pair of residues adds to the SVM's score.

    Each position holds its share of the Hamming term and of the intercept. With too few peptides for an SVM, the
    Hamming distance alone decides.
    """
    from scipy.sparse import csr_array, hstack
    from sklearn.svm import LinearSVC

    n_peptides, length = codes.shape
    letters_differ = 1 - np.eye(_N_LETTERS)
    if n_peptides < _FEWEST_FOR_SVM:
        return np.tile(-2 * letters_differ / length, (length, 1, 1))

    first, second = np.triu_indices(n_peptides, 1)
    by_cosine = (spectra @ spectra.T)[first, second].argsort()
    tail_size = int(np.clip(_ENOUGH_PAIRS, _NARROWEST_TAIL * len(first), _WIDEST_TAIL * len(first)))
    pairs = np.concatenate([by_cosine[:tail_size], by_cosine[-tail_size:]])
    is_similar = np.repeat([0, 1], tail_size)

    # A pair of peptides has a 1 for each position, in the column of that position and its two letters.
    low_letter, high_letter = np.sort([codes[first[pairs]], codes[second[pairs]]], axis=0).astype(np.int32)
    columns = ((np.arange(length, dtype=np.int32) * _N_LETTERS + low_letter) * _N_LETTERS + high_letter).ravel()
    row_starts = np.arange(0, len(columns) + 1, length, dtype=np.int32)
    residue_pairs = csr_array((np.ones(len(columns)), columns, row_starts), (len(pairs), length * _N_LETTERS**2))
    # The paper divides this by the length. Undivided, the penalty spares its weight, which all positions share.
    hamming_distance = length * (low_letter != high_letter).mean(axis=1, keepdims=True)
    features = hstack([residue_pairs, csr_array(hamming_distance)], "csr")

    svm = LinearSVC(C=0.1, random_state=0).fit(features, is_similar)
    upper_triangle = svm.coef_[0, :-1].reshape(length, _N_LETTERS, _N_LETTERS)
    symmetric = upper_triangle + upper_triangle.transpose(0, 2, 1) * letters_differ
    hamming_weight = svm.coef_[0, -1]
    return symmetric + hamming_weight * letters_differ + svm.intercept_[0] / length
