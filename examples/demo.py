"""The mean temperature of a plate with a random conductivity, by Monte Carlo and by multifidelity.

An ordinary OpenTURNS script. scikit-fem solves the problem on three meshes, and costs are measured.
"""

import sys
import time

import openturns as ot

from mfuq_ot import openturns as mfot
from mfuq_ot import problems

RUNS = int(sys.argv[1]) if sys.argv[1:] else 150

solvers = [model.function for model in problems.diffusion((96, 16, 8)).models]
fine, medium, coarse = (ot.PythonFunction(6, 1, lambda x, f=f: [f(x)]) for f in solvers)
inputs = ot.RandomVector(ot.Normal(6))
ot.RandomGenerator.SetSeed(0)


def mean_of(algorithm, label):
    algorithm.setMaximumOuterSampling(RUNS)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    start = time.perf_counter()
    algorithm.run()
    result = algorithm.getResult()
    mean, error = result.getExpectationEstimate()[0], result.getStandardDeviation()[0]
    print(f"{label:24}{mean:.6f} +- {error:.6f} in {time.perf_counter() - start:.1f} s")
    return error


print(f"Each method may spend what {RUNS} runs on the fine mesh cost.\n")
plain = ot.ExpectationSimulationAlgorithm(ot.CompositeRandomVector(fine, inputs))
plain_error = mean_of(plain, "OpenTURNS Monte Carlo")

model = mfot.MultiFidelityFunction([fine, medium, coarse])
ours = mfot.ExpectationSimulationAlgorithm(ot.CompositeRandomVector(model, inputs))
our_error = mean_of(ours, "mfuq_ot multifidelity")

print(f"\nThe variance is {(plain_error / our_error) ** 2:.0f} times lower.\n")
print(ours.getMultiFidelityResult())
