"""Drop-ins for OpenTURNS' simulation and sensitivity classes.

Each takes its host's arguments. It runs multifidelity when its function is a
`MultiFidelityFunction`, or when ``lowFidelity=`` and ``costs=`` are added, and is otherwise the
host's own class. Further keywords are those of `mfuq_ot.estimate_mean`.
"""

from .expectation import ExpectationSimulationAlgorithm, VarianceSimulationAlgorithm
from .function import MultiFidelityFunction, MultiFidelityPointToFieldFunction
from .installation import install, installed, uninstall
from .probability import (
    PostAnalyticalImportanceSampling,
    ProbabilitySimulationAlgorithm,
    SubsetSampling,
)
from .sample import getSample
from .sensitivity import (
    JansenSensitivityAlgorithm,
    MartinezSensitivityAlgorithm,
    MauntzKucherenkoSensitivityAlgorithm,
    SaltelliSensitivityAlgorithm,
)
from .sobol_simulation import SobolSimulationAlgorithm

__all__ = [
    "ExpectationSimulationAlgorithm",
    "JansenSensitivityAlgorithm",
    "MartinezSensitivityAlgorithm",
    "MauntzKucherenkoSensitivityAlgorithm",
    "MultiFidelityFunction",
    "MultiFidelityPointToFieldFunction",
    "PostAnalyticalImportanceSampling",
    "ProbabilitySimulationAlgorithm",
    "SaltelliSensitivityAlgorithm",
    "SobolSimulationAlgorithm",
    "SubsetSampling",
    "VarianceSimulationAlgorithm",
    "getSample",
    "install",
    "installed",
    "uninstall",
]
