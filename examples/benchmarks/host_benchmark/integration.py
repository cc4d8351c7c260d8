"""Numerical integration of a fine model, for the references that have no closed form."""

import numpy as np
import openturns as ot
from scipy import special, stats

from .problem import Reference

BLOCK = 2**16


def sobol_points(dimension, size, seed):
    """The first `size` points of a scrambled Sobol' sequence, all inside the open unit cube."""
    sequence = stats.qmc.Sobol(dimension, bits=52, seed=seed)
    return sequence.random_base2(int(size - 1).bit_length())[:size] + 2.0**-53


def by_gauss_rule(problem, nodes):
    """A tensor Gauss rule with `nodes` for each input.

    The stated error is the distance to a rule with a fifth fewer nodes for each input, and at
    least one fewer. That is the coarser rule's error, so it overstates the finer rule's.
    """
    nodes = np.broadcast_to(nodes, problem.dimension)
    mean, variance = _gauss_moments(problem, nodes)
    coarser, _ = _gauss_moments(problem, nodes - np.maximum(nodes // 5, 1))
    return Reference(mean, variance, abs(mean - coarser), f"Gauss rule, {nodes.prod():,} points")


def _gauss_moments(problem, nodes):
    """Gauss-Legendre for uniform inputs, and Gauss-Hermite in the standard space for the others."""
    independent = problem.distribution.hasIndependentCopula()
    axes, weights = [], []
    for law, count in zip(problem.marginals, nodes):
        if law.getImplementation().getClassName() == "Uniform" and independent:
            roots, mass = special.roots_legendre(count)
            levels = (roots + 1) / 2
        else:
            roots, mass = special.roots_hermitenorm(count)
            levels = special.ndtr(roots)
        axes.append(np.ravel(law.computeQuantile(ot.Point(levels))) if independent else levels)
        weights.append(mass / mass.sum())
    moments, size = np.zeros(2), nodes.prod()
    for start in range(0, size, BLOCK):
        indices = np.unravel_index(np.arange(start, min(start + BLOCK, size)), nodes)
        grid = np.column_stack([axis[i] for axis, i in zip(axes, indices)])
        mass = np.prod([weight[i] for weight, i in zip(weights, indices)], axis=0)
        outputs = problem.functions[0](grid) if independent else problem.fine_outputs(grid)
        moments += mass @ outputs, mass @ outputs**2
    return moments[0], moments[1] - moments[0] ** 2


def by_sobol_points(moments, dimension, size, source="Sobol' points", scramblings=8):
    """Average `moments(points)`, the first two raw moments, over independent scramblings.

    The stated error is the standard error over the scramblings.
    """
    found = []
    for scrambling in range(scramblings):
        # The seeds lie far from those of the repeats, so that no method shares these points.
        points = sobol_points(dimension, size, seed=10**9 + scrambling)
        blocks = np.split(points, max(size // BLOCK, 1))
        found.append(np.mean([moments(block) for block in blocks], axis=0))
    first, second = np.transpose(found)
    variance = second.mean() - first.mean() ** 2
    return Reference(
        first.mean(), variance, stats.sem(first), f"{source}, {scramblings} x {size:,}"
    )


def by_sampling(problem, size):
    """Scrambled Sobol' points on the fine model itself."""

    def moments(points):
        outputs = problem.fine_outputs(points)
        return outputs.mean(), np.mean(outputs**2)

    return by_sobol_points(moments, problem.dimension, size)
