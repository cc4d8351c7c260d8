"""How a Gaussian process measures the distance between inputs, and the prior on that measure."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._arrays import Array

LENGTH_SPREAD = 1.5  # prior variance of a length's logarithm about their mean, against overfitting
MEAN_LENGTH_SPREAD = 2.0  # and that of their mean, about twice the root of the dimension


class Geometry:
    """A linear map of the standardised inputs, with one parameter for each of them."""

    bounds: tuple[float, float]

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension

    def start(self, inputs: Array, target: Array) -> Array:
        """The parameters from which the search starts."""
        raise NotImplementedError

    def matrix(self, parameters: Array) -> Array:
        """The map ``(k, dimension)``."""
        raise NotImplementedError

    def gradient(self, inputs: Array, mapped: Array, of_mapped: Array) -> Array:
        """That of the parameters, from the gradient with respect to the mapped inputs."""
        raise NotImplementedError

    def prior(self, parameters: Array) -> tuple[float, Array]:
        """Minus the logarithm of the prior density, and its gradient."""
        raise NotImplementedError


class Lengths(Geometry):
    """A length for each input. The parameters are their logarithms."""

    bounds = -3.0, 6.0

    @cached_property
    def _usual(self) -> float:
        return float(np.log(2 * np.sqrt(self.dimension)))

    def start(self, inputs: Array, target: Array) -> Array:
        return np.full(self.dimension, self._usual - 0.5)

    def matrix(self, parameters: Array) -> Array:
        return np.diag(np.exp(-parameters))

    def gradient(self, inputs: Array, mapped: Array, of_mapped: Array) -> Array:
        return -np.einsum("dn,dn->d", mapped, of_mapped)

    def prior(self, parameters: Array) -> tuple[float, Array]:
        mean = parameters.sum() / self.dimension
        spread, shift = parameters - mean, mean - self._usual
        of_spread, of_shift = spread / LENGTH_SPREAD, shift / MEAN_LENGTH_SPREAD
        return (spread @ of_spread + shift * of_shift) / 2, of_spread + of_shift / self.dimension


class Ridge(Geometry):
    """Only the distance along one direction counts. The parameters are that direction.

    It suits a response that bends or breaks along an oblique line through many inputs.
    """

    bounds = -20.0, 20.0

    def start(self, inputs: Array, target: Array) -> Array:
        direction = np.linalg.solve(inputs @ inputs.T + np.eye(self.dimension), inputs @ target)
        return 0.6 * direction / (np.linalg.norm(direction) or 1.0)

    def matrix(self, parameters: Array) -> Array:
        return parameters[None]

    def gradient(self, inputs: Array, mapped: Array, of_mapped: Array) -> Array:
        return inputs @ of_mapped[0]

    def prior(self, parameters: Array) -> tuple[float, Array]:
        return parameters @ parameters / 2, parameters
