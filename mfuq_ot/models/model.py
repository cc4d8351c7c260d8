"""One model, as the user describes it."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import frozen
from ..errors import InputError, InputTypeError, MfuqError
from .functions import make_adapter
from .interfaces import Adapter


@dataclass(frozen=True, eq=False)
class Model:
    """A function of the inputs, with what is known about it.

    Parameters
    ----------
    function
        A callable, an ``ot.Function``, ``ot.PointToFieldFunction`` or metamodel result, a Chaospy
        polynomial or a UM-Bridge model. None stands for a program that `Study` hands runs out to.
    cost : float, optional
        The cost of one run. Costs are measured if no model has one.
    name : str, optional
        For printouts and batch files; by default the name of the function.
    vectorized : bool
        A callable gets one point ``(d,)``. With this it gets ``(n, d)``, and returns ``(n,)`` or
        ``(n, outputs)``.
    stochastic : bool
        Its output differs from run to run. A callable with a parameter ``rng`` then gets a
        `numpy.random.Generator` of its own for every call.
    inputs : list of int, optional
        The inputs that a reduced model takes, in its order.
    outputs : list of int, optional
        The fine model's outputs that a reduced model gives, in its order.
    mean : float or array, optional
        The exact mean of its outputs, with NaN for those that are not known.
    transfer : matrix or callable, optional
        The linear map from one of its fields to the fine model's mesh, or, if the fine model has
        one too, to a mesh that all models share.
    config : dict, optional
        The configuration of a UM-Bridge model.
    version : str or int, optional
        Your word on whether this is still the model that a store holds runs of: it is if the
        versions are equal. Its code is then not compared, and no stored run is repeated.
    """

    function: Any
    _: KW_ONLY
    cost: float | None = None
    name: str | None = None
    vectorized: bool = False
    stochastic: bool = False
    inputs: Sequence[int] | None = None
    outputs: Sequence[int] | None = None
    mean: Any = None
    transfer: Any = None
    config: Mapping[str, Any] | None = None
    version: str | int | None = None
    _adapter: Adapter = field(init=False, repr=False)

    def __post_init__(self) -> None:
        def put(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        if self.name is not None and not isinstance(self.name, str):
            raise InputTypeError(f"name is {self.name!r}. Pass a string.")
        if self.version is not None and not isinstance(self.version, str | numbers.Real):
            raise InputTypeError(f"version is {self.version!r}. Pass a string or a number.")
        owner = f" of model {self.name!r}" if self.name else ""
        if self.cost is not None:
            put("cost", _checks.positive(f"The cost{owner}", self.cost))
        for name in ("inputs", "outputs"):
            if getattr(self, name) is not None:
                put(name, _indices(name + owner, getattr(self, name)))
        if self.mean is not None:
            put("mean", frozen(_checks.floats(f"The mean{owner}", self.mean).ravel()))
            if np.isinf(self.mean).any():
                raise InputError(f"The mean{owner} is {self.mean}. Pass finite numbers, or NaN.")
        if self.transfer is not None and not callable(self.transfer):
            if not hasattr(self.transfer, "tocsr"):
                put("transfer", _checks.floats(f"The transfer{owner}", self.transfer))
            if self.transfer.ndim != 2:
                raise InputError(
                    f"The transfer{owner} has shape {self.transfer.shape}. Pass a matrix (fine "
                    "nodes, its nodes), or a function of one field."
                )
        adapter = make_adapter(
            self.function,
            vectorized=self.vectorized,
            stochastic=self.stochastic,
            config=self.config,
        )
        put("_adapter", adapter)


def adapter_of(model: Model) -> Adapter:
    return model._adapter


def as_model(model: Any, index: int) -> Model:
    if model is None:
        raise InputTypeError(f"Model {index} is None. For an outside program, pass Model(None).")
    try:
        return model if isinstance(model, Model) else Model(model)
    except MfuqError as error:
        raise type(error)(f"Model {index}: {error}") from error.__cause__


def _indices(name: str, values: Any) -> tuple[int, ...]:
    indices = tuple(_checks.whole(f"An index in {name}", i) for i in _checks.listed(name, values))
    if not indices or len(set(indices)) < len(indices):
        raise InputError(f"{name} is {values!r}. List one or more indices, each once.")
    return indices
