"""The ratios to Monte Carlo that the papers print, recomputed from exact covariances."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from cases import CHEAPER_COSTS, MONOMIAL_COSTS, MONOMIALS, TOKAMAK, TOKAMAK_COSTS

import mfuq_ot as mf
from mfuq_ot import problems

BUDGET = 1e7  # so large that rounding does not show
SIGNALS = problems.turbulent_signals()
CASES = os.environ.get("MFUQ_ALLOCATION_CASES")


def ratio(covariance, costs, method, noise=0.0, **options):
    if noise:
        options["noise"] = np.full(len(costs), noise * covariance[0, 0])
    plan = mf.allocate(covariance, costs, budget=BUDGET, method=method, **options)
    return plan.variance[0] / (covariance[0, 0] * (1 + noise) * costs[0] / BUDGET), plan


def closed_form_of_mfmc(problem):
    covariance = problem.covariance
    squares = covariance[0] ** 2 / np.diag(covariance) / covariance[0, 0]
    return np.sqrt(-np.diff(squares, append=0) * problem.ensemble.costs).sum() ** 2


@pytest.mark.parametrize(
    ("covariance", "costs", "method", "expected"),
    [
        (MONOMIALS, MONOMIAL_COSTS, "mlmc", 0.04795),
        (MONOMIALS, MONOMIAL_COSTS, "mfmc", 0.04614),
        (MONOMIALS, MONOMIAL_COSTS, "mlblue", 0.004303),
        (MONOMIALS, MONOMIAL_COSTS, "mlblue-sdp", 0.004303),
        (MONOMIALS, CHEAPER_COSTS, "mlmc", 0.02251),
        (MONOMIALS, CHEAPER_COSTS, "mfmc", 0.01858),
        (MONOMIALS, CHEAPER_COSTS, "mlblue", 0.000576),
        (SIGNALS.covariance, SIGNALS.ensemble.costs, "mlmc", 0.580),
        # The paper prints 0.387; its own closed form gives this on the exact covariance.
        (SIGNALS.covariance, SIGNALS.ensemble.costs, "mfmc", closed_form_of_mfmc(SIGNALS)),
        (SIGNALS.covariance, SIGNALS.ensemble.costs, "mlblue", 0.0652),
    ],
)
def test_closed_forms_to_three_digits(covariance, costs, method, expected):
    assert ratio(covariance, costs, method, select_models=False)[0] == pytest.approx(
        expected, rel=1.5e-3
    )
    assert ratio(covariance, costs, method)[0] <= expected * 1.0015


@pytest.mark.parametrize("select", [True, False])
@pytest.mark.parametrize(
    ("covariance", "costs", "method", "listed"),
    [
        (MONOMIALS, MONOMIAL_COSTS, "acv-mf", 0.014115),
        (MONOMIALS, MONOMIAL_COSTS, "acv-kl", 0.014115),
        (MONOMIALS, MONOMIAL_COSTS, "acv-is", 0.07465),
        (MONOMIALS, CHEAPER_COSTS, "acv-mf", 0.002845),
        (MONOMIALS, CHEAPER_COSTS, "acv-is", 0.02625),
        (SIGNALS.covariance, SIGNALS.ensemble.costs, "acv-mf", 0.07465),
    ],
)
def test_searched_methods_reach_the_listed_ratio(covariance, costs, method, listed, select):
    """`listed` is the printed figure plus half of its last digit."""
    found, plan = ratio(covariance, costs, method, select_models=select)
    assert found <= listed
    assert select or plan.evaluations.all()


def test_ishigami_runs_and_coefficients():
    problem = problems.ishigami()
    plan = mf.allocate(problem.covariance, problem.ensemble.costs, budget=4e7, method="mfmc")
    np.testing.assert_allclose(plan.evaluations / 1e6, [7.36, 461.0, 9589.6], rtol=1e-3)
    alphas = [plan.weights[0, k, k] * plan.evaluations[k] / plan.counts[k] for k in (1, 2)]
    np.testing.assert_allclose(alphas, [1.0141, 0.8825], rtol=1e-4)


def test_tokamak_needs_only_the_correlations_with_the_fine_model():
    found, plan = ratio(TOKAMAK, TOKAMAK_COSTS, "mfmc")
    assert np.flatnonzero(plan.evaluations).tolist() == [0, 1, 3, 4]
    assert found == pytest.approx(0.004737, rel=2e-4)
    assert ratio(TOKAMAK, TOKAMAK_COSTS, "mlblue")[0] <= found


@pytest.mark.parametrize(
    ("noise", "mlmc", "profile", "mlblue"),
    [
        (0.01, 0.0963, [1, 1, 1, 1, 1], 0.0575),
        (0.1, 0.4430, [1, 2, 3, 2, 1], 0.2138),
        (1.0, 1.990, [1, 3, 6, 8, 5], 0.6701),
    ],
)
def test_noisy_monomials(noise, mlmc, profile, mlblue):
    found, plan = ratio(
        MONOMIALS, MONOMIAL_COSTS, "mlmc", noise, select_models=False, max_replicas=10
    )
    assert plan.replicas.tolist() == profile
    assert found == pytest.approx(mlmc, rel=1e-3)
    assert ratio(MONOMIALS, MONOMIAL_COSTS, "mlblue", noise)[0] <= mlblue + 5e-5


@pytest.mark.parametrize(("noise", "expected"), [(0.01, 0.0226), (0.1, 0.1455)])
def test_the_limit_with_all_means_known(noise, expected):
    options = {"noise": np.full(5, noise * MONOMIALS[0, 0]), "max_replicas": 1}
    table = mf.compare_methods(MONOMIALS, MONOMIAL_COSTS, budget=100, methods=["mc"], **options)
    assert 1 / table.limit[0] == pytest.approx(expected, abs=6e-5)


def peer_cases():
    cases = json.loads(Path(CASES).read_text()) if CASES else {}
    return [pytest.param(case, id=name) for name, case in cases.items()]


@pytest.mark.skipif(not CASES, reason="MFUQ_ALLOCATION_CASES names no file of cases")
@pytest.mark.parametrize("case", peer_cases())
@pytest.mark.parametrize(
    ("unit", "money", "reverse"), [(1, 1, False), (1e12, 1e-12, True), (1e-12, 1e12, False)]
)
def test_plans_match_or_beat_the_peers(case, unit, money, reverse):
    order = [0, *range(1, len(case["costs"]))[:: -1 if reverse else 1]]
    covariance = np.array(case["covariance"])[:, order][:, :, order] * unit**2
    costs = np.array(case["costs"])[order] * money
    if "budget" in case:
        plan = mf.allocate(covariance, costs, budget=case["budget"] * money)
        assert plan.cost <= case["budget"] * money * (1 + 1e-15)
        assert plan.variance[0] / unit**2 <= 1.001 * min(case["peer_variance"].values())
        return
    tolerance = np.array(case["tolerance"]) * unit
    for size, peer in case.get("bluest_cost_by_max_group_size", {"12": np.inf}).items():
        plan = mf.allocate(covariance, costs, tolerance=tolerance, max_group_size=int(size))
        assert np.all(plan.variance <= tolerance**2 * (1 + 1e-12))
        assert plan.cost / money <= 1.001 * peer
        assert plan.gap < 0.01
