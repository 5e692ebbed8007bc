"""The default predictor of spectra: three small neural networks, averaged. The method is ionrepo's own.

1. A network takes one bond's features, through two hidden layers of 128 rectified units, to the logarithms of that
   bond's four ion intensities.
2. The intensities of all of a peptide's bonds are scaled to a norm of 1.
3. Each network is trained by AdamW, with dropout and at a falling rate, to lower the mean of

       loss = 2 sqrt(1.02 - cosine of the predicted and the measured spectrum)

   This is nearly the angle between the spectra, and so forgives a wrong spectrum. It predicts clearly better than the
   squared error of each ion does. scikit-learn's networks cannot be trained on it, so they are written out here.
4. The prediction is the mean of the three networks' spectra. The more they disagree, the less it can be trusted.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ionrepo.science.arrays.codes import ranges
from ionrepo.science.prediction.bonds import bond_features
from ionrepo.science.prediction.ladders import COLUMNS, Arrays, Example, Precursor

_N_NETWORKS = 3
_HIDDEN_WIDTHS = (128, 128)
_N_LAYERS = len(_HIDDEN_WIDTHS) + 1
_LOWEST_LOG_SHARE = -15  # of the strongest ion; tinier numbers would only slow the arithmetic
_FEATURES_AT_ONCE = 2000  # peptides

_EPOCHS = 30
_SPECTRA_PER_STEP = 32
_FEWEST_STEPS = 400
_MOST_STEPS = 8000
_WARM_UP_STEPS = 30
_LEARNING_RATE = 3e-3
_WEIGHT_DECAY = 0.3
_DROPOUT = 0.1
_MEAN_UPDATE = 0.1  # Adam's 1 - beta1
_SQUARE_UPDATE = 0.01  # Adam's 1 - beta2
_ABOVE_DENORMALS = 1e-20  # keeps Adam's running means from fading into numbers that are slow to compute with


class _Layer(NamedTuple):
    weights: np.ndarray  # inputs x outputs
    bias: np.ndarray

    def applied_to(self, inputs: np.ndarray) -> np.ndarray:
        return inputs @ self.weights + self.bias


def train(examples: Sequence[Example], progress: Callable[[int, int], None]) -> Arrays:
    """Return the trained networks' layers, named like `weights_0_2` and `bias_0_2`: by network, then by layer."""
    from threadpoolctl import threadpool_limits

    random = np.random.default_rng(0)
    precursors = [example.precursor for example in examples]
    starts = range(0, len(precursors), _FEATURES_AT_ONCE)
    features = np.vstack([bond_features(precursors[start : start + _FEATURES_AT_ONCE]) for start in starts])
    ladders = [example.ladder for example in examples]
    model: Arrays = {}
    for network in range(_N_NETWORKS):
        progress(network, _N_NETWORKS)
        with threadpool_limits(1):  # the matrices are too small to share out
            layers = _trained_layers(features, ladders, random)
        for depth, layer in enumerate(layers):
            model[f"weights_{network}_{depth}"] = layer.weights
            model[f"bias_{network}_{depth}"] = layer.bias
    return model


def predict(model: Arrays, precursors: Sequence[Precursor]) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the predicted ladders, and precursors x 4 signs of their quality.

    The signs are the networks' disagreement, the spectrum's evenness, the log of the number of bonds, and the charge.
    """
    features = bond_features(precursors)
    n_bonds = np.array([len(peptide.sequence) - 1 for peptide, _ in precursors])
    first_bond = n_bonds.cumsum() - n_bonds
    charges = np.array([charge for _, charge in precursors])
    exceeds_precursor_charge = np.repeat(charges, n_bonds)[:, None] < [ion_charge for _, ion_charge in COLUMNS]

    mean = np.zeros((len(features), len(COLUMNS)), np.float32)
    for network in range(_N_NETWORKS):
        *hidden_layers, output_layer = _stored_layers(model, network)
        activations = features
        for layer in hidden_layers:
            activations = np.maximum(layer.applied_to(activations), 0)
        log_intensities = np.where(exceeds_precursor_charge, -np.inf, output_layer.applied_to(activations))
        mean += _unit_spectra(log_intensities, n_bonds) / _N_NETWORKS

    norm = np.sqrt(np.add.reduceat((mean**2).sum(axis=1), first_bond))  # 1 only where all networks agree
    mean /= np.repeat(norm, n_bonds)[:, None]
    disagreement = np.sqrt(np.maximum(1 - norm, 0))
    evenness = np.log(np.add.reduceat(mean.sum(axis=1), first_bond))
    signs = np.column_stack([disagreement, evenness, np.log(n_bonds), charges])
    return np.split(mean, first_bond[1:]), signs


def _stored_layers(model: Arrays, network: int) -> list[_Layer]:
    return [
        _Layer(weights=model[f"weights_{network}_{depth}"], bias=model[f"bias_{network}_{depth}"])
        for depth in range(_N_LAYERS)
    ]


def _unit_spectra(log_intensities: np.ndarray, n_bonds: np.ndarray) -> np.ndarray:
    """Return bonds x ions: the intensities, with each peptide's scaled to a norm of 1."""
    first_bond = n_bonds.cumsum() - n_bonds
    strongest = np.maximum.reduceat(log_intensities.max(axis=1), first_bond)
    log_shares = log_intensities - np.repeat(strongest, n_bonds)[:, None]
    intensities = np.exp(log_shares) * (log_shares > _LOWEST_LOG_SHARE)
    norm = np.sqrt(np.add.reduceat((intensities**2).sum(axis=1), first_bond))
    return intensities / np.repeat(norm, n_bonds)[:, None]


def _trained_layers(features: np.ndarray, ladders: list[np.ndarray], random: np.random.Generator) -> list[_Layer]:
    """Return the layers of one network. `features` has a row for each bond of all the ladders."""
    layers = _initial_layers(features, random)
    optimizer = _AdamW([parameter for layer in layers for parameter in layer])
    measured = np.vstack(ladders)
    n_bonds = np.array([len(ladder) for ladder in ladders])
    first_bond = n_bonds.cumsum() - n_bonds
    batches = _batches(len(ladders), random)
    for step, batch in enumerate(batches, 1):
        bonds = ranges(first_bond[batch], n_bonds[batch])
        gradients = _gradients(layers, features[bonds], measured[bonds], n_bonds[batch], random)
        rate = _LEARNING_RATE * min(step / _WARM_UP_STEPS, 1) * (1 - step / len(batches))
        optimizer.update(gradients, step, rate)
    return layers


def _initial_layers(features: np.ndarray, random: np.random.Generator) -> list[_Layer]:
    layers = []
    for n_inputs, n_outputs in pairwise([features.shape[1], *_HIDDEN_WIDTHS, len(COLUMNS)]):
        weights = random.normal(size=(n_inputs, n_outputs)) / np.sqrt(n_inputs)
        layers.append(_Layer(weights=weights.astype(np.float32), bias=np.zeros(n_outputs, np.float32)))
    layers[0].weights[~features.any(axis=0)] = 0  # what was never seen has no effect
    return layers


def _batches(n_spectra: int, random: np.random.Generator) -> np.ndarray:
    """Return steps x spectra: which spectra each step learns from. Every pass over them has an order of its own."""
    n_steps = min(max(_EPOCHS * n_spectra // _SPECTRA_PER_STEP, _FEWEST_STEPS), _MOST_STEPS)
    n_needed = n_steps * _SPECTRA_PER_STEP
    passes = [random.permutation(n_spectra) for _ in range(n_needed // n_spectra + 1)]
    return np.concatenate(passes)[:n_needed].reshape(n_steps, _SPECTRA_PER_STEP)


class _AdamW:
    """Adam with decoupled weight decay, which spares the biases. It changes its parameters in place."""

    def __init__(self, parameters: list[np.ndarray]) -> None:
        self._parameters = parameters
        self._mean_gradients = [np.zeros_like(parameter) for parameter in parameters]
        self._mean_squares = [np.zeros_like(parameter) for parameter in parameters]

    def update(self, gradients: list[np.ndarray], step: int, rate: float) -> None:
        start_up_correction = (1 - (1 - _SQUARE_UPDATE) ** step) ** 0.5
        for parameter, gradient, mean, mean_square in zip(
            self._parameters, gradients, self._mean_gradients, self._mean_squares, strict=True
        ):
            mean += _MEAN_UPDATE * (gradient - mean) + _ABOVE_DENORMALS
            mean_square += _SQUARE_UPDATE * (gradient**2 - mean_square) + _ABOVE_DENORMALS
            is_bias = parameter.ndim == 1
            if not is_bias:
                parameter *= 1 - rate * _WEIGHT_DECAY
            parameter -= rate * start_up_correction * mean / (np.sqrt(mean_square) + 1e-8)


def _gradients(
    layers: list[_Layer], features: np.ndarray, measured: np.ndarray, n_bonds: np.ndarray, random: np.random.Generator
) -> list[np.ndarray]:
    """Return the gradients of a batch's mean loss: of each layer's weights and then its bias, from the first layer."""
    first_layer, second_layer, output_layer = layers
    first_hidden = np.maximum(first_layer.applied_to(features), 0)
    first_hidden *= (random.random(first_hidden.shape, np.float32) > _DROPOUT) / np.float32(1 - _DROPOUT)
    second_hidden = np.maximum(second_layer.applied_to(first_hidden), 0)
    predicted = _unit_spectra(output_layer.applied_to(second_hidden), n_bonds)
    cosine_of_spectrum = np.add.reduceat((predicted * measured).sum(axis=1), n_bonds.cumsum() - n_bonds)
    cosine = np.repeat(cosine_of_spectrum, n_bonds)[:, None]

    # Backpropagation: the loss's derivatives by each layer's outputs.
    at_output = (cosine * predicted - measured) * predicted / np.sqrt(1.02 - cosine) / len(n_bonds)
    at_second = at_output @ output_layer.weights.T * (second_hidden > 0)
    at_first = at_second @ second_layer.weights.T * (first_hidden > 0)
    gradients = []
    for inputs, derivatives in ((features, at_first), (first_hidden, at_second), (second_hidden, at_output)):
        gradients += [inputs.T @ derivatives, derivatives.sum(axis=0)]
    return gradients
