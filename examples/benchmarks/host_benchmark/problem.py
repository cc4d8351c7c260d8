"""What the benchmark knows about a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy import special

import mfuq_ot as mf


class Reference(NamedTuple):
    """The fine model's mean and variance, the error of that mean, and how they were found."""

    mean: float
    variance: float
    error: float = 0.0
    source: str = "closed form"


@dataclass(frozen=True, eq=False)
class Problem:
    """Vectorised models (the fine one first), their costs in fine runs, and their inputs.

    `integrate` takes the problem and computes its `Reference`.
    """

    functions: list[Callable]
    costs: list[float]
    distribution: ot.Distribution
    integrate: Callable[["Problem"], Reference]

    @property
    def dimension(self):
        return self.distribution.getDimension()

    @property
    def marginals(self):
        return [self.distribution.getMarginal(j) for j in range(self.dimension)]

    @property
    def ensemble(self):
        models = [mf.Model(function, vectorized=True) for function in self.functions]
        return mf.Ensemble(models, self.distribution, costs=self.costs)

    def inputs(self, points):
        """Map points of the unit cube to the inputs' distribution."""
        if self.distribution.hasIndependentCopula():
            return quantiles(self.marginals, points)
        transform = self.distribution.getInverseIsoProbabilisticTransformation()
        return np.array(transform(special.ndtri(np.ascontiguousarray(points))))

    def fine_outputs(self, points):
        """Run the fine model at points of the unit cube."""
        return self.functions[0](self.inputs(points))


def quantiles(marginals, points):
    """Map each column of `points` through the quantile function of its marginal."""
    columns = np.ascontiguousarray(points.T)
    return np.hstack([np.array(law.computeQuantile(u)) for law, u in zip(marginals, columns)])


def uniform_box(low, high):
    return ot.JointDistribution([ot.Uniform(float(a), float(b)) for a, b in zip(low, high)])
