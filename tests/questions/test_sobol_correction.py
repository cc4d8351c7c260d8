"""The runs' correction to an emulator's Sobol' indices, against the formula written out by hand.

The three inputs are -1 or 1, and the pick-freeze draws hold every pair of points equally often. So
the emulator's own indices and conditional means are exact, and only the correction is estimated.
"""

import itertools

import numpy as np
import pytest
from scipy import stats
from support import RISK, assert_mean_is

from mfuq_ot.core.runs import RunTable
from mfuq_ot.emulators.reduced_basis import ReducedBasis
from mfuq_ot.ladder.adjustments import DEFAULT, TEXTBOOK
from mfuq_ot.ladder.effort import Learning
from mfuq_ot.ladder.fit import Ladder
from mfuq_ot.ladder.levels import FreeRows
from mfuq_ot.ladder.predictors import Predictors
from mfuq_ot.ladder.rows import Rows, fine_rows
from mfuq_ot.ladder.telescope import Telescope
from mfuq_ot.questions.sobol.indices import estimate_indices
from mfuq_ot.questions.sobol.layout import IndexLayout

CORNERS = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))
LAYOUT = IndexLayout(3, [(0,), (1,), (2,)], True, None)
# Each model is a sum of these products of inputs, which are orthonormal.
PRODUCTS = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2)]
FINE = np.array([3.0, 2.0, 0.5, 1.0, 0.0, 0.5])
FROM_CHEAP = np.array([2.8, 2.1, 0.7, 0.8, 0.1, 0.4])
EMULATOR = np.array([2.4, 2.4, 0.8, 0.6, 0.3, 0.2])
# The products that each index measures: first order, total, and then the pairs.
MEASURED = np.array(
    [[product == (j,) for product in PRODUCTS] for j in range(3)]
    + [[j in product for product in PRODUCTS] for j in range(3)]
    + [[product == pair for product in PRODUCTS] for pair in PRODUCTS[3:]]
)


def products(x):
    return np.transpose([x[:, product].prod(axis=1) for product in PRODUCTS])


class FixedEmulator:
    def emulate(self, fold, inputs, first_fold=None):
        return [products(inputs) @ EMULATOR]

    def predict(self, fold, inputs, cheaper):
        return self.emulate(fold, inputs)


class Corners:
    is_even = False

    def pairs(self, rows):
        return CORNERS[[np.arange(rows) // 8 % 8, np.arange(rows) % 8]]


def indices_from(x, rows, adjustments, weights=1.0):
    """From fine runs on the first `rows` of `x`, and a cheap model's prediction on them all."""
    f, h, g = ((products(x) @ model)[:, None] for model in (FINE, FROM_CHEAP, EMULATOR))
    runs, basis = RunTable.of(x, f[:rows]), ReducedBasis(np.zeros(1))
    fine = fine_rows(runs, [])
    predictors = Predictors((), basis, (FixedEmulator(),), ())
    ladder = Ladder(runs, Corners(), Learning(), adjustments, fine, predictors, [])
    telescope = Telescope(
        replicas=fine.replicas,
        fine_rows=fine.rows,
        weights=np.ones(rows) * weights,
        is_extra=fine.is_extra,
        on_fine_rows=[f[:rows], h[:rows], g[:rows]],
        rungs=[h],
        free=FreeRows(basis, 2, g, Rows.first_of(x, np.arange(len(x)) % 8)),
        longest=len(x),
        dimension=3,
        is_even=False,
        adjustments=adjustments,
    )
    return estimate_indices(ladder, telescope, LAYOUT)


def draws(seed, rows):
    return np.random.default_rng(seed).choice([-1.0, 1.0], (rows, 3))


@pytest.mark.parametrize("is_weighted", [False, True])
def test_without_adjustments_it_is_the_textbook_correction(is_weighted):
    x, rows = draws(0, 200), 50
    weights = np.linspace(0.5, 1.5, rows) if is_weighted else 1.0
    f, h, g = (products(x) @ model for model in (FINE, FROM_CHEAP, EMULATOR))
    parts = products(x) @ (MEASURED * EMULATOR).T  # G_u, for each index

    def mean_of(term):
        return np.mean(weights * (term(f) - term(h)).T[..., :rows], axis=-1) + term(h).mean(axis=0)

    partial = MEASURED @ EMULATOR**2 + 2 * mean_of(lambda y: parts * (y - g)[:, None])
    left = mean_of(lambda y: (y - g) ** 2)
    whole = EMULATOR @ EMULATOR + 2 * mean_of(lambda y: g * (y - g)) + left
    indices = indices_from(x, rows, TEXTBOOK, weights)
    np.testing.assert_allclose(indices.value[:, 0], partial / whole, atol=1e-12)
    np.testing.assert_allclose(indices.unexplained, left / whole, rtol=1e-12)
    np.testing.assert_allclose(indices.above[:, 0], left / whole, rtol=1e-12)


def test_its_variance_is_that_of_the_two_levels_rows():
    x, rows = draws(0, 200), 50
    f, h, g = (products(x) @ model for model in (FINE, FROM_CHEAP, EMULATOR))
    parts, shares = products(x) @ (MEASURED * EMULATOR).T, MEASURED @ EMULATOR**2
    shares /= EMULATOR @ EMULATOR

    def growth(y):  # of the variance, from the emulator's
        return 2 * g * (y - g) + (y - g) ** 2

    def influence(y):
        return 2 * parts * (y - g)[:, None] - shares * growth(y)[:, None]

    whole = EMULATOR @ EMULATOR + (growth(f) - growth(h))[:rows].mean() + growth(h).mean()
    samples = (influence(f) - influence(h))[:rows], influence(h)
    by_hand = sum(sample.var(axis=0, ddof=1) / len(sample) for sample in samples) / whole**2
    np.testing.assert_allclose(indices_from(x, rows, TEXTBOOK).variance[:, 0], by_hand, rtol=1e-5)


def test_over_many_seeds_it_misses_only_the_residuals_own_index():
    """The emulator's own first index is 0.17 too low."""
    values = [indices_from(draws(seed, 1024), 256, TEXTBOOK).value[:, 0] for seed in range(200)]
    assert_mean_is(values, MEASURED @ (FINE**2 - (FINE - EMULATOR) ** 2) / (FINE @ FINE))


def test_the_default_intervals_hold_the_true_indices():
    truth, covered = MEASURED @ FINE**2 / (FINE @ FINE), []
    for seed in range(200):
        indices = indices_from(draws(seed, 256), 64, DEFAULT)
        error, reach = truth[:, None] - indices.value, 1.96 * np.sqrt(indices.variance)
        covered.append((-reach - indices.below <= error) & (error <= reach + indices.above))
        assert np.all(reach + indices.above < 0.15)
    assert np.sum(covered, axis=0).min() >= stats.binom.ppf(RISK / len(truth), 200, 0.95)
