"""No moment is taken as exact without a check, and given outputs are checked against cheap ones."""

import contextlib
import inspect

import chaospy as cp
import numpy as np
import openturns as ot
import pytest
from chaospy_laws import LAWS
from support import assert_near, ensemble_of, straight, wavy

import mfuq_ot as mf
from mfuq_ot.core.exact_moments import exact_moments
from mfuq_ot.models.ensemble import resolve
from mfuq_ot.models.quadrature import quantile_rules

q0 = cp.variable()
ABSTRACT = {
    *("Archimedean", "CopulaDistribution", "Distribution", "LowerUpperDistribution"),
    *("MeanCovarianceDistribution", "OperatorDistribution", "ShiftScaleDistribution"),
    "SimpleDistribution",
}
WRONG_FORMULAS = ["Burr", "Frechet", "GeneralizedGamma", "UserDistribution"]


def moments_of(polynomial, law):
    exact = exact_moments(resolve(mf.Ensemble([straight, polynomial], law, costs=[1, 0.1])), 1)
    return exact.mean[1, 0], exact.closed_variance(None)[1, 0]


def test_every_distribution_class_of_chaospy_is_listed():
    classes = {
        name
        for name, kind in vars(cp).items()
        if inspect.isclass(kind) and issubclass(kind, cp.Distribution)
    }
    assert classes - ABSTRACT - {"Binomial", "DiscreteUniform"} == set(LAWS)


@pytest.mark.parametrize("name", LAWS)
def test_a_polynomials_mean_is_right_or_not_used(name):
    law = LAWS[name]()
    mean, _ = moments_of(q0 + 0.3 * q0**2, law)
    if name in WRONG_FORMULAS or np.isnan(mean):
        assert np.isnan(mean)
        return
    rows = 2**11
    x = np.atleast_2d(law.sample(rows, rule="latin_hypercube", seed=1))[0]
    values = x + 0.3 * x**2
    # A Latin hypercube errs by less than one standard error of independent draws, in one input.
    assert abs(mean - values.mean()) < 2 * values.std() / np.sqrt(rows)


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (cp.Normal(1, 2), 5, 48),
        (cp.Laplace(0, 1), 2, 20),
        (cp.LogNormal(0, 1), np.exp(2), np.exp(8) - np.exp(4)),
        (cp.Triangle(-1, 0, 1), 1 / 6, 1 / 15 - 1 / 36),
        (cp.DiscreteUniform(0, 2), 5 / 3, 17 / 3 - 25 / 9),
        (cp.InverseGamma(3), 0.5, np.nan),  # the variance of its square is infinite
    ],
    ids=str,
)
def test_right_moments_pass_the_check(law, mean, variance):
    np.testing.assert_allclose(moments_of(q0**2, law), [mean, variance], rtol=1e-12)


def test_a_moment_that_is_slightly_wrong_fails_it():
    def law(error):
        ends = {"lower": lambda: 0.0, "upper": lambda: 1.0}
        return cp.UserDistribution(
            lambda x: x, ppf=lambda u: u, mom=lambda k: 1 / (k + 1) + error * (k == 1), **ends
        )

    assert moments_of(q0, law(0))[0] == 0.5
    assert np.isnan(moments_of(q0, law(1e-6))[0])


def test_the_quadrature_finds_jumps():
    values, weights = quantile_rules(lambda levels: np.floor(levels * 7) + levels)
    assert weights[0] @ values == pytest.approx(3.5, abs=1e-10)


@pytest.mark.parametrize("method", ["auto", "mlblue"])
def test_a_polynomial_with_wrong_moments_is_sampled(method):
    law = cp.Frechet(10)
    fine = mf.Model(lambda x: x[:, 0] + 0.1 * x[:, 0] ** 10, vectorized=True)
    ensemble = mf.Ensemble([fine, q0], law, costs=[1, 0.01])
    result = mf.estimate_mean(ensemble, budget=50, rng=0, method=method, emulator=None)
    assert_near(
        result, 0.9513507698668732 + 0.1, max_error=0.05
    )  # Chaospy draws a Weibull law: gamma(1.1), and 1
    assert result.known_means == ()
    assert "mean of model 1 is sampled" in result.notes[-1]


@pytest.mark.parametrize(("centre", "order"), [(100, 8), (1000, 6)])
def test_rounding_far_from_zero_is_noticed(centre, order):
    assert np.isnan(moments_of((q0 - float(centre)) ** order, cp.Normal(centre, 1))).all()
    near_zero, _ = moments_of((q0 - 1.0) ** order, cp.Normal(1, 1))
    assert near_zero == pytest.approx({6: 15, 8: 105}[order], rel=1e-12)


def test_a_chaos_whose_basis_does_not_fit_its_inputs_is_sampled():
    def square(law):
        basis = ot.OrthogonalProductPolynomialFactory([ot.HermiteFactory()])
        x, same = law.getSample(3), ot.IdentityFunction(1)
        terms = [basis.build(k) for k in (0, 2)]
        return ot.FunctionalChaosResult(
            x, x, law, same, same, basis, [0, 2], [[1], [2**0.5]], terms
        )

    np.testing.assert_allclose(moments_of(square(ot.Normal()), ot.Normal()), [1, 2])
    assert np.isnan(moments_of(square(ot.Normal(0, 1.001)), ot.Normal(0, 1.001))).all()


@pytest.mark.parametrize(
    ("error", "options"),
    [
        (1e-4, {}),
        (0.2, {"emulator": None}),
        (1.0, {"method": "mlblue"}),
        (0.3, {"method": "mlblue"}),
        (0.3, {"method": "mfmc"}),
        (1.0, {"covariance": [[1.033, 1.007], [1.007, 1]]}),
    ],
    ids=str,
)
def test_a_wrong_given_mean_is_sampled_instead(error, options):
    ensemble = ensemble_of([wavy, mf.Model(straight, vectorized=True, mean=error)], [1, 0.01])
    with pytest.warns(mf.MfuqWarning, match="known mean"):
        result = mf.estimate_mean(ensemble, budget=100, rng=0, **options)
    assert result.known_means == ()
    assert_near(result, 2, max_error=0.5)


def test_a_right_mean_survives_a_regime_that_the_runs_miss():
    def jumping(x):
        return x[:, 0] + 3.0 * (x[:, 0] > 2.0537489106318225)  # in 2% of the runs

    models = [
        lambda x: jumping(x) + 0.1 * np.sin(9 * x[:, 0]),
        mf.Model(jumping, vectorized=True, mean=0.06),
    ]
    ensemble = ensemble_of(models, [1, 0.01])
    for seed in range(5):
        result = mf.estimate_mean(ensemble, budget=60, rng=seed, method="mlblue")
        assert result.known_means == (1,)


@pytest.mark.parametrize("method", ["auto", "mlblue"])
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_given_outputs_in_another_order_are_not_trusted(method, is_shuffled):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 1))
    runs = mf.Runs(x, wavy(rng.permutation(x) if is_shuffled else x))
    ensemble = ensemble_of([mf.Model(None), straight], [1, 0.01])
    warns = pytest.warns(mf.MfuqWarning, match="another order")
    with warns if is_shuffled else contextlib.nullcontext():
        result = mf.estimate_mean(
            ensemble, fine_runs=runs, budget=9, rng=0, method=method, emulator=None
        )
    assert result.trusted != is_shuffled
