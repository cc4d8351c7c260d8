"""The registry, the comparison, the front, extrapolation, and bad input."""

import dataclasses

import numpy as np
import pytest
from cases import MONOMIAL_COSTS, MONOMIALS, hierarchy
from support import assert_near, pair

import mfuq_ot as mf
from mfuq_ot.allocation import registry

TWO = [[1, 0.9], [0.9, 1]]


@pytest.fixture
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_methods", dict(registry._methods))


def halves(problem):
    rows = [problem.budget / 2 // problem.costs[:2].sum(), problem.budget / 2 // problem.costs[1]]
    return problem.plan([(0, 1), (1,)], rows)


def test_a_registered_method_plans_and_estimates(own_registry):
    mf.register_method("halves", halves)
    assert "halves" in mf.available_methods()
    assert mf.allocate(TWO, [1, 0.25], budget=100, method="halves").counts.tolist() == [40, 200]
    assert_near(mf.estimate_mean(pair(), budget=200, method="halves", rng=0), 2, max_error=0.05)
    with pytest.raises(mf.InputError, match="taken"):
        mf.register_method("mc", halves)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda plan: {"weights": plan.weights * 1.01}, "do not sum"),
        (lambda plan: {"variance": plan.variance / 2}, "variance"),
        (lambda plan: {"cost": 1.0}, "cost"),
        (lambda plan: {"counts": plan.counts - 0.5}, "whole"),
    ],
)
def test_a_wrong_plan_is_refused(own_registry, change, fault):
    mf.register_method(
        "wrong", lambda problem: dataclasses.replace(halves(problem), **change(halves(problem)))
    )
    with pytest.raises(mf.SolverError, match=fault):
        mf.allocate(TWO, [1, 0.25], budget=100, method="wrong")


def test_another_package_can_offer_a_method(tmp_path, monkeypatch):
    (tmp_path / "offered.py").write_text(
        "def three(problem):\n    return problem.plan([(0,)], [3])\n"
    )
    metadata = tmp_path / "offered-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: offered\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[mfuq_ot.methods]\nthree = offered:three\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "three" in mf.available_methods()
    assert mf.allocate(TWO, [1, 0.1], budget=10, method="three").cost == 3


def test_mfmc_is_solved_numerically_where_its_conditions_fail():
    covariance, costs = (
        np.array([[1, 0.9, 0.89], [0.9, 1, 0.8], [0.89, 0.8, 1]]),
        np.array([1, 0.5, 0.01]),
    )
    kept = mf.allocate(covariance, costs, budget=1e6, method="mfmc", select_models=False)
    # The middle model can do no better than run on the fine rows alone.
    expected = (np.sqrt(1.5 * (1 - 0.89**2)) + np.sqrt(0.01 * 0.89**2)) ** 2
    assert kept.variance[0] * 1e6 == pytest.approx(expected, rel=1e-4)
    assert mf.allocate(covariance, costs, budget=1e6, method="mfmc").evaluations[1] == 0


@pytest.mark.parametrize("method", ["mlmc", "wrdiff", "mfmc", "acv-is", "acv-mf", "acv-kl"])
def test_methods_order_their_models(method):
    order = [0, 3, 1, 4, 2]
    plain = mf.allocate(MONOMIALS, MONOMIAL_COSTS, budget=1e5, method=method)
    mixed = mf.allocate(
        MONOMIALS[order][:, order], MONOMIAL_COSTS[order], budget=1e5, method=method
    )
    assert mixed.variance[0] == pytest.approx(plain.variance[0], rel=1e-4)


def test_the_comparison_ranks_methods_under_the_limit():
    table = mf.compare_methods(TWO, [1, 0.01], budget=1000)
    assert table.limit[0] == pytest.approx(1 / 0.19, rel=1e-4)
    assert table.speedups["mc"][0] == pytest.approx(1)
    assert table.speedups["mlmc"] < table.speedups["mlblue"] < table.limit
    assert all(word in str(table) for word in ("acv-kl", "limit", "gain", "runs of each model"))
    assert (
        "mc"
        in mf.compare_methods(TWO, [1, 0.01], tolerance=0.05, max_evaluations={0: 100}).refusals
    )


def test_a_pilot_is_compared_and_then_reused():
    pilot = mf.run_pilot(pair(), 40, rng=0)
    assert pilot.evaluations.tolist() == [40, 40]
    assert mf.compare_methods(pilot, budget=100, methods=["mfmc"]).speedups["mfmc"][0] > 10
    result = mf.estimate_mean(pair(), budget=100, pilot=pilot, rng=1)
    assert result.reused.tolist() == [40, 40]
    assert result.cost == pytest.approx((result.evaluations - 40) @ [1, 0.01])
    assert_near(result, 2, max_error=0.02)


def test_the_front_falls_and_levels_off_at_a_cap():
    front = mf.pareto_front(TWO, [1, 0.01], max_evaluations={0: 10})
    assert np.all(np.diff([plan.cost for plan in front]) > 0)
    assert np.all(np.diff([plan.variance[0] for plan in front]) < 0)
    assert front[-1].variance[0] == pytest.approx(0.19 / 10, rel=1e-3)


def test_extrapolation_recovers_a_self_similar_hierarchy():
    sizes = 4.0 ** np.arange(7, 0, -1)
    exact = 1 + np.diag(1 / sizes)  # independent errors that fall as size ** -0.5
    for rate in (0.5, None):
        found = mf.extrapolate_covariance(exact[2:, 2:], sizes, rate=rate)
        known = ~np.isnan(found)
        assert known[0].tolist() == [True] * 3 + [False] * 4
        np.testing.assert_allclose(found[known], exact[known], rtol=1e-12)
    plan = mf.allocate(found, sizes, budget=1e7, max_evaluations={0: 4, 1: 4})
    assert not any({0, 3} <= set(group) for group in plan.groups)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"costs": [1, 0]}, r"costs\[1\].*positive"),
        ({"costs": [1, np.nan]}, r"costs\[1\].*finite"),
        ({"costs": [1]}, "1 values for 2 models"),
        ({"covariance": [[1, 1.1], [1.1, 1]]}, "indefinite"),
        (
            {"covariance": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "costs": [1, 1, 1]},
            "indefinite.*same rows",
        ),
        ({"covariance": [[1, 0.5], [0.2, 1]]}, "symmetric"),
        ({"covariance": [[np.nan, 0.5], [0.5, 1]]}, "model 0 must have every output"),
        ({"covariance": [1, 2]}, "shape"),
        ({"budget": 0.5}, "budget 0.5 is too small.*Raise"),
        ({"budget": None}, "neither"),
        ({"budget": 1e30}, "Lower the budget"),
        ({"budget": None, "tolerance": 1e-3, "max_evaluations": {0: 5}}, "raise max_evaluations"),
        ({"tolerance": [1, 2]}, "2 values for 1 outputs"),
        ({"method": "best"}, "'best'.*'mlblue'"),
        ({"max_evaluations": {5: 1}}, "Use 0 to 1"),
        ({"noise": [1, -1]}, "noise"),
        ({"noise": [1, 1], "min_replicas": 3, "max_replicas": 2}, "Widen"),
        ({"known_means": [0]}, "model 0"),
        ({"covariance": np.eye(33), "costs": np.ones(33)}, "limit is 32. Reduce"),
        ({"covariance": np.eye(21), "costs": np.ones(21)}, "Reduce max_group_size"),
        ({"covariance": np.ones((10_001, 2, 2))}, "Reduce the outputs"),
        (
            {"covariance": hierarchy(13, 1)[0], "costs": np.ones(13), "method": "mlblue-sdp"},
            "Reduce max_group_size",
        ),
    ],
)
def test_bad_input_names_the_cause(arguments, message):
    with pytest.raises(mf.MfuqError, match=message) as caught:
        mf.allocate(**{"covariance": TWO, "costs": [1, 0.1], "budget": 100} | arguments)
    assert isinstance(caught.value, ValueError)


def test_rounding_in_a_covariance_is_no_error():
    plan = mf.allocate([[1, 1 + 1e-12], [1 + 1e-12, 1]], [1, 0.01], budget=100)
    assert plan.evaluations.tolist() == [1, 9900]
