"""Which indices are asked for, and the sums over outputs in which they are reported."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Array, Group, membership
from ..._inner_product import InnerProduct
from ...emulators.reduced_basis import ReducedBasis
from ...errors import InputError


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
        """``(2, pairs)``: the two groups of each index of second order."""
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
        """Products of the outputs on the last axis, for each target."""
        if self.product is not None:
            return self.product.dot(first, second)[..., None]
        return _with_sum(first * second)

    def quadratic(self, matrices: Array, basis: ReducedBasis) -> Array:
        """As `products`, from products ``(..., k, k)`` of the components."""
        modes = np.eye(basis.size) if basis.modes is None else basis.modes
        if self.product is not None:
            gram = modes @ self.product.apply(modes).T
            return np.einsum("...ab,ab->...", matrices, gram)[..., None]
        return _with_sum(np.tensordot(matrices, modes[:, None] * modes, 2))


def _with_sum(values: Array) -> Array:
    if values.shape[-1] == 1:
        return values
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


def independent_groups(size: int, dependent_sets: list[Group]) -> list[Group]:
    """The smallest groups of inputs that are independent of each other."""
    groups = [{position} for position in range(size)]
    for dependent in map(set, dependent_sets):
        joined = dependent.union(*(group for group in groups if group & dependent))
        groups = [*(group for group in groups if not group & dependent), joined]
    return sorted(tuple(sorted(group)) for group in groups)


def input_groups(given: Any, names: tuple[str, ...], dependent_sets: list[Group]) -> list[Group]:
    """The positions of each group's inputs; by default each input is a group."""

    def position(key: Any) -> int:
        if isinstance(key, str):
            return names.index(_checks.choice("An input in groups", key, names))
        return _checks.index("An input in groups", key, len(names))

    entries: Any = range(len(names)) if given is None else _checks.listed("groups", given)
    groups = []
    for entry in entries:
        is_single = isinstance(entry, str) or not hasattr(entry, "__len__")
        groups.append((position(entry),) if is_single else tuple(map(position, entry)))
    owner = {i: g for g, group in enumerate(groups) for i in group}
    if not groups or not all(groups) or len(owner) < sum(map(len, groups)):
        raise InputError(f"groups is {given!r}. List groups of one or more inputs that share none.")
    for dependent in dependent_sets:
        if len({owner.get(i) for i in dependent}) > 1:
            raise InputError(
                f"The inputs {', '.join(names[i] for i in dependent)} are dependent, and Sobol' "
                f"indices need independent ones. Put them in one group: groups=[{list(dependent)}, "
                "...]."
            )
    return groups
