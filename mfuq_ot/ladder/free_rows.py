"""The emulator on its free rows: its mean, and how far Sobol' points miss that mean."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, divide
from ..core.figure import Figure
from ..emulators.reduced_basis import ReducedBasis
from .averages import of_replicates
from .blocks import FOLDS
from .terms import Term

BREAK_EVEN = 0.3  # variance removed over variance added, at which predictions get half the weight
BREAK_EVEN_PER_SHARE = 40.0  # its growth with their held-out share of the variance
HIGHEST_BREAK_EVEN = 4.0  # predictions that remove this much more than they add are always of use

VALUES_AT_A_TIME = 2**18
MOST_EXPANDED_VALUES = 2**24  # of a term that needs every output on every row; this bounds its time


@dataclass(frozen=True)
class EmulatorRows:
    """The emulator's components on the free rows, expanded into outputs a few rows at a time.

    `level` is the emulator's place in the ladder, and `fold` says whose fit predicted each row.
    """

    basis: ReducedBasis
    level: int
    components: Array
    fold: Array

    def __len__(self) -> int:
        return len(self.fold)

    @property
    def fold_rows(self) -> int:
        """The length of the blocks that take turns among the folds."""
        return int(np.argmax(self.fold > 0))

    def terms(self, term: Term, rows: slice | Array) -> Array:
        return term(self.level, self.fold[rows], self.basis.expand(self.components[rows]))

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


@dataclass(frozen=True)
class FoldNoise:
    """Splits the error of the emulator's average over `rows` points into two parts.

    The folds' fits agree on one part, which the emulator can remove from a model's average over
    such points. They disagree on the other, which it would add. Both are measured on stretches of
    the free rows, whose components are `rearranged` when each row gets the `opposite` fold's fit.
    """

    rows: int
    rearranged: Array

    def __call__(self, term: Term, emulator: EmulatorRows) -> tuple[Array, Array]:
        """The variances of the part that the folds share, and of the part on which they differ."""
        size = len(self.rearranged)
        other = replace(emulator, components=self.rearranged, fold=opposite(emulator.fold[:size]))
        stretches = np.arange(0, size, stride_of(self.rows))[:, None] + np.arange(self.rows)
        first, second = (one.means(term, stretches) for one in (emulator, other))
        noise = (first - second).var(axis=0, ddof=1) / 2
        both = (first + second).var(axis=0, ddof=1) / 4
        return np.maximum(both - noise / 2, both / len(first)), noise


def opposite(fold: Array) -> Array:
    return (fold + FOLDS // 2) % FOLDS


def stride_of(rows: int) -> int:
    """The distance between stretches of this many rows, at which each is an evenly spread set."""
    return 1 << (rows - 1).bit_length()


def prediction_weight(shared: Array, noise: Array, share: Array) -> Array:
    """The weight of predictions, from the two variances of `FoldNoise`: near 1 or near 0.

    A fit that leaves a large `share` of the variance is also wrong in ways that all the folds
    have in common, so it must then remove more to be worth its noise.
    """
    factor = BREAK_EVEN + BREAK_EVEN_PER_SHARE * share
    needed = noise * np.minimum(factor, HIGHEST_BREAK_EVEN)
    return divide(shared, np.hypot(shared, needed), 1.0) ** 2
