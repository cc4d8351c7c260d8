"""Covariances in the scale-free, invertible form that the solvers work on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, diagonal, divide, outer

# Format: the order of the rounding error in the eigenvalues of a correlation matrix, for each
# model. Added to the diagonal, it lets singular covariances take the ordinary path.
RIDGE = 4e-15


@dataclass(frozen=True, eq=False)
class Correlation:
    """Covariances ``(outputs, models, models)`` as deviations and correlations.

    A model that lacks an output, or gives a constant, has deviation 0 and is uncorrelated with
    the rest. Unknown entries are 0 in `matrix`, and must not be used.
    """

    deviation: Array
    matrix: Array
    lowest: Array  # each output's least eigenvalue, before the ridge

    @classmethod
    def of(cls, covariance: Array) -> Correlation:
        models = covariance.shape[-1]
        deviation = np.sqrt(np.maximum(np.nan_to_num(diagonal(covariance)), 0.0))
        matrix = divide(divide(covariance, deviation[:, None, :]), deviation[:, :, None])
        matrix[:, range(models), range(models)] = 1.0
        unknown = np.isnan(matrix)
        matrix[unknown] = 0.0
        lowest = np.linalg.eigvalsh(matrix)[:, 0]
        for output in np.flatnonzero(unknown.any(axis=(1, 2))):
            lowest[output] = min(
                np.linalg.eigvalsh(matrix[output][np.ix_(clique, clique)])[0]
                for clique in _cliques(~unknown[output], [], set(range(models)), set())
            )
        ridge = RIDGE * models + np.maximum(-lowest, 0.0)
        return cls(deviation, matrix + ridge[:, None, None] * np.eye(models), lowest)

    def rescale(self, covariance: Array) -> Array:
        """Another covariance of the same models, in the units of this one."""
        other = Correlation.of(covariance)
        ratio = divide(other.deviation, self.deviation, fill=1.0)
        ratio[ratio == 0] = 1.0
        present = outer(self.deviation > 0)
        return np.where(present, other.matrix * outer(ratio), np.eye(covariance.shape[-1]))


def _cliques(known: Array, held: list[int], free: set[int], seen: set[int]) -> Iterator[list[int]]:
    """The largest sets of models with all their entries known (Bron and Kerbosch)."""
    if not free | seen:
        yield held
        return
    near = {i: set(np.flatnonzero(known[i]).tolist()) - {i} for i in free | seen}
    pivot = max(near, key=lambda i: len(near[i] & free))
    for model in sorted(free - near[pivot]):
        yield from _cliques(known, [*held, model], free & near[model], seen & near[model])
        free, seen = free - {model}, seen | {model}
