"""The default method's keywords, and how it works with stores, workers and outside runs."""

import chaospy as cp
import numpy as np
import openturns as ot
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from support import (
    KINKED_MEAN,
    WAVY_VARIANCE,
    Counted,
    assert_near,
    assert_same,
    ensemble_of,
    kinked,
    kinked_pair,
    mean_by_groups,
    noisy,
    pair,
    rough_copy,
    straight,
    wavy,
)

import mfuq_ot as mf
from mfuq_ot import chaospy as mfcp
from mfuq_ot import openturns as mfot


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampling": "lhs"}, "sampling.*'lhs'.*'sobol'"),
        ({"sampling": False}, "sampling"),
        ({"emulator": "gp"}, "emulator is 'gp'.*fit"),
        ({"emulator": False}, "emulator is False"),
        ({"emulator": Ridge}, "instance"),
        ({"emulator": Ridge(), "method": "mfmc"}, "cannot be used with method='mfmc'"),
        ({"emulator": Ridge(), "covariance": np.eye(2)}, "cannot be used with covariance"),
        ({"surrogate": None}, "Did you mean 'emulator'"),
    ],
)
def test_bad_keywords_are_refused_before_any_run(options, message):
    fine = Counted(wavy)
    with pytest.raises(mf.MfuqError, match=message):
        mf.estimate_mean(ensemble_of([fine, straight], [1, 0.01]), budget=50, **options)
    assert not fine.points


def test_the_printout_says_what_was_used():
    result = mf.estimate_mean(kinked_pair(), budget=64, rng=0)
    assert [one.part for one in result.gains] == ["Sobol' points", "emulator", "cheap models"]
    assert max(result.gains, key=lambda one: one.factor).note.startswith("rough_copy")
    assert all(one.note in str(result) for one in result.gains)
    assert str(mf.Result.from_json(result.to_json())) == str(result)
    assert mean_by_groups(kinked_pair(), budget=64, rng=0).gains == ()


def test_a_known_covariance_gives_the_released_estimator():
    options = {"covariance": [[1.04, 1.007], [1.007, 1]], "budget": 50, "rng": 0}
    assert_same(mf.estimate_mean(pair(), **options), mean_by_groups(pair(), **options))


@pytest.mark.parametrize("estimate", [mf.estimate_mean, mf.estimate_sobol])
def test_a_papers_method_takes_sobol_points_when_asked(estimate):
    fine = Counted(lambda x: x[:, 0] + x[:, 1] ** 2)
    ensemble = mf.Ensemble([mf.Model(fine, vectorized=True)], [stats.uniform()] * 2, costs=[1])
    result = estimate(ensemble, budget=512, method="mc", sampling="sobol", pilot=16, rng=0)
    assert sorted((16 * np.array(fine.points)[:16, 0]).astype(int)) == list(range(16))
    assert_near(result.mean, 5 / 6, max_error=0.07)
    assert "Sobol' points" in " ".join(result.notes)


def test_a_larger_budget_extends_the_same_sequence(tmp_path):
    ensemble = mf.Ensemble([mf.Model(wavy, vectorized=True)], stats.uniform(), costs=[1])
    for budget in (37, 100, 128):
        study = mf.Study(ensemble, budget=budget, rng=0, store=tmp_path / "runs")
        result = study.run()
    runs = study.fine_runs()
    assert sorted((128 * runs.inputs[:, 0]).astype(int)) == list(range(128))
    assert set(runs.drawn) == {"sobol"}
    assert_same(result, mf.estimate_mean(ensemble, budget=128, rng=0))
    with pytest.raises(mf.StoreError, match="sampling='sobol'.*leave sampling out"):
        mf.estimate_mean(ensemble, budget=200, sampling="random", store=tmp_path / "runs")


def test_outside_runs_give_the_same_result_in_any_order(tmp_path):
    outside = ensemble_of([mf.Model(None, name="fine"), mf.Model(None, name="cheap")], [1, 0.02], 3)
    options, rng = {"budget": 60, "rng": 0}, np.random.default_rng(0)
    while pending := (study := mf.Study(outside, store=tmp_path / "runs", **options)).ask():
        for name, runs in pending.items():
            some = rng.permutation(len(runs))[: max(len(runs) // 2, 20)]
            model = kinked if name == "fine" else rough_copy
            study.tell(runs.ids[some], model(runs.inputs[some]))
    assert_same(study.result(), mf.estimate_mean(kinked_pair(0.02), **options))


def test_sobol_points_in_a_store_are_never_taken_for_independent_draws(tmp_path):
    options = {"rng": 0, "store": tmp_path / "runs"}
    first = mf.estimate_mean(pair(), budget=40, **options)
    with pytest.raises(mf.InputError, match="Raise the budget"):
        mean_by_groups(pair(), budget=40, **options)
    second = mean_by_groups(pair(), budget=100, **options)
    fine_rows = sum(n for group, n in zip(second.plan.groups, second.plan.counts) if 0 in group)
    assert fine_rows == second.evaluations[0] - first.evaluations[0]
    third = mf.estimate_mean(pair(), budget=100, **options)  # it can use the rows of both
    assert (
        third.evaluations[0]
        == second.evaluations[0]
        == third.plan.counts @ [0 in g for g in third.plan.groups]
    )
    assert_near(third, 2, max_error=0.007)


def test_a_store_that_groups_began_goes_on_by_groups(tmp_path):
    first = mean_by_groups(pair(), budget=60, rng=0, store=tmp_path / "runs")
    second = mf.estimate_mean(pair(), budget=60, store=tmp_path / "runs")
    assert_same(first, second)
    assert "goes on by mlblue" in " ".join(second.notes)


def test_a_variance_adds_the_replicas_that_a_stored_mean_lacks(tmp_path):
    ensemble, options = ensemble_of([noisy(wavy, 0.5)], [1]), {"rng": 0, "store": tmp_path / "runs"}
    mf.estimate_mean(ensemble, budget=60, **options)
    study = mf.Study(ensemble, "variance", budget=120, **options)
    assert_near(study.run(), WAVY_VARIANCE, max_error=0.5)
    runs = study.fine_runs()
    assert np.unique(runs.inputs, return_counts=True)[1].tolist() == [2] * 60
    assert len(np.unique(runs.inputs[runs.drawn == "sobol"])) == np.sum(runs.drawn == "sobol") == 60
    assert len(np.unique(runs.outputs[0])) == 120


def test_a_cheap_model_that_is_added_later_is_used(tmp_path):
    options = {"rng": 0, "store": tmp_path / "runs"}
    alone = mf.estimate_mean(ensemble_of([kinked], [1], 3), budget=50, **options)
    helped = mf.estimate_mean(kinked_pair(), budget=70, **options)
    assert helped.standard_error < alone.standard_error / 3
    assert_near(helped, KINKED_MEAN, max_error=0.15)


def test_the_drop_ins_take_an_emulator_with_no_cheap_model():
    function = ot.SymbolicFunction(["a", "b"], ["exp(a) * b"])
    vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal([0, 1], [0.5, 1])))
    algorithm = mfot.ExpectationSimulationAlgorithm(vector, emulator="auto")
    algorithm.setMaximumOuterSampling(100)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    full = algorithm.getMultiFidelityResult()
    assert (full.evaluations[0], full.speedup > 1000) == (100, True)
    assert_near(full, np.exp(0.125), max_error=0.01)
    mean = mfcp.E(lambda x: np.exp(x[0]), cp.Uniform(0, 1), costs=[1], budget=40, rng=0)
    assert mean == pytest.approx(np.e - 1, abs=1e-6)
