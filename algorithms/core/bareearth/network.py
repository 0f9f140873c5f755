"""A small neural network for what a linear model leaves, such as a feature that counts only in forest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..progress import checkpoint

# Few hidden units and iterations keep a fit fast, and keep it from learning the points' noise.
_UNITS = 8
_ITERATIONS = 80
# The weight decay, against squared errors of unit variance summed over the points.
_DECAY = 20.0
# First weights give the units inputs of about this spread, so that they start with bends inside the data.
_FIRST_SPREAD = 0.5


@dataclass(frozen=True)
class NeuralNetwork:
    """``max(x·weights + biases, 0)·outputs + constant``, for rows ``x`` of standardised features.

    >>> ramp = NeuralNetwork(np.array([[1.0]]), np.array([-1.0]), np.array([2.0]), 0.5)
    >>> ramp(np.array([[0.0], [3.0]])).tolist()
    [0.5, 4.5]
    """

    weights: np.ndarray
    biases: np.ndarray
    outputs: np.ndarray
    constant: float

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return self.activations(features) @ self.outputs + self.constant

    def activations(self, features: np.ndarray) -> np.ndarray:
        """The values of the hidden units, with a row for each row of features."""
        hidden = features @ self.weights
        hidden += self.biases
        return np.maximum(hidden, 0, out=hidden)

    def scaled(self, factor: float) -> NeuralNetwork:
        """The network whose output is this one's times ``factor``."""
        return NeuralNetwork(self.weights, self.biases, self.outputs * factor, self.constant * factor)

    @classmethod
    def mean_of(cls, networks: Sequence[NeuralNetwork]) -> NeuralNetwork:
        """One wider network that gives the mean of these."""
        return cls(
            np.hstack([network.weights for network in networks]),
            np.hstack([network.biases for network in networks]),
            np.hstack([network.outputs for network in networks]),
            sum(network.constant for network in networks),
        ).scaled(1 / len(networks))


def fit_network(features: np.ndarray, target: np.ndarray, seed: int) -> NeuralNetwork:
    """Least squares with weight decay, by L-BFGS from seeded first weights."""
    spread = float(target.std()) or 1.0
    target = (target / spread).astype(np.float32)
    count = features.shape[1]

    def unpack(vector: np.ndarray) -> NeuralNetwork:
        weights, biases, outputs = np.split(vector[:-1].astype(np.float32), [count * _UNITS, (count + 1) * _UNITS])
        return NeuralNetwork(weights.reshape(count, _UNITS), biases, outputs, float(vector[-1]))

    def loss_and_gradient(vector: np.ndarray) -> tuple[float, np.ndarray]:
        checkpoint()
        network = unpack(vector)
        hidden = network.activations(features)
        errors = hidden @ network.outputs + network.constant - target
        hidden_errors = np.outer(errors, network.outputs) * (hidden > 0)
        of_weights = (features.T @ hidden_errors).ravel()
        of_biases = hidden_errors.sum(axis=0)
        gradient = np.hstack([of_weights, of_biases, errors @ hidden, errors.sum()])
        loss = float(errors @ errors) + _DECAY * float(vector @ vector)
        return loss / 2, gradient + _DECAY * vector

    first = np.random.default_rng(seed).normal(0, _FIRST_SPREAD / np.sqrt(count), (count + 2) * _UNITS + 1)
    found = minimize(loss_and_gradient, first, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS})
    return unpack(found.x).scaled(spread)
