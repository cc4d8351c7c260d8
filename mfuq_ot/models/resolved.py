"""An ensemble as the rest of the package sees it, with every host object behind an adapter."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .. import _checks
from .._arrays import Array
from .._inner_product import InnerProduct
from ..errors import InputError
from .interfaces import Sampler
from .member import Member


@dataclass(frozen=True, eq=False)
class ResolvedEnsemble:
    """The parts of an `Ensemble` that are not public. `costs` is None if they are measured."""

    members: tuple[Member, ...]
    sampler: Sampler
    costs: Array | None
    inner_product: InnerProduct | None
    mesh: Any
    input_names: tuple[str, ...]
    given_output_names: list[str] | None

    @property
    def dimension(self) -> int:
        return self.sampler.dimension

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(member.name for member in self.members)

    def model_index(self, key: Any) -> int:
        """A model's position, from its position or name."""
        if isinstance(key, str):
            return self.names.index(_checks.choice("A model's name", key, self.names))
        return _checks.index("A model's index", key, len(self.members))

    def declared_shapes(self) -> dict[int, tuple[int, ...]]:
        shapes = {member.index: member.adapter.output_shape for member in self.members}
        return {model: shape for model, shape in shapes.items() if shape is not None}

    def output_size(self, shapes: Mapping[int, tuple[int, ...]]) -> int | None:
        """Check the output shapes known so far against each other, and return the common size."""
        sizes = {
            self.members[i].label: self.members[i].size_from(shapes[i]) for i in sorted(shapes)
        }
        if self.inner_product is not None:
            sizes["inner_product"] = self.inner_product.size
        if self.given_output_names is not None:
            sizes["output_names"] = len(self.given_output_names)
        known = [(source, size) for source, size in sizes.items() if size is not None]
        if not known:
            return None
        first, size = known[0]
        for source, other in known:
            if other != size:
                raise InputError(
                    f"The output dimension is {other} for {source}, but {size} for {first}. Make "
                    "them agree; Model(..., outputs=[...]) says which outputs a reduced model "
                    "gives, and transfer= brings a field to the fine mesh."
                )
        for i, shape in shapes.items():
            member, fine = self.members[i], shapes.get(0, ())
            if member.outputs is not None and max(member.outputs) >= size:
                raise InputError(
                    f"The outputs of {member.label} are {member.outputs}, but the fine model has "
                    f"{size}. Use indices from 0 to {size - 1}."
                )
            axes = [[n for n in lengths if n > 1] for lengths in (shape, fine)]
            is_rearranged = min(map(len, axes)) > 1 and axes[0] != axes[1]
            if is_rearranged and math.prod(shape) == size and member.transfer is None:
                raise InputError(
                    f"The output of {member.label} has shape {shape}, and the fine model's {fine}. "
                    "Return the values in the same arrangement."
                )
        return size

    def output_names(self, size: int) -> tuple[str, ...]:
        of_fine_model = self.members[0].adapter.output_names
        return checked_names("output", self.given_output_names, of_fine_model, size)


def are_distinct(names: Sequence[str]) -> bool:
    """Whether no name is blank, and all differ in more than case."""
    return len({name.strip().casefold() for name in names} - {""}) == len(names)


def checked_names(kind: str, given: Any, hosts: Sequence[str], size: int) -> tuple[str, ...]:
    """The given names, or else the host's if they are distinct, or else x0, ... or y0, ..."""
    names = list(map(str, hosts if given is None else _checks.listed(f"{kind}_names", given)))
    if len(names) == size and are_distinct(names):
        return tuple(names)
    if given is not None:
        raise InputError(
            f"{kind}_names is {given!r:.80}. Give {size} names that differ in more than case."
        )
    return tuple(f"{'x' if kind == 'input' else 'y'}{i}" for i in range(size))
