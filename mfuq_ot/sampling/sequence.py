"""Scrambled Sobol' points, and the one sequence of rows on which all models of a ladder run."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from .._arrays import Array
from ..models.interfaces import Sampler
from .independence import first_misfit

# Limit: the most inputs of Sobol' points, far past the dimension in which they gain anything.
MOST_SOBOL_INPUTS = 4096
# Format: the bits of each coordinate of a Sobol' point, which decide the points of a seed.
_BITS = 32
# Format: the rows of the first chunk and the values of the largest, which decide a seed's rows.
_FIRST_CHUNK, _CHUNK_VALUES = 1024, 2**21
# Limit: the values at the start of a sequence that stay in memory once they are drawn.
_CACHED_VALUES = 2**23
# Policy: the rows on which a distribution's quantiles are compared with its draws.
_CHECKED_ROWS = 512


def stream(seed: tuple[int, ...], *key: int) -> np.random.Generator:
    """An independent generator for each seed and key."""
    return np.random.default_rng(np.random.SeedSequence(seed[0], spawn_key=(*seed[1:], *key)))


def why_no_sobol_points(sampler: Sampler) -> str | None:
    """What keeps Sobol' points from being mapped to this distribution, if anything does."""
    if sampler.dimension > MOST_SOBOL_INPUTS:
        return f"it has {sampler.dimension:,} inputs, and the limit is {MOST_SOBOL_INPUTS:,}"
    if not sampler.has_inverse:
        return "it has no quick inverse Rosenblatt transform"
    rng = np.random.default_rng(0)
    mapped = sampler.from_levels(rng.random((_CHECKED_ROWS, sampler.dimension)), rng)
    if not np.isfinite(mapped).all() or first_misfit(mapped, sampler.draw(_CHECKED_ROWS, rng)):
        return "its quantiles do not agree with its own draws"
    return None


def sobol_engine(dimension: int, rng: np.random.Generator) -> Any:
    from scipy.stats import qmc

    return qmc.Sobol(dimension, bits=_BITS, seed=rng)


def next_levels(engine: Any, rows: int) -> Array:
    """The engine's next points, moved to the middle of their cells so that none is 0."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        return engine.random(rows) + 2.0 ** -(_BITS + 1)


class PointSequence:
    """An endless list of inputs, of which any stretch can be asked for.

    It is one scrambled Sobol' sequence if `is_even`, and otherwise independent draws. Rows are
    made in chunks of fixed bounds, so a row does not depend on which others are asked for.
    """

    def __init__(self, sampler: Sampler, entropy: int, *, is_even: bool) -> None:
        self.sampler, self.is_even, self._seed = sampler, is_even, (entropy, 2**31)
        self._largest = 1 << max((_CHUNK_VALUES // sampler.dimension).bit_length() - 1, 0)
        self._chunks: dict[int, Array] = {}
        self._engine: Any = None
        self._stored = np.empty((0, sampler.dimension))

    def __call__(self, start: int, stop: int) -> Array:
        """The inputs ``(stop - start, d)`` of some rows."""
        parts, first = [self._stored[start:stop]], 0
        while first < stop:
            size = min(max(first, _FIRST_CHUNK), self._largest)
            begin = max(start, len(self._stored), first)
            if begin < min(first + size, stop):
                parts.append(self._chunk(first, size)[begin - first : stop - first])
            first += size
        return np.concatenate(parts)

    def first(self, rows: int) -> Array:
        """The first rows, to be read only. Those that it has adopted are not copied."""
        inputs = self._stored[:rows] if rows <= len(self._stored) else self(0, rows)
        inputs.flags.writeable = False
        return inputs

    def pairs(self, rows: int) -> Array:
        """``(2, rows, d)``: two sets of inputs, independent of each other and of the sequence."""
        rng, sampler = stream(self._seed, 2), self.sampler
        if not self.is_even:
            return sampler.draw(2 * rows, rng).reshape(2, rows, -1)
        levels = next_levels(sobol_engine(2 * sampler.dimension, rng), rows)
        return np.array([sampler.from_levels(half, rng) for half in np.hsplit(levels, 2)])

    def adopt(self, start: int, points: Array) -> bool:
        """Take stored rows in place of its own. False if they contradict rows taken before.

        Another release of SciPy or of the host may draw other points from the same seed. The rows
        on which models have run must stay as they were.
        """
        known = self._stored[start : start + len(points)]
        if len(known) < len(points):
            self._stored = np.concatenate([self(0, start + len(known)), points[len(known) :]])
        return bool(np.array_equal(known, points[: len(known)]))

    def _chunk(self, first: int, size: int) -> Array:
        if first in self._chunks:
            return self._chunks[first]
        rng = stream(self._seed, 1, first)
        if self.is_even:
            points = self.sampler.from_levels(self._levels(first, size), rng)
        else:
            points = self.sampler.draw(size, rng)
        if (first + size) * self.sampler.dimension <= _CACHED_VALUES:
            self._chunks[first] = points
        return points

    def _levels(self, first: int, size: int) -> Array:
        if self._engine is None or self._engine.num_generated > first:
            self._engine = sobol_engine(self.sampler.dimension, stream(self._seed, 0))
        if first > self._engine.num_generated:
            self._engine.fast_forward(first - self._engine.num_generated)
        return next_levels(self._engine, size)
