"""Allocation problems from the papers, and random ones."""

import numpy as np

from mfuq_ot import problems

MONOMIALS = problems.monomials().covariance
MONOMIAL_COSTS = np.array([1, 1e-1, 1e-2, 1e-3, 1e-4])
CHEAPER_COSTS = np.array([1, 1e-2, 1e-3, 1e-4, 1e-5])
TOKAMAK_COSTS = np.array([5.371, 9.1085e-3, 3.058e-3, 1.1869e-3, 2.5127e-4])
TOKAMAK = np.where(np.eye(5), 1.0, np.nan)
TOKAMAK[0, 1:] = TOKAMAK[1:, 0] = [0.9984, 0.9976, 0.9958, 0.9802]


def hierarchy(models, outputs, seed=0):
    """Each model adds an error of its own to the one before, and costs a third as much."""
    rng = np.random.default_rng(seed)
    steps = (
        rng.normal(size=(outputs, models, 3 * models)) * np.geomspace(0.02, 0.4, models)[:, None]
    )
    steps[:, 0] = rng.normal(size=(outputs, 3 * models))
    factors = np.cumsum(steps, axis=1)
    return factors @ factors.transpose(0, 2, 1), 3.0 ** -np.arange(models)


def with_condition(models, outputs, condition, rng):
    """Covariances with this condition number, before each model gets a scale of its own."""
    basis = np.linalg.qr(rng.normal(size=(outputs, models, models)))[0]
    exponents = np.sort(rng.random((outputs, models)))
    exponents[:, 0], exponents[:, -1] = 0, 1
    factors = (
        basis
        * condition ** (-exponents[:, None, :] / 2)
        * 10 ** rng.uniform(-3, 3, (outputs, models, 1))
    )
    return factors @ factors.transpose(0, 2, 1)
