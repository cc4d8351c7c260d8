"""Variances and probabilities."""

import numpy as np
import pytest
from scipy import stats
from support import (
    REPEATS,
    WAVY_VARIANCE,
    assert_covers,
    assert_honest,
    assert_mean_is,
    assert_near,
    assert_variance_is,
    ensemble_of,
    pair,
    probability_by_groups,
    straight,
    variance_by_groups,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot import problems

ISHIGAMI = problems.ishigami()


def test_the_exact_answers_are_the_published_ones():
    assert (ISHIGAMI.mean, ISHIGAMI.variance) == pytest.approx((2.5, 10.844588), rel=1e-7)
    np.testing.assert_allclose(ISHIGAMI.first_order, [0.4007, 0.2882, 0], atol=5e-5)
    np.testing.assert_allclose(ISHIGAMI.total_order, [0.7118, 0.2882, 0.3111], atol=5e-5)
    signals = problems.turbulent_signals().covariance
    np.testing.assert_allclose(
        signals[0, 1:] / np.sqrt(signals[0, 0] * np.diag(signals)[1:]),
        [0.907, 0.792, 0.679],
        atol=5e-4,
    )


def test_the_variance_is_unbiased_even_from_few_rows():
    ensemble = ensemble_of([wavy, straight], [1, 0.5])
    options = {"covariance": [[1, 0.99], [0.99, 1]], "budget": 8, "method": "mfmc"}
    assert_mean_is(
        [mf.estimate_variance(ensemble, rng=seed, **options).value for seed in range(400)],
        WAVY_VARIANCE,
    )


def test_the_variance_has_honest_intervals():
    results = [variance_by_groups(ISHIGAMI.ensemble, budget=100, rng=seed) for seed in range(150)]
    assert_honest(results, ISHIGAMI.variance)
    assert_honest([result.standard_deviation for result in results], np.sqrt(ISHIGAMI.variance))
    assert_near(results[0].mean, 2.5, max_error=0.1)


@pytest.mark.parametrize(("method", "squared_error"), [("mc", 4.713), ("mfmc", 0.0800)])
def test_table_3_of_qian_et_al(method, squared_error):
    options = {"budget": 80, "covariance": ISHIGAMI.covariance, "method": method}
    results = [mf.estimate_variance(ISHIGAMI.ensemble, rng=seed, **options) for seed in range(300)]
    assert_variance_is([result.value - ISHIGAMI.variance for result in results], squared_error)
    assert np.mean([result.standard_error**2 for result in results]) == pytest.approx(
        squared_error, rel=0.1
    )


def biased():
    """The cheap model is far off, and falls where the fine one rises."""
    return ensemble_of(
        [lambda x: (x[:, 0] + 0.05 * x[:, 1]) / np.hypot(1, 0.05), lambda x: 7 - 2 * x[:, 0]],
        [1, 0.002],
        2,
    )


def test_a_biased_cheap_model_helps_a_small_probability():
    results = [
        probability_by_groups(biased(), stats.norm.isf(0.02), budget=1500, rng=seed)
        for seed in range(REPEATS)
    ]
    assert_mean_is([result.value for result in results], 0.02)
    assert_covers(results, 0.02)
    assert np.mean([(result.value - 0.02) ** 2 for result in results]) < 0.02 * 0.98 / 1500 / 3


@pytest.mark.parametrize(
    ("operator", "expected"), [(">", 0.25), (">=", 0.75), ("<", 0.25), ("<=", 0.75)]
)
def test_operators_on_a_discrete_output(operator, expected):
    ensemble = mf.Ensemble(
        [mf.Model(straight, vectorized=True)] * 2, stats.binom(2, 0.5), costs=[1, 0.01]
    )
    assert_near(
        mf.estimate_probability(ensemble, 1, operator, budget=500, rng=0), expected, max_error=0.001
    )


@pytest.mark.parametrize(
    ("method", "threshold"),
    [("mlblue", 1.0), ("mlblue", 50.0), ("mlblue", -50.0), ("auto", 50.0), ("auto", -50.0)],
)
def test_the_error_bar_of_a_probability_never_collapses(method, threshold):
    result = mf.estimate_probability(
        ensemble_of([straight, straight], [1, 0.01]), threshold, budget=200, method=method, rng=0
    )
    low, high = result.confidence_interval()
    assert 0 <= low < high <= 1
    assert high - low >= 2.5 / result.evaluations[0]
    assert_near(result, stats.norm.sf(threshold), max_error=0.05)


def test_each_output_has_its_own_threshold():
    twice = [lambda x, f=f: np.column_stack([f(x), f(x)]) for f in (straight, wavy)]
    result = mf.estimate_probability(ensemble_of(twice, [1, 0.01]), [0, 1], tolerance=0.01, rng=0)
    assert_near(result, stats.norm.sf([0, 1]), max_error=0.0005)
    with pytest.raises(mf.InputError, match="3 values for 2 outputs"):
        mf.estimate_probability(ensemble_of(twice, [1, 0.01]), [0, 1, 2], budget=100)


@pytest.mark.parametrize("method", ["auto", "mlblue"])
def test_an_event_that_never_happens_ends_a_relative_tolerance(method):
    with pytest.raises(mf.InputError, match="cannot be told from zero"):
        mf.estimate_probability(
            pair(), 50, relative_tolerance=0.1, method=method, emulator=None, rng=0
        )


def test_a_variance_on_two_fine_rows_has_an_error_bar_that_covers():
    ensemble = ensemble_of([wavy, straight], [1, 0.001])
    cross = 1 + 0.6 * np.exp(-4.5)
    options = {"covariance": [[WAVY_VARIANCE, cross], [cross, 1]], "max_evaluations": {0: 2}}
    results = [mf.estimate_variance(ensemble, budget=20, rng=s, **options) for s in range(REPEATS)]
    assert_covers(results, WAVY_VARIANCE)
