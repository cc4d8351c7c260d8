"""Models and short runs that the tests of the OpenTURNS drop-ins share."""

import openturns as ot

from mfuq_ot import openturns as mfot

X = ["a", "b"]
LAW = ot.JointDistribution([ot.Uniform(0, 1)] * 2)
COSTS = [1, 0.02]
MEAN = 1.968281828459045  # of `fine`: e - 1 + 1 / 4


def fine():
    return ot.SymbolicFunction(X, ["exp(a) + a * b"])


def coarse():
    return ot.SymbolicFunction(X, ["1 + a + a^2 / 2 + a * b"])


def both(first=None, second=None, **options):
    """By a paper's method, which is the quickest, unless the options say otherwise."""
    options = options or {"method": "mlblue"}
    return mfot.MultiFidelityFunction([first or fine(), second or coarse()], COSTS, **options)


def of_three_inputs():
    return both(*(ot.SymbolicFunction([*X, "c"], [f"a * b + {k} * c"]) for k in (1, 0.9)))


def vector(function, law=LAW):
    return ot.CompositeRandomVector(function, ot.RandomVector(law))


def event(function, threshold=2.0):
    return ot.ThresholdEvent(vector(function), ot.Greater(), threshold)


def run(algorithm, **settings):
    """To the end of 100 outer steps, unless the settings say otherwise."""
    usual = {"MaximumOuterSampling": 100, "MaximumCoefficientOfVariation": 0.0}
    for name, value in (usual | settings).items():
        getattr(algorithm, f"set{name}")(value)
    algorithm.run()
    return algorithm


def mean_of(function, law=LAW, **settings):
    return run(mfot.ExpectationSimulationAlgorithm(vector(function, law)), **settings)


def sobol_of(function, law=LAW, **keywords):
    estimator = ot.SaltelliSensitivityAlgorithm()
    algorithm = mfot.SobolSimulationAlgorithm(law, function, estimator, **keywords)
    return run(algorithm, MaximumOuterSampling=1, ExperimentSize=60)
