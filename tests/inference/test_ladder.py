"""The default estimator's values and error bars, against exact answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from support import (
    KINKED_MEAN,
    WAVY_VARIANCE,
    assert_covers,
    assert_mean_is,
    assert_near,
    assert_same,
    curve,
    ensemble_of,
    kinked,
    kinked_pair,
    mass,
    noisy,
    rough_copy,
    straight,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot import problems
from mfuq_ot.core.figure import total
from mfuq_ot.ladder.averages import by_blocks, of_replicates
from mfuq_ot.ladder.sum import mean_of


def bent(x):
    return np.maximum(x[:, 0] + x[:, 1], 0) + np.sin(x[:, 0])


BENT = ensemble_of([bent], [1], 2)
BENT_MEAN = 1 / np.sqrt(np.pi)


def gain(results, truth, variance):
    errors = np.array([result.value - truth for result in results])
    return variance / results[0].cost / np.mean(errors**2)


@pytest.mark.parametrize(
    ("options", "least_gain"),
    [({}, 100), ({"emulator": None}, 10), ({"sampling": "random"}, 20)],
    ids=["both", "points alone", "emulator alone"],
)
def test_the_fine_model_alone_gains_and_covers(options, least_gain):
    results = [mf.estimate_mean(BENT, budget=50, rng=seed, **options) for seed in range(40)]
    # Without an emulator, only blocks of four rows show how even the points are.
    assert_covers(results, BENT_MEAN, widest=6 if "emulator" in options else 3)
    assert gain(results, BENT_MEAN, 1.7) > least_gain


def test_the_error_bar_spans_the_estimates_from_seen_and_from_held_out_rows():
    telescope = mf.propagate(BENT, budget=32, rng=0)._distribution.telescope
    fold, fits = telescope.fine_rows.fold, telescope.by_every_fold
    held_out, is_seen = fits[fold, np.arange(len(fold))], np.arange(len(fits))[:, None] != fold

    def mean_with(gap):
        moved = held_out + gap * is_seen[:, :, None]
        return mean_of(replace(telescope, by_every_fold=moved, fine_noise=None)).figure

    # With a gap of 5, the two estimates are 5 apart, and the mixture lies between them.
    from_held_out, mixed = mean_with(0.0), mean_with(5.0)
    distances = np.abs(mixed.value - (from_held_out.value - np.array([0.0, 5.0])))
    assert distances.sum() == pytest.approx(5.0)
    assert np.sqrt(mixed.variance[0]) == pytest.approx(distances.max(), rel=1e-2)


def test_a_cheap_model_serves_where_no_emulator_can():
    results = [mf.estimate_mean(kinked_pair(), budget=64, rng=seed) for seed in range(15)]
    assert_covers(results, KINKED_MEAN)
    assert gain(results, KINKED_MEAN, 1.4) > 30
    assert all(result.evaluations[1] > 2000 for result in results)


def test_the_variance_and_a_probability_cover():
    ensemble = ensemble_of([lambda x: np.abs(x[:, 0] + x[:, 1])], [1], 2)
    variances = [mf.estimate_variance(ensemble, budget=48, rng=seed) for seed in range(25)]
    assert_covers(variances, 2 - 4 / np.pi)
    chances = [mf.estimate_probability(ensemble, 2.0, budget=48, rng=seed) for seed in range(25)]
    chance = 2 * stats.norm.sf(np.sqrt(2))
    assert_covers(chances, chance)
    assert gain(chances, chance, chance * (1 - chance)) > 10


def test_ishigami_is_thousands_of_times_better_than_monte_carlo():
    problem = problems.ishigami()
    result = mf.estimate_mean(problem.ensemble, budget=128, rng=0)
    assert_near(result, problem.mean)
    assert result.speedup > 5000
    assert np.prod([one.factor for one in result.gains]) == pytest.approx(result.speedup)


def test_an_exact_emulator_gets_a_note_and_no_zero_error_bar():
    result = mf.estimate_mean(ensemble_of([lambda x: x[:, 0] ** 2], [1]), budget=40, rng=0)
    assert_near(result, 1)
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
    results = [mf.estimate_mean(BENT, budget=32, emulator=Memoriser(), rng=s) for s in range(40)]
    assert_covers(results, BENT_MEAN)


def test_a_scikit_learn_regressor_is_used_on_copies_and_seeded():
    linear = ensemble_of([lambda x: x @ np.arange(1.0, 9.0) + 3], [1], 8)
    regressor = LinearRegression()
    result = mf.estimate_mean(linear, budget=40, emulator=regressor, rng=0)
    assert_near(result, 3)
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
    assert_near(result, KINKED_MEAN)
    assert (result.known_means, result.evaluations.tolist()) == ((1,), [60, 60])
    assert result.speedup > 200
    assert result.plan.weights[0, 0, 1] == pytest.approx(-1, abs=0.02)


def test_a_wrong_known_mean_is_not_used():
    wrong = mf.Model(rough_copy, vectorized=True, mean=5.0)
    with pytest.warns(mf.MfuqWarning, match="known mean"):
        result = mf.estimate_mean(ensemble_of([kinked, wrong], [1, 0.01], 3), budget=50, rng=0)
    assert_near(result, KINKED_MEAN)
    assert result.known_means == ()


def test_given_runs_teach_an_emulator():
    results = []
    for seed in range(25):
        inputs = np.random.default_rng(seed).normal(size=(60, 2))
        outside = ensemble_of([mf.Model(None)], [1], 2)
        results.append(mf.estimate_mean(outside, fine_runs=mf.Runs(inputs, bent(inputs)), budget=1))
    assert_covers(results, BENT_MEAN)
    assert np.mean([(result.value - BENT_MEAN) ** 2 for result in results]) < 1.7 / 60 / 20


@pytest.mark.parametrize("cost", [0.005, 0.2], ids=["run at the given inputs", "too dear for that"])
def test_given_runs_join_the_studys_own(cost):
    inputs = np.random.default_rng(1).normal(size=(200, 3))
    result = mf.estimate_mean(
        kinked_pair(cost), pilot=mf.Runs(inputs, kinked(inputs)), budget=60, rng=0
    )
    assert_near(result, KINKED_MEAN)
    assert result.reused.tolist() == [200, 0]
    assert 55 < result.cost <= 60
    np.testing.assert_allclose(result.plan.weights.sum(axis=1), [[1, 0]], atol=1e-12)


def test_a_failing_cheap_model_causes_no_bias_and_costs_no_fine_run():
    def failing(x):
        return np.where(x[:, 2] > 1.3, np.nan, rough_copy(x))

    ensemble = ensemble_of([kinked, failing], [1, 0.005], 3)
    options = {"budget": 64, "on_failure": "drop", "emulator": None, "max_failure_share": 0.5}
    results = [mf.estimate_mean(ensemble, rng=seed, **options) for seed in range(40)]
    assert_covers(results, KINKED_MEAN)
    assert not any(result.dropped_rows for result in results)
    assert "Predictions stand in" in " ".join(results[0].notes)


@pytest.mark.parametrize("estimate", [mf.estimate_mean, mf.estimate_variance])
def test_noise_is_in_the_error_bar_and_out_of_the_variance(estimate):
    ensemble = ensemble_of([noisy(wavy, 0.3)], [1])
    results = [estimate(ensemble, budget=64, rng=seed) for seed in range(30)]
    assert_covers([result.mean for result in results], 2)
    assert_covers([result.variance for result in results], WAVY_VARIANCE)
    assert_mean_is([result.noise.variance[0, 0] for result in results], 0.09)


def test_a_field_shares_its_fits_and_reports_its_norm():
    t, product = np.linspace(0, 1, 201), mass(201)
    fine = lambda x: curve(201)(x) + np.abs(x[:, :1] - x[:, 1:2] * t)  # noqa: E731
    ensemble = ensemble_of([fine], [1], 2, inner_product=product)
    truth = 1 + t + np.sqrt(2 * (1 + t**2) / np.pi)
    results = [mf.estimate_mean(ensemble, budget=40, rng=seed) for seed in range(8)]
    assert_covers(results, truth)
    squares = [(result.value - truth) @ product @ (result.value - truth) for result in results]
    assert 0.5 < np.mean([result.norm_error**2 for result in results]) / np.mean(squares) < 16
    assert min(result.speedup for result in results) > 20


def test_outputs_of_unlike_size_all_gain():
    scales = 10.0 ** np.arange(-6, 6)
    ensemble = ensemble_of([lambda x: scales * np.cos(x[:, :1] + np.arange(12))], [1])
    result = mf.estimate_mean(ensemble, budget=64, rng=0)
    assert_near(result, scales * np.exp(-0.5) * np.cos(np.arange(12)))
    assert np.all(result.standard_error < 0.01 * scales)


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
        means = [by_blocks(values[:rows], is_even=True).value[0] for rows in (256, 275)]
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
    assert_near(result, [0, KINKED_MEAN])
    assert result.speedup > 20


def test_the_error_bar_keeps_falling_past_the_rows_that_teach():
    ensemble = ensemble_of([wavy], [1])
    few, many = (mf.estimate_mean(ensemble, budget=2**k, emulator=None, rng=0) for k in (12, 17))
    assert_near(many, 2)
    assert many.standard_error < few.standard_error / 10
