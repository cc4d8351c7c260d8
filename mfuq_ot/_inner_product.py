"""The inner product in which a field's error is measured."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _checks
from ._arrays import Array
from .errors import InputError


class InnerProduct:
    """Weights of the nodes, or a mass matrix. `lumped` holds weights in either case."""

    def __init__(self, source: Any) -> None:
        self.matrix: Any = None
        if not hasattr(source, "tocsr"):
            source = _checks.floats("inner_product", source)
        if source.ndim == 1:
            self.lumped: Array = np.asarray(source)
        elif source.ndim == 2 and source.shape[0] == source.shape[1]:
            self._set_matrix(source)
        else:
            raise InputError(
                f"inner_product has shape {source.shape}. Pass a flat array with one weight for "
                "each node, or a square mass matrix."
            )
        if not (np.all(np.isfinite(self.lumped) & (self.lumped >= 0)) and self.lumped.any()):
            raise InputError(
                f"inner_product has the weights {np.array2string(self.lumped, threshold=8)}. "
                "They must be finite, not negative and not all zero. Check the mesh."
            )
        self.size = len(self.lumped)

    def _set_matrix(self, source: Any) -> None:
        from scipy import sparse

        matrix = sparse.csr_array(source, dtype=float)
        diagonal, entries = matrix.diagonal(), matrix.tocoo()
        bound = np.sqrt(np.abs(diagonal[entries.row] * diagonal[entries.col])) * (1 + 1e-8)
        symmetric = abs(matrix - matrix.T).max() <= 1e-8 * abs(matrix).max()
        if not (symmetric and np.all(diagonal >= 0) and np.all(np.abs(entries.data) <= bound)):
            raise InputError(
                "inner_product is not a symmetric positive matrix of finite numbers. Pass the "
                "mass matrix before any boundary condition is applied."
            )
        # Row sums of higher-order elements can be negative; the scaled diagonal never is.
        sums = matrix.sum(axis=1)
        total = sums.sum() / diagonal.sum() if sums.sum() > 1e-8 * diagonal.sum() else 1.0
        self.matrix = matrix
        self.lumped = sums if np.all(sums > 0.01 * diagonal) else diagonal * total

    def apply(self, fields: Array) -> Array:
        """The matrix times each field on the last axis."""
        if self.matrix is None:
            return fields * self.lumped
        return (self.matrix @ fields.reshape(-1, self.size).T).T.reshape(fields.shape)

    def dot(self, first: Array, second: Array) -> Array:
        return np.einsum("...t,...t->...", first, self.apply(second))
