"""Noisy models and their replicas."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import (
    REPEATS,
    WAVY_VARIANCE,
    assert_honest,
    assert_mean_is,
    assert_near,
    assert_same,
    ensemble_of,
    mean_by_groups,
    noisy,
    straight,
    variance_by_groups,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot import problems


def noisy_pair(dimension=1):
    return ensemble_of([noisy(wavy, 0.2), noisy(straight, 1.0)], [1, 0.002], dimension)


def test_noise_is_measured_and_replicas_are_chosen():
    results = [mean_by_groups(noisy_pair(), budget=200, rng=seed) for seed in range(REPEATS)]
    assert_honest(results, 2)
    assert_mean_is([result.noise.variance[0, 1] for result in results], 1.0)
    result = results[0]
    assert result.plan.replicas[0] == 1 < result.plan.replicas[1]
    parts = result.noise.noise_free + result.noise.fine_loss + result.noise.cheap_loss
    rows = sum(n for group, n in zip(result.plan.groups, result.plan.counts) if 0 in group)
    assert parts * result.covariance[:, 0, 0] / rows == pytest.approx(
        result.standard_error**2, rel=0.4
    )
    assert "fine model's noise" in str(result)
    assert mean_by_groups(
        noisy_pair(), budget=200, min_replicas=3, max_replicas=3, rng=0
    ).plan.replicas.tolist() == [3, 3]


def test_the_variance_is_that_of_the_noise_free_response():
    ensemble = ensemble_of([noisy(wavy, 1.0), noisy(straight, 1.0)], [1, 0.01])
    assert_mean_is(
        [variance_by_groups(ensemble, budget=300, rng=seed).value for seed in range(REPEATS)],
        WAVY_VARIANCE,
    )


@pytest.mark.parametrize("recipe", [None, "owen", "saltelli"])
def test_indices_have_the_noise_taken_out(recipe):
    result = mf.estimate_sobol(noisy_pair(2), budget=3000, recipe=recipe, rng=0)
    assert_near(result.first_order, [1, 0], max_error=0.15)
    assert_near(result.total_order, [1, 0], max_error=0.2)
    assert result.total_order.standard_error.max() < 0.1


@pytest.mark.parametrize("method", ["mlmc", "mfmc", "acv-kl", "mc"])
def test_other_methods_take_noise(method):
    problem = problems.turbulent_signals(noise=0.05)
    assert_near(
        mf.estimate_mean(problem.ensemble, budget=200, method=method, rng=0),
        problem.mean,
        max_error=0.5,
    )


def test_a_noisy_probability_is_that_of_one_run():
    ensemble = ensemble_of([noisy(straight, 1.0), noisy(straight, 0.5)], [1, 0.01])
    assert_near(
        mf.estimate_probability(ensemble, 1.0, budget=2000, rng=0),
        stats.norm.sf(1 / np.sqrt(2)),
        max_error=0.02,
    )


def test_overwhelming_noise_ends_in_plain_monte_carlo():
    result = mf.estimate_mean(
        ensemble_of([noisy(wavy, 10), noisy(straight, 10)], [1, 0.3]), budget=3000, rng=0
    )
    assert result.plan.replicas[0] == 1
    assert result.plan.groups[np.argmax(result.plan.counts)] == (0,)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, rng: x[0] + rng.normal(),
        lambda x: x[0] + np.random.normal(),
        ot.MemoizeFunction(
            ot.PythonFunction(1, 1, lambda x: [x[0] + ot.Normal().getRealization()[0]])
        ),
    ],
    ids=["own generator", "numpy's", "memoized"],
)
def test_every_run_has_its_own_repeatable_noise(function):
    ensemble = mf.Ensemble([mf.Model(function, stochastic=True)], stats.norm(), costs=[1])
    before = np.random.get_state()[1].copy(), repr(ot.RandomGenerator.GetState())
    first, second = (mf.run_pilot(ensemble, 400, rng=0) for _ in range(2))
    assert_same(first, second)
    low, high = np.array(stats.chi2.interval(1 - 1e-4, 400)) / 400
    assert low < first.noise.variance[0, 0] < high
    assert np.array_equal(np.random.get_state()[1], before[0])
    assert repr(ot.RandomGenerator.GetState()) == before[1]


def test_caches_and_fixed_seeds_are_caught():
    cached = ot.ComposedFunction(
        ot.SymbolicFunction("y", "2 * y"), ot.MemoizeFunction(ot.SymbolicFunction("x", "x"))
    )
    for function in (cached, cached + cached, ot.AggregatedFunction([cached] * 2).getMarginal(0)):
        with pytest.raises(mf.InputError, match="MemoizeFunction"):
            mf.Model(function, stochastic=True)
    with pytest.warns(mf.MfuqWarning, match="replicas.*all equal"):
        mf.estimate_mean(ensemble_of([noisy(wavy, 0.0)], [1]), budget=50, rng=0)


def test_a_pilot_brings_its_replicas():
    pilot = mf.run_pilot(noisy_pair(), 100, rng=0)
    result = mean_by_groups(noisy_pair(), pilot=pilot, budget=200, rng=0)
    assert result.reused.tolist() == [200, 200]
    assert result.plan.replicas[1] > 1
    assert_near(result, 2, max_error=0.1)
    assert_near(
        variance_by_groups(noisy_pair(), pilot=pilot, budget=200, rng=0),
        WAVY_VARIANCE,
        max_error=0.3,
    )


def test_noise_that_was_not_measured_is_not_reported_as_none():
    result = mf.estimate_mean(noisy_pair(), budget=100, max_replicas=[1, 5], rng=0)
    assert np.isnan(result.noise.variance[0]).tolist() == [True, False]
    assert np.isnan([result.noise.fine_loss, result.noise.noise_free]).all()
    assert "share is unknown" in str(result)
    assert mf.compare_methods(result, budget=100, methods=["mc"]).speedups["mc"] == pytest.approx(1)


def test_a_model_that_needs_a_generator_must_be_stochastic():
    with pytest.raises(mf.InputError, match="stochastic=True"):
        mf.Model(lambda x, rng: rng.normal())


def test_a_generator_that_every_worker_would_copy_gets_a_warning():
    own = np.random.default_rng(1)
    model = mf.Model(lambda x: x[0] + own.normal(), stochastic=True)
    ensemble = mf.Ensemble([model], stats.norm(), costs=[1])
    mf.estimate_mean(ensemble, budget=50, rng=0)
    with pytest.warns(mf.MfuqWarning, match="generator of its own"):
        mf.estimate_mean(ensemble, budget=50, rng=0, workers=2)
