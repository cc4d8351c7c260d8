import itertools

import numpy as np
import pytest
from cases import MONOMIAL_COSTS, MONOMIALS, hierarchy

import mfuq_ot as mf


def information(covariance, groups, counts):
    psi = np.zeros_like(covariance)
    for group, count in zip(groups, counts):
        block = np.ix_(group, group)
        psi[block] += count * np.linalg.inv(covariance[block])
    return psi


def test_the_variance_is_that_of_generalised_least_squares():
    covariance, costs = hierarchy(5, 1)
    plan = mf.allocate(covariance, costs, budget=300)
    expected = np.linalg.pinv(information(covariance[0], plan.groups, plan.counts))[0, 0]
    assert plan.variance[0] == pytest.approx(expected, rel=1e-8)


def test_two_models_have_a_closed_form():
    rho, cost = 0.95, 0.01
    plan = mf.allocate([[1, rho], [rho, 1]], [1, cost], budget=1e8)
    assert plan.variance[0] * 1e8 == pytest.approx(
        (np.sqrt(1 - rho**2) + rho * np.sqrt(cost)) ** 2, rel=1e-6
    )


@pytest.mark.parametrize("budget", [2.0, 3.3, 6.1])
def test_the_gap_bounds_the_best_whole_plan(budget):
    covariance, costs = np.array([[1, 0.97], [0.97, 1]]), [1, 0.1]
    groups, best = [(0,), (0, 1), (1,)], np.inf
    for alone, both in itertools.product(range(7), repeat=2):
        cheap = np.floor((budget - alone - 1.1 * both) / 0.1 + 1e-9)
        if cheap >= 0 and alone + both:
            best = min(
                best, np.linalg.pinv(information(covariance, groups, [alone, both, cheap]))[0, 0]
            )
    plan = mf.allocate(covariance, costs, budget=budget)
    assert plan.variance[0] / (1 + plan.gap) <= best * (1 + 1e-9)
    assert plan.variance[0] == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize(
    "options", [{"budget": 1e5}, {"tolerance": 0.01}, {"budget": 1e5, "max_evaluations": {0: 50}}]
)
def test_generated_columns_reach_the_programme_on_all_groups(options):
    covariance, costs = hierarchy(8, 2)
    fast, full = (
        mf.allocate(covariance, costs, method=m, **options) for m in ("mlblue", "mlblue-sdp")
    )
    assert fast.gap < 1e-3
    assert full.gap < 1e-3
    assert fast.cost == pytest.approx(full.cost, rel=1e-3)
    assert (fast.variance / covariance[:, 0, 0]).max() == pytest.approx(
        (full.variance / covariance[:, 0, 0]).max(), rel=1e-3
    )


def test_the_sdp_takes_another_solver():
    plan = mf.allocate(
        MONOMIALS[:3, :3], MONOMIAL_COSTS[:3], budget=1000, method="mlblue-sdp", solver="scs"
    )
    assert plan.gap < 0.01
    with pytest.raises(mf.SolverError, match="'NONE'.*Choose a solver"):
        mf.allocate(MONOMIALS, MONOMIAL_COSTS, budget=100, method="mlblue-sdp", solver="NONE")


def test_hundreds_of_outputs():
    covariance, costs = hierarchy(6, 300)
    tolerance = np.sqrt(covariance[:, 0, 0] / 1e5)
    plan = mf.allocate(covariance, costs, tolerance=tolerance)
    assert np.all(plan.variance <= tolerance**2 * (1 + 1e-11))
    assert plan.gap < 1e-3


def test_twenty_models():
    assert mf.allocate(*hierarchy(20, 1), budget=1e5).gap < 1e-3


def test_a_known_mean_is_a_true_control_variate():
    plan = mf.allocate([[1, 0.9], [0.9, 1]], [1, 0.25], budget=125, known_means=[1])
    assert plan.groups == ((0, 1),)
    assert plan.variance[0] == pytest.approx(0.19 / 100)


def test_a_constant_output_is_exact_and_does_not_steer_the_plan():
    both = mf.allocate([MONOMIALS, np.zeros((5, 5))], MONOMIAL_COSTS, budget=100)
    assert both.variance.tolist() == [
        pytest.approx(mf.allocate(MONOMIALS, MONOMIAL_COSTS, budget=100).variance[0]),
        0,
    ]
    assert mf.allocate(np.zeros((2, 2)), [1, 0.1], tolerance=0.1).evaluations.tolist() == [1, 0]


def test_of_a_budget_and_a_tolerance_the_first_reached_decides():
    alone = mf.allocate(MONOMIALS, MONOMIAL_COSTS, tolerance=1e-3)
    assert mf.allocate(MONOMIALS, MONOMIAL_COSTS, tolerance=1e-3, budget=1e4).cost == pytest.approx(
        alone.cost, rel=1e-3
    )
    assert mf.allocate(MONOMIALS, MONOMIAL_COSTS, tolerance=1e-3, budget=50).cost == pytest.approx(
        50, rel=1e-3
    )


def test_each_objective_is_best_by_its_own_measure():
    covariance, costs = hierarchy(5, 4)
    weights, orders = np.array([1, 5, 1, 2]), {"worst": np.inf, "sum": 1, "norm": 2}
    options = {"budget": 1e5, "relative": False, "output_weights": weights}
    plans = {name: mf.allocate(covariance, costs, objective=name, **options) for name in orders}
    for name, order in orders.items():
        assert (
            min(plans, key=lambda other: np.linalg.norm(plans[other].variance * weights, order))
            == name
        )


@pytest.mark.parametrize("method", mf.available_methods())
def test_noise_that_leaves_nothing_to_gain_gives_plain_monte_carlo(method):
    plan = mf.allocate([[1, 0.9], [0.9, 1]], [1, 0.3], budget=1000, noise=[50, 50], method=method)
    assert plan.groups == ((0,),)
    assert plan.replicas.tolist() == [1, 1]
    assert plan.variance[0] == pytest.approx(0.051)


@pytest.mark.parametrize("method", ["mlmc", "mfmc", "mlblue"])
def test_the_replica_search_matches_a_grid(method):
    covariance, costs, noise = (
        MONOMIALS[::2, ::2],
        np.array([1, 0.02, 0.001]),
        np.array([0.002, 0.02, 0.05]),
    )
    plan = mf.allocate(
        covariance,
        costs,
        budget=1e6,
        noise=noise,
        method=method,
        min_replicas=[1, 2, 2],
        max_replicas=[2, 6, 6],
    )
    grid = [
        mf.allocate(covariance + np.diag(noise / r), costs * r, budget=1e6, method=method).variance[
            0
        ]
        for r in map(np.array, itertools.product((1, 2), range(2, 7), range(2, 7)))
    ]
    assert plan.variance[0] == pytest.approx(min(grid), rel=1e-4)


@pytest.mark.parametrize("method", ["mlblue", "mlblue-sdp"])
@pytest.mark.parametrize("seed", range(12))
def test_a_variance_that_is_all_rounding_error_is_no_fault(method, seed):
    """The last model is the fine one in other units, and its mean is known."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(3, 4, 4)) * 10 ** rng.uniform(-3, 3, (3, 4, 1))
    factors[1:, 3] = factors[1:, 0] * 10 ** rng.uniform(-3, 3, (2, 1))
    covariance = factors @ factors.transpose(0, 2, 1)
    plan = mf.allocate(covariance, [1, 0.3, 0.1, 0.2], budget=4, known_means=[3], method=method)
    assert np.all(plan.variance <= covariance[:, 0, 0] / 4 * (1 + 1e-9))  # Monte Carlo's
