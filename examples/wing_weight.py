"""Sobol' indices of OpenTURNS' wing weight: a design is kept, and only cheap runs are added."""

import openturns as ot
from openturns.usecases.wingweight_function import WingWeightModel

from mfuq_ot import openturns as mfot

case, size = WingWeightModel(), 60
ot.RandomGenerator.SetSeed(0)
design = ot.SobolIndicesExperiment(case.distribution, size).generate()
weights = case.model(design)

centre = case.distribution.getMean()
expansion = ot.QuadraticTaylor(centre, case.model)
expansion.run()

algorithm = mfot.SaltelliSensitivityAlgorithm(
    design,
    weights,
    size,
    lowFidelity=[expansion.getMetaModel()],
    costs=[1, 0.002],
    distribution=case.distribution,
)
print("OpenTURNS:", ot.SaltelliSensitivityAlgorithm(design, weights, size).getTotalOrderIndices())
print(algorithm.getMultiFidelityResult())
