"""Sobol' indices from ordinary rows."""

import numpy as np
import pytest
from scipy import stats
from support import REPEATS, RISK, Fixed, assert_near, ensemble_of

import mfuq_ot as mf
from mfuq_ot import problems


def product(x):
    """Of its variance 6, the inputs explain 1 and 4 alone, and the first and last 1 together."""
    return x[:, 0] + 2 * x[:, 1] + x[:, 0] * x[:, 2]


def drawn(study):
    return set(study.fine_runs().drawn)


def test_a_smooth_model_needs_no_pick_freeze_row():
    problem = problems.ishigami()
    study = mf.Study(problem.ensemble, "sobol", budget=128, rng=0)
    result = study.run()
    assert drawn(study) == {"sobol"}
    assert_near(result.first_order, problem.first_order, max_error=0.015)
    assert_near(result.total_order, problem.total_order, max_error=0.01)
    assert np.sum((result.total_order.value - problem.total_order) ** 2) < 1e-4


def test_second_order_from_given_runs():
    x = np.random.default_rng(1).standard_normal((50, 3))
    ensemble = mf.Ensemble([mf.Model(None)], stats.norm(np.zeros(3)), costs=[1])
    given = mf.Runs(x, product(x))
    result = mf.estimate_sobol(ensemble, fine_runs=given, second_order=True, budget=1, rng=0)
    assert_near(result.first_order, np.array([1, 4, 0]) / 6, max_error=0.015)
    assert_near(result.total_order, np.array([2, 4, 1]) / 6, max_error=0.01)
    assert result.second_order.value[0, 0, 2] == pytest.approx(1 / 6, abs=0.01)


def test_fifty_inputs_get_an_answer():
    weights = 0.8 ** np.arange(50)
    result = mf.estimate_sobol(ensemble_of([lambda x: x @ weights], [1], 50), budget=128, rng=0)
    assert_near(result.total_order, weights**2 / (weights @ weights), max_error=0.07)


def test_it_turns_to_pick_freeze_rows_where_the_emulator_explains_little():
    def ragged(x):
        return np.sin(200 * x[:, 0]) + 2 * np.sin(300 * x[:, 1])

    models = [ragged, lambda x: ragged(x) + 0.1 * np.sin(170 * x[:, 0])]
    study = mf.Study(ensemble_of(models, [1, 0.001], 2), "sobol", budget=200, rng=0)
    result = study.run()
    assert "pick-freeze" in drawn(study)
    assert result.cost <= 200
    assert_near(result.first_order, [0.2, 0.8], max_error=0.05)
    assert np.all(result.first_order.standard_error < 0.03)


def test_intervals_allow_for_what_the_emulator_misses():
    """The second input acts through a term that no emulator learns."""
    ensemble = ensemble_of([lambda x: 2 * x[:, 0] + np.sin(200 * x[:, 1])], [1], 2)
    indices = mf.propagate(ensemble, budget=64, rng=0).sobol()
    assert_near(indices.first_order, [8 / 9, 1 / 9], max_error=0.15)
    assert_near(indices.total_order, [8 / 9, 1 / 9], max_error=0.15)


def test_intervals_cover_where_all_that_is_missed_belongs_to_one_input():
    """The true indices then lie at an end of the residual's range, which is itself estimated."""
    ensemble = ensemble_of([lambda x: 2 * x[:, 0] + np.sin(200 * x[:, 1])], [1], 2)
    options, truth, covered = {"budget": 64, "emulator": Fixed(lambda x: 2 * x[:, 0])}, 1 / 9, []
    for seed in range(REPEATS):
        indices = mf.estimate_sobol(ensemble, rng=seed, **options)
        low, high = indices.first_order.confidence_interval()
        covered.append(low[0, 1] <= truth <= high[0, 1] < 0.3)
    assert sum(covered) >= stats.binom.ppf(RISK, REPEATS, 0.95)
