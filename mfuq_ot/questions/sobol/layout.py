"""Which indices are asked for, and the sums over outputs in which they are reported."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array, Group, membership
from ..._inner_product import InnerProduct
from ...emulators.reduced_basis import ReducedBasis


@dataclass(frozen=True)
class IndexLayout:
    """Indices come in one list: first order for each group, total for each, and then the pairs.

    A *target* is what they refer to: each output and then, if there are several, all together. A
    field has only the last.
    """

    dimension: int
    groups: Sequence[Group]
    second_order: bool
    product: InnerProduct | None

    @cached_property
    def masks(self) -> Array:
        """``(groups, d)``: the inputs of each group."""
        return membership(self.groups, self.dimension)

    @cached_property
    def pairs(self) -> Array:
        """``(2, pairs)``."""
        places = range(len(self.groups) if self.second_order else 0)
        return np.array(list(itertools.combinations(places, 2)), dtype=int).reshape(-1, 2).T

    @property
    def size(self) -> int:
        groups = len(self.groups)
        return 2 * groups + (groups * (groups - 1) // 2 if self.second_order else 0)

    @property
    def is_whole(self) -> bool:
        """Whether one group holds every input, so that its indices are 1 whatever the model."""
        return len(self.groups) == 1 and bool(self.masks.all())

    def products(self, first: Array, second: Array) -> Array:
        """Of outputs on the last axis, for each target."""
        if self.product is not None:
            return self.product.dot(first, second)[..., None]
        return _with_sum(first * second)

    def quadratic(self, matrices: Array, basis: ReducedBasis) -> Array:
        """As `products`, from products ``(..., k, k)`` of the components."""
        modes = np.eye(basis.size) if basis.modes is None else basis.modes
        if self.product is not None:
            return np.einsum("...ab,ab->...", matrices, modes @ self.product.apply(modes).T)[
                ..., None
            ]
        return _with_sum(np.tensordot(matrices, modes[:, None] * modes, 2))


def _with_sum(values: Array) -> Array:
    if values.shape[-1] == 1:
        return values
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)
