"""Gaussian process regression with a nugget.

The covariance is a sum of a rational quadratic kernel, a linear and a quadratic term in each
input, and noise. The forced columns (a constant and the cheaper models' outputs) get a wide
prior, so that their slopes are fitted jointly with the process. The hyperparameters maximise the
posterior density.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .._arrays import Array
from .._scipy import optimize

# Policy: the prior variance of the cheap outputs' slopes is wide, so that the runs decide them.
SLOPE_VARIANCE = 100.0
# Limit: the likelihoods in one search. A direction through 50 inputs needs about this many.
MOST_LIKELIHOODS = 80
# Policy: bounds and starts of the log variances: the kernel's, linear, quadratic and the noise's.
VARIANCE_BOUNDS = [(-9.0, 12.0), (-12.0, 4.0), (-12.0, 4.0), (-18.0, 1.0)]
FIRST_VARIANCES = [0.0, -2.0, -4.0, -4.0]


class Geometry(Protocol):
    """A linear map of the standardised inputs, with one parameter within `bounds` for each."""

    name: str
    bounds: tuple[float, float]

    def start(self, inputs: Array, target: Array) -> Array:
        """The parameters from which the search starts."""

    def matrix(self, parameters: Array) -> Array:
        """The map ``(k, dimension)``."""

    def gradient(self, inputs: Array, mapped: Array, of_mapped: Array) -> Array:
        """The gradient in the parameters, from the gradient in the mapped inputs."""

    def prior(self, parameters: Array) -> tuple[float, Array]:
        """Minus the logarithm of the prior density, and its gradient."""


class Process:
    """The posterior mean, as a function of standardised inputs ``(dimension, n)``.

    `matrix` maps the `inputs` of the fit to the kernel's space, and `weights` is ``K^-1 y``.
    """

    def __init__(self, matrix: Array, inputs: Array, variances: Array, weights: Array) -> None:
        signal, linear, quadratic, _ = variances
        self.matrix, self.centres, self.weights = matrix, matrix @ inputs, signal * weights
        self.linear = linear / len(inputs) * inputs @ weights
        self.quadratic = quadratic / len(inputs) * (inputs**2 - 1) @ weights

    def __call__(self, standardised: Array) -> Array:
        # With the many points as its rows, the matrix product is twice as quick.
        kernel = rational_quadratic(self.matrix @ standardised, self.centres)
        trend = self.linear @ standardised + self.quadratic @ (standardised**2 - 1)
        return kernel @ self.weights + trend


class Posterior:
    """The density of the hyperparameters: the geometry's, then the four parts' log variances."""

    def __init__(self, inputs: Array, target: Array, forced: Array, geometry: Geometry) -> None:
        self.slopes = np.linalg.lstsq(forced.T, target, rcond=1e-10)[0]
        residual = target - self.slopes @ forced
        self.scale = np.sqrt(np.mean(residual**2)) or 1.0
        self.inputs, self.target, self.forced = inputs, residual / self.scale, forced
        self.geometry, self.dimension = geometry, len(inputs)
        squares = inputs**2 - 1
        self.fixed = SLOPE_VARIANCE * forced.T @ forced
        self.linear = inputs.T @ inputs / self.dimension
        self.quadratic = squares.T @ squares / self.dimension

    def tune(self) -> Array:
        """The hyperparameters of highest posterior density."""
        start = np.r_[self.geometry.start(self.inputs, self.target), FIRST_VARIANCES]
        bounds = [self.geometry.bounds] * self.dimension + VARIANCE_BOUNDS
        stop = {"maxfun": MOST_LIKELIHOODS, "ftol": 1e-3}
        best = optimize.minimize(
            self.loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=stop
        )
        return np.asarray(best.x)

    def _covariance(self, parameters: Array) -> Covariance:
        places = self.geometry.matrix(parameters[: self.dimension]) @ self.inputs
        variances = np.exp(parameters[self.dimension :])
        parts = self.fixed, variances[1] * self.linear, variances[2] * self.quadratic
        return Covariance(places, variances, parts)

    def loss(self, parameters: Array) -> tuple[float, Array]:
        """Minus the logarithm of the posterior density, and its gradient."""
        covariance = self._covariance(parameters)
        places, kernel, inverse_factor = covariance.places, covariance.kernel, covariance.whitener()
        whitened = inverse_factor @ self.target
        weights = whitened @ inverse_factor
        # The derivative of twice the loss with respect to the covariance matrix.
        derivative = inverse_factor.T @ inverse_factor
        derivative -= weights[:, None] * weights
        of_signal = np.exp(parameters[self.dimension]) * kernel * derivative
        of_distances = of_signal * kernel
        sums = of_distances.sum(axis=0)
        prior, of_prior = self.geometry.prior(parameters[: self.dimension])
        of_geometry = self.geometry.gradient(
            self.inputs, places, places @ of_distances - places * sums
        )
        others = np.vdot(derivative, self.linear), np.vdot(derivative, self.quadratic)
        of_variances = np.exp(parameters[-3:]) * (*others, derivative.trace())
        loss = whitened @ whitened / 2 + prior + covariance.half_log_determinant
        return loss, np.concatenate(
            [of_geometry + of_prior, [of_signal.sum() / 2], of_variances / 2]
        )

    def left_out(self, parameters: Array) -> Array:
        """Each row's residual under the fit to all the others, with these hyperparameters."""
        inverse_factor = self._covariance(parameters).whitener()
        weights = inverse_factor @ self.target @ inverse_factor
        return np.asarray(self.scale * weights / (inverse_factor**2).sum(axis=0))

    def mean(self, parameters: Array) -> tuple[Array, Process]:
        """The fit of ``slopes . forced + process`` with these hyperparameters."""
        weights = self.scale * self._covariance(parameters).solve(self.target)
        matrix = self.geometry.matrix(parameters[: self.dimension])
        process = Process(matrix, self.inputs, np.exp(parameters[self.dimension :]), weights)
        return self.slopes + SLOPE_VARIANCE * self.forced @ weights, process


class Covariance:
    """The factorised sum ``K`` of the kernel between the `places`, other `parts`, and noise."""

    def __init__(self, places: Array, variances: Array, parts: tuple[Array, ...]) -> None:
        from scipy.linalg import lapack

        self._lapack, self.places, self.kernel = lapack, places, rational_quadratic(places, places)
        matrix = variances[0] * self.kernel
        for part in parts:
            matrix += part
        jitter, failed = 1e-14 * matrix.trace(), True
        while failed:  # the diagonal grows until rounding lets the factorisation succeed
            matrix.flat[:: len(matrix) + 1] += variances[-1] + jitter
            self._factor, status = lapack.dpotrf(matrix.T, lower=True)
            jitter, failed = 100 * jitter, status and np.isfinite(jitter)
        self.half_log_determinant = np.log(self._factor.diagonal()).sum()

    def solve(self, target: Array) -> Array:
        return np.asarray(self._lapack.dpotrs(self._factor, target, lower=True)[0])

    def whitener(self) -> Array:
        """The inverse of the lower Cholesky factor."""
        return np.asarray(self._lapack.dtrtri(self._factor, lower=True)[0])


def rational_quadratic(first: Array, second: Array) -> Array:
    """``1 / (1 + |a - b|^2 / 2)`` between the columns of two arrays, from one matrix product."""
    left, right = (np.empty((len(points) + 2, points.shape[1])) for points in (first, second))
    halves = 0.5 * (first * first).sum(axis=0)
    left[:-2], left[-2], left[-1] = -first, 1 + halves, 1.0
    if second is not first:
        halves = 0.5 * (second * second).sum(axis=0)
    right[:-2], right[-2], right[-1] = second, 1.0, halves
    denominator = left.T @ right
    return np.divide(1.0, denominator, out=denominator)  # twice as quick as np.reciprocal
