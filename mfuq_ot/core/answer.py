"""What an estimator gives for its runs. The study makes its result from that."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, diagonal, divide, frozen
from ..allocation.plan import Plan
from ..storage.json_format import Part
from .figure import Figure
from .notes import Note


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseReport(Part, tag="NoiseReport"):
    """The noise, and what it costs (Reuter et al., Theorem 1).

    The variance of the estimate is that of noise-free Monte Carlo on the same fine rows, times
    ``noise_free + fine_loss + cheap_loss``.

    Attributes
    ----------
    variance : (outputs, models) array
        Each model's variance between replicas; NaN where a noisy model never had two.
    noise_free, fine_loss, cheap_loss : (outputs,) arrays
    """

    variance: Array
    noise_free: Array
    fine_loss: Array
    cheap_loss: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Gain(Part, tag="Gain"):
    """One part of the default estimator.

    Attributes
    ----------
    part : str
        ``"Sobol' points"``, ``"emulator"`` or ``"cheap models"``.
    factor : float
        Roughly what it multiplies the speedup by, on top of the parts before it.
    note : str
        What was used, or why nothing was.
    """

    part: str
    factor: float
    note: str


class Region(NamedTuple):
    """Where some events lie. Both are ``(events, d)``, and NaN with under two runs in an event."""

    mean_point: Figure
    importance: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Answer:
    """The attributes that are not described here are those of `Result`.

    Attributes
    ----------
    make : callable
        Makes the result from the ensemble, the fields that every result has, and `fields`.
    fields : dict
        What only this kind of result needs.
    mean, variance : Figure or None
        None leaves it to the study, which takes it from the fine runs alone.
    """

    make: Callable[..., Any]
    fields: Mapping[str, Any]
    mean: Figure | None
    variance: Figure | None
    plan: Plan
    speedup: float
    trusted: bool
    cost: float
    costs: Array
    evaluations: Array
    reused: Array
    dropped_rows: int
    correlations: Array
    noise: NoiseReport | None
    model_notes: tuple[str, ...]
    notes: Sequence[Note]
    gains: tuple[Gain, ...] = ()


def cost_in_fine_runs(evaluations: Array, costs: Array) -> float:
    return float(evaluations @ np.nan_to_num(costs) / costs[0])


def noise_report(variance: Array, noise_free: Array, losses: Array, unit: Array) -> NoiseReport:
    """`losses` is ``(goals, models)``, and `unit` the variance of noise-free Monte Carlo."""
    return NoiseReport(
        variance=frozen(variance),
        noise_free=frozen(divide(noise_free, unit, np.nan)),
        fine_loss=frozen(divide(losses[:, 0], unit, np.nan)),
        cheap_loss=frozen(divide(losses[:, 1:].sum(axis=1), unit, np.nan)),
    )


def correlations_of(covariance: Array) -> Array:
    """``(goals, models)``: each model's correlation with the fine one."""
    deviation = np.sqrt(np.maximum(diagonal(covariance), 0.0))
    return np.clip(divide(covariance[:, 0], deviation * deviation[:, :1], np.nan), -1, 1)
