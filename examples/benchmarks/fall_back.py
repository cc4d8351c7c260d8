"""The time of the host's own algorithms on a multifidelity function, over that on its fine model.

Usage: fall_back.py [REPEATS]   Each ratio is the median over pairs of runs, one after the other.
"""

import sys
import time
import warnings

import numpy as np
import openturns as ot

from mfuq_ot import openturns as mfot

X = ["a", "b"]
LAW = ot.Normal(2)


def in_python(x):
    return [np.exp(x[0]) + x[0] * x[1]]


FINE = {
    "symbolic": lambda: ot.SymbolicFunction(X, ["exp(a) + a * b"]),
    "parametric": lambda: ot.ParametricFunction(
        ot.SymbolicFunction([*X, "k"], ["k * exp(a) + a * b"]), [2], [1.0]
    ),
    "Python": lambda: ot.PythonFunction(2, 1, in_python),
    "bare callable": lambda: in_python,
}


def event(function):
    vector = ot.CompositeRandomVector(function, ot.RandomVector(LAW))
    return ot.ThresholdEvent(vector, ot.Greater(), 30.0)


def sized(algorithm, block):
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(5000 if block == 1 else 20)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    return algorithm


def form(function):
    solver = ot.Cobyla()
    solver.setStartingPoint([2.0, 0.0])
    return ot.FORM(solver, event(function))


def by_importance(module):
    def make(function):
        experiment = ot.ImportanceSamplingExperiment(ot.Normal([3.0, 0.5], [1.0, 1.0]))
        return sized(module.ProbabilitySimulationAlgorithm(event(function), experiment), 1)

    return make


def monte_carlo(block):
    return lambda function: sized(ot.ProbabilitySimulationAlgorithm(event(function)), block)


CASES = {  # what runs on the fine model, and what on the multifidelity function
    "subset sampling": [lambda f: sized(ot.SubsetSampling(event(f)), 1)] * 2,
    "subset sampling, blocks of 1,000": [lambda f: sized(ot.SubsetSampling(event(f)), 1000)] * 2,
    "Monte Carlo": [monte_carlo(1)] * 2,
    "Monte Carlo, blocks of 1,000": [monte_carlo(1000)] * 2,
    "FORM": [form] * 2,
    "drop-in with importance sampling": [by_importance(ot), by_importance(mfot)],
}


def seconds(make, function):
    ot.RandomGenerator.SetSeed(0)
    start = time.process_time()
    make(function).run()
    return time.process_time() - start


def ratio(makers, make_fine, repeats):
    cheap = ot.SymbolicFunction(X, ["1 + a + a * b"])
    hosts = FINE["Python"]() if make_fine() is in_python else make_fine()
    functions = hosts, mfot.MultiFidelityFunction([make_fine(), cheap], costs=[1, 0.01])
    pairs = np.array([list(map(seconds, makers, functions)) for _ in range(repeats)])
    return np.median(pairs[:, 1] / pairs[:, 0])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 15
    print("| Algorithm |", " | ".join(FINE), "|\n|" + "---|" * (1 + len(FINE)))
    for name, makers in CASES.items():
        ratios = [f"{ratio(makers, make_fine, repeats):.2f}" for make_fine in FINE.values()]
        print(f"| {name} |", " | ".join(ratios), "|")
