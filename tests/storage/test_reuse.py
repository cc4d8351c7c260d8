"""One store serves other statistics, other costs and other cheap models."""

import contextlib
import sqlite3

import numpy as np
import pytest
from scipy import optimize, stats
from support import (
    REPEATS,
    WAVY_VARIANCE,
    Counted,
    assert_honest,
    assert_near,
    assert_same,
    curve,
    ensemble_of,
    straight,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot.sampling import stages
from mfuq_ot.storage import ensemble_store, store

ABOVE_3 = stats.norm.sf(optimize.brentq(lambda x: wavy(np.array([x])) - 3, 0, 2))


def close(x):
    return x[..., 0] + 0.18 * np.sin(3 * x[..., 0])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


@pytest.fixture
def run(path):
    """Gives the result, and how many runs of the fine model the call made."""

    def study(cheap, statistic="mean", budget=200, fine=wavy, dimension=1, **options):
        counted = Counted(fine)
        ensemble = ensemble_of([counted, *cheap], [1, *cheap.values()], dimension)
        options = {"rng": 0, "store": path} | options
        return mf.Study(ensemble, statistic, budget=budget, **options).run(), len(counted.points)

    return study


@pytest.mark.parametrize("method", [None, "mlblue"])
def test_four_questions_are_answered_from_the_runs_of_the_first(run, method):
    first, made = run({straight: 0.01}, method=method)
    assert made == first.evaluations[0]
    assert_near(first, 2, max_error=0.05)
    for cheap, statistic, options, truth in [
        ({straight: 0.01}, "variance", {}, WAVY_VARIANCE),
        ({straight: 0.01}, "probability", {"threshold": 3}, ABOVE_3),
        ({straight: 0.01, close: 0.02}, "mean", {}, 2),
    ]:
        result, made = run(cheap, statistic, method=method, **options)
        assert (made, result.evaluations[0]) == (0, first.evaluations[0])
        assert result.cost <= 200
        assert_near(result, truth, max_error=0.07)


def test_a_second_statistic_is_unbiased_and_its_intervals_cover(run, tmp_path):
    variances = []
    for seed in range(REPEATS):
        options = {"rng": seed, "store": tmp_path / str(seed), "method": "mlblue", "budget": 100}
        run({straight: 0.01}, **options)
        variances.append(run({straight: 0.01}, "variance", **options)[0])
    assert_honest(variances, WAVY_VARIANCE)


def test_a_corrected_cost_prices_the_stored_runs_anew(run):
    first, _ = run({straight: 0.01}, method="mlblue")
    dearer, made = run({straight: 0.02}, method="mlblue")
    assert made == 0
    np.testing.assert_array_equal(dearer.evaluations, first.evaluations)
    assert dearer.cost == pytest.approx(first.evaluations @ [1, 0.02])
    cheaper, made = run({straight: 0.001}, method="mlblue")
    assert made == cheaper.evaluations[0] - first.evaluations[0]
    assert cheaper.cost == pytest.approx(200, rel=0.01)
    assert cheaper.standard_error < first.standard_error
    assert_near(cheaper, 2, max_error=0.03)


def test_an_added_model_is_run_on_the_stored_rows_once_there_is_budget(run):
    first, _ = run({straight: 0.01}, method="mlblue")
    waiting, _ = run({straight: 0.01, close: 0.012}, method="mlblue")
    assert "leave no budget to try it" in waiting.model_notes[2]
    result, made = run({straight: 0.01, close: 0.012}, budget=300, method="mlblue")
    assert made == result.evaluations[0] - first.evaluations[0]
    assert result.evaluations[2] > result.evaluations[0]
    assert result.cost == pytest.approx(300, rel=0.01)
    assert_near(result, 2, max_error=0.02)
    assert_same(result, run({straight: 0.01, close: 0.012}, budget=300, method="mlblue")[0])


def test_the_order_of_the_cheap_models_does_not_matter(run):
    first, _ = run({close: 0.05, straight: 0.002}, method="mlblue")
    swapped, made = run({straight: 0.002, close: 0.05}, method="mlblue")
    assert made == 0
    np.testing.assert_array_equal(swapped.evaluations, first.evaluations[[0, 2, 1]])
    np.testing.assert_allclose(swapped.value, first.value, atol=0.01 * first.standard_error[0])


def test_a_removed_model_is_uncharged_and_its_runs_return_with_it(run):
    first, _ = run({close: 0.05, straight: 0.002}, method="mlblue")
    rest = first.evaluations[[0, 2]]
    fewer, made = run({straight: 0.002}, budget=rest @ [1, 0.002], method="mlblue")
    assert made == 0
    np.testing.assert_array_equal(fewer.evaluations, rest)
    assert any("neither used nor charged" in note for note in fewer.notes)
    assert_near(fewer, 2, max_error=0.05)
    assert_same(first, run({close: 0.05, straight: 0.002}, method="mlblue")[0])


def test_a_changed_cheap_model_keeps_the_fine_runs(run):
    first, _ = run({straight: 0.01})
    result, made = run({lambda x: straight(x) + 5: 0.01})
    assert made == result.evaluations[0] - first.evaluations[0]
    assert result.cost <= 200
    assert_near(result, 2, max_error=0.003)


def test_two_cheap_models_that_swap_their_parameters_are_not_mixed(run):
    def shifted(function, shift):
        return lambda x: function(x) + shift

    run({shifted(close, 0): 0.05, shifted(straight, 5): 0.002})
    assert_near(
        run({shifted(close, 5): 0.05, shifted(straight, 0): 0.002}, budget=300)[0],
        2,
        max_error=0.03,
    )


@pytest.fixture
def small_cap(monkeypatch):
    monkeypatch.setattr(ensemble_store, "KEPT_CHEAP_VALUES", 2**11)
    monkeypatch.setattr(stages, "BATCH_ROWS", 2**8)


def stored_bytes(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT sum(length(outputs)) FROM runs").fetchone()[0]


@pytest.mark.usefixtures("small_cap")
def test_past_the_cap_a_summary_serves_its_own_statistic_only(run, path):
    first, _ = run({straight: 0.002}, method="mlblue")
    assert first.evaluations[1] > 10 * 2**10
    assert stored_bytes(path) < 8 * 2**11
    assert_same(first, run({straight: 0.002}, method="mlblue", store=None)[0])
    assert_same(first, run({straight: 0.002}, method="mlblue")[0])
    for statistic, options, truth in [
        ("variance", {}, WAVY_VARIANCE),
        ("probability", {"threshold": 3}, ABOVE_3),
    ]:
        result, made = run({straight: 0.002}, statistic, method="mlblue", **options)
        assert (made, result.cost) == (0, first.cost)
        assert any("only as moments of another statistic" in note for note in result.notes)
        assert_near(result, truth, max_error=0.15)
    assert_same(first, run({straight: 0.002}, method="mlblue")[0])


@pytest.mark.usefixtures("small_cap")
def test_a_summary_does_not_serve_another_threshold(run):
    run({straight: 0.002}, "probability", threshold=3, method="mlblue")
    assert_near(
        run({straight: 0.002}, "probability", threshold=2, method="mlblue")[0], 0.5, max_error=0.05
    )


@pytest.mark.usefixtures("small_cap")
def test_fine_runs_are_kept_however_fast_and_many(path):
    for place in (None, path):
        study = mf.Study(ensemble_of([wavy], [1]), budget=20_000, rng=0, store=place)
        made, runs = study.run().evaluations[0], study.fine_runs()
        assert len(runs) == len(np.unique(runs.inputs)) == made > 10_000
        np.testing.assert_allclose(runs.outputs[0][:, 0], wavy(runs.inputs))


@pytest.mark.parametrize("as_function", [False, True], ids=["matrix", "function"])
@pytest.mark.parametrize("capped", [False, True], ids=["rows", "summaries"])
def test_a_changed_transfer_is_applied_to_the_rows_or_sets_the_summary_aside(
    path, request, as_function, capped
):
    if capped:
        request.getfixturevalue("small_cap")
    t = np.linspace(0, 1, 9)
    linear = np.column_stack([np.interp(t, t[::2], one) for one in np.eye(5)])

    def mean(matrix):
        transfer = (lambda field: matrix @ field) if as_function else matrix
        cheap = mf.Model(curve(5, 0.1), vectorized=True, transfer=transfer)
        ensemble = ensemble_of([curve(9), cheap], [1, 0.005], 2, inner_product=np.ones(9))
        return mf.estimate_mean(ensemble, budget=100, rng=0, store=path, method="mlblue")

    # A mere factor would not show, since the weights take it out again.
    first, second = mean(linear * (1 + t[:, None] / 2)), mean(linear)
    np.testing.assert_array_equal(second.evaluations, first.evaluations)
    assert any("cannot use" in note for note in second.notes) == capped
    assert not np.allclose(second.value, first.value, rtol=1e-9)
    assert_near(second, 1 + t, max_error=0.5)


def test_without_a_store_many_runs_go_to_a_temporary_file(monkeypatch):
    def study():
        ensemble = ensemble_of([wavy, straight], [1, 0.01])
        one = mf.Study(ensemble, budget=500, rng=0, method="mlblue")
        return one.run(), one.fine_runs(), one._engine.store

    result, runs, in_memory = study()
    monkeypatch.setattr(store, "BUFFERED_VALUES", 100)
    spilled_result, spilled_runs, spilled = study()
    assert in_memory.committed_at == -np.inf < spilled.committed_at
    assert_same(result, spilled_result)
    np.testing.assert_array_equal(runs.inputs, spilled_runs.inputs)
    np.testing.assert_array_equal(runs.outputs[0], spilled_runs.outputs[0])


def additive(x):
    return x[:, 0] + 0.7 * x[:, 1] + 0.1 * x[:, 2]


def test_a_mean_takes_only_the_independent_points_of_stored_indices(run):
    options = {"fine": additive, "dimension": 3, "budget": 400, "method": "mlblue"}
    indices, _ = run({straight: 0.02}, "sobol", **options)
    mean, made = run({straight: 0.02}, **options)
    assert made <= 4  # less than a row of five points was left of the budget
    fine_rows = sum(rows for group, rows in zip(mean.plan.groups, mean.plan.counts) if 0 in group)
    assert fine_rows == indices.evaluations[0] * 2 // 5 + made
    assert any("another design" in note for note in mean.notes)
    assert_near(mean, 0, max_error=0.2)


def test_indices_after_a_mean_charge_its_runs_and_draw_their_own(run):
    options = {"fine": additive, "dimension": 3, "method": "mlblue"}
    mean, _ = run({straight: 0.02}, budget=100, **options)
    indices, made = run({straight: 0.02}, "sobol", budget=700, **options)
    assert indices.evaluations[0] == mean.evaluations[0] + made
    assert indices.cost <= 700
    assert_near(indices.total_order, np.array([[1, 0.49, 0.01]]) / 1.5, max_error=0.2)
