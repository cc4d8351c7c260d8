"""Calling a model as the host would: through the script's own function, and in its blocks."""

from __future__ import annotations

import pickle
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, Group
from ..models.interfaces import Adapter, Expansion, Sampler
from ..models.model import Model, adapter_of
from .carrier import without_cheap_models


class Relay(Adapter):
    """Stands for a model's adapter in all but how it is called.

    Parameters
    ----------
    original : Adapter
    through : Adapter, optional
        Gives the same values as `original`, and is called in its place.
    block : int, optional
        The most points in one call.
    threshold : float, optional
        An event needs only the side of an output, so an infinite one is brought near to this.
    """

    def __init__(
        self,
        original: Adapter,
        through: Adapter | None = None,
        block: int | None = None,
        threshold: float | None = None,
    ) -> None:
        for name, default in vars(Adapter).items():
            if not (name.startswith("_") or callable(default)):
                setattr(self, name, getattr(original, name))
        self._original, self._called, self._threshold = original, through or original, threshold
        self.batched, self.takes_generator = self._called.batched, self._called.takes_generator
        self.block, self.runs = block if self.batched else None, 0

    def __call__(self, points: Array, rng: np.random.Generator | None) -> Any:
        if self.block is not None and len(points) > self.block:
            starts = range(0, len(points), self.block)
            return np.concatenate([self(points[i : i + self.block], rng) for i in starts])
        self.runs += len(points) if self.batched else 1
        values = self._called(points, rng)
        return values if self._threshold is None else _finite(values, self._threshold)

    def expansion(self, sampler: Sampler, inputs: Group) -> Expansion | None:
        return self._original.expansion(sampler, inputs)

    def transfer_to(self, mesh: Any) -> Any:
        return self._original.transfer_to(mesh)

    def describe(self) -> Any:
        return self._original.describe()

    def __getstate__(self) -> bytes:
        """A worker needs no other model, and the keywords may hold what cannot be pickled."""
        import cloudpickle

        with without_cheap_models():
            return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


def relayed(model: Model, **how: Any) -> Model:
    """The model with a `Relay` for its adapter. An outside program stays as it is."""
    if model.function is None:
        return model
    return replace(model, function=Relay(adapter_of(model), **how), config=None)


def _finite(values: Any, threshold: float) -> Any:
    try:
        numbers = np.asarray(values)
        if not np.isinf(numbers).any():
            return values
    except (TypeError, ValueError):  # not numbers, which the study will report
        return values
    step = max(1.0, abs(threshold))
    return np.nan_to_num(numbers, nan=np.nan, posinf=threshold + step, neginf=threshold - step)
