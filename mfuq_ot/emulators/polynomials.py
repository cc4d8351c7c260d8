"""Sparse expansions in orthonormal polynomials of the inputs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from .._arrays import Array, frozen
from .basis import Basis
from .coordinates import HIGHEST_DEGREE, Coordinates
from .least_squares import forward_selection
from .protocol import Fit, Score, Task

MOST_INTERACTING_INPUTS = 4  # in one polynomial; interactions of more are rarely learnable
MOST_CANDIDATE_TERMS = 1500  # bounds the time of a selection
CANDIDATE_TERMS_PER_ROW = 12  # with more, chance decides which are chosen
DEGREE_ALWAYS_OFFERED = 4  # to every input on its own, however many inputs there are
MOST_TERMS = 120  # in one expansion; each costs time on every free row
FAR_OUTSIDE = 0.3


@dataclass(frozen=True)
class Expansion:
    """A sum of products of polynomials. Row t of `inputs` and `degrees` gives term t's factors.

    With `bounds` ``(2, dimension, 1)`` it is tempered: outside them, the polynomials of degree 3
    and more keep the value that they have at the bound.
    """

    coordinates: Coordinates
    inputs: Array
    degrees: Array
    coefficients: Array
    bounds: Array | None = None

    def tempered(self, seen: Array) -> tuple[Expansion, bool]:
        """A copy bounded by these standardised rows, and whether a steep term goes far outside."""
        low, high, sample = seen.min(axis=1), seen.max(axis=1), self.coordinates.sample
        beyond = np.maximum(low - sample.min(axis=1), sample.max(axis=1) - high)
        goes_far = bool(np.any(beyond[self.inputs[self.degrees > 2]] > FAR_OUTSIDE))
        return replace(self, bounds=np.array([low, high])[:, :, None]), goes_far

    def __call__(self, standardised: Array) -> Array:
        if not len(self.coefficients):
            return np.zeros(standardised.shape[1])
        return self.coefficients[self._basis.order] @ self._basis(standardised, self.bounds)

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
