"""Every random vector, event and function wrapper of OpenTURNS, through every drop-in.

A drop-in either runs multifidelity and agrees with a long run of the host, or warns once and gives
the host's numbers to the last digit.
"""

import inspect
import re
import warnings

import numpy as np
import openturns as ot
import pytest
from openturns import experimental
from scipy import stats
from support import RISK

import mfuq_ot as mf
from mfuq_ot import openturns as mfot

X = ["a", "b"]
FINE = ot.SymbolicFunction(X, ["1 + a + 0.1 * sin(3 * b) + 0.5 * b", "b + 0.2 * a^2"])
COARSE = ot.SymbolicFunction(X, ["a + 0.5 * b", "b + 0.19 * a^2"])
OTHER = ot.SymbolicFunction(X, ["2 * b + 0.3 * a", "1 - a"])
LAW = ot.JointDistribution([ot.Uniform(-1, 2), ot.Triangular(0, 1, 3)])
MESH = ot.RegularGrid(0.0, 0.5, 3)
QUICK = {"costs": [1, 0.05], "method": "mlblue"}


def formula(inputs, *outputs):
    return ot.SymbolicFunction(list(inputs), list(outputs))


def of_evaluation(evaluation):
    return ot.Function(ot.FunctionImplementation(ot.Evaluation(evaluation)))


def scalar(f):
    return ot.ComposedFunction(formula(X, "a + 0.5 * b"), f)


def parametric(f):
    wider = ot.ComposedFunction(f, formula("akb", "k * a", "b"))
    fixed = ot.ParametricFunction(wider, [0, 2], [7.0], False)
    fixed.setParameter([0.5])
    return fixed


def memoized(f):
    kept = ot.MemoizeFunction(f, ot.Last(5))
    kept.addCacheContent([[0.0, 1.0]], [[9.0, 9.0]])
    return kept


def experts(f):
    halves = ot.Mixture([ot.Normal([x, 1.0], [1.0, 1.0]) for x in (0.0, 1.0)])
    return of_evaluation(ot.ExpertMixture([f, OTHER], ot.MixtureClassifier(halves), False))


def trend(kind):
    def wrap(f):
        shifted = of_evaluation(kind(f))
        return ot.ComposedFunction(shifted, formula(X, "a", "b", "0.3 * a", "2"))

    return wrap


def through_field(f):
    last = ot.PythonFieldToPointFunction(MESH, 2, 2, lambda field: field[2])
    return ot.PointToPointConnection(last, ot.PointToFieldConnection(ramp(), f))


def at_the_end(field):
    last = ot.VertexFieldToPointFunction(MESH, field.getOutputDimension(), [2])
    return ot.PointToPointConnection(last, field)


def ramp():
    return ot.VertexValuePointToFieldFunction(formula("tab", "a * (1 + t)", "b - t"), MESH)


def with_time(f):
    return ot.ComposedFunction(f, formula("tab", "a * t", "b"))


def after_ramp(make):
    """`make` builds a function of fields from ``f``."""
    return lambda f: at_the_end(ot.PointToFieldConnection(make(f), ramp()))


def of_time(kind):
    def make(f):
        return kind(ot.ComposedFunction(f, formula("t", "t", "1")), MESH)

    return after_ramp(make)


def parametric_field(f):
    wider = ot.PointToFieldConnection(ramp(), ot.ComposedFunction(f, formula("akb", "k * a", "b")))
    return at_the_end(ot.ParametricPointToFieldFunction(wider, [1], [0.5]))


def then_of_point(f):
    last = ot.FieldToPointConnection(f, ot.VertexFieldToPointFunction(MESH, 2, [1]))
    return ot.PointToPointConnection(last, ramp())


def indicator(f):
    inside = ot.IndicatorFunction(ot.LevelSet(scalar(f), ot.Greater(), 2.5))
    return ot.AggregatedFunction([inside, OTHER.getMarginal(0)])


# Each makes a function of two inputs and two outputs from another. The key names its classes.
FOLLOWED = {
    "Function": lambda f: ot.Function(f),
    "FunctionImplementation": lambda f: of_evaluation(f.getEvaluation()),
    "ComposedFunction": lambda f: ot.ComposedFunction(OTHER, f),
    "ComposedEvaluation": lambda f: ot.ComposedFunction(f, OTHER),
    "MarginalEvaluation": lambda f: f.getMarginal([1, 0]),
    "MemoizeFunction": memoized,
    "ParametricFunction ParametricEvaluation": parametric,
    "PointToPointEvaluation": lambda f: ot.PointToPointConnection(OTHER, f),
    "PointToPointConnection PointToFieldConnection": through_field,
}
NOT_FOLLOWED = {
    "AggregatedFunction AggregatedEvaluation": lambda f: ot.AggregatedFunction(
        [scalar(f), OTHER.getMarginal(0)]
    ),
    "LinearCombinationFunction LinearCombinationEvaluation": lambda f: f - OTHER,
    "DualLinearCombinationFunction DualLinearCombinationEvaluation": lambda f: (
        ot.DualLinearCombinationFunction([scalar(f), scalar(OTHER)], [[1, 2], [3, -1]])
    ),
    "ProductFunction ProductEvaluation": lambda f: formula(X, "1 + b") * f,
    "IndicatorFunction IndicatorEvaluation": indicator,
    "ExpertMixture": experts,
    "TrendEvaluation": trend(ot.TrendEvaluation),
    "InverseTrendEvaluation": trend(ot.InverseTrendEvaluation),
    "ExceptionPenalizedEvaluation": lambda f: of_evaluation(
        experimental.ExceptionPenalizedEvaluation(f.getEvaluation(), [5.0, 5.0])
    ),
    "PythonFunction": lambda f: ot.PythonFunction(2, 2, func_sample=lambda x: f(x) * 2.0),
    "Function, twice": lambda f: ot.ComposedFunction(f, f),
}
FOLLOWED_FIELDS = {
    "ParametricPointToFieldFunction": parametric_field,
    "MemoizePointToFieldFunction": lambda f: at_the_end(
        experimental.MemoizePointToFieldFunction(ot.PointToFieldConnection(ramp(), f))
    ),
}
OTHER_FIELDS = {
    "VertexValuePointToFieldFunction": lambda f: at_the_end(
        ot.VertexValuePointToFieldFunction(with_time(f), MESH)
    ),
    "ValueFunction": after_ramp(lambda f: ot.ValueFunction(f, MESH)),
    "VertexValueFunction": after_ramp(lambda f: ot.VertexValueFunction(with_time(f), MESH)),
    "FieldToFieldConnection": after_ramp(
        lambda f: ot.FieldToFieldConnection(*(ot.ValueFunction(g, MESH) for g in (OTHER, f)))
    ),
    "TrendTransform": of_time(ot.TrendTransform),
    "InverseTrendTransform": of_time(ot.InverseTrendTransform),
    "FieldToPointConnection": then_of_point,
}
WRAPPERS, FIELDS = FOLLOWED | NOT_FOLLOWED, FOLLOWED_FIELDS | OTHER_FIELDS
# These evaluate no function of the script's.
PLAIN = """
BoxCox BoxCoxTransform Constant Database DistanceToDomain DistributionTransformation
EvaluationImplementation Identity InverseBoxCox InverseBoxCoxTransform InverseNatafEllipticalCopula
InverseNatafEllipticalDistribution InverseNatafIndependentCopula InverseRosenblatt Linear
MarginalTransformation NatafEllipticalCopula NatafEllipticalDistribution NatafIndependentCopula No
P1Lagrange PiecewiseHermite PiecewiseLinear ProductPolynomial Quadratic Rosenblatt Symbolic
Translation
"""
PLAIN_FIELDS = """
KarhunenLoeveLifting KarhunenLoeveProjection KarhunenLoeveReduction P1LagrangeInterpolation
VertexFieldToPointFunction
"""


def composite(f, antecedent=None):
    return ot.CompositeRandomVector(f, antecedent or ot.RandomVector(LAW))


def above(f, level=2.5, operator=ot.Greater):
    return ot.ThresholdEvent(composite(scalar(f)), operator(), level)


def system(kind):
    def make(f):
        inputs = ot.RandomVector(LAW)
        parts = [composite(f.getMarginal(i), inputs) for i in range(2)]
        return kind([ot.ThresholdEvent(part, ot.Less(), 1.7) for part in parts])

    return make


def chaos_vector(f):
    x = LAW.getSample(30)
    fit = ot.FunctionalChaosAlgorithm(x, OTHER(x), LAW)
    fit.run()
    return composite(f, ot.RandomVector(ot.FunctionalChaosRandomVector(fit.getResult())))


def process_vector(kind):
    def make(f):
        x = ot.Box([1, 1]).generate()
        model, y = ot.SquaredExponential([0.7, 0.7]), scalar(OTHER)(x)
        if kind is ot.KrigingRandomVector:
            fit = ot.KrigingAlgorithm(x, y, model, ot.Basis())
        else:
            fit = ot.GaussianProcessRegression(x, y, model, formula(X, "0"))
        fit.run()
        return composite(f, ot.RandomVector(kind(fit.getResult(), [[2.0, 0.3], [-1.0, 2.0]])))

    return make


def metropolis(indices=(0, 1)):
    step = ot.Normal([0.0] * len(indices), [0.8] * len(indices))
    sampler = ot.RandomWalkMetropolisHastings(LAW, [0.5, 1.0], step, list(indices))
    sampler.setBurnIn(5)
    return sampler


def with_likelihood(sampler):
    """It still has the prior to give, but draws from the posterior."""
    sampler.setLikelihood(ot.Normal(), [[1.5]] * 4, formula(X, "a", "0.3"))
    return sampler


class InPython(ot.PythonRandomVector):
    def __init__(self, f):
        super().__init__(2)
        self._f = f

    def getRealization(self):
        return self._f(LAW.getRealization()) * 2.0

    def __deepcopy__(self, memo):
        return self


def of_inputs(make):
    return lambda f: composite(f, ot.RandomVector(make()))


def process_event(f):
    noise = ot.WhiteNoise(LAW, MESH)
    return ot.ProcessEvent(
        ot.CompositeProcess(ot.ValueFunction(f, MESH), noise), ot.Interval([2.5, 1.0], [3.0, 2.0])
    )


FOLLOWED_VECTORS = {
    "CompositeRandomVector UsualRandomVector": lambda f: composite(OTHER, composite(f)),
    "RandomVector": lambda f: ot.RandomVector(composite(f)).getMarginal(1),
    "FunctionalChaosRandomVector": chaos_vector,
    "ThresholdEvent": above,
    "ThresholdEvent, at least": lambda f: above(f, 2.0, ot.GreaterOrEqual),
    "ThresholdEvent, below": lambda f: above(f, 2.0, ot.Less),
    "ThresholdEvent, at most": lambda f: above(f, 3.0, ot.LessOrEqual),
    "ThresholdEvent, between": lambda f: ot.ThresholdEvent(composite(scalar(f)), ot.Interval(2, 3)),
    "StandardEvent": lambda f: ot.StandardEvent(above(f)),
}
OTHER_VECTORS = {
    "ThresholdEvent, equal": lambda f: ot.ThresholdEvent(
        composite(ot.ComposedFunction(formula(X, "floor(a)"), f)), ot.Equal(), 2.0
    ),
    "ThresholdEvent, infinite": lambda f: above(f, np.inf),
    # These four need the default method, on which test_rare_events.py has them.
    "DomainEvent": lambda f: ot.DomainEvent(composite(f), ot.Interval([1.0, 0.0], [3.0, 2.0])),
    "DomainEvent, level set": lambda f: ot.DomainEvent(
        ot.RandomVector(LAW), ot.LevelSet(scalar(f), ot.Less(), 2.5)
    ),
    "UnionEvent": system(ot.UnionEvent),
    "IntersectionEvent": system(ot.IntersectionEvent),
    "ProcessEvent": process_event,
    "PythonRandomVector": lambda f: ot.RandomVector(InPython(f)),
    "ConstantRandomVector": of_inputs(lambda: ot.ConstantRandomVector([0.5, 2.0])),
    "CompoundRandomVector": of_inputs(
        lambda: ot.CompoundRandomVector(
            ot.JointDistribution([ot.Exponential(), ot.Normal()]),
            composite(formula(X, "2", "a", "3 * b", "0.5")),
        )
    ),
    "KrigingRandomVector": process_vector(ot.KrigingRandomVector),
    "GaussianProcessRandomVector": process_vector(ot.GaussianProcessRandomVector),
    "RandomWalkMetropolisHastings": of_inputs(lambda: with_likelihood(metropolis())),
    "Gibbs": of_inputs(lambda: ot.Gibbs([metropolis([0]), metropolis([1])])),
    "IndependentMetropolisHastings": of_inputs(
        lambda: with_likelihood(ot.IndependentMetropolisHastings(LAW, [0.5, 1.0], LAW))
    ),
    "RandomVectorMetropolisHastings": of_inputs(
        lambda: ot.RandomVectorMetropolisHastings(ot.RandomVector(LAW), [0.5, 1.0])
    ),
    "UserDefinedMetropolisHastings": of_inputs(
        lambda: ot.UserDefinedMetropolisHastings(
            LAW,
            [0.5, 1.0],
            ot.JointDistribution([ot.Normal()] * 2),
            formula(X, "a", "0.5", "b", "0.5"),
        )
    ),
}
VECTORS = FOLLOWED_VECTORS | OTHER_VECTORS


def subclasses(*bases):
    return {
        name
        for module in (ot, experimental)
        for name, kind in vars(module).items()
        if inspect.isclass(kind) and issubclass(kind, bases)
    }


def named_in(cases):
    return {name for key in cases for name in key.split(",")[0].split()}


def test_every_class_of_the_host_is_listed():
    functions = subclasses(ot.Function, ot.FunctionImplementation, ot.EvaluationImplementation)
    plain = {name + end for name in PLAIN.split() for end in ("", "Function", "Evaluation")}
    wrappers = {name for name in functions - plain if not name.startswith("ActiveLearning")}
    bases = [f"{kind}FunctionImplementation" for kind in ("PointToField", "Field", "FieldToPoint")]
    fields = subclasses(*(getattr(ot, base) for base in bases)) - {*bases, *PLAIN_FIELDS.split()}
    assert wrappers | fields | {"ExceptionPenalizedEvaluation"} == named_in(WRAPPERS | FIELDS)
    vectors = subclasses(ot.RandomVector, ot.RandomVectorImplementation, ot.PythonRandomVector)
    abstract = {"RandomVectorImplementation", "MetropolisHastingsImplementation"}
    without_dimension = {"RatioOfUniforms"}  # so the host's algorithms refuse it
    assert vectors - abstract - without_dimension == named_in(VECTORS)


def is_study(algorithm):
    try:
        return algorithm.getMultiFidelityResult() is not None
    except mf.InputError:
        return False


def simulate(kind, vector, runs):
    algorithm = kind(vector)
    algorithm.setMaximumOuterSampling(2)
    algorithm.setBlockSize(runs // 2)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    result = algorithm.getResult()
    is_event = hasattr(result, "getProbabilityEstimate")
    value = result.getProbabilityEstimate() if is_event else result.getExpectationEstimate()
    return (
        algorithm,
        np.ravel(value),
        np.sqrt(np.maximum(np.ravel(result.getVarianceEstimate()), 0)),
    )


def variance(module, vector, runs):
    if module is mfot:
        return simulate(lambda v: mfot.VarianceSimulationAlgorithm(v, emulator=None), vector, runs)
    draws = [[vector.getRealization()], *(vector.getSample(runs // 2) for _ in range(2))]
    squares = (np.vstack(draws) - np.vstack(draws).mean(axis=0)) ** 2
    return None, squares.sum(axis=0) / runs, squares.std(axis=0) / np.sqrt(runs)


def indices(name):
    def run(module, f, runs):
        if name == "SobolSimulationAlgorithm":
            estimator = ot.JansenSensitivityAlgorithm()
            estimator.setBootstrapSize(10)
            algorithm = getattr(module, name)(LAW, f, estimator)
            algorithm.setMaximumOuterSampling(1)
            algorithm.setExperimentSize(runs // 2)
            algorithm.setBlockSize(runs)
            algorithm.run()
            value = algorithm.getResult().getTotalOrderIndicesEstimate()
        else:
            algorithm = getattr(module, name)(LAW, runs // 2, f)
            value = algorithm.getAggregatedTotalOrderIndices()
        if module is ot or not is_study(algorithm):
            return algorithm, np.array(value), np.full(2, 2 / np.sqrt(runs))  # a bound on its error
        error = algorithm.getMultiFidelityResult().aggregated_total_order.standard_error
        return algorithm, np.array(value), error

    return run


OF_VECTORS = {
    "Expectation": lambda module, v, runs: simulate(module.ExpectationSimulationAlgorithm, v, runs),
    "Probability": lambda module, v, runs: simulate(module.ProbabilitySimulationAlgorithm, v, runs),
    "Variance": variance,
}
ESTIMATORS = ("Saltelli", "Jansen", "Martinez", "MauntzKucherenko")
OF_FUNCTIONS = {
    "Expectation": lambda module, f, runs: OF_VECTORS["Expectation"](module, composite(f), runs),
    "Variance": lambda module, f, runs: variance(module, composite(f), runs),
    "Probability": lambda module, f, runs: OF_VECTORS["Probability"](module, above(f), runs),
    "SobolSimulation": indices("SobolSimulationAlgorithm"),
    **{name: indices(f"{name}SensitivityAlgorithm") for name in ESTIMATORS},
}


def compare(run, make, is_followed):
    """`make` builds what the algorithm takes from a function."""

    def outcome(module, function, runs):
        ot.RandomGenerator.SetSeed(1)
        subject = make(function)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = run(module, subject, runs)
        return *found, [str(one.message) for one in caught if one.category is mf.MfuqWarning]

    model = mfot.MultiFidelityFunction([FINE, COARSE], **QUICK)
    try:
        _, expected, uncertainty, _ = outcome(ot, FINE, 120)
    except RuntimeError as refusal:  # as of an event on inputs that have no distribution
        with pytest.raises(RuntimeError, match=re.escape(str(refusal))):
            outcome(mfot, model, 120)
        return None
    algorithm, value, error, said = outcome(mfot, model, 120)
    if is_followed:
        assert said == []
        assert algorithm.getMultiFidelityResult().evaluations[1] > 0
    else:
        assert len(said) == 1
        assert "fell back to the fine model" in said[0]
    # The variance has no class in the host, so it may run a study on the fine model alone.
    is_ours = is_followed or (
        algorithm.getClassName().startswith("Variance") and is_study(algorithm)
    )
    if is_ours:
        _, expected, uncertainty, _ = outcome(ot, FINE, 4000)
        reach = stats.t.isf(RISK / 4, 20) * np.hypot(error, uncertainty)
        assert np.all(np.abs(value - expected) <= reach)
        # A wide bar would make that easy, so it is held to three times the host's on as many runs.
        # The host gives an event that it never met no error, where ours allows for unseen rows.
        is_unmet = (expected == 0) & (uncertainty == 0)
        assert np.all(error <= 3 * uncertainty * np.sqrt(4000 / 120) + 1e-9 + is_unmet * 2 / 120)
    else:
        np.testing.assert_allclose(value, expected, rtol=1e-12, atol=1e-20)
    return algorithm


@pytest.mark.parametrize("drop_in", OF_FUNCTIONS)
@pytest.mark.parametrize("name", WRAPPERS | FIELDS)
def test_a_wrapper_alone(name, drop_in):
    compare(OF_FUNCTIONS[drop_in], (WRAPPERS | FIELDS)[name], name in FOLLOWED | FOLLOWED_FIELDS)


@pytest.mark.parametrize("drop_in", OF_FUNCTIONS)
@pytest.mark.parametrize("name", WRAPPERS | FIELDS)
def test_a_wrapper_between_two_others(name, drop_in):
    def make(f):
        return ot.Function((WRAPPERS | FIELDS)[name](parametric(f))).getMarginal([1, 0])

    compare(OF_FUNCTIONS[drop_in], make, name in FOLLOWED | FOLLOWED_FIELDS)


@pytest.mark.parametrize("outer", WRAPPERS)
def test_a_wrapper_around_and_inside_each_followed_one(outer):
    """The cheap model must be wrapped alike too, or it would not follow the fine one."""
    for inner in FOLLOWED:
        pairs = [(outer, inner)] if outer in FOLLOWED else [(outer, inner), (inner, outer)]
        for first, second in pairs:
            algorithm = compare(
                OF_FUNCTIONS["Expectation"],
                lambda f, a=WRAPPERS[first], b=WRAPPERS[second]: a(ot.Function(b(f))),
                outer in FOLLOWED,
            )
            if outer in FOLLOWED and algorithm is not None:
                assert algorithm.getMultiFidelityResult().correlations[:, 1].min() > 0.95


@pytest.mark.parametrize("drop_in", OF_VECTORS)
@pytest.mark.parametrize("name", VECTORS)
def test_a_vector_alone_and_under_an_event(name, drop_in):
    def make(f):
        vector = ot.RandomVector(VECTORS[name](f))
        if drop_in != "Probability" or vector.isEvent():
            return vector
        first = formula(X[: vector.getDimension()], "a")
        return ot.ThresholdEvent(composite(first, vector), ot.Greater(), 2.0)

    is_variance_of_event = drop_in == "Variance" and make(FINE).isEvent()
    compare(OF_VECTORS[drop_in], make, name in FOLLOWED_VECTORS and not is_variance_of_event)
