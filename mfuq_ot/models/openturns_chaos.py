"""The moments of an OpenTURNS polynomial chaos, from its coefficients."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, Group
from .interfaces import Expansion
from .openturns_rosenblatt import quantiles_of
from .quadrature import quantile_rules


class Chaos(Expansion):
    """A chaos whose basis is a product of orthonormal polynomials, one family for each input."""

    def __init__(self, result: Any) -> None:
        self._result = result
        degrees_of = result.getOrthogonalBasis().getEnumerateFunction()
        self._degrees = np.array([list(degrees_of(term)) for term in result.getIndices()])
        self._active = self._degrees > 0
        self._coefficients = np.array(result.getCoefficients())

    def mean(self) -> Array:
        return self._coefficients[~self._active.any(axis=1)].sum(axis=0)

    def closed_variance(self, inputs: Group) -> Array:
        outside = np.delete(self._active, list(inputs), axis=1).any(axis=1)
        return (self._coefficients[self._active.any(axis=1) & ~outside] ** 2).sum(axis=0)

    def integrated(self) -> tuple[Array, Array] | None:
        """The moments by quadrature, since a family built numerically may not be orthonormal."""
        try:
            points, weights = self._nodes()
        except (RuntimeError, TypeError, ValueError):  # the map to the basis fails in a far tail
            return None
        basis, dimension = self._result.getOrthogonalBasis(), self._degrees.shape[1]
        means, squares = np.ones((2, 3, len(self._degrees)))
        for j, (degrees, rules) in enumerate(zip(self._degrees.T, weights)):
            for degree in set(degrees.tolist()) - {0}:
                polynomial = basis.build([degree * (i == j) for i in range(dimension)])
                values = np.array(polynomial(points))[: rules.shape[1]]
                values[~np.isfinite(values)] = 0.0  # where a level has rounded to 1
                means[:, degrees == degree] *= rules @ values
                squares[:, degrees == degree] *= rules @ values**2
        squares *= self._active.any(axis=1)
        return means @ self._coefficients, squares @ self._coefficients**2

    def _nodes(self) -> tuple[Any, list[Array]]:
        """Each input's nodes in the first rows of its column, mapped to the basis' variables."""
        law = self._result.getDistribution()
        rules = [
            quantile_rules(functools.partial(quantiles_of, law.getMarginal(j)))
            for j in range(law.getDimension())
        ]
        rows = max(len(values) for values, _ in rules)
        points = np.column_stack([np.resize(values, rows) for values, _ in rules])
        mapped = self._result.getTransformation()(ot.Sample(points))
        return mapped, [weights for _, weights in rules]
