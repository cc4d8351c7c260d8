"""Problems whose moments are known exactly."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._arrays import Array
from ..models.ensemble import Ensemble
from ..models.model import Model

Function = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Benchmark:
    """An ensemble with the exact answers for its noise-free responses.

    Attributes
    ----------
    ensemble : Ensemble
        The models, their costs and their inputs.
    mean, variance : float
        Of the fine model.
    covariance : (models, models) array
        That of the models' outputs.
    first_order, total_order : (d,) arrays
        The fine model's Sobol' indices.
    noise : (models,) array
        Each model's variance between replicas.
    """

    ensemble: Ensemble
    mean: float
    variance: float
    covariance: Array
    first_order: Array
    total_order: Array
    noise: Array


def ishigami() -> Benchmark:
    """The Ishigami function with ``a = 5, b = 0.1``, and the two cheap models of Qian et al."""

    def model(x: Array, a: float, b: float, power: int) -> Array:
        return np.sin(x[:, 0]) * (1 + b * _power(x[:, 2], power)) + a * np.sin(x[:, 1]) ** 2

    parameters = [(5.0, 0.1, 4), (4.75, 0.1, 4), (3.0, 0.9, 2)]
    functions = [functools.partial(model, a=a, b=b, power=power) for a, b, power in parameters]
    return _on_cube(functions, [1, 0.05, 0.001], dimension=3, low=-np.pi, high=np.pi)


def monomials(
    costs: Sequence[float] = (1, 0.1, 0.01, 0.001, 0.0001), noise: float = 0.0
) -> Benchmark:
    """``w**5, ..., w`` on [0, 1] (Gorodetsky et al.).

    Every model gets normal noise of `noise` times the fine model's variance (Reuter et al.).
    """
    functions = [lambda x, power=power: _power(x[:, 0], power) for power in range(5, 0, -1)]
    return _on_cube(functions, costs, dimension=1, low=0.0, high=1.0, noise=noise)


def tunable(angle: float = 1.2) -> Benchmark:
    """The three models of Gorodetsky et al., (4.1). `angle` sets the middle one's correlations."""

    def model(x: Array, theta: float, power: int) -> Array:
        return np.sqrt(2 * power + 1) * (
            np.cos(theta) * _power(x[:, 0], power) + np.sin(theta) * _power(x[:, 1], power)
        )

    parameters = [(np.pi / 2, 5), (angle, 3), (np.pi / 6, 1)]
    functions = [functools.partial(model, theta=theta, power=power) for theta, power in parameters]
    return _on_cube(functions, [1, 0.01, 0.0001], dimension=2, low=-1.0, high=1.0)


def turbulent_signals(noise: float = 0.0) -> Benchmark:
    """Snapshots of the four Ornstein-Uhlenbeck processes of Reuter et al., (49) and (50).

    A run is one snapshot of the stationary process, whose variance is `noise` times that of the
    fine model's mean. The covariance of the means is singular.
    """

    def mean(x: Array, odd: int, even: int) -> Array:
        u, v = x.T
        return (
            2
            + odd * 2 * (_power(u, 5) + _power(v, 5))
            + 3 * u * v
            + even * (u * u + v * v + 5 * (u * v) ** 2)
            + (u + v) / 2
        )

    functions = [functools.partial(mean, odd=odd, even=even) for even in (1, 0) for odd in (1, 0)]
    costs = [1, 0.1, 0.01, 0.001]
    return _on_cube(
        functions, costs, dimension=2, low=-1.0, high=1.0, noise=noise, scatter=_snapshot
    )


def lognormal(sigma: float = 0.5) -> Benchmark:
    """``exp(sigma z)`` of a normal ``z`` of three inputs; the cheap models drop the weakest."""
    loads = sigma * np.array([[0.95, 0.3, 0.08], [0.95, 0.3, 0.0], [0.95, 0.0, 0.0]])
    models = [
        Model(lambda x, load=load: np.exp((x * load).sum(axis=1)), vectorized=True)
        for load in loads
    ]
    means = np.exp((loads**2).sum(axis=1) / 2)
    covariance = np.outer(means, means) * np.expm1(loads @ loads.T)
    squares, whole = loads[0] ** 2, np.expm1(loads[0] @ loads[0])
    first, total = np.expm1(squares) / whole, 1 - np.expm1(squares.sum() - squares) / whole
    ensemble = Ensemble(models, [stats.norm()] * 3, costs=[1, 0.05, 0.001])
    return Benchmark(ensemble, means[0], covariance[0, 0], covariance, first, total, np.zeros(3))


def _power(x: Array, power: int) -> Array:
    """Many times quicker than ``x**power``."""
    return functools.reduce(np.multiply, [x] * power)


def _white(size: int, rng: np.random.Generator) -> Array:
    return rng.standard_normal(size)


def _snapshot(size: int, rng: np.random.Generator, pull: float = 0.1, steps: int = 10) -> Array:
    """A discrete Ornstein-Uhlenbeck process of unit variance, `steps` after a stationary start."""
    state = rng.standard_normal(size)
    for _ in range(steps):
        state += np.sqrt(pull * (2 - pull)) * rng.standard_normal(size) - pull * state
    return state


def _on_cube(
    functions: Sequence[Function],
    costs: Sequence[float],
    dimension: int,
    low: float,
    high: float,
    noise: float = 0.0,
    scatter: Callable[[int, np.random.Generator], Array] = _white,
) -> Benchmark:
    """Uniform inputs. Gauss quadrature of 24 points gives these moments to rounding."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    nodes, weights = low + (high - low) * (nodes + 1) / 2, weights / 2
    grid = np.array(list(itertools.product(nodes, repeat=dimension)))
    mass = functools.reduce(np.multiply.outer, [weights] * dimension)
    values = np.array([function(grid) for function in functions])
    means = values @ mass.ravel()
    centred = values - means[:, None]
    covariance = centred * mass.ravel() @ centred.T
    fine, variance = centred[0].reshape(mass.shape), covariance[0, 0]

    def closed(averaged: tuple[int, ...]) -> float:
        marginal = mass.sum(axis=averaged, keepdims=True)
        given = (fine * mass).sum(axis=averaged, keepdims=True) / marginal
        return float((given**2 * mass).sum() / variance)

    first = np.array([closed(tuple(set(range(dimension)) - {i})) for i in range(dimension)])
    total = np.array([1 - closed((i,)) for i in range(dimension)])
    deviation = np.sqrt(noise * variance)

    def noisy(x: Array, rng: np.random.Generator, function: Function) -> Array:
        return function(x) + deviation * scatter(len(x), rng)

    models = [
        Model(
            functools.partial(noisy, function=function) if noise else function,
            vectorized=True,
            stochastic=noise > 0,
        )
        for function in functions
    ]
    ensemble = Ensemble(models, [stats.uniform(low, high - low)] * dimension, costs=costs)
    return Benchmark(
        ensemble, means[0], variance, covariance, first, total, np.full(len(models), deviation**2)
    )
