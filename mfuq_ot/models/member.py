"""A model in its place in an ensemble."""

from __future__ import annotations

import math
import uuid
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import InputError
from .model import Model


def transfer_of(model: Model, mesh: Any) -> Any:
    """What brings a model's fields to the fine model's `mesh`, if anything must."""
    if model.transfer is None and mesh is not None:
        return model._adapter.transfer_to(mesh)
    return model.transfer


def transferred(transfer: Any, values: Array) -> Array:
    """Outputs ``(runs, own size)`` on the fine mesh."""
    if transfer is None:
        return values
    if callable(transfer):
        return np.array([np.ravel(transfer(field)) for field in values], dtype=float)
    return np.asarray(transfer @ values.T).T


class Member:
    """Knows which inputs a model takes, and where its outputs lie among the fine model's."""

    def __init__(self, model: Model, index: int, name: str, dimension: int, mesh: Any) -> None:
        self.adapter = model._adapter
        self.index, self.name, self.given_name = index, name, model.name
        self.label = name if name == f"model {index}" else f"model {index} ({name!r})"
        self.version = None if model.version is None else str(model.version)
        self.identity = uuid.uuid4().hex
        self.external = model.function is None
        self.vectorized, self.stochastic = model.vectorized, model.stochastic
        self.inputs = tuple(range(dimension)) if model.inputs is None else tuple(model.inputs)
        self._takes_all = self.inputs == tuple(range(dimension))
        self.outputs = None if model.outputs is None else list(model.outputs)
        self.mean, self.transfer = model.mean, transfer_of(model, mesh)
        self._check(dimension)

    def _check(self, dimension: int) -> None:
        if max(self.inputs) >= dimension:
            raise InputError(
                f"The inputs of {self.label} are {self.inputs}, but the distribution has dimension "
                f"{dimension}. Use indices from 0 to {dimension - 1}."
            )
        takes, gets = self.adapter.input_dimension, len(self.inputs)
        if takes not in (None, gets) or self.adapter.fewest_inputs > gets:
            source = "the distribution has dimension" if self._takes_all else "its inputs= lists"
            raise InputError(
                f"The input dimension of {self.label} is {takes or self.adapter.fewest_inputs}, "
                f"but {source} {gets}. Make them agree; Model(..., inputs=[...]) says which "
                "inputs a reduced model takes."
            )

    def select(self, points: Array, *, copy: bool = True) -> Array:
        """The model's inputs, which it may change. Without `copy` they may be `points` itself."""
        if not self._takes_all:
            return points[:, self.inputs].copy()
        return points.copy() if copy else np.require(points, requirements=("C", "W"))

    def lift(self, values: Array, size: int, fill: float = 0.0) -> Array:
        """The model's outputs in the fine model's layout. An output that it lacks is a constant."""
        values = transferred(self.transfer, values)
        if self.outputs is None:
            return values
        lifted = np.full((len(values), size), fill)
        lifted[:, self.outputs] = values
        return lifted

    def size_from(self, shape: tuple[int, ...]) -> int | None:
        """The fine model's output size that its own shape implies, if it has all outputs."""
        size = math.prod(shape)
        if self.mean is not None and len(self.mean) != size:
            raise InputError(
                f"The mean of {self.label} has {len(self.mean)} values for {size} outputs. Give "
                "one for each, with NaN for those that are not known."
            )
        try:
            size = transferred(self.transfer, np.zeros((1, size))).shape[1]
        except (ValueError, IndexError) as error:
            raise InputError(
                f"The transfer of {self.label} does not take its {size} outputs ({error}). Pass a "
                "map from its nodes to the fine model's."
            ) from error
        if self.outputs is not None and len(self.outputs) != size:
            raise InputError(
                f"The outputs= of {self.label} lists {len(self.outputs)} indices, but it returns "
                f"{size} values. List one index for each."
            )
        return size if self.outputs is None else None
