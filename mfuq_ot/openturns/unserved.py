"""The host's other sampling algorithms under `install`: they say that they use no cheap model."""

from __future__ import annotations

from typing import Any

import openturns as ot

from ..errors import warn
from .carrier import holds_carrier

_NAMES = (
    "AdaptiveDirectionalStratification",
    "DirectionalSampling",
    "LineSampling",
    "NAIS",
    "PhysicalSpaceCrossEntropyImportanceSampling",
    "PostAnalyticalControlledImportanceSampling",
    "StandardSpaceCrossEntropyImportanceSampling",
)


class _Unserved:
    _has_said = False

    def run(self) -> None:
        """As the host's."""
        host: Any = super()
        if not self._has_said and holds_carrier(host.getEvent()):
            self._has_said = True
            warn(
                f"{type(self).__name__} runs the fine model alone. To use the cheap models, take "
                "ProbabilitySimulationAlgorithm, which guides its runs to a rare event."
            )
        host.run()


UNSERVED = {
    name: type(name, (_Unserved, host), {"__module__": __name__, "__doc__": host.__doc__})
    for name in _NAMES
    if (host := getattr(ot, name, None)) is not None
}
globals().update(UNSERVED)  # where pickle looks for them
