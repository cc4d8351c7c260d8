"""Putting the drop-ins in the ``openturns`` namespace, and taking them out again."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import openturns as ot

from . import expectation, probability, sensitivity, sobol_simulation
from .unserved import UNSERVED

_OURS = UNSERVED | {
    kind.__name__: kind
    for kind in (
        expectation.ExpectationSimulationAlgorithm,
        expectation.VarianceSimulationAlgorithm,
        probability.ProbabilitySimulationAlgorithm,
        probability.PostAnalyticalImportanceSampling,
        probability.SubsetSampling,
        sobol_simulation.SobolSimulationAlgorithm,
        sensitivity.SobolIndicesExperiment,
        sensitivity.SaltelliSensitivityAlgorithm,
        sensitivity.JansenSensitivityAlgorithm,
        sensitivity.MartinezSensitivityAlgorithm,
        sensitivity.MauntzKucherenkoSensitivityAlgorithm,
    )
}
_HOSTS = {name: getattr(ot, name, None) for name in _OURS}


def install() -> None:
    """Make ``ot.ExpectationSimulationAlgorithm`` and the others the drop-ins.

    Names that a script has already imported with ``from openturns import ...`` stay the host's.
    So does a vector's ``getSample``, whose rows a script may need to be real runs.
    """
    vars(ot).update(_OURS)


def uninstall() -> None:
    """Put the host's own classes back."""
    _restore(_HOSTS)


@contextlib.contextmanager
def installed() -> Iterator[None]:
    """`install` for the length of a ``with`` block."""
    before = {name: getattr(ot, name, None) for name in _OURS}
    install()
    try:
        yield
    finally:
        _restore(before)


def _restore(classes: dict[str, type | None]) -> None:
    for name, kind in classes.items():
        if kind is None:
            vars(ot).pop(name, None)
        else:
            setattr(ot, name, kind)
