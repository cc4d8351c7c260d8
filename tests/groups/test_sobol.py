"""Sobol' indices from pick-freeze rows."""

import chaospy as cp
import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import (
    REPEATS,
    Counted,
    assert_honest,
    assert_near,
    ensemble_of,
    pair,
    sobol_by_groups,
    straight,
)

import mfuq_ot as mf
from mfuq_ot import problems

ISHIGAMI = problems.ishigami()


def test_indices_are_honest_and_far_better_than_monte_carlo():
    results = [sobol_by_groups(ISHIGAMI.ensemble, budget=1000, rng=seed) for seed in range(REPEATS)]
    assert_honest([result.first_order for result in results], ISHIGAMI.first_order)
    assert_honest([result.total_order for result in results], ISHIGAMI.total_order)
    assert_honest([result.variance for result in results], ISHIGAMI.variance)
    errors = [
        np.sum(
            (r.first_order.value - ISHIGAMI.first_order) ** 2
            + (r.total_order.value - ISHIGAMI.total_order) ** 2
        )
        for r in results
    ]
    assert np.mean(errors) < 2 * 0.0169 / 25  # OpenTURNS' best at twice this budget has 0.0169


@pytest.mark.parametrize(
    "options",
    [
        {"recipe": "owen"},
        {"recipe": "saltelli"},
        {"covariance": ISHIGAMI.covariance},
        *({"method": m} for m in mf.available_methods()),
    ],
    ids=str,
)
def test_every_method_and_recipe_gives_all_orders(options):
    result = sobol_by_groups(ISHIGAMI.ensemble, budget=1500, second_order=True, rng=0, **options)
    assert_near(result.first_order, ISHIGAMI.first_order, max_error=0.2)
    assert_near(result.total_order, ISHIGAMI.total_order, max_error=0.5)
    assert_near(
        result.second_order,
        ISHIGAMI.total_order[2] * np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]]),
        max_error=0.3,
    )
    assert result.cost <= 1500 * (1 + 1e-12)


def test_owens_recipe_is_the_papers_formula():
    fine = Counted(lambda x: x[:, 0] + x[:, 0] * x[:, 1])
    result = sobol_by_groups(ensemble_of([fine], [1], 2), budget=80, pilot=20, recipe="owen", rng=0)
    b, a, y, _ = fine.function(np.array(fine.points)).reshape(4, 20)
    first = (
        40
        / 39
        * (np.mean(a * y) - ((a.mean() + y.mean()) / 2) ** 2 + (a.var(ddof=1) + y.var(ddof=1)) / 80)
    )
    variance = np.concatenate([a, b]).var(ddof=1)
    # Their bias corrections, of the order of 1/n, are other unbiased ones than ours.
    assert result.first_order.value[0, 0] == pytest.approx(first / variance, abs=0.03)
    assert result.total_order.value[0, 0] == pytest.approx(
        np.mean((b - y) ** 2) / 2 / result.variance.value[0], rel=1e-9
    )


def linear(*slopes):
    """A fine model with these slopes for each output, and a cheap one with slightly other ones."""
    slopes = np.array(slopes, dtype=float).T
    bent = slopes * np.linspace(0.95, 1.05, len(slopes))[:, None]
    return [lambda x: np.einsum("nd,dp->np", x, slopes), lambda x: np.einsum("nd,dp->np", x, bent)]


def test_outputs_aggregate_by_variance_and_inputs_group():
    ensemble = ensemble_of(linear([1, 2, 0], [3, 0, 4]), [1, 0.01], 3)
    result = sobol_by_groups(ensemble, budget=1000, rng=0)
    assert_near(result.first_order, np.array([[1, 4, 0], [9, 0, 16]]) / [[5], [25]], max_error=0.03)
    assert_near(result.aggregated_total_order, np.array([10, 4, 16]) / 30, max_error=0.03)
    assert result.total_order.value[0, 2] == result.total_order.standard_error[0, 2] == 0
    grouped = sobol_by_groups(
        ensemble, budget=1000, groups=[["x0", 2], 1], second_order=True, rng=0
    )
    assert_near(grouped.total_order, [[0.2, 0.8], [1, 0]], max_error=0.015)
    assert grouped.input_names == ("x0+x2", "x1")


def test_the_printout_marks_zeros_and_ties():
    text = str(sobol_by_groups(ensemble_of(linear([1, 1, 0]), [1, 0.01], 3), budget=500, rng=0))
    assert "* cannot be told from zero" in text
    assert "undecided between x0 and x1" in text or "undecided between x1 and x0" in text


def test_a_tolerance_bounds_every_index():
    result = sobol_by_groups(ISHIGAMI.ensemble, tolerance=0.02, rng=0)
    assert (
        max(result.first_order.standard_error.max(), result.total_order.standard_error.max())
        <= 0.02
    )


def test_one_input_and_fifty():
    alone = sobol_by_groups(pair(), budget=300, rng=0)
    assert alone.first_order.value.tolist() == alone.total_order.value.tolist() == [[1.0]]
    slopes = np.linspace(1, 3, 50)
    many = sobol_by_groups(ensemble_of(linear(slopes), [1, 0.05], 50), budget=4000, rng=0)
    assert_near(many.first_order, slopes**2 / np.sum(slopes**2), max_error=0.02)
    assert_near(many.total_order, slopes**2 / np.sum(slopes**2), max_error=0.007)


def test_a_constant_output_is_named():
    with pytest.raises(mf.InputError, match="constant"):
        sobol_by_groups(ensemble_of(linear([0, 0]), [1, 0.01], 2), budget=300, rng=0)
    with pytest.warns(mf.MfuqWarning, match="y1 is constant"):
        result = sobol_by_groups(
            ensemble_of(linear([1, 2], [0, 0]), [1, 0.01], 2), budget=300, rng=0
        )
    assert np.isnan(result.first_order.value[1]).all()
    assert_near(result.aggregated_first_order, [0.2, 0.8], max_error=0.05)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (5, -1e12)])
def test_indices_ignore_shift_and_scale(shift, scale):
    models = [
        mf.Model(lambda x, f=m.function: shift + scale * f(x), vectorized=True)
        for m in ISHIGAMI.ensemble.models
    ]
    moved = mf.Ensemble(models, ISHIGAMI.ensemble.distribution, costs=ISHIGAMI.ensemble.costs)
    plain, result = (sobol_by_groups(one, budget=600, rng=0) for one in (ISHIGAMI.ensemble, moved))
    np.testing.assert_allclose(result.first_order.value, plain.first_order.value, atol=1e-6)
    np.testing.assert_allclose(
        result.total_order.standard_error, plain.total_order.standard_error, rtol=1e-5
    )


BLOCKS = np.array([[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]])


@pytest.mark.parametrize(
    "law",
    [
        stats.multivariate_normal(cov=BLOCKS),
        ot.Normal([0] * 3, ot.CovarianceMatrix(BLOCKS)),
        ot.JointDistribution([ot.Normal()] * 3, ot.NormalCopula(ot.CorrelationMatrix(BLOCKS))),
        cp.MvNormal([0] * 3, BLOCKS),
    ],
    ids=["scipy", "openturns", "copula", "chaospy"],
)
def test_dependent_inputs_must_share_a_group(law):
    ensemble = mf.Ensemble(
        [mf.Model(f, vectorized=True) for f in linear([1, 1, 1])], law, costs=[1, 0.05]
    )
    with pytest.raises(mf.InputError, match=r"dependent.*groups=\[\[0, 2\]"):
        sobol_by_groups(ensemble, budget=500)
    assert_near(
        sobol_by_groups(ensemble, budget=500, groups=[[0, 2], [1]], rng=0).first_order,
        [0.75, 0.25],
        max_error=0.07,
    )


def test_block_copulas_and_chained_laws_are_understood():
    copula = ot.BlockIndependentCopula([ot.IndependentCopula(1), ot.ClaytonCopula(2.0)])
    parent = cp.Uniform(0, 1)
    for law in (
        ot.JointDistribution([ot.Normal()] * 3, copula),
        cp.J(cp.Normal(), parent, cp.Normal(parent, 1)),
    ):
        with pytest.raises(mf.InputError, match=r"groups=\[\[1, 2\]"):
            sobol_by_groups(mf.Ensemble([sum], law, costs=[1]), budget=500)


def test_an_input_that_the_cheap_model_lacks_keeps_its_fine_runs():
    functions = [lambda x: x[:, 0] + 0.01 * x[:, 1], straight]
    result = sobol_by_groups(ensemble_of(functions, [1, 0.01], 2), budget=2000, rng=0)
    assert_near(result.total_order, np.array([1, 1e-4]) / (1 + 1e-4), max_error=0.003)
    assert result.evaluations[0] > 200


def test_indices_whose_variance_may_be_zero_say_so():
    """One narrow peak carries all the variance, so a few rows seldom show it."""
    peak = mf.Model(lambda x: np.exp(-60 * ((x - 0.5) ** 2).sum(axis=1)), vectorized=True)
    ensemble = mf.Ensemble([peak], [stats.uniform()] * 3, costs=[1])
    few, many = (mf.estimate_sobol(ensemble, budget=b, method="mc", rng=0) for b in (200, 20_000))
    assert not few.trusted
    assert any("cannot be told from zero" in note for note in few.notes)
    assert many.trusted
