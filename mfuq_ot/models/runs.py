"""Runs that have already been made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Array, frozen
from ..errors import InputError
from .resolved import ResolvedEnsemble


@dataclass(frozen=True, eq=False)
class Runs:
    """Inputs drawn from the ensemble's distribution, and what some models gave there.

    Parameters
    ----------
    inputs : (n, d) array
        For Sobol' indices, in the layout of ``ot.SobolIndicesExperiment``.
    outputs : array or dict
        The fine model's outputs ``(n,)`` or ``(n, outputs)``, or ``{model: outputs}`` by index or
        name. It is kept as a dict.
    """

    inputs: Any
    outputs: Any

    def __post_init__(self) -> None:
        inputs = _table("inputs", self.inputs)
        given = self.outputs if isinstance(self.outputs, Mapping) else {0: self.outputs}
        outputs = {
            key: _table(f"outputs of model {key!r}", values, may_fail=isinstance(self, PilotRuns))
            for key, values in given.items()
        }
        for key, values in outputs.items():
            if len(values) != len(inputs):
                raise InputError(
                    f"Runs has {len(inputs)} rows of inputs and {len(values)} of outputs for model "
                    f"{key!r}. Give one row for each run."
                )
        object.__setattr__(self, "inputs", inputs.reshape(len(inputs), -1))
        object.__setattr__(self, "outputs", outputs)

    def __len__(self) -> int:
        return len(self.inputs)

    def __repr__(self) -> str:
        return f"Runs({len(self)} rows of models {list(self.outputs)})"


@dataclass(frozen=True, eq=False, repr=False)
class DrawnRuns(Runs):
    """The runs of a study. `drawn` says for each how its inputs came about.

    ``"random"`` is an independent draw, ``"sobol"`` a scrambled Sobol' point, ``"pick-freeze"`` a
    mixture of two such points, ``"replica"`` another run of a noisy model at the same inputs, and
    ``"guided"`` a point that was chosen in search of a rare event.
    """

    drawn: Array


@dataclass(frozen=True, eq=False, repr=False)
class TimedRuns(Runs):
    """Runs with the `seconds` that one run of each model was measured to take."""

    seconds: dict[int, float]


@dataclass(frozen=True, eq=False, repr=False)
class PilotRuns(TimedRuns):
    """The runs of `run_pilot`. `outputs` holds each row's first replica, and `replicated` all.

    NaN marks a cheap model's failed run, whose row is kept for the sake of the fine one.
    """

    replicated: dict[int, Array]

    def followed_by(self, more: PilotRuns) -> PilotRuns:
        outputs, replicated = (
            {m: np.concatenate([first[m], second[m]]) for m in first}
            for first, second in ((self.outputs, more.outputs), (self.replicated, more.replicated))
        )
        return PilotRuns(np.vstack([self.inputs, more.inputs]), outputs, more.seconds, replicated)

    def without_failures(self) -> PilotRuns:
        failed = [
            np.isnan(runs).reshape(len(self), -1).any(axis=1) for runs in self.replicated.values()
        ]
        kept = ~np.any(failed, axis=0)
        outputs, replicated = (
            {m: runs[np.repeat(kept, len(runs) // len(kept))] for m, runs in part.items()}
            for part in (self.outputs, self.replicated)
        )
        return PilotRuns(self.inputs[kept], outputs, self.seconds, replicated)

    def behind_a_new_model(self) -> PilotRuns:
        """The same runs, numbered for the ensemble that has one more model in the first place."""
        parts: list[Any] = [self.outputs, self.seconds, self.replicated]
        return PilotRuns(self.inputs, *({m + 1: part[m] for m in part} for part in parts))


def outputs_by_index(runs: Runs, ensemble: ResolvedEnsemble) -> dict[int, Array]:
    """Each model's outputs under its position, with all the replicas of a noisy one."""
    if runs.inputs.shape[1] != ensemble.dimension:
        raise InputError(
            f"The runs have {runs.inputs.shape[1]} inputs, and the distribution has dimension "
            f"{ensemble.dimension}. Pass inputs of shape (n, {ensemble.dimension})."
        )
    outputs = {ensemble.model_index(key): values for key, values in runs.outputs.items()}
    if isinstance(runs, PilotRuns):
        outputs |= {m: runs.replicated[m] for m in outputs if ensemble.members[m].stochastic}
    return outputs


def _table(name: str, values: Any, *, may_fail: bool = False) -> Array:
    array = _checks.floats(f"The runs' {name}", values)
    if array.ndim == 0 or not array.size:
        raise InputError(f"The runs' {name} have shape {array.shape}. Give one row for each run.")
    if not (may_fail or np.isfinite(array).all()):
        position = np.argwhere(~np.isfinite(array))[0]
        raise InputError(
            f"Row {position[0]} of the runs' {name} holds {array[tuple(position)]}, and only "
            "finite numbers can be used. Run it again, or remove the row."
        )
    return frozen(array)
