"""The best linear unbiased estimator on given groups, in square-root form.

With ``W_k' W_k`` the inverse of group k's correlation, stack the rows ``sqrt(n_k) W_k``. The
Gram matrix of that stack is the information matrix Psi of Croci et al. (5a). One QR
factorisation of the stack gives the variance, its derivatives in the counts and the weights,
at the square root of Psi's condition number.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._arrays import Array, divide, outer


class Rows:
    """The whitened rows of some groups, for a stack of outputs.

    Parameters
    ----------
    member : (groups, models) array of bool
    correlations : (outputs, groups or 1, models, models) array
    present, known : (outputs, models) arrays of bool
        The models that give an output, and those whose mean is known.
    """

    def __init__(self, member: Array, correlations: Array, present: Array, known: Array) -> None:
        models = member.shape[1]
        padded = np.where(outer(member), correlations, np.eye(models))
        whiteners = np.linalg.inv(np.linalg.cholesky(padded))
        self.member = member
        self.group, model = np.nonzero(member)
        self.starts = np.searchsorted(self.group, np.arange(len(member)))
        self.whitened = whiteners[:, self.group, model] * member[self.group]
        self.unknown = present & ~known
        self.unknown[:, 0] = True
        # Model 0 goes last, so that its variance is the last pivot.
        self.design = (self.whitened * self.unknown[:, None, :])[:, :, ::-1]

    def _stack(self, counts: Array) -> Array:
        outputs, size, models = self.design.shape
        stack = np.zeros((outputs, size + models, models))
        np.multiply(self.design, np.sqrt(counts)[..., self.group, None], out=stack[:, :size])
        # A mean that no row measures gets a row of its own, which touches nothing else.
        idle = ~(self.unknown & ((counts > 0) @ self.member))
        stack[:, size + np.arange(models), np.arange(models)] = idle[:, ::-1]
        return stack

    def variance(self, counts: Array) -> Array:
        """Each output's variance over that of one fine run. Model 0 must be sampled."""
        return np.asarray(np.linalg.qr(self._stack(counts), mode="r"))[:, -1, -1] ** -2.0

    def factor(self, counts: Array) -> Factors:
        return Factors(self, *np.linalg.qr(self._stack(counts)))


class Factors:
    """The QR factors at some counts, and what follows from them."""

    def __init__(self, rows: Rows, q: Array, r: Array) -> None:
        self._rows, self._q, self._r = rows, q[:, : len(rows.group)], r
        self.variance = r[:, -1, -1] ** -2.0

    @cached_property
    def bends(self) -> Array:
        """``h`` with ``n_k n_l d2v/dn_k dn_l = 2 v h_k . h_l``: (outputs, groups, models)."""
        return np.add.reduceat(self._q * self._q[:, :, -1:], self._rows.starts, axis=1)

    @property
    def shares(self) -> Array:
        """Each group's part of the variance, which is also ``-dlog v/dlog n_k``."""
        return self.bends[:, :, -1]

    def dual(self) -> Array:
        """``y / sqrt(v)`` for ``y = Psi^-1 e_0``: (outputs, models)."""
        last = np.zeros((*self._r.shape[:2], 1))
        last[:, -1] = 1.0
        return np.linalg.solve(self._r, last)[:, ::-1, 0]

    def weights(self, counts: Array) -> Array:
        """The weights on standardised outputs: (outputs, groups, models)."""
        rows = self._rows
        residual = self._q[:, :, -1:] / self._r[:, -1:, -1:]
        sums = np.add.reduceat(rows.whitened * residual, rows.starts, axis=1)
        return sums * np.sqrt(counts)[..., None]


def best_weights(rows: Rows, counts: Array, deviation: Array) -> Array:
    """The weights on the outputs themselves; `counts` is (groups,) or (outputs, groups)."""
    weights = rows.factor(counts).weights(counts)
    weights *= divide(deviation[:, :1], deviation)[:, None, :]
    sampled = np.broadcast_to(counts[..., None] * rows.member, weights.shape)
    constant = deviation[:, 0] == 0
    fine_rows = sampled[..., 0]
    weights[constant, :, 0] = divide(fine_rows, fine_rows.sum(axis=1)[:, None])[constant]
    # The estimate is unbiased only if the sums are exact, so the largest group of each model
    # takes up the rounding error.
    excess = weights.sum(axis=1)
    excess[:, 0] -= 1.0
    output, model = np.nonzero(rows.unknown)
    weights[output, sampled.argmax(axis=1)[output, model], model] -= excess[output, model]
    return weights
