"""A rough model, a good cheap one, and a budget of a few dozen fine runs."""

import functools

import numpy as np
from scipy import special, stats
from support import assert_covers

import mfuq_ot as mf

LEVELS = np.array([0.05, 0.5, 0.95])


def scrambled(x):
    """A standard normal output that no emulator learns."""
    return special.ndtri((173.3 * x[:, 0] + 91.7 * x[:, 1] + x[:, 2]) % 1)


def blurred(x, noise):
    return 3 + 2 * (scrambled(x) + noise * scrambled(x[:, ::-1]))


def ensemble(noise, *others):
    """Each of the `others` is a further cheap model's noise and cost."""
    noises, costs = zip((noise, 0.02), *others)
    functions = [scrambled, *(functools.partial(blurred, noise=each) for each in noises)]
    models = [mf.Model(function, vectorized=True) for function in functions]
    return mf.Ensemble(models, [stats.uniform()] * 3, costs=[1, *costs])


def reports(budget, repeats=140):
    """The cheap model explains 99% of the variance, and its best share of the budget is 58%."""
    results = [mf.propagate(ensemble(0.1), budget=budget, rng=seed) for seed in range(repeats)]
    assert min(0.02 * result.evaluations[1] / budget for result in results) > 0.15
    return results


def test_a_second_model_that_is_hardly_cheaper_does_not_displace_the_first():
    for seed in range(20):
        result = mf.estimate_mean(ensemble(0.1, (0.3, 0.015)), budget=16, rng=seed)
        assert result.evaluations[1] > 100


def test_seven_fine_runs_leave_the_cheap_model_its_share_and_are_not_trusted():
    assert not any(report.trusted for report in reports(10, repeats=20))


def test_eight_fine_runs_and_the_cheap_rows_give_the_tails():
    """Sixteen fine runs alone have a root mean squared error of 0.5 there."""
    quantiles = [report.planned_quantiles for report in reports(16)]
    assert np.isfinite([each.confidence_interval() for each in quantiles]).all()
    assert_covers(quantiles, special.ndtri(LEVELS)[:, None])
    errors = [each.value[:, 0] - special.ndtri(LEVELS) for each in quantiles]
    assert np.sqrt(np.mean(np.square(errors))) < 0.2


def test_sixteen_fine_runs_and_the_cheap_rows_give_a_trusted_deviation():
    """Thirty-two fine runs alone have a root mean squared error of 0.125."""
    results = reports(32)
    assert all(result.trusted and result.evaluations[0] < 30 for result in results)
    deviations = [result.standard_deviation for result in results]
    assert_covers(deviations, 1.0)
    assert np.sqrt(np.mean([(each.value - 1) ** 2 for each in deviations])) < 0.06


def test_more_fine_runs_with_no_good_prediction_are_not_trusted():
    result = mf.estimate_mean(ensemble(30.0), budget=26, rng=0)
    assert result.evaluations[0] > 20
    assert not result.trusted


def test_every_function_gives_the_same_probability_and_variance(tmp_path):
    options = {"budget": 32, "rng": 0, "store": tmp_path / "runs"}
    report = mf.propagate(ensemble(0.1), **options)
    pairs = [
        (mf.estimate_probability(ensemble(0.1), 0.5, **options), report.probability(0.5)),
        (mf.estimate_variance(ensemble(0.1), **options), report.variance),
    ]
    for asked, read in pairs:
        np.testing.assert_array_equal(asked.evaluations, report.evaluations)
        np.testing.assert_allclose(asked.value, read.value)
        np.testing.assert_allclose(asked.confidence_interval(), read.confidence_interval())
