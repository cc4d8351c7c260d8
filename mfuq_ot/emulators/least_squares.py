"""Least squares with forward selection, for many problems that share their candidate columns."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, divide

# Policy: this many steps without a gain end a selection, since terms often pay only in pairs.
PATIENCE = 8
# Policy: a column is passed over once those chosen explain all but this share of its squared norm.
COLLINEAR = 1e-9


def forward_selection(
    target: Array, training: Array, forced: Array, columns: Array, penalties: Array, steps: int
) -> tuple[Array, Array, Array]:
    """Add, one at a time, the column that lowers the squared error most for its penalty.

    Each problem keeps the first columns of its path that minimise ``n log(leave-one-out error)``
    plus their penalties. All the problems advance together, with one matrix product a step.

    Parameters
    ----------
    target, training
        ``(n,)`` and ``(problems, n)``: the values to fit, and which rows each problem may see.
    forced
        ``(problems, k, n)`` columns that are always in the fit. One of zeros is ignored.
    columns, penalties
        ``(candidates, n)`` and ``(candidates,)``.
    steps
        The most columns to choose.

    Returns
    -------
    slopes, chosen, coefficients
        ``(problems, k)`` coefficients of the forced columns; and ``(problems, steps or fewer)``
        indices and coefficients of the chosen ones. A column that is not kept has coefficient 0.
    """
    count = forced.shape[1]
    fit = _GrowingFit(target, training, count + steps)
    for column in forced.swapaxes(0, 1):
        fit.add(column)
    chosen = np.zeros((len(training), steps), dtype=int)
    kept = np.zeros(len(training), dtype=int)
    if steps:
        _select(fit, columns, penalties, chosen, kept)
    coefficients = fit.coefficients(count + kept)
    return coefficients[:, :count], chosen[:, : kept.max()], coefficients[:, count:]


def _select(fit: _GrowingFit, columns: Array, penalties: Array, chosen: Array, kept: Array) -> None:
    """Fill `chosen` with each problem's path, and `kept` with the length of its best part."""
    norms = fit.training @ (columns * columns).T
    smallest = COLLINEAR * norms + 1e-300
    for direction in fit.directions[:, : fit.size].swapaxes(0, 1):
        norms -= (direction @ columns.T) ** 2
    products = fit.residuals @ columns.T
    best, paid, waited = fit.score(), np.zeros(len(kept)), 0
    for step in range(chosen.shape[1]):
        # A column must explain `penalties` times the residual variance to break even.
        squares = np.einsum("bn,bn->b", fit.residuals, fit.residuals)
        variance = squares / np.maximum(fit.rows - fit.size, 1)
        norms[norms <= smallest] = np.inf
        merit = products * products / norms - variance[:, None] * penalties
        merit[np.isinf(norms)] = -np.inf
        chosen[:, step] = merit.argmax(axis=1)
        direction, projection = fit.add(columns[chosen[:, step]])
        overlap = direction @ columns.T
        norms -= overlap * overlap
        products -= projection[:, None] * overlap
        paid += penalties[chosen[:, step]]
        score = fit.score() + paid
        improved = score < best
        best[improved], kept[improved] = score[improved], step + 1
        waited = 0 if improved.any() else waited + 1
        if waited >= PATIENCE + step // 4 or fit.exact():
            return


class _GrowingFit:
    """QR factorisations that gain one column at a time, by Gram-Schmidt applied twice."""

    def __init__(self, target: Array, training: Array, capacity: int) -> None:
        problems, rows = training.shape
        self.training = training.astype(float)
        self.rows = self.training.sum(axis=1)
        self.residuals = target * self.training
        self.rounding = 1e-26 * (self.residuals**2).sum(axis=1) + 1e-300
        self.leverage = np.zeros((problems, rows))
        self.directions = np.zeros((problems, capacity, rows))
        self.triangle = np.tile(np.eye(capacity), (problems, 1, 1))
        self.projections = np.zeros((problems, capacity))
        self.size = 0

    def add(self, column: Array) -> tuple[Array, Array]:
        """Add one column to each problem; give its new direction, and the target's part in it."""
        size, earlier = self.size, self.directions[:, : self.size]
        column = column * self.training
        whole = np.einsum("bn,bn->b", column, column)
        for _ in range(2):
            overlap = (earlier @ column[:, :, None])[:, :, 0]
            column -= (overlap[:, None, :] @ earlier)[:, 0]
            self.triangle[:, :size, size] += overlap
        left = np.einsum("bn,bn->b", column, column)
        norm = np.sqrt(np.where(left > 1e-20 * whole, left, 0.0))
        direction = column * divide(1.0, norm)[:, None]
        projection = np.einsum("bn,bn->b", direction, self.residuals)
        self.triangle[:, size, size] = np.where(norm > 0, norm, 1.0)
        self.directions[:, size], self.projections[:, size] = direction, projection
        self.residuals -= projection[:, None] * direction
        self.leverage += direction * direction
        self.size += 1
        return direction, projection

    def score(self) -> Array:
        left_out = self.residuals / np.maximum(1 - self.leverage, 1e-6)
        return self.rows * np.log(np.einsum("bn,bn->b", left_out, left_out) + self.rounding)

    def exact(self) -> bool:
        return bool(np.all(np.einsum("bn,bn->b", self.residuals, self.residuals) < self.rounding))

    def coefficients(self, counts: Array) -> Array:
        """The coefficients of the fits that use each problem's first `counts` columns."""
        size = counts.max()
        projections = np.where(np.arange(size) < counts[:, None], self.projections[:, :size], 0.0)
        return np.linalg.solve(self.triangle[:, :size, :size], projections[:, :, None])[:, :, 0]
