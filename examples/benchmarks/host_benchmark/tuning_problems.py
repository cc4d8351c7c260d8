"""The formulas on which `method="auto"` was developed."""

import functools

import numpy as np
import openturns as ot
from scipy import special

from mfuq_ot import problems

from .integration import by_gauss_rule, by_sobol_points
from .problem import Problem, Reference, uniform_box


def ishigami():
    """The library's Ishigami problem: smooth, with a strong interaction."""
    ensemble = problems.ishigami().ensemble
    variance = 5**2 / 8 + 0.1 * np.pi**4 / 5 + 0.1**2 * np.pi**8 / 18 + 1 / 2
    return Problem(
        [model.function for model in ensemble.models],
        list(ensemble.costs),
        uniform_box([-np.pi] * 3, [np.pi] * 3),
        lambda _: Reference(2.5, variance),
    )


def wing():
    """A light aircraft's wing weight; then with a wrong exponent and no paint; then a power law."""

    def structure(x, area_exponent):
        area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, _ = x.T
        cosine = np.cos(np.pi / 180 * sweep)
        shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (cosine / (100 * thickness)) ** 0.3
        loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
        return 0.036 * area**area_exponent * shape * loading

    functions = [
        lambda x: structure(x, 0.758) + x[:, 0] * x[:, 9],
        lambda x: structure(x, 0.9),
        lambda x: x[:, 0] * (x[:, 2] * x[:, 7]) ** 0.5 * x[:, 6] ** -0.2,
    ]
    inputs = uniform_box(
        [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025],
        [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08],
    )
    rule = functools.partial(by_gauss_rule, nodes=[4, 4, 5, 5, 5, 5, 7, 6, 4, 2])
    return Problem(functions, [1, 0.1, 0.005], inputs, rule)


def borehole():
    """Water flow through a borehole; the cheap model is its cross-section times the head."""

    def flow(x):
        radius, reach, upper, upper_head, lower, lower_head, length, conductivity = x.T
        # The radius is normal, and negative once in three billion draws.
        logarithm = np.log(reach / np.abs(radius))
        resistance = logarithm * (1 / upper + 1 / lower) + 2 * length / (radius**2 * conductivity)
        return 2 * np.pi * (upper_head - lower_head) / resistance

    ranges = [(63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045)]
    marginals = [ot.Normal(0.1, 0.0161812), ot.LogNormal(7.71, 1.0056)]
    marginals += [ot.Uniform(low, high) for low, high in ranges]
    return Problem(
        [flow, lambda x: x[:, 0] ** 2 * (x[:, 3] - x[:, 5])],
        [1, 0.002],
        ot.JointDistribution(marginals),
        functools.partial(by_gauss_rule, nodes=[10, 6, 4, 3, 5, 3, 7, 4]),
    )


def asian():
    """An Asian call on 32 dates, which has a kink. The cheap models average 8 and 2 of them."""
    dates, strike = 32, 100.0
    drift = np.log(100) + 0.005 * np.arange(1, dates + 1) / dates
    loadings = 0.3 / np.sqrt(dates) * np.tri(dates)

    def payoff(x, every):
        kept = slice(every // 2, None, every)
        prices = np.exp(drift[kept] + x @ loadings[kept].T)
        return np.maximum(prices.mean(axis=1) - strike, 0)

    def moments(points):
        """The path's first principal component is integrated exactly, which removes the kink."""
        directions, sizes, _ = np.linalg.svd(loadings)
        first, others = np.abs(directions[:, 0]) * sizes[0], (directions * sizes)[:, 1:]
        normal = special.ndtri(points)
        shares = np.exp(drift + normal[:, 1:] @ others.T) / dates
        kink = np.zeros((len(points), 1))
        for _ in range(5):  # Newton's method on the logarithm of the average price
            terms = shares * np.exp(kink * first)
            average = terms.sum(axis=1)
            kink[:, 0] -= np.log(average / strike) * average / (terms @ first)
        above = (shares * special.ndtr(first - kink)) @ np.exp(first**2 / 2)
        average = (shares * np.exp(normal[:, :1] * first)).sum(axis=1)
        return (
            np.mean(above - strike * special.ndtr(-kink[:, 0])),
            np.mean(np.maximum(average - strike, 0) ** 2),
        )

    return Problem(
        [functools.partial(payoff, every=every) for every in (1, 4, 16)],
        [1, 0.05, 0.005],
        ot.Normal(dates),
        lambda _: by_sobol_points(moments, dates, 2**17, "preintegration on Sobol' points"),
    )


def taylor():
    """The exponential of a normal input. Its Taylor polynomials miss the heavy tail."""
    functions = [
        lambda x: np.exp(x[:, 0]),
        lambda x: 1 + x[:, 0] * (1 + x[:, 0] / 2),
        lambda x: 1 + x[:, 0],
    ]
    exact = Reference(np.exp(0.5), np.e * (np.e - 1))
    return Problem(functions, [1, 0.01, 0.001], ot.Normal(), lambda _: exact)


def jump():
    """The output jumps in 2% of the runs, and the cheap model does not."""
    share, height = 0.02, 1.5

    def cheap(x):
        return x[:, 0] + np.sin(3 * x[:, 1])

    def fine(x):
        return cheap(x) + np.where(x[:, 0] > 1 - share, height, 0.0)

    sine_mean = (1 - np.cos(3)) / 3
    sine_variance = 1 / 2 - np.sin(6) / 12 - sine_mean**2
    exact = Reference(
        1 / 2 + height * share + sine_mean,
        1 / 12 + height * (height + 1) * share * (1 - share) + sine_variance,
    )
    return Problem([fine, cheap], [1, 0.005], uniform_box([0, 0], [1, 1]), lambda _: exact)
