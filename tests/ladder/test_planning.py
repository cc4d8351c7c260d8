"""Where the default estimator spends a budget, and when it stops."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats
from support import (
    KINKED_MEAN,
    REPEATS,
    Counted,
    assert_covers,
    assert_near,
    assert_same,
    ensemble_of,
    kinked,
    kinked_pair,
    noisy,
    rough_copy,
    straight,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot.ladder import effort, make_telescope
from mfuq_ot.ladder.planning import situation as inputs


def test_a_smooth_model_runs_alone_and_a_dear_cheap_one_is_never_tried():
    dear = Counted(straight)
    result = mf.estimate_mean(ensemble_of([wavy, dear], [1, 0.4]), budget=100, rng=0)
    assert (result.evaluations.tolist(), dear.points) == ([100, 0], [])
    assert "not tried" in result.model_notes[1]
    assert mf.compare_methods(result, budget=100, methods=["mc", "mlblue"]).plans["mc"].cost == 100


def test_a_dear_cheap_model_is_tried_where_much_is_unexplained():
    result = mf.estimate_mean(kinked_pair(0.2), budget=150, rng=0)
    assert result.evaluations[1] > 3 * result.evaluations[0] >= 147
    assert_near(result, KINKED_MEAN, max_error=0.15)
    assert result.plan.weights[0, :, 1].max() > 0.5


def test_a_useless_model_costs_little():
    useless = ensemble_of([kinked, lambda x: np.sin(50 * x[:, 2])], [1, 0.02], 3)
    results = [mf.estimate_mean(useless, budget=100, rng=seed) for seed in range(5)]
    assert np.median([result.evaluations[0] for result in results]) >= 95


@pytest.mark.parametrize("budget", [5, 17, 47.5, 300])
def test_any_budget_is_spent_and_never_passed(budget):
    result = mf.estimate_mean(kinked_pair(0.03), budget=budget, emulator=None, rng=0)
    assert budget - 1.03 < result.cost <= budget * (1 + 1e-12)
    assert result.evaluations[0] >= min(budget // 3, 128)
    assert result.plan.counts.sum() == result.evaluations.max()


def test_a_tolerance_stops_the_study_and_its_intervals_cover():
    options = {"tolerance": 0.02, "emulator": None}
    results = [mf.estimate_mean(kinked_pair(), rng=seed, **options) for seed in range(REPEATS)]
    assert all(one.standard_error <= 0.02 and one.stop_reason == "tolerance" for one in results)
    assert_covers(results, KINKED_MEAN)
    assert np.median([result.cost for result in results]) < 1.4 / 0.02**2 / 30


def test_a_tolerance_widens_the_intervals_of_the_same_runs():
    ensemble = ensemble_of([kinked], [1], 3)
    stopped = mf.propagate(ensemble, tolerance=10.0, quantiles=[0.5], rng=0)
    fixed = mf.propagate(ensemble, budget=stopped.cost, quantiles=[0.5], rng=0)
    assert stopped.mean.value == fixed.mean.value
    assert stopped.mean.standard_error == fixed.mean.standard_error

    for result in stopped, mf.Propagation.from_json(stopped.to_json()):
        for part in (
            lambda one: one.mean,
            lambda one: one.variance,
            lambda one: one.expectation(np.sin),
        ):
            added = 1 / part(result).degrees_of_freedom - 1 / part(fixed).degrees_of_freedom
            assert added == pytest.approx(1 / 8)
    assert np.all(stopped.sobol().first_order.degrees_of_freedom < 8)
    assert np.any(fixed.sobol().first_order.degrees_of_freedom > 8)


def test_exact_predictions_end_no_study_before_a_rare_regime_could_show():
    jump = mf.Model(lambda x: x[:, 0] + (x[:, 0] > 0.985), vectorized=True)
    ensemble = mf.Ensemble([jump], stats.uniform(), costs=[1])
    for seed in range(4):
        assert_near(mf.estimate_mean(ensemble, tolerance=0.02, rng=seed), 0.515, max_error=0.07)


@pytest.mark.parametrize("dimension", [1, 17])  # with 17, the usual free rows fill their memory
def test_free_rows_and_not_runs_meet_a_tolerance_that_only_they_miss(dimension):
    ensemble = ensemble_of([lambda x: np.exp(x[:, 0])], [1], dimension)
    usual = mf.estimate_mean(ensemble, budget=128, rng=0)
    sharp = mf.estimate_mean(ensemble, tolerance=usual.standard_error / 2, rng=0)
    assert sharp.evaluations[0] <= 128
    assert_near(sharp, np.exp(0.5), max_error=0.001)


@pytest.mark.parametrize("limit", [{"budget": 5000}, {"max_evaluations": {0: 5000}}])
def test_no_runs_are_spent_on_a_tolerance_that_the_most_free_rows_miss(limit, monkeypatch):
    monkeypatch.setattr(effort, "MOST_STREAMED_INPUTS", 2**17)
    ensemble = ensemble_of([lambda x: np.exp(x[:, 0])], [1])
    with pytest.warns(mf.MfuqWarning, match="averaging the emulator over 131,072 points"):
        result = mf.estimate_mean(ensemble, tolerance=1e-6, rng=0, **limit)
    assert result.stop_reason == "max_evaluations" and result.evaluations[0] <= 512
    assert_near(result, np.exp(0.5), max_error=0.003)


def test_free_rows_give_the_same_estimate_a_few_at_a_time(monkeypatch):
    whole = mf.estimate_mean(kinked_pair(), budget=30, rng=0)
    monkeypatch.setattr(make_telescope, "held_free_rows", lambda runs: 64)
    in_parts = mf.estimate_mean(kinked_pair(), budget=30, rng=0)
    np.testing.assert_allclose(in_parts.value, whole.value, rtol=1e-10)
    np.testing.assert_allclose(in_parts.standard_error, whole.standard_error, rtol=1e-8)


def test_a_noisy_cheap_model_gets_replicas():
    ensemble = ensemble_of([kinked, noisy(rough_copy, 1.0)], [1, 0.0005], 3)
    result = mf.estimate_mean(ensemble, budget=100, rng=0)
    assert result.plan.replicas[0] == 1
    assert result.plan.replicas[1] >= 8
    assert_near(result, KINKED_MEAN, max_error=0.15)
    assert result.speedup > 5
    assert mf.estimate_mean(ensemble, budget=100, max_replicas=1, rng=0).plan.replicas[1] == 1


def unpriced(function):
    return ensemble_of([function], None)


def test_learning_is_charged_to_a_measured_budget(clock):
    clock.tick = 0.01
    result = mf.estimate_mean(unpriced(clock.taking(1.0, wavy)), budget=80, rng=0)
    assert result.evaluations @ result.costs < result.cost <= 80
    assert "s of learning" in str(result)


@pytest.mark.parametrize(("seconds", "budget"), [(1e-6, 0.02), (1e-3, 0.1)])
def test_learning_is_skipped_where_it_would_not_repay_its_time(clock, seconds, budget):
    clock.tick = 0.0
    result = mf.estimate_mean(unpriced(clock.taking(seconds, wavy)), budget=budget, rng=0)
    assert result.cost == pytest.approx(result.evaluations @ result.costs)
    assert result.cost == pytest.approx(budget, rel=0.03)
    assert "too quick" in result.gains[1].note


def wide(function, nodes):
    return lambda x: function(x)[:, None] * np.linspace(1, 2, nodes)


@pytest.mark.parametrize("nodes", [20_000, 140_000], ids=["by the forecast", "at once"])
def test_a_field_that_needs_more_cheap_rows_than_are_held_goes_on_by_groups(nodes, tmp_path):
    fine = Counted(wide(kinked, nodes))
    models = [mf.Model(f, vectorized=True, version=1) for f in (fine, wide(rough_copy, nodes))]
    ensemble = ensemble_of(models, [1, 0.01], 3, inner_product=np.ones(nodes))
    options = {"budget": 55 if nodes < 10**5 else 37, "rng": 0, "store": tmp_path / "runs"}
    study = mf.Study(ensemble, **options)
    result = study.run()
    assert result.plan.method == "mlblue"
    assert "went on by mlblue" in " ".join(result.notes)
    assert result.evaluations[0] == len(fine.points) == len(study.fine_runs())
    assert result.cost == pytest.approx(result.evaluations @ [1, 0.01])
    assert result.plan.counts[0] + result.plan.counts[1:] @ [
        0 in g for g in result.plan.groups[1:]
    ] == len(fine.points)
    assert_near(result, KINKED_MEAN * np.linspace(1, 2, nodes), max_error=0.3)
    assert_same(result, mf.estimate_mean(ensemble, **options))


def test_memory_stays_bounded_as_the_cheap_runs_grow():
    models = [wide(kinked, 2000), wide(rough_copy, 2000)]
    ensemble, peaks = ensemble_of(models, [1, 0.01], 3, inner_product=np.ones(2000)), []
    plain = {"sampling": "random", "emulator": None, "rng": 0}  # so that streaming always pays
    for budget in (400, 800):
        tracemalloc.start()
        result = mf.estimate_mean(ensemble, budget=budget, max_evaluations={0: 32}, **plain)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert result.cost > 0.99 * budget
    assert peaks[1] < 1.2 * peaks[0]


def test_a_study_stops_at_the_held_rows_where_that_is_more_accurate(monkeypatch):
    monkeypatch.setattr(inputs, "HELD_FINE_VALUES", 2 * 256)
    result = mf.estimate_mean(ensemble_of([wavy], [1]), budget=2000, rng=0)
    assert (result.evaluations[0], result.stop_reason) == (256, "max_evaluations")
    assert result.standard_error < np.sqrt(1 / 2000)
    assert "held in memory" in " ".join(result.notes)


def test_a_tolerance_past_the_held_rows_is_still_met(monkeypatch):
    monkeypatch.setattr(inputs, "HELD_FINE_VALUES", 4 * 128)
    result = mf.estimate_mean(ensemble_of([kinked], [1], 3), tolerance=0.02, emulator=None, rng=0)
    assert (result.stop_reason, result.plan.method) == ("tolerance", "mlblue")
    assert_near(result, KINKED_MEAN, max_error=0.05)
