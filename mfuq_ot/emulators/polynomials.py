"""Sparse expansions in orthonormal polynomials of the inputs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .._arrays import Array, frozen
from .coordinates import HIGHEST_DEGREE, Coordinates
from .least_squares import forward_selection
from .protocol import Fit, Score, Task

# Policy: the most inputs in one term, since interactions of more are rarely learnable.
MOST_INTERACTING_INPUTS = 4
# Limit: the terms offered, which cost time to select, and those kept, which cost it on free rows.
MOST_CANDIDATE_TERMS = 1500
MOST_TERMS = 120
# Policy: the terms offered for each row. With more, chance decides which are chosen.
CANDIDATE_TERMS_PER_ROW = 12
# Policy: each input alone is offered up to this degree, however many inputs there are.
DEGREE_ALWAYS_OFFERED = 4


@dataclass(frozen=True)
class Expansion:
    """A sum of products of polynomials. Row t of `inputs` and `degrees` gives term t's factors."""

    coordinates: Coordinates
    inputs: Array
    degrees: Array
    coefficients: Array

    def __call__(self, standardised: Array) -> Array:
        if not len(self.coefficients):
            return np.zeros(standardised.shape[1])
        return self.coefficients[self._basis.order] @ self._basis(standardised)

    @cached_property
    def _basis(self) -> Basis:
        return Basis(self.coordinates, self.inputs, self.degrees)


class Polynomials:
    """A `Learner` that chooses its terms by `forward_selection`."""

    name = "sparse polynomials"
    is_costly = False

    def applies(self, task: Task, so_far: Sequence[Score]) -> bool:
        return True

    def fit(self, task: Task) -> Fit:
        coordinates, rows = task.coordinates, int(task.training.sum(axis=1).max())
        most = min(MOST_CANDIDATE_TERMS, CANDIDATE_TERMS_PER_ROW * rows)
        inputs, degrees, penalties = candidate_terms(coordinates.dimension, most)
        steps = max(min(MOST_TERMS, len(inputs), 2 * rows // 3 - len(task.columns)), 0)
        basis = Basis(coordinates, inputs, degrees)
        columns = basis(task.standardised)[np.argsort(basis.order)]
        centre = task.target.mean() if task.at_edge else 0.0  # the ladder's target is centred
        slopes, chosen, coefficients = forward_selection(
            task.target - centre, task.training, task.forced, columns, penalties, steps
        )
        slopes[:, 0] += centre
        expansions = [
            Expansion(coordinates, inputs[terms[kept]], degrees[terms[kept]], values[kept])
            for terms, values, kept in zip(chosen, coefficients, coefficients != 0)
        ]
        return Fit(slopes, expansions)


@lru_cache(maxsize=64)
def candidate_terms(dimension: int, most: int) -> tuple[Array, Array, Array]:
    """About `most` terms, simplest first: their inputs, their degrees and their penalties.

    A term is simpler when the product of its degrees plus one is smaller: a hyperbolic cross.
    Its penalty is twice the logarithm of the number of terms that are as simple, since the best
    of that many useless columns explains about that much by chance.
    """
    inputs: list[tuple[int, ...]] = []
    degrees: list[tuple[int, ...]] = []
    penalties: list[float] = []
    full = False
    for patterns in _degree_patterns():
        size = sum(math.comb(dimension, len(pattern)) for pattern in patterns)
        full = full or len(inputs) + size > most
        if full:
            patterns = tuple(p for p in patterns if len(p) == 1 and p[0] <= DEGREE_ALWAYS_OFFERED)
        for pattern in patterns:
            padding = (0,) * (MOST_INTERACTING_INPUTS - len(pattern))
            for which in itertools.combinations(range(dimension), len(pattern)):
                inputs.append(which + padding)
                degrees.append(pattern + padding)
        penalties += [2 * math.log(1 + len(inputs))] * (len(inputs) - len(penalties))
    return frozen(inputs), frozen(degrees), frozen(penalties)


@lru_cache(maxsize=1)
def _degree_patterns() -> list[tuple[tuple[int, ...], ...]]:
    """The degrees of a term's factors, in groups that are equally simple."""
    patterns = [
        pattern
        for size in range(1, MOST_INTERACTING_INPUTS + 1)
        for pattern in itertools.product(range(1, HIGHEST_DEGREE + 2 - size), repeat=size)
        if sum(pattern) <= HIGHEST_DEGREE
    ]

    def complexity(pattern: tuple[int, ...]) -> tuple[int, int]:
        return math.prod(degree + 1 for degree in pattern), len(pattern)

    groups = itertools.groupby(sorted(patterns, key=complexity), complexity)
    return [tuple(group) for _, group in groups]


class Basis:
    """The values of some terms, for which only the polynomials that they need are computed.

    Row t of `inputs` and `degrees` gives term t's factors, padded at the end with degree 0.
    `order` lists the terms as their values come: those with the most factors first.
    """

    def __init__(self, coordinates: Coordinates, inputs: Array, degrees: Array) -> None:
        highest = np.zeros(coordinates.dimension, dtype=int)
        np.maximum.at(highest, inputs, degrees)
        # The inputs of highest degree come first, so each step of the recurrence takes a slice.
        ranked = np.argsort(-highest, kind="stable")
        counts = np.count_nonzero(highest[:, None] > np.arange(highest.max()), axis=0)
        self._used, self._starts = ranked[: counts[0]], [0, *np.cumsum(counts).tolist()]
        shifts, norms, inverses = (table[:, self._used] for table in coordinates.recurrence)
        self._steps = [
            (shifts[k, :count], norms[k, :count], inverses[k + 1, :count])
            for k, count in enumerate(counts.tolist())
        ]
        self.order = np.argsort(-np.count_nonzero(degrees, axis=1), kind="stable")
        rows = np.array(self._starts)[degrees - 1] + np.argsort(ranked)[inputs]
        factors = zip(rows[self.order].T, np.count_nonzero(degrees, axis=0))
        self._factors = [of_terms[:count] for of_terms, count in factors if count]

    def __call__(self, standardised: Array) -> Array:
        """``(terms, n)``."""
        table = self._polynomials(standardised[self._used])
        products = table.take(self._factors[0], axis=0)
        for rows in self._factors[1:]:
            products[: len(rows)] *= table.take(rows, axis=0)
        return products

    def _polynomials(self, values: Array) -> Array:
        """Those of each input, degree after degree."""
        table = np.empty((self._starts[-1], values.shape[1]))
        previous = current = np.ones((len(values), 1))
        for start, (shift, norm, inverse) in zip(self._starts, self._steps):
            count = len(shift)
            following = np.subtract(values[:count], shift, out=table[start : start + count])
            if start:
                following *= current[:count]
                following -= norm * previous[:count]
            following *= inverse
            previous, current = current, following
        return table
