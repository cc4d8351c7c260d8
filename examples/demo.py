"""The mean temperature of a plate with a random conductivity, by OpenTURNS and by mfuq_ot.

An ordinary OpenTURNS script. scikit-fem solves the problem on three meshes, and costs are measured.
"""

import sys
import time

import numpy as np
import openturns as ot

from mfuq_ot import openturns as mfot
from mfuq_ot import problems

RUNS = int(sys.argv[1]) if sys.argv[1:] else 160
SCRAMBLINGS = 5

solvers = [model.function for model in problems.diffusion((96, 16, 8)).models]
fine, medium, coarse = (ot.PythonFunction(6, 1, lambda x, f=f: [f(x)]) for f in solvers)
distribution = ot.Normal(6)
ot.RandomGenerator.SetSeed(0)


def simulate(algorithm):
    algorithm.setMaximumOuterSampling(RUNS)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.run()
    result = algorithm.getResult()
    return result.getExpectationEstimate()[0], result.getStandardDeviation()[0]


def sobol_points():
    """One set of Sobol' points has no error bar, so the runs are split among a few random ones."""
    sequence, size = ot.SobolSequence(), RUNS // SCRAMBLINGS
    experiment = ot.LowDiscrepancyExperiment(sequence, distribution, size)
    experiment.setRandomize(True)
    means = [fine(experiment.generate()).computeMean()[0] for _ in range(SCRAMBLINGS)]
    return np.mean(means), np.std(means, ddof=1) / np.sqrt(SCRAMBLINGS)


def show(label, estimate, *arguments):
    start = time.perf_counter()
    mean, error = estimate(*arguments)
    print(f"{label:26}{mean:.6f} +- {error:.6f} in {time.perf_counter() - start:.1f} s")
    return error


print(f"Each method may spend what {RUNS} runs on the fine mesh cost.\n")
inputs = ot.RandomVector(distribution)
plain = ot.ExpectationSimulationAlgorithm(ot.CompositeRandomVector(fine, inputs))
plain_error = show("OpenTURNS Monte Carlo", simulate, plain)
sobol_error = show("OpenTURNS Sobol' points", sobol_points)

model = mfot.MultiFidelityFunction([fine, medium, coarse])
ours = mfot.ExpectationSimulationAlgorithm(ot.CompositeRandomVector(model, inputs))
our_error = show("mfuq_ot", simulate, ours)

print(
    f"\nBy these error bars, the variance is {(plain_error / our_error) ** 2:.0f} times lower than "
    f"Monte Carlo's, and {(sobol_error / our_error) ** 2:.0f} times lower than on Sobol' points.\n"
)
print(ours.getMultiFidelityResult())
