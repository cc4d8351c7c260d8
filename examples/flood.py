"""The chance of a high river in OpenTURNS' flood model, with only the model line changed."""

import openturns as ot
from openturns.usecases.flood_model import FloodModel

from mfuq_ot import openturns as mfot

case = FloodModel()
height = case.model.getMarginal(0)
# A rule of thumb that takes the slope and the width as fixed. The costs are for illustration.
rule = ot.SymbolicFunction(height.getInputDescription(), ["(Q / Ks / 9.5)^0.6"])
model = mfot.MultiFidelityFunction([height, rule], costs=[1, 0.001])

with mfot.installed():
    ot.RandomGenerator.SetSeed(0)
    vector = ot.CompositeRandomVector(model, ot.RandomVector(case.distribution))
    algorithm = ot.ProbabilitySimulationAlgorithm(ot.ThresholdEvent(vector, ot.Greater(), 5.0))
    algorithm.setMaximumOuterSampling(5000)
    algorithm.setMaximumCoefficientOfVariation(0.05)
    algorithm.run()

print(algorithm.getMultiFidelityResult())
