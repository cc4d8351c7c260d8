import copy
import random

import chaospy as cp
import numpy as np
import openturns as ot
import pytest
from scipy import stats
from support import Counted, assert_near, assert_same, ensemble_of, straight, wavy

import mfuq_ot as mf
from mfuq_ot.results.result import pilot_runs_of

X = ["a", "b"]
FORMULA = ot.SymbolicFunction(X, ["a + a * b"])
SQUARE = ot.JointDistribution([ot.Uniform(0, 1)] * 2)


class Subclassed(ot.OpenTURNSPythonFunction):
    def __init__(self):
        super().__init__(2, 1)

    def _exec(self, x):
        return [x[0] + x[0] * x[1]]


def chaos(function, distribution, degree=2):
    inputs = ot.LowDiscrepancyExperiment(ot.SobolSequence(), distribution, 200).generate()
    size = distribution.getDimension()
    families = [
        ot.StandardDistributionPolynomialFactory(distribution.getMarginal(i)) for i in range(size)
    ]
    basis = ot.OrthogonalProductPolynomialFactory(families)
    terms = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
    algorithm = ot.FunctionalChaosAlgorithm(
        inputs, function(inputs), distribution, ot.FixedStrategy(basis, terms)
    )
    algorithm.run()
    return algorithm.getResult()


def linear_model():
    inputs = ot.Box([2, 2]).generate()
    terms = [ot.SymbolicFunction(X, [term]) for term in ("1", "a", "a * b")]
    algorithm = ot.LinearModelAlgorithm(inputs, FORMULA(inputs), ot.Basis(terms))
    algorithm.run()
    return algorithm.getResult()


q0, q1, q2 = cp.variable(3)
KINDS = {
    "symbolic": lambda: FORMULA,
    "python": lambda: ot.PythonFunction(2, 1, lambda x: [x[0] + x[0] * x[1]]),
    "python by sample": lambda: ot.PythonFunction(
        2, 1, func_sample=lambda xs: [[a + a * b] for a, b in xs]
    ),
    "subclass": Subclassed,
    "evaluation": FORMULA.getEvaluation,
    "memoized": lambda: ot.MemoizeFunction(FORMULA),
    "composed": lambda: ot.ComposedFunction(ot.SymbolicFunction("y", "y"), FORMULA),
    "parametric": lambda: ot.ParametricFunction(
        ot.SymbolicFunction([*X, "c"], ["c * a + a * b"]), [2], [1.0]
    ),
    "chaos": lambda: chaos(FORMULA, SQUARE),
    "linear model": linear_model,
    "polynomial": lambda: q0 + q0 * q1,
    "by point": lambda: lambda x: x[0] + x[0] * x[1],
    "by batch": lambda: mf.Model(lambda x: x[:, 0] + x[:, 0] * x[:, 1], vectorized=True),
    "reordered inputs": lambda: mf.Model(lambda x: x[1] + x[1] * x[0], inputs=[1, 0]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_gives_the_same_values(kind):
    runs = pilot_runs_of(mf.run_pilot(mf.Ensemble([KINDS[kind]()], SQUARE, costs=[1]), 8, rng=0))
    a, b = runs.inputs.T
    np.testing.assert_allclose(runs.outputs[0].ravel(), a + a * b, rtol=1e-9)


def test_a_polynomial_takes_its_variables_by_name():
    ensemble = mf.Ensemble([q0 + q2], [stats.norm(1), stats.norm(10), stats.norm(100)], costs=[1])
    assert_near(mf.estimate_mean(ensemble, budget=100, rng=0), 101, max_error=0.001)


def dependent_chaospy():
    first = cp.Uniform(0, 2)
    return [first, cp.Normal(first, 1)]


def scipy_inside_openturns():
    return ot.JointDistribution(
        [ot.Distribution(ot.SciPyDistribution(stats.gamma(2))), ot.Normal(3, 1)]
    )


COVARIANCE = [[1, 0.8], [0.8, 1]]
LAWS = {  # each with the mean of the product of its two inputs
    "openturns": (lambda: SQUARE, 0.25),
    "openturns dependent": (lambda: ot.Normal([0, 0], ot.CovarianceMatrix(COVARIANCE)), 0.8),
    "openturns discrete": (lambda: ot.JointDistribution([ot.Poisson(3), ot.Bernoulli(0.5)]), 1.5),
    "scipy inside openturns": (scipy_inside_openturns, 6),
    "a copy of that": (
        lambda: ot.Distribution(ot.SciPyDistribution(copy.deepcopy(stats.gamma(2)))),
        6,
    ),
    "chaospy inside openturns": (
        lambda: ot.ChaospyDistribution(cp.J(cp.Uniform(0, 2), cp.Normal(3, 1))),
        3,
    ),
    "chaospy": (lambda: cp.Iid(cp.Uniform(0, 1), 2), 0.25),
    "chaospy dependent": (lambda: cp.J(*dependent_chaospy()), 4 / 3),
    "chaospy dependent list": (dependent_chaospy, 4 / 3),
    "chaospy discrete": (lambda: cp.J(cp.DiscreteUniform(0, 1), cp.Binomial(4, 0.5)), 1),
    "chaospy alone": (lambda: cp.Uniform(0, 1), 1 / 3),
    "chaospy repeated": (lambda: [cp.Uniform(0, 1)] * 2, 0.25),
    "scipy dependent": (lambda: stats.multivariate_normal(cov=COVARIANCE), 0.8),
    "scipy with arrays": (lambda: stats.norm([2, 3]), 6),
    "mixed list": (lambda: [stats.poisson(2), ot.Normal(3, 1)], 6),
}
if hasattr(stats, "Normal"):
    LAWS["newer scipy"] = (lambda: [stats.Normal(mu=2), stats.Uniform(a=0, b=1)], 1)


def global_states():
    return (
        np.random.get_state()[1].tolist(),
        np.random.get_state()[2],
        random.getstate(),
        repr(ot.RandomGenerator.GetState()),
    )


@pytest.mark.parametrize("name", LAWS)
def test_rng_alone_decides_the_draws(name):
    make, mean = LAWS[name]
    model = mf.Model(lambda x: x[:, 0] * x[:, -1], vectorized=True)
    law, before = make(), global_states()
    ensemble = mf.Ensemble([model], law, costs=[1])
    first = mf.estimate_mean(ensemble, budget=200, rng=1)
    assert global_states() == before
    assert_near(first, mean, max_error=0.03)
    ot.RandomGenerator.Generate()
    np.random.random()
    assert_same(first, mf.estimate_mean(ensemble, budget=200, rng=np.random.default_rng(1)))
    inputs = []
    for seed in (1, 2):
        (study := mf.Study(ensemble, budget=40, rng=seed)).run()
        inputs.append(study.fine_runs().inputs)
    assert not np.array_equal(*inputs)


def test_discrete_chaospy_inputs_are_whole():
    seen = Counted(straight)
    mf.run_pilot(mf.Ensemble([seen], cp.DiscreteUniform(0, 3), costs=[1]), 50, rng=0)
    assert set(np.ravel(seen.points)) == {0, 1, 2, 3}


def test_a_model_may_change_its_input():
    def careless(x):
        value = wavy(x)
        x[:] = 0
        return value

    results = [
        mf.estimate_mean(ensemble_of([f, straight], [1, 0.01]), budget=50, rng=0)
        for f in (careless, wavy)
    ]
    assert_same(*results)


def test_a_chaos_on_the_same_distribution_brings_exact_moments():
    fine = ot.SymbolicFunction(X, ["a + a * b + 0.01 * sin(20 * pi_ * b)"])
    ensemble = mf.Ensemble([fine, chaos(FORMULA, SQUARE)], SQUARE, costs=[1, 0.01])
    result = mf.estimate_mean(ensemble, budget=200, rng=0)
    assert result.plan.groups == ((0, 1),)
    assert_near(result, 0.75, max_error=0.005)
    assert result.standard_error < 1e-3
    exact = mf.estimate_sobol(
        mf.Ensemble([FORMULA, chaos(FORMULA, SQUARE)], SQUARE, costs=[1, 0.01]),
        budget=200,
        second_order=True,
        method="mlblue",
        rng=0,
    )
    np.testing.assert_allclose(exact.first_order.value, [[27 / 31, 3 / 31]], atol=1e-7)
    np.testing.assert_allclose(exact.second_order.value[0, 0, 1], 1 / 31, atol=1e-7)


def test_a_chaos_on_another_distribution_does_not():
    other = ot.JointDistribution([ot.Uniform(0, 2)] * 2)
    result = mf.estimate_mean(
        mf.Ensemble([FORMULA, chaos(FORMULA, other)], SQUARE, costs=[1, 0.01]), budget=50, rng=0
    )
    assert result.known_means == ()
    assert_near(result, 0.75, max_error=0.001)


def test_a_chaospy_polynomial_brings_exact_moments():
    law, polynomial = cp.J(cp.Uniform(0, 1), cp.Normal(1, 2), cp.Gamma(2)), q0 * q2 + q2**2
    ensemble = mf.Ensemble(
        [mf.Model(lambda x: x[:, 0] * x[:, 2] + x[:, 2] ** 2, vectorized=True), polynomial],
        law,
        costs=[1, 0.01],
    )
    result = mf.estimate_sobol(ensemble, budget=200, method="mlblue", rng=0)
    np.testing.assert_allclose(result.mean.value, [7], rtol=1e-9)
    np.testing.assert_allclose(result.variance.value, [97], rtol=1e-9)
    np.testing.assert_allclose(
        result.total_order.value, [[0.5 / 97, 0, (97 - 1 / 3) / 97]], atol=1e-8
    )


def test_a_wrong_known_mean_is_noticed():
    ensemble = ensemble_of([wavy, mf.Model(straight, vectorized=True, mean=3.0)], [1, 0.01])
    with pytest.warns(mf.MfuqWarning, match="known mean"):
        mf.estimate_mean(ensemble, budget=100, rng=0)


NORMAL = stats.norm()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: mf.Ensemble([FORMULA], NORMAL),
            "model 0 is 2, but the distribution has dimension 1",
        ),
        (lambda: mf.Ensemble([wavy, q2], NORMAL), "model 1 is 3"),
        (
            lambda: mf.Ensemble([FORMULA, ot.SymbolicFunction(X, X)], SQUARE),
            "2 for model 1, but 1 for model 0",
        ),
        (
            lambda: mf.Ensemble([wavy, mf.Model(wavy, inputs=[3])], NORMAL),
            "Use indices from 0 to 0",
        ),
        (lambda: mf.Ensemble([wavy, straight], NORMAL, costs=[1, -1]), "model 1.*positive"),
        (lambda: mf.Model(wavy, name="fine", cost=0), "'fine' is 0.*positive"),
        (lambda: mf.Ensemble([mf.Model(wavy, cost=1), straight], NORMAL), "no cost for model 1"),
        (lambda: mf.Ensemble([wavy, "coarse"], NORMAL), "Model 1: 'coarse' is not a model"),
        (lambda: mf.Ensemble(wavy, NORMAL), "Pass a list"),
        (lambda: mf.Ensemble([wavy], "normal"), "distribution is 'normal'"),
        (lambda: mf.Ensemble([wavy], stats.gamma), "valid parameters"),
        (lambda: mf.Ensemble([mf.Model(wavy, mean=1)], NORMAL), "fine model"),
        (lambda: mf.Ensemble([wavy], NORMAL, inner_product=[1, -1]), "not negative"),
        (lambda: mf.Ensemble([wavy], NORMAL, inner_product=[[1, 2], [0, 1]]), "symmetric"),
        (lambda: mf.Runs([[1], [2]], [1, np.nan]), "Row 1.*nan"),
    ],
)
def test_bad_models_are_refused_at_once(make, message):
    with pytest.raises(mf.MfuqError, match=message):
        make()


@pytest.mark.parametrize(
    ("cheap", "message"),
    [
        ([lambda x: x[3]], "model 1 raised IndexError"),
        ([lambda x: np.nan], "model 1 returned NaN"),
        ([lambda x: None], "model 1 returned None"),
        ([lambda x: 1j], "real numbers"),
        ([mf.Model(lambda x: 1.0, vectorized=True)], r"model 1 returned shape \(\)"),
        ([lambda x: 1.0, lambda x: [1, 2]], "2 for model 2, but 1 for model 1"),
    ],
)
def test_cheap_models_are_checked_before_the_first_fine_run(cheap, message):
    fine = Counted(wavy)
    with pytest.raises(mf.MfuqError, match=message):
        mf.estimate_mean(
            mf.Ensemble([fine, *cheap], NORMAL, costs=[1] + [0.1] * len(cheap)), budget=100
        )
    assert not fine.points


def test_an_undeclared_mismatch_costs_one_fine_run():
    fine = Counted(wavy)
    with pytest.raises(mf.InputError, match="output dimension"):
        mf.estimate_mean(mf.Ensemble([fine, lambda x: [1, 2]], NORMAL, costs=[1, 0.1]), budget=100)
    assert len(fine.points) == 1


def test_the_same_input_names_in_another_order_get_a_warning_at_the_callers_line():
    law = ot.Normal(2)
    law.setDescription(["load", "span"])
    fine = ot.SymbolicFunction(["load", "span"], ["load + 3 * span"])
    swapped = ot.SymbolicFunction(["span", "load"], ["load + 3 * span"])
    for models, inputs in (([swapped], law), ([fine, swapped], stats.norm([0, 0]))):
        with pytest.warns(mf.MfuqWarning, match=r"inputs=\[1, 0\]") as caught:
            mf.Ensemble(models, inputs)
        assert [one.filename for one in caught] == [__file__]
    mended = mf.Ensemble([fine, mf.Model(swapped, inputs=[1, 0])], law, costs=[1, 0.1])
    assert mf.run_pilot(mended, rng=0).correlations[0, 1] == pytest.approx(1)
