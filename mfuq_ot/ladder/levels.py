"""The parts of the telescoping sum: the levels between rungs, and the emulator on free rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ..core.figure import Figure
from ..emulators.reduced_basis import ReducedBasis
from .averages import of_replicates
from .rows import FOLDS, Rows
from .terms import Term

# Limit: the values of a term that needs every output on every free row: those held at a time, and
# those in all, which bounds its time.
VALUES_AT_A_TIME, MOST_EXPANDED_VALUES = 2**18, 2**24


@dataclass(frozen=True, eq=False, kw_only=True)
class Level:
    """Two rungs on the rows that they share. Rung 0 is the fine model.

    Attributes
    ----------
    upper : (n, replicas, p) array
        The fine runs, padded with NaN; or a rung's predictions, as one replica.
    lower : (n, p) array
    seen : (m, p) array
        On the first rows, the mean `lower` of the fits that saw the row. It may be empty.
    weights : (n,) array
        The density of the law over that of the rows, which is 1 for draws of the law.
    share : float
        The factor on this level's mean. It is below 1 where other rows estimate the same rungs.
    is_even : bool
        Whether the rows are the first of a Sobol' sequence, and not independent draws.
    """

    rung: int
    lower_rung: int
    rows: Rows
    upper: Array
    lower: Array
    seen: Array
    weights: Array
    share: float
    is_even: bool

    @property
    def inputs(self) -> Array:
        return self.rows.inputs

    def first(self, count: int) -> Level:
        names = "upper", "lower", "seen", "weights"
        arrays = {name: getattr(self, name)[:count] for name in names}
        return replace(self, rows=self.rows[:count], **arrays)

    def differences(self, term: Term) -> Array:
        """The term of `upper` less that of `lower`, times the weights."""
        if self.rung == 0:
            upper = term.of_runs(self.rows, self.upper)
        else:
            upper = term(self.rung, self.rows, self.upper[:, 0])
        return (upper - term(self.lower_rung, self.rows, self.lower)) * self.weights[:, None]

    def moves(self, term: Term) -> Array:
        """How far seeing a row moves the term of `lower`, on the rows of `seen`."""
        rows, lower = self.rows[: len(self.seen)], self.lower[: len(self.seen)]
        return term(self.lower_rung, rows, self.seen) - term(self.lower_rung, rows, lower)


@dataclass(frozen=True)
class FreeRows:
    """The emulator's components on the free rows, expanded into outputs a few rows at a time.

    `rung` is the emulator's place in the ladder. The fold of a row says whose fit predicted it.
    """

    basis: ReducedBasis
    rung: int
    components: Array
    rows: Rows

    def __len__(self) -> int:
        return len(self.rows)

    def terms(self, term: Term, rows: slice | Array) -> Array:
        return term(self.rung, self.rows[rows], self.basis.expand(self.components[rows]))

    def means(self, term: Term, groups: Array) -> Array:
        """The term's mean over each row of `groups`, which holds indices of free rows."""
        if (means := term.means_in(self.basis, self.components[groups])) is not None:
            return means
        width = len(self.basis.centre) * term.columns
        step = max(VALUES_AT_A_TIME // (width * len(groups)), 1)
        totals: Array | float = 0.0
        for start in range(0, groups.shape[1], step):
            values = self.terms(term, groups[:, start : start + step].ravel())
            totals = totals + np.einsum("grp->gp", values.reshape(len(groups), -1, values.shape[1]))
        return np.asarray(totals) / groups.shape[1]

    def average(self, term: Term, fewest: int) -> Figure:
        """The term's mean over the free rows; for very many outputs, over `fewest` or more."""
        rows, basis = len(self), self.basis
        is_expanded = term.means_in(basis, self.components[None, :1]) is None
        while is_expanded and rows * len(basis.centre) > MOST_EXPANDED_VALUES and rows > 2 * fewest:
            rows //= 2
        return of_replicates(self.means(term, np.arange(rows).reshape(FOLDS, -1)))
