import itertools
import os
import re
import subprocess
import time
import urllib.error

import numpy as np
import openturns as ot
import pytest
import requests
from clocks import PATIENCE, TIME_LIMIT
from scipy import stats
from support import (
    REPEATS,
    WAVY_VARIANCE,
    Counted,
    assert_mean_is,
    assert_near,
    assert_same,
    ensemble_of,
    mean_by_groups,
    pair,
    straight,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot.execution import backends


def failing(how, beyond=1.8):
    def model(x):
        if how == "crash" and np.any(x > beyond):
            raise ZeroDivisionError("diverged")
        return np.where(
            x[..., 0] > beyond,
            np.nan if how == "nan" else np.inf,
            2 + x[..., 0] + 0.2 * np.sin(3 * x[..., 0]),
        )

    return model


def first_input(seed):
    study = mf.Study(ensemble_of([mf.Model(None, name="solver")], [1]), budget=500, rng=seed)
    return study.ask()["solver"].inputs[0, 0]


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("how", "cause"), [("crash", "ZeroDivisionError: diverged"), ("nan", "NaN"), ("inf", "inf")]
)
def test_a_failure_names_model_input_and_cause_and_keeps_the_runs(how, cause, vectorized):
    seed = next(seed for seed in itertools.count() if first_input(seed) <= 1.8)
    ensemble = ensemble_of(
        [mf.Model(failing(how), name="solver", vectorized=vectorized), straight], [1, 0.01]
    )
    with pytest.raises(
        mf.ModelError, match=f"model 0 .'solver'. .*{cause}.*on_failure='drop'"
    ) as caught:
        mf.estimate_mean(ensemble, budget=500, rng=seed)
    error = caught.value
    assert error.model == 0
    assert error.input[0] > 1.8
    assert str(error.input.tolist()) in str(error)
    assert isinstance(error.__cause__, ZeroDivisionError) == (how == "crash")
    assert len(error.runs) > 0
    np.testing.assert_array_equal(error.runs.outputs[0].ravel(), wavy(error.runs.inputs))


def test_the_study_on_the_error_goes_on_once_the_model_is_mended():
    fine = Counted(failing("crash"))
    with pytest.raises(mf.ModelError) as caught:
        mf.estimate_mean(ensemble_of([mf.Model(fine), straight], [1, 0.01]), budget=500, rng=1)
    fine.function = wavy
    result = caught.value.study.run()
    assert_same(result, mf.estimate_mean(pair(), budget=500, rng=1))
    assert len(fine.points) == result.evaluations[0] + 1
    assert not result.failures.any()


def dropping(ensemble, **options):
    with pytest.warns(mf.MfuqWarning, match="dropped.*biased"):
        return mf.estimate_mean(
            ensemble, **{"budget": 300, "rng": 0, "on_failure": "drop"} | options
        )


def test_one_bad_point_costs_its_row_and_no_more():
    seen = Counted(failing("nan"))
    result = dropping(ensemble_of([mf.Model(seen), straight], [1, 0.01]))
    assert result.dropped_rows == result.failures[0] == np.sum(np.array(seen.points) > 1.8) > 0
    fine_rows = result.plan.counts @ [0 in group for group in result.plan.groups]
    assert result.evaluations[0] == len(seen.points) == fine_rows + result.dropped_rows
    for how in ("crash", "inf"):
        assert_same(result, dropping(ensemble_of([failing(how), straight], [1, 0.01])))
    assert_same(result, dropping(ensemble_of([failing("crash"), straight], [1, 0.01]), workers=2))


def test_a_cheap_model_may_fail_inside_a_large_batch():
    results = [
        mean_by_groups(
            ensemble_of([lambda x: np.sin(x[:, 0] / 2), failing(how, 3.3)], [1, 0.001]),
            budget=300,
            on_failure="drop",
            rng=0,
        )
        for how in ("nan", "crash")
    ]
    assert_same(*results)
    assert results[0].dropped_rows == 0 < results[0].failures[1] < 1e-3 * results[0].evaluations[1]
    with pytest.raises(mf.ModelError, match="model 1") as caught:
        mf.estimate_mean(
            ensemble_of([wavy, failing("nan", 3.9)], [1, 0.001]),
            method="mlblue",
            budget=1000,
            rng=0,
        )
    assert caught.value.input[0] > 3.9


def test_a_failed_point_drops_the_whole_row_of_a_sobol_design():
    ensemble = ensemble_of([failing("nan", 2.0), straight], [1, 0.01], 2)
    with pytest.warns(mf.MfuqWarning, match="dropped"):
        result = mf.estimate_sobol(ensemble, method="mlblue", budget=2000, on_failure="drop", rng=0)
    assert result.dropped_rows < result.failures[0]
    assert result.total_order.value[0, 1] == 0


@pytest.mark.parametrize("beyond", [0.0, -100.0])
def test_dropping_gives_up_past_its_share(beyond):
    fine = Counted(failing("crash", beyond))
    with pytest.raises(mf.ModelError, match="share of 20%"):
        mf.estimate_mean(
            ensemble_of([mf.Model(fine), straight], [1, 0.01]),
            budget=5000,
            on_failure="drop",
            rng=0,
        )
    assert len(fine.points) < 100


@pytest.mark.parametrize("vectorized", [False, True])
def test_retries_get_past_a_passing_fault(vectorized):
    seen = set()

    def flaky(x):
        fresh = np.array([value > 1 and value not in seen for value in np.ravel(x)])
        seen.update(np.ravel(x))
        return np.where(fresh, np.nan, wavy(x))

    ensemble = ensemble_of([mf.Model(flaky, vectorized=vectorized), straight], [1, 0.01])
    assert_same(
        mf.estimate_mean(ensemble, budget=100, rng=0, retries=1),
        mf.estimate_mean(pair(), budget=100, rng=0),
    )


def test_a_run_that_hangs_or_kills_its_process_is_a_failure(timer):
    def hang():
        timer.run_out()
        time.sleep(PATIENCE)

    def troubled(trouble):
        return mf.Ensemble([lambda x: trouble() if x[0] > 1.5 else x[0]], stats.norm(), costs=[1])

    expected = dropping(troubled(lambda: np.nan), budget=30)
    assert_same(expected, dropping(troubled(hang), budget=30, timeout=TIME_LIMIT))
    assert_same(expected, dropping(troubled(lambda: os._exit(3)), budget=30, workers=2))
    with pytest.raises(mf.ModelError, match=f"time limit of {TIME_LIMIT:g} s"):
        mf.estimate_mean(troubled(hang), budget=30, rng=0, timeout=TIME_LIMIT)
    with pytest.raises(mf.ModelError, match="killed the worker"):
        mf.estimate_mean(troubled(lambda: os._exit(3)), budget=30, rng=0, workers=2)


def test_a_workers_traceback_comes_back():
    with pytest.raises(mf.ModelError, match="diverged") as caught:
        mf.estimate_mean(
            ensemble_of([mf.Model(failing("crash"))], [1]), budget=500, rng=1, workers=2
        )
    # A worker that can find this file also shows the line of source.
    assert re.search(r"in model\n(.*\n)?ZeroDivisionError: diverged", caught.value.__notes__[0])


def test_an_output_that_changes_size_is_never_dropped():
    ensemble = mf.Ensemble([lambda x: [1.0] * (2 if x[0] > 1 else 1)], stats.norm(), costs=[1])
    with pytest.raises(ValueError, match="same outputs every time"):
        mf.estimate_mean(ensemble, budget=100, on_failure="drop", rng=0)


def shaky(x):
    """A cheap model that fails where the fine one is large."""
    return np.where(x[:, 0] > 1.3, np.nan, x[:, 0])


@pytest.mark.parametrize(
    ("mean", "options"),
    [
        (None, {"method": "mfmc"}),
        (0.0, {"method": "mlblue"}),
        (0.0, {"covariance": [[WAVY_VARIANCE, 1.0067], [1.0067, 1]]}),
    ],
)
def test_a_cheap_models_failures_bias_nothing_and_cost_no_fine_run(mean, options):
    ensemble = ensemble_of([wavy, mf.Model(shaky, vectorized=True, mean=mean)], [1, 0.05])
    options = options | {"budget": 100, "on_failure": "drop"}
    results = [mf.estimate_mean(ensemble, rng=seed, **options) for seed in range(REPEATS)]
    assert_mean_is([one.value for one in results], 2)
    assert_near(results[0], 2, max_error=0.1)
    assert all(one.failures[1] and not one.dropped_rows for one in results[:5])
    assert "Predictions stand in" in results[0].notes[-1]


def test_a_cheap_models_failures_in_other_statistics_and_in_a_pilot(tmp_path):
    ensemble, drop = ensemble_of([wavy, shaky], [1, 0.01], 2), {"on_failure": "drop", "rng": 0}
    options = drop | {"budget": 2000, "method": "mlblue", "store": tmp_path / "s"}
    assert_near(mf.estimate_sobol(ensemble, **options).first_order, [[1, 0]], max_error=0.03)
    assert_near(
        mf.estimate_variance(ensemble, **options | {"on_failure": "raise"}),
        WAVY_VARIANCE,
        max_error=0.03,
    )
    pilot = mf.run_pilot(ensemble, 500, **drop)
    for method in ("mlblue", "auto"):
        result = mf.estimate_mean(ensemble, pilot=pilot, budget=30, method=method, **drop)
        assert result.reused[0] == 500
        assert_near(result, 2, max_error=0.05)


@pytest.mark.parametrize("method", ["auto", "mlblue"])
def test_dropped_fine_runs_are_a_share_of_the_fine_runs_and_have_their_inputs(method):
    seen = Counted(lambda x: None if x[0] > 1.3 else wavy(x))
    result = dropping(ensemble_of([mf.Model(seen), straight], [1, 0.01]), method=method, budget=250)
    failed = [point for point in seen.points if point[0] > 1.3]
    assert sorted(result.failed_inputs.tolist()) == sorted(failed)
    runs = len(seen.points)
    share = f"{len(failed)} of {runs} fine runs ({100 * len(failed) / runs:.3g}%)"
    assert result.notes[0].startswith(f"{share} failed and were dropped, at [{failed[0][0]:.4g}]")
    assert mf.Result.from_json(result.to_json()).failed_inputs.shape == (len(failed), 1)


@pytest.mark.parametrize("beyond", [1.3, 2.2])
def test_every_call_is_counted_and_few_fine_runs_are_repeated(beyond):
    fine, cheap = Counted(failing("crash", beyond)), Counted(failing("crash", 2.8))
    result = dropping(ensemble_of([fine, cheap], [1, 0.1]), method="mlblue", budget=2000)
    assert (result.evaluations + result.repeats).tolist() == [len(fine.points), len(cheap.points)]
    assert result.repeats[0] <= 0.04 * result.evaluations[0]
    assert f"started on {result.repeats[1]:,} more" in result.notes[-1]


def test_an_openturns_function_that_crashes_is_not_run_again_and_again():
    solver = Counted(lambda x: [float(failing("crash", 1.5)(np.array(x)))])
    ensemble = mf.Ensemble([ot.PythonFunction(1, 1, solver)], ot.Normal(), costs=[1])
    result = dropping(ensemble, method="mc")
    assert len(solver.points) <= min(300 + result.repeats[0], 312)


def test_the_end_of_a_solvers_stderr_is_in_the_error():
    def solver(x):
        try:
            subprocess.run("seq 100 >&2; exit 3", shell=True, check=True, capture_output=True)
        except subprocess.CalledProcessError:
            raise RuntimeError("no result") from None

    with pytest.raises(mf.ModelError, match=r"stderr ends with:\s+81\s(.|\n)*100$"):
        mf.estimate_mean(mf.Ensemble([solver], stats.norm(), costs=[1]), budget=30)


def test_retries_back_off(monkeypatch):
    readings, times = itertools.count(), []
    monkeypatch.setattr("time.monotonic", lambda: next(readings) / 1000)
    monkeypatch.setattr(backends, "POLL", 0.0)

    def stubborn(x):
        if not times or x[0] == times[0][0]:
            times.append((x[0], time.monotonic()))
            return None if len(times) < 4 else x[0]
        return x[0]

    ensemble = mf.Ensemble([stubborn], stats.norm(), costs=[1])
    result = mf.estimate_mean(ensemble, budget=10, method="mc", retries=3, rng=0)
    pauses = [later[1] - earlier[1] for earlier, later in itertools.pairwise(times)]
    assert pauses == pytest.approx([0.25, 0.5, 1.0], abs=0.05)
    assert (result.repeats[0], result.failures[0]) == (3, 0)


def test_an_outage_drops_no_row():
    def served(x):
        if 40 <= len(model.points) < 43:
            raise ConnectionRefusedError(111, "Connection refused")
        return wavy(x)

    options = {"budget": 100, "rng": 0, "on_failure": "drop"}
    expected, model = mean_by_groups(ensemble_of([wavy], [1]), **options), Counted(served)
    ensemble = ensemble_of([mf.Model(model)], [1])
    assert_same(expected, mean_by_groups(ensemble, retries=3, **options))
    model.points.clear()
    with pytest.raises(mf.ModelError, match="not blamed") as caught:
        mean_by_groups(ensemble, **options)
    assert caught.value.input is None
    model.function = wavy
    assert_same(expected, caught.value.study.run())


def refusal(status):
    response = requests.Response()
    response.status_code = status
    return requests.HTTPError(response=response)


@pytest.mark.parametrize(
    ("error", "is_outage"),
    [
        (refusal(503), True),
        (refusal(500), False),
        (urllib.error.HTTPError("", 502, "Bad Gateway", {}, None), True),
        (urllib.error.HTTPError("", 400, "Bad Request", {}, None), False),
        (urllib.error.URLError(TimeoutError()), True),
        (requests.exceptions.ChunkedEncodingError(), True),
        (TimeoutError(), False),
    ],
)
def test_only_a_server_that_is_away_clears_the_input(error, is_outage):
    def fine(x):
        if x[0] > 1.5:
            raise error
        return x[0]

    with pytest.raises(mf.ModelError) as caught:
        mean_by_groups(mf.Ensemble([fine], stats.norm(), costs=[1]), budget=300, rng=0)
    assert (caught.value.input is None) == is_outage


@pytest.mark.parametrize("limit", [1.5, 0.0])
def test_a_vectorized_model_may_give_none_for_a_run_of_several_outputs(limit):
    ensemble = ensemble_of([lambda x: [None if a > limit else [a, 2 * a] for a in x[:, 0]]], [1])
    options = {"on_failure": "drop", "max_failure_share": 0.9}
    with pytest.warns(mf.MfuqWarning, match="fine runs .* were dropped"):
        result = mean_by_groups(ensemble, budget=300, rng=0, **options)
    assert result.value[1] == pytest.approx(2 * result.value[0])
    assert len(result.failed_inputs) == result.failures[0] > 0
    assert result.failed_inputs.min() > limit


def test_a_model_that_changes_its_inputs_and_crashes_is_blamed_at_the_true_input():
    def careless(x):
        x += 10
        return failing("crash", 14.0)(x)

    ensemble = ensemble_of([lambda x: wavy(x + 10), careless], [1, 1e-4])
    with pytest.raises(mf.ModelError, match="model 1") as caught:
        mean_by_groups(ensemble, budget=400, rng=0)
    assert 4 < caught.value.input[0] < 8
