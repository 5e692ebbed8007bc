"""The default predictor: a few small neural networks on each bond's features, averaged.

They are trained on the angle between whole spectra, which scikit-learn's cannot be, and which predicts clearly better
than the squared error of each ion does.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ionrepo.science.prediction.bonds import bond_features
from ionrepo.science.prediction.ladders import COLUMNS, Arrays, Example, Precursor, ranges

_MEMBERS, _HIDDEN, _LAYERS = 3, 128, 3
_EPOCHS, _BATCH, _FEWEST_STEPS, _MOST_STEPS = 30, 32, 400, 8000
_RATE, _DECAY, _DROPOUT = 3e-3, 0.3, 0.1


def train(examples: Sequence[Example], progress: Callable[[int, int], None]) -> Arrays:
    from threadpoolctl import threadpool_limits

    random = np.random.default_rng(0)
    features = np.vstack(
        [bond_features([own[:2] for own in examples[at : at + 2000]]) for at in range(0, len(examples), 2000)]
    )
    model: Arrays = {}
    for member in range(_MEMBERS):
        progress(member, _MEMBERS)
        with threadpool_limits(1):  # the matrices are too small to share out
            layers = _fit(features, [own.ladder for own in examples], random)
        for layer, (weights, bias) in enumerate(layers):
            model |= {f"weights_{member}_{layer}": weights, f"bias_{member}_{layer}": bias}
    return model


def predict(model: Arrays, precursors: Sequence[Precursor]) -> tuple[list[np.ndarray], np.ndarray]:
    """Predict ladders, with the signs of their quality: the members' disagreement, evenness, length and charge."""
    features, sizes = bond_features(precursors), np.array([len(peptide.sequence) - 1 for peptide, _ in precursors])
    starts, charges = sizes.cumsum() - sizes, np.array([charge for _, charge in precursors])
    mean = np.zeros((len(features), len(COLUMNS)), np.float32)
    is_impossible = np.repeat(charges, sizes)[:, None] < [charge for _, charge in COLUMNS]
    for member in range(_MEMBERS):
        layers = [(model[f"weights_{member}_{layer}"], model[f"bias_{member}_{layer}"]) for layer in range(_LAYERS)]
        values = features
        for weights, bias in layers[:-1]:
            values = np.maximum(values @ weights + bias, 0)
        mean += (
            _unit_spectra(np.where(is_impossible, -np.inf, values @ layers[-1][0] + layers[-1][1]), sizes) / _MEMBERS
        )
    agreement = np.sqrt(np.add.reduceat((mean**2).sum(axis=1), starts))
    mean /= np.repeat(agreement, sizes)[:, None]
    evenness = np.log(np.add.reduceat(mean.sum(axis=1), starts))
    signs = np.column_stack([np.sqrt(np.maximum(1 - agreement, 0)), evenness, np.log(sizes), charges])
    return np.split(mean, starts[1:]), signs


def _unit_spectra(logarithms: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    starts = sizes.cumsum() - sizes
    below_top = logarithms - np.repeat(np.maximum.reduceat(logarithms.max(axis=1), starts), sizes)[:, None]
    heights = np.exp(below_top) * (below_top > -15)  # tinier numbers would only slow the arithmetic
    return heights / np.repeat(np.sqrt(np.add.reduceat((heights**2).sum(axis=1), starts)), sizes)[:, None]


def _fit(
    features: np.ndarray, ladders: list[np.ndarray], random: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Train one member of the ensemble, by AdamW at a falling rate."""
    widths = [features.shape[1], *[_HIDDEN] * (_LAYERS - 1), len(COLUMNS)]
    weights = [(random.normal(size=shape) / np.sqrt(shape[0])).astype(np.float32) for shape in pairwise(widths)]
    weights[0][~features.any(axis=0)] = 0  # what was never seen has no effect
    biases = [np.zeros(width, np.float32) for width in widths[1:]]
    means, squares = ([np.zeros_like(own) for own in weights + biases] for _ in range(2))
    sizes, measured = np.array(list(map(len, ladders))), np.vstack(ladders)
    starts, n_steps = sizes.cumsum() - sizes, min(max(_EPOCHS * len(sizes) // _BATCH, _FEWEST_STEPS), _MOST_STEPS)
    order = np.concatenate([random.permutation(len(sizes)) for _ in range(n_steps * _BATCH // len(sizes) + 1)])
    for step, batch in enumerate(order[: n_steps * _BATCH].reshape(n_steps, _BATCH), 1):
        rows = ranges(starts[batch], sizes[batch])
        gradients = _gradients(weights, biases, features[rows], measured[rows], sizes[batch], random)
        rate = _RATE * min(step / 30, 1) * (1 - step / n_steps)
        for values, gradient, mean, square in zip(weights + biases, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean) + 1e-20
            square += 0.01 * (gradient**2 - square) + 1e-20
            values *= 1 - rate * _DECAY * (values.ndim - 1)
            values -= rate * (1 - 0.99**step) ** 0.5 * mean / (np.sqrt(square) + 1e-8)
    return list(zip(weights, biases, strict=True))


def _gradients(
    weights: list[np.ndarray],
    biases: list[np.ndarray],
    features: np.ndarray,
    measured: np.ndarray,
    sizes: np.ndarray,
    random: np.random.Generator,
) -> list[np.ndarray]:
    """Gradients of the mean of 2 sqrt(1.02 - cosine), which is nearly the angle and so forgives a wrong spectrum."""
    first = np.maximum(features @ weights[0] + biases[0], 0)
    first *= (random.random(first.shape, np.float32) > _DROPOUT) / np.float32(1 - _DROPOUT)
    second = np.maximum(first @ weights[1] + biases[1], 0)
    predicted = _unit_spectra(second @ weights[2] + biases[2], sizes)
    cosine = np.repeat(np.add.reduceat((predicted * measured).sum(axis=1), sizes.cumsum() - sizes), sizes)[:, None]
    at_output = (cosine * predicted - measured) * predicted / np.sqrt(1.02 - cosine) / len(sizes)
    at_second = at_output @ weights[2].T * (second > 0)
    at_first = at_second @ weights[1].T * (first > 0)
    errors = (at_first, at_second, at_output)
    return [values.T @ error for values, error in zip((features, first, second), errors, strict=True)] + [
        error.sum(axis=0) for error in errors
    ]
