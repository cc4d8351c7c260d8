import os
import re
import time

import numpy as np
import pytest
from scipy import stats
from support import Counted, assert_same, ensemble_of, pair, straight, wavy

import mfuq_ot as mf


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


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("how", "cause"), [("crash", "ZeroDivisionError: diverged"), ("nan", "NaN"), ("inf", "inf")]
)
def test_a_failure_names_model_input_and_cause_and_keeps_the_runs(how, cause, vectorized):
    ensemble = ensemble_of(
        [mf.Model(failing(how), name="solver", vectorized=vectorized), straight], [1, 0.01]
    )
    with pytest.raises(
        mf.ModelError, match=f"model 0 .'solver'. .*{cause}.*on_failure='drop'"
    ) as caught:
        mf.estimate_mean(ensemble, budget=500, rng=1)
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
    assert result.evaluations[0] == len(seen.points) == result.plan.counts[0] + result.dropped_rows
    for how in ("crash", "inf"):
        assert_same(result, dropping(ensemble_of([failing(how), straight], [1, 0.01])))
    assert_same(result, dropping(ensemble_of([failing("crash"), straight], [1, 0.01]), workers=2))


def test_a_cheap_model_may_fail_inside_a_large_batch():
    results = [
        dropping(
            ensemble_of([lambda x: np.sin(x[:, 0] / 2), failing(how, 3.3)], [1, 0.001]),
            method="mlblue",
        )
        for how in ("nan", "crash")
    ]
    assert_same(*results)
    assert 0 < results[0].dropped_rows < 1e-3 * results[0].evaluations[1]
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
        result = mf.estimate_sobol(ensemble, budget=2000, on_failure="drop", rng=0)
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


def test_a_run_that_hangs_or_kills_its_process_is_a_failure():
    def troubled(trouble):
        return mf.Ensemble([lambda x: trouble() if x[0] > 1.5 else x[0]], stats.norm(), costs=[1])

    expected = dropping(troubled(lambda: np.nan), budget=30)
    assert_same(expected, dropping(troubled(lambda: time.sleep(600)), budget=30, timeout=1.0))
    assert_same(expected, dropping(troubled(lambda: os._exit(3)), budget=30, workers=2))
    with pytest.raises(mf.ModelError, match="time limit of 1 s"):
        mf.estimate_mean(troubled(lambda: time.sleep(600)), budget=30, rng=0, timeout=1.0)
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
