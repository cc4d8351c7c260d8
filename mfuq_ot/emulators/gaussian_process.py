"""Gaussian process regression with a nugget.

The covariance is a sum of a rational quadratic kernel, a linear and a quadratic term in each
input, and noise. The forced columns (a constant and the cheaper models' outputs) get a wide
prior, so that their slopes are fitted jointly with the process. The hyperparameters maximise the
posterior density.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .geometry import Geometry

SLOPE_VARIANCE = 100.0  # a wide prior on the cheap outputs' slopes, so that the runs decide them
MOST_LIKELIHOODS = 80  # in one search; a direction through 50 inputs needs about this many

# Of the logarithms of the variances: the kernel's, the linear and quadratic terms', the noise's.
VARIANCE_BOUNDS = [(-9.0, 12.0), (-12.0, 4.0), (-12.0, 4.0), (-18.0, 1.0)]


@dataclass(frozen=True)
class Process:
    """The posterior mean, as a function of standardised inputs ``(dimension, n)``."""

    matrix: Array
    centres: Array
    weights: Array
    linear: Array
    quadratic: Array

    def __call__(self, standardised: Array) -> Array:
        # With the many points as its rows, the matrix product is twice as quick.
        kernel = rational_quadratic(self.matrix @ standardised, self.centres)
        trend = self.linear @ standardised + self.quadratic @ (standardised**2 - 1)
        return kernel @ self.weights + trend


def tune(standardised: Array, target: Array, forced: Array, geometry: Geometry) -> Array:
    """The hyperparameters of highest posterior density."""
    from scipy.optimize import minimize

    posterior = _Posterior(standardised, target, forced, geometry)
    found = minimize(
        posterior.loss,
        np.r_[geometry.start(standardised, posterior.target), 0.0, -2.0, -4.0, -4.0],
        jac=True,
        method="L-BFGS-B",
        bounds=[geometry.bounds] * geometry.dimension + VARIANCE_BOUNDS,
        options={"maxfun": MOST_LIKELIHOODS, "ftol": 1e-3},
    )
    return np.asarray(found.x)


def fit_process(
    standardised: Array, target: Array, forced: Array, geometry: Geometry, parameters: Array
) -> tuple[Array, Process]:
    """Fit ``slopes . forced + process`` with these hyperparameters."""
    return _Posterior(standardised, target, forced, geometry).mean(parameters)


def left_out_residuals(
    standardised: Array, target: Array, forced: Array, geometry: Geometry, parameters: Array
) -> Array:
    """Each row's residual under the fit to all the others, with these hyperparameters."""
    return _Posterior(standardised, target, forced, geometry).left_out(parameters)


class _Posterior:
    """The parameters are the geometry's, then the logarithms of the four parts' variances."""

    def __init__(
        self, standardised: Array, target: Array, forced: Array, geometry: Geometry
    ) -> None:
        self.slopes = np.linalg.lstsq(forced.T, target, rcond=1e-10)[0]
        residual = target - self.slopes @ forced
        self.scale = np.sqrt(np.mean(residual**2)) or 1.0
        self.inputs, self.target, self.forced = standardised, residual / self.scale, forced
        self.geometry, self.dimension = geometry, len(standardised)
        self.squares = standardised**2 - 1
        self.fixed = SLOPE_VARIANCE * forced.T @ forced
        self.linear = standardised.T @ standardised / self.dimension
        self.quadratic = self.squares.T @ self.squares / self.dimension

    def _factorise(self, parameters: Array) -> tuple[Array, Array, Array]:
        """The scaled inputs, the kernel's matrix, and the Cholesky factor of the covariance."""
        scaled = self.geometry.matrix(parameters[: self.dimension]) @ self.inputs
        signal, linear, quadratic, nugget = np.exp(parameters[self.dimension :])
        kernel = rational_quadratic(scaled, scaled)
        covariance = signal * kernel
        covariance += self.fixed
        covariance += linear * self.linear
        covariance += quadratic * self.quadratic
        return scaled, kernel, cholesky(covariance, nugget)

    def loss(self, parameters: Array) -> tuple[float, Array]:
        """Minus the logarithm of the posterior density, and its gradient."""
        from scipy.linalg import lapack

        scaled, kernel, factor = self._factorise(parameters)
        inverse_factor = lapack.dtrtri(factor, lower=True)[0]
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
            self.inputs, scaled, scaled @ of_distances - scaled * sums
        )
        others = np.vdot(derivative, self.linear), np.vdot(derivative, self.quadratic)
        of_variances = np.exp(parameters[-3:]) * (*others, derivative.trace())
        loss = whitened @ whitened / 2 + prior + np.log(factor.diagonal()).sum()
        return loss, np.concatenate(
            [of_geometry + of_prior, [of_signal.sum() / 2], of_variances / 2]
        )

    def left_out(self, parameters: Array) -> Array:
        from scipy.linalg import lapack

        inverse_factor = lapack.dtrtri(self._factorise(parameters)[2], lower=True)[0]
        weights = inverse_factor @ self.target @ inverse_factor
        return np.asarray(self.scale * weights / (inverse_factor**2).sum(axis=0))

    def mean(self, parameters: Array) -> tuple[Array, Process]:
        from scipy.linalg import lapack

        scaled, _, factor = self._factorise(parameters)
        weights = self.scale * lapack.dpotrs(factor, self.target, lower=True)[0]
        signal, linear, quadratic, _ = np.exp(parameters[self.dimension :])
        return self.slopes + SLOPE_VARIANCE * self.forced @ weights, Process(
            self.geometry.matrix(parameters[: self.dimension]),
            scaled,
            signal * weights,
            linear / self.dimension * self.inputs @ weights,
            quadratic / self.dimension * self.squares @ weights,
        )


def cholesky(covariance: Array, nugget: float) -> Array:
    """The lower factor, after the `nugget` and whatever rounding needs have joined the diagonal."""
    from scipy.linalg import lapack

    jitter = 1e-14 * covariance.trace()
    while True:
        covariance.flat[:: len(covariance) + 1] += nugget + jitter
        factor, failed = lapack.dpotrf(covariance.T, lower=True)
        if not failed or not np.isfinite(jitter):
            return np.asarray(factor)
        jitter *= 100


def rational_quadratic(first: Array, second: Array) -> Array:
    """``1 / (1 + |a - b|^2 / 2)`` between the columns of two arrays, from one matrix product."""
    left, right = (np.empty((len(one) + 2, one.shape[1])) for one in (first, second))
    halves = 0.5 * (first * first).sum(axis=0)
    left[:-2], left[-2], left[-1] = -first, 1 + halves, 1.0
    if second is not first:
        halves = 0.5 * (second * second).sum(axis=0)
    right[:-2], right[-2], right[-1] = second, 1.0, halves
    denominator = left.T @ right
    return np.divide(1.0, denominator, out=denominator)  # twice as quick as np.reciprocal
