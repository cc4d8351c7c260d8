"""What the rest of the package needs from a function and from a distribution."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Group


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """`isinstance` for a host's classes. A host that is not loaded has made no objects."""
    host = sys.modules.get(module)
    return any(isinstance(value, getattr(host, name, ())) for name in classes)


class Sampler:
    """An input distribution."""

    dimension: int
    names: Sequence[str] = ()
    portable = True  # whether a copy in another process draws the same rows

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        """``(rows, dimension)`` independent draws, decided by `rng` alone."""
        raise NotImplementedError

    @property
    def has_inverse(self) -> bool:
        """Whether `from_levels` follows its levels, for some of the inputs at least."""
        return False

    def from_levels(self, levels: Array, rng: np.random.Generator) -> Array:
        """The inputs at points ``(n, dimension)`` of the unit cube: the inverse Rosenblatt map.

        Inputs that have no such map are drawn from `rng`.
        """
        return self.draw(len(levels), rng)

    def dependent_sets(self) -> list[Group]:
        """Sets of inputs such that inputs in no common set are independent."""
        return []

    def quantiles(self, levels: Array) -> Array | None:
        """Each input's quantiles ``(levels, dimension)``, or None if the host cannot give them."""
        return None

    def describe(self) -> Any:
        """Plain values or Python objects that change when the distribution does."""
        raise NotImplementedError


class Expansion:
    """A polynomial whose moments under the ensemble's distribution are known exactly."""

    def mean(self) -> Array:
        raise NotImplementedError

    def closed_variance(self, inputs: Group) -> Array:
        """The variance of the mean given these inputs of the model; NaN if it is not known."""
        raise NotImplementedError

    def rounding(self) -> Array | float:
        """The error that rounding may leave in the mean."""
        return 0.0

    def integrated(self) -> tuple[Array, Array] | None:
        """The means and the variances ``(3, outputs)`` by the three `quantile_rules`, if any."""
        return None


class Adapter:
    """A function of the inputs. What it does not declare stays None."""

    name: str | None = None
    input_dimension: int | None = None
    fewest_inputs = 0
    output_shape: tuple[int, ...] | None = None
    input_names: Sequence[str] = ()
    output_names: Sequence[str] = ()
    mesh: Any = None
    batched = False  # whether it is called with (n, d) in place of (d,)
    block: int | None = None  # the points that it should get in one call, if the user has said
    takes_generator = False
    is_remote = False  # whether it runs on a server, where a late run cannot be ended
    is_opaque = False  # whether `describe` leaves out something that shapes the outputs

    def __call__(self, points: Array, rng: np.random.Generator | None) -> Any:
        raise NotImplementedError

    def expansion(self, sampler: Sampler, inputs: Group) -> Expansion | None:
        """Its exact moments, if it is a polynomial on these inputs of this distribution."""
        return None

    def transfer_to(self, mesh: Any) -> Any:
        """A function that brings one of its fields to another mesh; None if it is the same."""
        return None

    def describe(self) -> Any:
        """Text or a Python function that changes when the model does."""
        return ""


def coupled_pairs(matrix: Any) -> list[Group]:
    """The pairs of a normal vector's components that its covariance couples."""
    return list(map(tuple, np.argwhere(np.triu(np.asarray(matrix), 1)).tolist()))


def side_by_side(blocks: Sequence[tuple[int, list[Group]]]) -> list[Group]:
    """The dependent sets of independent blocks, each given with its dimension."""
    sets: list[Group] = []
    start = 0
    for dimension, block_sets in blocks:
        sets += [tuple(start + i for i in group) for group in block_sets]
        start += dimension
    return sets
