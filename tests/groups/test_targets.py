"""Budgets, tolerances and limits, and where the planner spends them."""

import pickle

import numpy as np
import pytest
from scipy import stats
from support import (
    REPEATS,
    WAVY_VARIANCE,
    assert_honest,
    ensemble_of,
    kinked_pair,
    mean_by_groups,
    pair,
    straight,
    wavy,
)

import mfuq_ot as mf


def test_useless_models_cost_little():
    ensemble = ensemble_of([lambda x, i=i: x[:, i] for i in range(3)], [1, 0.05, 0.001], 3)
    results = [mean_by_groups(ensemble, budget=100, rng=seed) for seed in range(150)]
    assert_honest(results, 0)
    assert np.sqrt(np.mean([result.standard_error**2 for result in results])) <= 1.1 * 0.1


def test_tolerances_are_met_honestly_and_at_a_fair_price():
    results = [
        mean_by_groups(pair(), relative_tolerance=0.005, rng=seed) for seed in range(REPEATS)
    ]
    assert all(result.standard_error <= 0.005 * result.value for result in results)
    assert_honest(results, 2)
    cross = 1 + 0.6 * np.exp(-4.5)
    best = mf.allocate([[WAVY_VARIANCE, cross], [cross, 1]], [1, 0.01], tolerance=0.01)
    assert np.mean([result.cost for result in results]) < 1.2 * best.cost


def test_the_first_target_reached_ends_the_study():
    assert mean_by_groups(pair(), budget=100, tolerance=1e-4, rng=0).stop_reason == "budget"
    early = mean_by_groups(pair(), budget=1e6, tolerance=10, pilot=5, rng=0)
    assert (early.stop_reason, early.evaluations[0], early.trusted) == ("tolerance", 30, True)


@pytest.mark.parametrize("method", ["auto", "mlblue"])
def test_limits_on_runs_hold(method):
    options = {"method": method, "rng": 0}
    result = mf.estimate_mean(
        kinked_pair(), budget=500, max_evaluations={0: 12, 1: 3000}, **options
    )
    assert (result.evaluations.tolist(), result.stop_reason) == ([12, 3000], "max_evaluations")
    with pytest.warns(mf.MfuqWarning, match="tolerance cannot be met"):
        assert (
            mf.estimate_mean(
                pair(), tolerance=1e-6, max_evaluations={0: 40}, **options
            ).evaluations[0]
            == 40
        )


def test_a_relative_tolerance_on_a_zero_mean_is_refused():
    with pytest.raises(
        mf.InputError, match="relative_tolerance.*zero.*absolute tolerance"
    ) as caught:
        mf.estimate_mean(
            ensemble_of([lambda x: wavy(x) - 2, straight], [1, 0.01]),
            relative_tolerance=0.01,
            rng=0,
        )
    assert 30 <= len(caught.value.runs) < 3000
    assert pickle.loads(pickle.dumps(caught.value)).args == caught.value.args


def test_models_that_agree_but_for_a_rare_regime_are_kept_under_watch():
    """Half of all pilots see no disagreement, and a plan on those has next to no fine runs."""
    edge = stats.norm.isf(0.025)
    ensemble = ensemble_of([lambda x: x[:, 0] + (x[:, 0] > edge), straight], [1, 0.001])
    assert_honest([mean_by_groups(ensemble, budget=3000, rng=s) for s in range(REPEATS)], 0.025)
    unseen = mean_by_groups(ensemble_of([straight, straight], [1, 0.001]), budget=1000, rng=0)
    assert f"in all {unseen.evaluations[0]} rows" in unseen.notes[0]
