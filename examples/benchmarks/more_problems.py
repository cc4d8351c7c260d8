"""Further problems for the coverage study."""

import functools

import numpy as np
from scipy import stats

import mfuq_ot as mf
from mfuq_ot import problems


def integrated(functions, laws, costs):
    """A problem whose moments come from four million points of a scrambled Sobol' sequence."""
    points = stats.qmc.Sobol(len(laws), bits=52, seed=0).random_base2(22)
    x = np.column_stack([law.ppf(u) for law, u in zip(laws, points.T)])
    values = np.array([function(x) for function in functions])
    ensemble = mf.Ensemble([mf.Model(f, vectorized=True) for f in functions], laws, costs=costs)
    covariance, noise = np.cov(values), np.zeros(len(costs))
    return problems.Benchmark(
        ensemble, values[0].mean(), covariance[0, 0], covariance, None, None, noise
    )


def useless():
    functions = [lambda x, i=i: x[:, i] for i in range(3)]
    return integrated(functions, [stats.norm()] * 3, [1, 0.5, 0.2])


def noisy():
    return problems.monomials(noise=0.1)


def taylor():
    """The cheap models are polynomials, and miss a lognormal's tail altogether."""
    functions = [
        lambda x: np.exp(x[:, 0]),
        lambda x: 1 + x[:, 0] + x[:, 0] ** 2 / 2,
        lambda x: x[:, 0],
    ]
    return integrated(functions, [stats.norm()], [1, 0.05, 0.002])


def noisy_signals():
    return problems.turbulent_signals(noise=0.1)


def beam():
    """A cantilever's tip deflection under a lognormal load, without its shear, and linearised."""

    def bending(x):
        return x[:, 0] * x[:, 1] ** 3 / x[:, 2] ** 3

    functions = [
        lambda x: bending(x) + 0.2 * x[:, 0] * x[:, 1] * x[:, 3] / x[:, 2],
        bending,
        lambda x: x[:, 0] + 3 * x[:, 1] - 3 * x[:, 2],
    ]
    laws = [
        stats.lognorm(0.3),
        stats.uniform(0.9, 0.2),
        stats.lognorm(0.08),
        stats.gamma(9, 0, 1 / 9),
    ]
    return integrated(functions, laws, [1, 0.02, 0.0005])


def logistic():
    """Logistic growth by Euler's method, with 256, 128, ... 2 steps."""

    def solve(x, steps):
        y = x[:, 0].copy()
        for _ in range(steps):
            y += x[:, 1] * y * (1 - y) / steps
        return y

    steps = 2 ** np.arange(8, 0, -1)
    functions = [functools.partial(solve, steps=count) for count in steps]
    return integrated(functions, [stats.beta(2, 8), stats.uniform(1, 3)], (steps / 256) ** 1.5)


def jump():
    """The output jumps, and the cheap models have the jump in slightly wrong places."""
    functions = [
        lambda x, at=at: x[:, 0] + np.sin(2 * x[:, 1]) + (x[:, 0] + x[:, 1] > at)
        for at in (1.0, 1.1, 1.4)
    ]
    return integrated(functions, [stats.norm()] * 2, [1, 0.03, 0.002])
