"""Untuned problems that are hard to emulate: oscillating, discontinuous, and with 100 inputs."""

import functools

import numpy as np
import openturns as ot
from scipy import special

from .integration import by_gauss_rule
from .problem import Problem, Reference, uniform_box


def oscillating():
    """A damped spring's position after 40 seconds. Its phase varies by four periods.

    The cheap models have the frequency error of the leapfrog scheme with 100 and 50 steps.
    """
    time = 40.0

    def position(x, steps=None):
        stiffness, mass, damping, amplitude = x.T
        frequency = np.sqrt(stiffness / mass)
        if steps:
            frequency = 2 * steps / time * np.arcsin(frequency * time / (2 * steps))
        return amplitude * np.exp(-damping * frequency * time) * np.cos(frequency * time)

    return Problem(
        [functools.partial(position, steps=steps) for steps in (None, 100, 50)],
        [1, 0.02, 0.01],
        uniform_box([0.6, 0.8, 0.005, 0.8], [1.4, 1.2, 0.02, 1.2]),
        functools.partial(by_gauss_rule, nodes=[60, 40, 10, 3]),
    )


def discontinuous():
    """A response that doubles beyond an oblique plane, in five correlated normal inputs.

    The cheap model has the plane slightly tilted and shifted.
    """
    growth = np.array([0.2, 0.15, -0.1, 0.1, 0.05])
    normal, offset = np.array([0.6, -0.4, 0.5, 0.3, 0.2]), 0.5
    correlation = 0.4 ** np.abs(np.subtract.outer(range(5), range(5)))

    def response(x, normal, offset):
        return np.exp(x @ growth) * np.where(x @ normal > offset, 2.0, 1.0)

    def moment(order):
        tilt = order * growth
        distance = (tilt @ correlation @ normal - offset) / np.sqrt(normal @ correlation @ normal)
        return np.exp(tilt @ correlation @ tilt / 2) * (1 + (2**order - 1) * special.ndtr(distance))

    functions = [
        functools.partial(response, normal=normal, offset=offset),
        functools.partial(response, normal=np.array([0.6, -0.4, 0.5, 0.35, 0.1]), offset=0.55),
    ]
    inputs = ot.Normal([0.0] * 5, ot.CovarianceMatrix(correlation))
    exact = Reference(moment(1), moment(2) - moment(1) ** 2)
    return Problem(functions, [1, 0.02], inputs, lambda _: exact)


def hundred_inputs():
    """The thermal resistance of a rod whose log-resistivity has 100 normal Karhunen-Loeve modes.

    The fine model has 256 cells, and the cheap ones have 16 and 4.
    """
    modes = np.arange(1, 101)

    def loadings(cells):
        centres = (np.arange(cells) + 0.5) / cells
        return 0.7 * np.sin(np.pi * np.outer(modes, centres)) / modes[:, None] ** 0.75

    def resistance(x, loadings):
        return np.exp(x @ loadings).mean(axis=1)

    meshes = [loadings(cells) for cells in (256, 16, 4)]
    covariance = meshes[0].T @ meshes[0]
    means = np.exp(np.diag(covariance) / 2)
    exact = Reference(means.mean(), np.mean(np.outer(means, means) * np.expm1(covariance)))
    functions = [functools.partial(resistance, loadings=mesh) for mesh in meshes]
    return Problem(functions, [1, 1 / 16, 1 / 64], ot.Normal(len(modes)), lambda _: exact)
