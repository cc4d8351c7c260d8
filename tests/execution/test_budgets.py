"""Budgets in seconds, on a clock that only the models move; and limits that are refused early."""

import datetime

import numpy as np
import pytest
from scipy import stats
from support import Counted, assert_near, assert_same, ensemble_of, straight, wavy

import mfuq_ot as mf


@pytest.fixture
def slowing(clock):
    """Makes models of 10 and 1 s a run, which take `factor` times as long from some time on."""
    clock.tick = 0.0

    def make(start, factor):
        def timed(function, seconds):
            def model(x):
                clock.now += seconds * (factor if clock.now > start else 1)
                return function(x)

            return mf.Model(model, version=1)

        return mf.Ensemble([timed(wavy, 10), timed(straight, 1)], stats.norm()), clock

    return make


@pytest.mark.parametrize("options", [{"method": "mlblue"}, {"emulator": None}], ids=str)
@pytest.mark.parametrize(("start", "factor"), [(100, 3), (1500, 3), (3000, 6), (1500, 0.3)])
def test_a_budget_in_seconds_holds_when_runs_change_pace(slowing, tmp_path, options, start, factor):
    ensemble, clock = slowing(start, factor)
    options = options | {"budget": datetime.timedelta(hours=1), "rng": 0, "store": tmp_path / "s"}
    result = mf.estimate_mean(ensemble, **options)
    assert 0.88 * 3600 < clock.now < 1.1 * 3600
    assert result.cost == pytest.approx(clock.now, rel=0.02)
    assert result.evaluations[1] > result.evaluations[0]
    assert_near(result, 2, max_error=0.1)
    assert_same(result, mf.estimate_mean(ensemble, **options))


@pytest.mark.parametrize(
    ("statistic", "options"),
    [
        ("mean", {"method": "mc"}),
        ("mean", {"method": "mlblue", "rounds": 2}),
        ("mean", {"emulator": None, "rounds": 2}),
        ("sobol", {"method": "mlblue"}),
    ],
    ids=str,
)
@pytest.mark.parametrize(("start", "factor"), [(150, 6), (1800, 5)])
def test_every_kind_of_stage_is_cut_short(slowing, tmp_path, statistic, options, start, factor):
    ensemble, clock = slowing(start, factor)
    options = options | {"budget": 3600, "rng": 0, "store": tmp_path / "s"}
    result, again = (mf.Study(ensemble, statistic, **options).run() for _ in range(2))
    assert 0.85 * 3600 < clock.now < 1.1 * 3600
    assert_near(result.mean, 2, max_error=0.5)
    np.testing.assert_array_equal(result.mean.value, again.mean.value)


def test_a_duration_needs_measured_costs():
    hour = datetime.timedelta(hours=1)
    with pytest.raises(mf.InputError, match="costs are given.*budget=3600"):
        mf.Study(ensemble_of([wavy], [1]), budget=hour)
    with pytest.raises(mf.InputError, match="'fine runs'"):
        mf.Study(ensemble_of([wavy], None), budget=hour, budget_unit="fine runs")
    assert mf.Study(ensemble_of([wavy], None), budget=np.timedelta64(2, "m")).budget == 120


@pytest.mark.parametrize(("models", "outputs"), [(13, 1), (2, 51)])
def test_the_limits_of_the_semidefinite_programme_cost_no_fine_run(models, outputs):
    fine = Counted(lambda x: x * np.ones(outputs))
    cheap = [lambda x, k=k: np.sin(k * x) * np.ones(outputs) for k in range(1, models)]
    ensemble = ensemble_of([fine, *cheap], np.geomspace(1, 0.01, models))
    with pytest.raises(mf.InputError, match="mlblue-sdp takes up to"):
        mf.estimate_mean(ensemble, budget=1000, method="mlblue-sdp")
    assert not fine.points


def test_too_many_groups_for_the_outputs_are_refused_before_the_search():
    covariance = np.broadcast_to(0.9 + 0.1 * np.eye(20), (40, 20, 20))
    with pytest.raises(mf.InputError, match="limit for 40 output"):
        mf.allocate(covariance, np.geomspace(1, 1e-3, 20), budget=100)


@pytest.mark.parametrize("options", [{"method": "mlblue"}, {"emulator": None}], ids=str)
@pytest.mark.parametrize(
    ("shift", "target", "reason"),
    [
        (0, {"tolerance": 1e-12}, "counts end"),
        (0, {"relative_tolerance": 1e-11}, "counts end"),
        (1e10, {"tolerance": 1e-7}, "rounding"),
    ],
)
def test_a_tolerance_out_of_reach_is_refused_after_the_pilot(options, shift, target, reason):
    ensemble = ensemble_of([lambda x: shift + wavy(x), straight], [1, 0.01])
    with pytest.raises(mf.InputError, match=reason) as caught:
        mf.estimate_mean(ensemble, rng=0, **options, **target)
    assert 30 <= len(caught.value.runs) <= 32
    assert mf.estimate_mean(ensemble, budget=50, rng=0, **options, **target).stop_reason == "budget"
