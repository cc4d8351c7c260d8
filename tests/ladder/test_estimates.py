"""The default estimator's values and error bars, against exact answers."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from support import (
    KINKED_MEAN,
    REPEATS,
    RISK,
    WAVY_VARIANCE,
    assert_covers,
    assert_mean_is,
    assert_near,
    assert_same,
    curve,
    ensemble_of,
    kinked,
    kinked_pair,
    learned_and_fixed,
    mass,
    noisy,
    rough_copy,
    straight,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot import problems
from mfuq_ot.core.figure import total
from mfuq_ot.ladder.averages import of_replicates, of_residuals


def bent(x):
    return np.maximum(x[:, 0] + x[:, 1], 0) + np.sin(x[:, 0])


BENT = ensemble_of([bent], [1], 2)
BENT_MEAN = 1 / np.sqrt(np.pi)


def gain(results, truth, variance):
    errors = np.array([result.value - truth for result in results])
    return variance / results[0].cost / np.mean(errors**2)


def roughly_bent(x):
    """A wrong prediction of `bent`, in its mean, its slopes and its shape."""
    return 1 + 0.9 * x[:, 0] + 0.6 * x[:, 1]


@pytest.mark.parametrize(
    ("options", "least_gain"), [({}, 100), ({"emulator": None}, 10)], ids=["both", "points alone"]
)
def test_the_fine_model_alone_gains_and_covers(options, least_gain):
    results = [mf.estimate_mean(BENT, budget=50, rng=seed, **options) for seed in range(REPEATS)]
    # Without an emulator, only blocks of four rows show how even the points are. Those bars
    # are six times the true error.
    assert_covers(results, BENT_MEAN, widest=7 if "emulator" in options else 2.5)
    assert gain(results, BENT_MEAN, 1.7) > least_gain


def test_an_emulator_gains_and_covers_on_independent_draws():
    study = partial(mf.estimate_mean, BENT, budget=50, sampling="random")
    learned, fixed = learned_and_fixed(study, 40, roughly_bent)
    assert_covers(learned, BENT_MEAN, pooled_with=fixed)
    assert gain(learned, BENT_MEAN, 1.7) > 20


def test_a_cheap_model_serves_where_no_emulator_can():
    study = partial(mf.estimate_mean, kinked_pair(), budget=64)
    results, fixed = learned_and_fixed(study, 15, lambda x: 0.3 + 0.04 * x[:, 0] * x[:, 2])
    assert_covers(results, KINKED_MEAN, pooled_with=fixed)
    assert gain(results, KINKED_MEAN, 1.4) > 30
    assert all(result.evaluations[1] > 2000 for result in results)


FOLDED = ensemble_of([lambda x: np.abs(x[:, 0] + x[:, 1])], [1], 2)


def roughly_folded(x):
    return np.hypot(x[:, 0] + 0.8 * x[:, 1], 0.5)


def test_the_variance_covers():
    study = partial(mf.estimate_variance, FOLDED, budget=48)
    variances, fixed = learned_and_fixed(study, 25, roughly_folded)
    assert_covers(variances, 2 - 4 / np.pi, pooled_with=fixed)


def test_a_probability_covers():
    study = partial(mf.estimate_probability, FOLDED, 2.0, budget=48)
    chances, fixed = learned_and_fixed(study, 25, roughly_folded)
    chance = 2 * stats.norm.sf(np.sqrt(2))
    assert_covers(chances, chance, pooled_with=fixed)
    by_chance = stats.chi2.isf(RISK, 25) / 25  # so many times too large a mean square of 25 errors
    assert gain(chances, chance, chance * (1 - chance)) > 10 / by_chance


def test_ishigami_is_thousands_of_times_better_than_monte_carlo():
    problem = problems.ishigami()
    result = mf.estimate_mean(problem.ensemble, budget=128, rng=0)
    assert_near(result, problem.mean, max_error=0.02)
    assert result.speedup > 5000
    # Plain Monte Carlo's variance at the same cost is known exactly.
    plain_variance = problem.variance * problem.ensemble.costs[0] / result.cost
    assert result.speedup == pytest.approx(plain_variance / result.standard_error[0] ** 2, rel=0.1)


def test_each_part_is_credited_with_what_a_study_without_it_loses():
    """The two studies have the same runs."""
    alone, both = (mf.estimate_mean(BENT, budget=128, emulator=e, rng=0) for e in (None, "auto"))
    points, emulator = (gain.factor for gain in both.gains)
    gained_by_emulator = (alone.standard_error[0] / both.standard_error[0]) ** 2
    # The split is rough: on six seeds the first ratio lay between 1.4 and 2.4.
    assert 0.7 < points / alone.speedup < 5
    assert 0.7 < gained_by_emulator / emulator < 5


def test_an_exact_emulator_gets_a_note_and_no_zero_error_bar():
    result = mf.estimate_mean(ensemble_of([lambda x: x[:, 0] ** 2], [1]), budget=40, rng=0)
    assert_near(result, 1, max_error=0.002)
    assert 0 < result.standard_error < 1e-3
    assert "four digits" in result.notes[0]


def test_a_copied_model_is_not_trusted_and_keeps_the_budget_on_the_fine_one():
    result = mf.estimate_mean(ensemble_of([rough_copy] * 2, [1, 0.005], 3), budget=100, rng=0)
    assert not result.trusted
    assert "rare regime" in result.notes[0]
    assert result.evaluations[0] >= 85


class Memoriser:
    """Exact on the rows that it saw, and off by a constant everywhere else."""

    def fit(self, inputs, target):
        self.seen = dict(zip(map(tuple, inputs), target))
        self.line = np.linalg.lstsq(np.c_[inputs, np.ones(len(inputs))], target)[0]

    def predict(self, inputs):
        guess = inputs @ self.line[:-1] + self.line[-1] + 0.2
        return [self.seen.get(tuple(row), value) for row, value in zip(inputs.tolist(), guess)]


def test_a_biased_regressor_causes_no_bias():
    results = [
        mf.estimate_mean(BENT, budget=32, emulator=Memoriser(), rng=s) for s in range(REPEATS)
    ]
    # Its bars span the estimates from seen and from held-out rows, so they are five times too wide.
    assert_covers(results, BENT_MEAN, widest=5.5)


def test_a_scikit_learn_regressor_is_used_on_copies_and_seeded():
    linear = ensemble_of([lambda x: x @ np.arange(1.0, 9.0) + 3], [1], 8)
    regressor = LinearRegression()
    result = mf.estimate_mean(linear, budget=40, emulator=regressor, rng=0)
    assert_near(result, 3, max_error=0.001)
    assert result.speedup > 1e4
    assert "your regressor" in str(result)
    assert not hasattr(regressor, "coef_")
    trees = {"budget": 32, "emulator": ExtraTreesRegressor(3), "rng": 0}
    assert_same(mf.estimate_mean(BENT, **trees), mf.estimate_mean(BENT, **trees))


@pytest.mark.parametrize(
    ("predict", "cause"),
    [
        (lambda inputs: 1 / 0, "ZeroDivisionError"),
        (lambda inputs: inputs, "shape"),
        (lambda inputs: np.nan * inputs[:, 0], "not finite"),
    ],
)
def test_a_broken_regressor_costs_no_run(predict, cause):
    broken = type("Broken", (), {"fit": lambda *_: None, "predict": staticmethod(predict)})()
    with pytest.warns(mf.MfuqWarning, match=f"emulator is not used.*{cause}"):
        result = mf.estimate_mean(BENT, budget=40, emulator=broken, rng=0)
    assert_same(result, mf.estimate_mean(BENT, budget=40, emulator=None, rng=0))


def test_a_known_mean_makes_a_dear_cheap_model_pay():
    known = mf.Model(rough_copy, vectorized=True, mean=KINKED_MEAN)
    result = mf.estimate_mean(ensemble_of([kinked, known], [1, 0.5], 3), budget=90, rng=0)
    assert_near(result, KINKED_MEAN, max_error=0.01)
    assert (result.known_means, result.evaluations.tolist()) == ((1,), [60, 60])
    assert result.speedup > 200
    assert result.plan.weights[0, 0, 1] == pytest.approx(-1, abs=0.02)


def test_a_wrong_known_mean_is_not_used():
    wrong = mf.Model(rough_copy, vectorized=True, mean=5.0)
    with pytest.warns(mf.MfuqWarning, match="known mean"):
        result = mf.estimate_mean(ensemble_of([kinked, wrong], [1, 0.01], 3), budget=50, rng=0)
    assert_near(result, KINKED_MEAN, max_error=0.15)
    assert result.known_means == ()


def test_given_runs_teach_an_emulator():
    def study(rng, **options):
        inputs = np.random.default_rng(rng).normal(size=(60, 2))
        outside, runs = ensemble_of([mf.Model(None)], [1], 2), mf.Runs(inputs, bent(inputs))
        return mf.estimate_mean(outside, fine_runs=runs, budget=1, rng=rng + 10**4, **options)

    results, fixed = learned_and_fixed(study, 25, roughly_bent)
    assert_covers(results, BENT_MEAN, pooled_with=fixed)
    assert np.mean([(result.value - BENT_MEAN) ** 2 for result in results]) < 1.7 / 60 / 20


@pytest.mark.parametrize("cost", [0.005, 0.2], ids=["run at the given inputs", "too dear for that"])
def test_given_runs_join_the_studys_own(cost):
    inputs = np.random.default_rng(1).normal(size=(200, 3))
    result = mf.estimate_mean(
        kinked_pair(cost), pilot=mf.Runs(inputs, kinked(inputs)), budget=60, rng=0
    )
    assert_near(result, KINKED_MEAN, max_error=0.5)
    assert result.reused.tolist() == [200, 0]
    assert 55 < result.cost <= 60
    np.testing.assert_allclose(result.plan.weights.sum(axis=1), [[1, 0]], atol=1e-12)


def test_a_failing_cheap_model_causes_no_bias_and_costs_no_fine_run():
    def failing(x):
        return np.where(x[:, 2] > 1.3, np.nan, rough_copy(x))

    ensemble = ensemble_of([kinked, failing], [1, 0.005], 3)
    options = {"budget": 64, "on_failure": "drop", "emulator": None, "max_failure_share": 0.5}
    results = [mf.estimate_mean(ensemble, rng=seed, **options) for seed in range(REPEATS)]
    assert_covers(results, KINKED_MEAN)
    assert not any(result.dropped_rows for result in results)
    assert "Predictions stand in" in " ".join(results[0].notes)


@pytest.mark.parametrize("estimate", [mf.estimate_mean, mf.estimate_variance])
def test_noise_is_in_the_error_bar_and_out_of_the_variance(estimate):
    ensemble = ensemble_of([noisy(wavy, 0.3)], [1])
    learned, fixed = learned_and_fixed(partial(estimate, ensemble, budget=64), 30, straight)
    for part, truth in (("mean", 2), ("variance", WAVY_VARIANCE)):
        few, many = ([getattr(result, part) for result in group] for group in (learned, fixed))
        assert_covers(few, truth, pooled_with=many)
    assert_mean_is([result.noise.variance[0, 0] for result in learned + fixed], 0.09)


def test_a_field_shares_its_fits_and_reports_its_norm():
    t, product = np.linspace(0, 1, 201), mass(201)
    fine = lambda x: curve(201)(x) + np.abs(x[:, :1] - x[:, 1:2] * t)  # noqa: E731
    ensemble = ensemble_of([fine], [1], 2, inner_product=product)
    truth = 1 + t + np.sqrt(2 * (1 + t**2) / np.pi)
    study = partial(mf.estimate_mean, ensemble, budget=40)
    results, fixed = learned_and_fixed(study, 8, straight, sampling="random")
    assert_covers(results, truth, pooled_with=fixed)
    squares = [(result.value - truth) @ product @ (result.value - truth) for result in results]
    assert 0.5 < np.mean([result.norm_error**2 for result in results]) / np.mean(squares) < 16
    assert min(result.speedup for result in results) > 20


def test_outputs_of_unlike_size_all_gain():
    scales = 10.0 ** np.arange(-6, 6)
    ensemble = ensemble_of([lambda x: scales * np.cos(x[:, :1] + np.arange(12))], [1])
    result = mf.estimate_mean(ensemble, budget=64, rng=0)
    assert_near(result, scales * np.exp(-0.5) * np.cos(np.arange(12)), max_error=0.01 * scales)


@pytest.mark.parametrize("outputs", [1, 20])
def test_a_constant_model_is_exact(outputs):
    ensemble = ensemble_of([lambda x: np.full((len(x), outputs), 0.1)], [1])
    result = mf.estimate_variance(ensemble, budget=40, rng=0)
    assert not (
        result.value.any() or result.standard_error.any() or (result.mean.value - 0.1).any()
    )


def test_any_count_of_even_points_is_about_as_good_as_the_power_of_two_below():
    squares = np.zeros(3)
    for seed in range(100):
        values = np.exp(stats.qmc.Sobol(2, seed=seed).random(512).sum(axis=1))[:, None]
        means = [of_residuals(values[:rows], is_even=True).value[0] for rows in (256, 275)]
        squares += (np.array([*means, values[:275].mean()]) - (np.e - 1) ** 2) ** 2
    assert squares[1] < 1.5 * squares[0] < squares[2]


def test_averages_add_up_by_satterthwaites_rule():
    first, second = (np.random.default_rng(0).normal(size=(rows, 1)) for rows in (5, 9))
    both = total([of_replicates(first), of_replicates(second).times(-1.0)])
    welch = stats.ttest_ind(first, second, equal_var=False)
    assert both.value / np.sqrt(both.variance) == pytest.approx(welch.statistic)
    assert both.degrees_of_freedom == pytest.approx(welch.df)


def test_a_cheap_model_may_give_other_outputs_than_the_fine_one():
    cheap = mf.Model(rough_copy, vectorized=True, outputs=[1])
    fine = lambda x: np.column_stack([straight(x), kinked(x)])  # noqa: E731
    result = mf.estimate_mean(ensemble_of([fine, cheap], [1, 0.005], 3), budget=64, rng=0)
    assert_near(result, [0, KINKED_MEAN], max_error=0.15)
    assert result.speedup > 20


def test_the_error_bar_keeps_falling_past_the_rows_that_teach():
    """Monte Carlo's would fall by 5.7. One row far in a tail can decide a single study's bar."""
    study, falls = partial(mf.estimate_mean, ensemble_of([wavy], [1]), emulator=None), []
    for seed in range(7):
        few, many = (study(budget=2**k, rng=seed) for k in (12, 17))
        assert_near(many, 2, max_error=0.001)
        falls.append(few.standard_error / many.standard_error)
    assert np.median(falls) > 10
