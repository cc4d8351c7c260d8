"""The learners, and their cross-fitting."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from mfuq_ot.emulators import gaussian_process
from mfuq_ot.emulators.candidates import TrainingSet
from mfuq_ot.emulators.chain import Chain, convex_weights, extend_chain
from mfuq_ot.emulators.learners import LearningSetup, Search, fit_candidates
from mfuq_ot.emulators.lengths_process import LengthsProcess
from mfuq_ot.emulators.polynomials import Polynomials
from mfuq_ot.emulators.reduced_basis import fit_basis
from mfuq_ot.emulators.ridge_process import RidgeProcess
from mfuq_ot.emulators.warped_process import WarpedProcess

ROWS = 96


def training(function, dimension, law=stats.uniform(1, 1), cheap=None, rows=ROWS, seed=0):  # noqa: B008
    sample = law.ppf(stats.qmc.Sobol(dimension, seed=seed).random(4096))
    inputs = sample[:rows]
    cheaper = np.zeros((0, rows)) if cheap is None else cheap(inputs)[None]
    return LearningSetup(sample), TrainingSet(
        inputs, function(inputs), cheaper, np.arange(rows) * 8 // rows, 8
    )


def best(learners, data):
    """The winning candidate, and the share of the variance that it leaves."""
    winner = min(fit_candidates(learners, data, Search.THOROUGH), key=lambda one: one.error)
    return winner.candidate, winner.error / data.target.var()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[:, 0] * x[:, 3] - x[:, 7] ** 3 + 2,
        lambda x: np.prod(x ** np.linspace(-1, 2, 10), axis=1),
        lambda x: -np.prod(x ** np.linspace(-1, 2, 10), axis=1),
    ],
    ids=["sparse", "power law", "negative power law"],
)
def test_polynomials_recover_what_they_can_represent(function):
    winner, share = best(*training(function, 10))
    assert (winner.learner, share < 1e-18) == (Polynomials.name, True)


def test_a_process_learns_a_peak():
    winner, share = best(*training(lambda x: 1 / (1 + 4 * ((x - 1.4) ** 2).sum(axis=1)) - 0.6, 3))
    assert (winner.learner, share < 1e-3) == (WarpedProcess.name, True)


def test_a_kink_along_one_direction_is_found_among_many_inputs():
    """The search for the direction succeeds on about three designs in five."""

    def is_found(seed):
        kink = training(
            lambda x: np.maximum(x.sum(axis=1), 0), 20, stats.norm(), rows=176, seed=seed
        )
        winner, share = best(*kink)
        return winner.learner == RidgeProcess.name and share < 1e-2

    assert any(map(is_found, range(10)))


def test_a_cheap_output_may_enter_nonlinearly():
    def cheap(x):
        return np.sin(40 * x.sum(axis=1))

    winner, share = best(*training(lambda x: cheap(x) ** 2 * x[:, 0] - 0.5, 3, cheap=cheap))
    assert (winner.features, share < 1e-3) == ((0,), True)


def test_a_fold_is_fitted_without_its_own_outputs():
    learners, data = training(lambda x: np.sin(3 * x[:, 0]) * x[:, 1], 2)
    spoilt = replace(data, target=np.where(data.fold == 2, data.target[::-1], data.target))
    for tested in zip(*(fit_candidates(learners, one, Search.THOROUGH) for one in (data, spoilt))):
        first, second = (one.candidate.combine(data.fold, one.trend, []) for one in tested)
        np.testing.assert_allclose(first[data.fold == 2], second[data.fold == 2], atol=1e-5)
        assert not np.allclose(first[data.fold == 3], second[data.fold == 3], atol=1e-5)


def test_a_polynomial_does_not_explode_in_the_tails():
    def step(x):
        return x[:, 0] + (x[:, 0] > 1)

    learners, data = training(step, 1, stats.norm())
    tested = fit_candidates(learners, data, Search.POLYNOMIALS)
    chain, _ = extend_chain(Chain(()), learners, data, tested, [ROWS, 4096])
    for fold in range(data.folds):
        errors = chain.emulate(fold, learners.sample)[0] - step(learners.sample)
        assert np.mean(errors**2) < 0.1 * data.target.var()


@pytest.mark.parametrize("geometry", [LengthsProcess(), RidgeProcess()], ids=["lengths", "ridge"])
def test_the_likelihoods_gradient(geometry):
    rng = np.random.default_rng(0)
    inputs, parameters = rng.normal(size=(3, 30)), rng.normal(size=7) / 2
    posterior = gaussian_process.Posterior(inputs, np.sin(inputs[0]), np.ones((1, 30)), geometry)
    expected = optimize.approx_fprime(parameters, lambda one: posterior.loss(one)[0], 1e-6)
    np.testing.assert_allclose(posterior.loss(parameters)[1], expected, rtol=1e-3, atol=1e-3)


def test_weights_are_the_inverse_variances_of_independent_errors():
    np.testing.assert_allclose(convex_weights(np.diag([1.0, 3.0, 1e9])), [0.75, 0.25, 0], atol=1e-8)


def test_a_reduced_basis_holds_a_field_of_low_rank():
    rng = np.random.default_rng(0)
    outputs = 5 + rng.normal(size=(40, 3)) @ rng.normal(size=(3, 500))
    basis = fit_basis(outputs[:30], np.ones(500))
    assert basis.size == 3
    np.testing.assert_allclose(basis.expand(basis.reduce(outputs)), outputs, atol=1e-9)
