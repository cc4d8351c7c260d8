"""The random vectors and events whose whole meaning the drop-ins know."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from ..core.event import OPERATORS
from ..models.from_openturns import class_of, to_sample

_THRESHOLD_EVENT = "ThresholdEventImplementation"
# Other classes also answer getFunction or getDistribution, but draw something else.
_COMPOSITES = ("CompositeRandomVector", "FunctionalChaosRandomVector", _THRESHOLD_EVENT)


def composite_parts(vector: Any) -> tuple[Any, Any] | None:
    """The function and the input distribution of a composite vector or a threshold event."""
    if class_of(vector) not in _COMPOSITES:
        return None
    antecedent = vector.getAntecedent()
    if class_of(antecedent) != "UsualRandomVector":
        return None
    return vector.getFunction(), antecedent.getDistribution()


def threshold_of(vector: Any) -> dict[str, Any] | None:
    """The keywords of a probability, if this is an output above or below a finite threshold."""
    if class_of(vector) != _THRESHOLD_EVENT:
        return None
    operator, threshold = str(vector.getOperator()), vector.getThreshold()
    is_known = operator in OPERATORS and np.isfinite(threshold)
    return {"threshold": threshold, "operator": operator} if is_known else None


def obstacle_in(vector: Any) -> str:
    """Why a vector is none of those."""
    kind = class_of(vector)
    if kind in _COMPOSITES and composite_parts(vector) is None:
        return f"its inputs are a {class_of(vector.getAntecedent())}"
    if kind == _THRESHOLD_EVENT:
        return f"it is the event 'output {vector.getOperator()} {vector.getThreshold():g}'"
    return f"it is of the class {kind}"


class SquaredDeviations(ot.PythonRandomVector):
    """Draws whose average is the sample variance of as many draws of a vector, and one more.

    Each is the rise in the sum of squares about the running mean, as in Welford's algorithm.
    """

    def __init__(self, vector: Any) -> None:
        super().__init__(vector.getDimension())
        self._vector, self._count = vector, 1
        self._mean = np.array(vector.getRealization())

    def getSample(self, size: int) -> Any:
        deviations = np.array(self._vector.getSample(size)) - self._mean
        counts = self._count + np.arange(1, size + 1)[:, None]
        means = np.cumsum(deviations, axis=0) / counts
        self._mean, self._count = self._mean + means[-1], self._count + size
        return to_sample((deviations - means) ** 2 * counts / (counts - 1))

    def getRealization(self) -> Any:
        return self.getSample(1)[0]

    def __deepcopy__(self, memo: Any) -> SquaredDeviations:
        return self
