"""The groups of inputs that Sobol' indices are asked for."""

from __future__ import annotations

from typing import Any

from ... import _checks
from ..._arrays import Group
from ...errors import InputError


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
    groups = [
        tuple(
            map(
                position,
                [entry] if isinstance(entry, str) or not hasattr(entry, "__len__") else entry,
            )
        )
        for entry in entries
    ]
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
