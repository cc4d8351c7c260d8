"""The true quantiles and Sobol' indices of the problems."""

import itertools
import json
from pathlib import Path

import numpy as np
from scipy import special

from . import catalogue
from .integration import BLOCK, sobol_points

LEVELS = [0.05, 0.5, 0.95]
PATH = Path(__file__).with_name("report_references.json")
SEED = 10**9 + 100  # far from the seeds of the repeats
# Their inputs are dependent: all of them in the one, which has no indices, and two in the other.
GROUPS = {"discontinuous": [], "cantilever": [[0], [1], [2, 3]]}
TOO_SLOW = ["pybamm", "diffusion"]


def groups_of(name):
    return GROUPS.get(name, [[j] for j in range(catalogue.load(name).dimension)])


def stored():
    return json.loads(PATH.read_text()) if PATH.exists() else {}


def recompute(name):
    """Sample the fine model on 2^22 Sobol' points; on 2^20 or 2^21 if it is slow or large."""
    problem = catalogue.load(name)
    size = 2**20 if name in TOO_SLOW else min(2**22, 2**27 >> problem.dimension.bit_length())
    function, residuals = problem.functions[0], np.zeros(1)
    if name in TOO_SLOW:
        function, residuals = _expansion(problem, is_normal=name == "diffusion")
    blocks = np.split(sobol_points(problem.dimension, size, SEED), size // BLOCK)
    outputs = np.concatenate([function(problem.inputs(block)) for block in blocks])
    outputs += np.random.default_rng(SEED).choice(residuals, size)
    found = {
        "quantiles": np.quantile(outputs, LEVELS, method="hazen").tolist(),
        "indices": _indices(problem, function, groups_of(name), size // 32),
    }
    references = stored() | {name: found}
    lines = [
        f' "{key}": {json.dumps(references[key])}'
        for key in catalogue.BUILDERS
        if key in references
    ]
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _indices(problem, function, groups, size):
    """First-order and then total indices, each from the points A, B and their two mixtures."""
    draws = np.hsplit(sobol_points(2 * problem.dimension, size, SEED + 1), 2)
    first, second = map(problem.inputs, draws)
    a, b, found = function(first), function(second), []
    for group in groups:
        is_taken = np.isin(range(problem.dimension), group)
        y, z = (
            function(np.where(is_taken, first, second)),
            function(np.where(is_taken, second, first)),
        )
        parts = [2 * (y - b) @ (a - z), (y - b) @ (y - b) + (a - z) @ (a - z)]
        found.append(np.array(parts) / ((a - b) @ (a - b) + (y - z) @ (y - z)))
    return np.transpose(found).ravel().round(7).tolist()


def _expansion(problem, *, is_normal, degree=5):
    """Polynomials of the logarithm that stand in for a slow model, and their residuals."""
    powers = itertools.product(range(degree + 1), repeat=problem.dimension)
    powers = np.array([power for power in powers if sum(power) <= degree])
    centre, spread = problem.distribution.getMean(), problem.distribution.getStandardDeviation()
    family = special.eval_hermitenorm if is_normal else special.eval_legendre
    scale = np.array(spread) * (1 if is_normal else np.sqrt(3))

    def basis(inputs):
        table = family(
            np.arange(degree + 1)[:, None, None], ((inputs - np.array(centre)) / scale).T
        )
        values = table[powers[:, 0], 0]
        for j in range(1, problem.dimension):
            values *= table[powers[:, j], j]
        return values.T

    inputs = problem.inputs(sobol_points(problem.dimension, 4096, SEED + 2))
    outputs = problem.functions[0](inputs)
    coefficients = np.linalg.lstsq(basis(inputs), np.log(outputs))[0]

    def function(x):
        return np.exp(
            np.concatenate([basis(part) @ coefficients for part in np.split(x, len(x) // 256)])
        )

    return function, outputs - function(inputs)
