"""What an estimate of a mean, a variance or a probability returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, divide, frozen, normal_density
from .._report import Table, to_precision
from .._scipy import special
from ..core.answer import Region
from ..core.figure import Figure
from ..errors import InputError
from ..models.resolved import ResolvedEnsemble
from ..models.runs import PilotRuns
from ..storage.json_format import Part
from .base import BaseResult
from .estimate import Estimate, cells_of, estimate_fields, part_of, square_root, tabulated

# Limit: the most events whose regions a report shows, and the most inputs of each.
MOST_SHOWN_EVENTS, MOST_SHOWN_INPUTS = 4, 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Refinement(Part, tag="Refinement"):
    """How `estimate_refined` split its error.

    Attributes
    ----------
    level : int
        The finest level used.
    bias, sampling_error, total_error : (outputs,) arrays
        The estimated discretisation bias, the standard error, and the root of their squares'
        sum. For a field, one value each, in the norm.
    rate : (outputs,) array
        The factor by which the bias falls from one level to the next.
    met : bool
        Whether the total error is within the target.
    """

    level: int
    bias: Array
    sampling_error: Array
    total_error: Array
    rate: Array
    met: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Estimate, BaseResult, tag="Result"):
    """An estimate of a mean, a variance or a probability, and how it was reached.

    Attributes
    ----------
    value, standard_error : (outputs,) arrays
        Outputs of several axes are flattened; `output_shape` is their shape.
    cost : float
        Of all runs, the pilot's and failed ones included, and given ones not.
    evaluations, reused, failures : (models,) arrays
        The runs of each model, those among them that were given, and those that failed.
    speedup : float
        The cost at which Monte Carlo would reach the same error, over the cost of all runs.
    plan : Plan
        The groups, rows and average weights that were used. For the default method the groups are
        stretches of one sequence, and the weights are the mean slopes of its predictions.
    stop_reason : str
        ``"budget"``, ``"tolerance"``, ``"max_evaluations"``, ``"rounds"``, ``"pilot"`` or
        ``"running"``.
        From a drop-in it may also be ``"criterion"``, ``"callback"`` or ``"time"``.
    trusted : bool
        Whether the runs are enough to support the error bar. If not, `notes` says why.
    costs : (models,) array
        Of one run. They are seconds if `costs_measured`.
    covariance : (outputs, models, models) array
        Of the statistic's terms, without noise.
    correlations : (outputs, models) array
        Of those terms with the fine model's.
    mean, variance : Estimate or None
        From the same runs. One that a paper's method does not estimate comes from the fine runs
        alone. The variance is None for a noisy model whose noise was not measured.
    mean_point : Estimate or None
        For a probability, the mean ``(outputs, d)`` of the inputs in each event. It is NaN where
        fewer than two runs met the event.
    importance : (outputs, d) array or None
        Each input's share in an event: the squared mean of its normal score there, plus any
        variance beyond 1. Where the event's edge is a plane, these are FORM's importance factors.
    event : str or None
        The `Event` whose probability this is. The result then has one value.
    norm_error : float or None
        For a field, the root mean squared error in its norm.
    noise : NoiseReport or None
        For noisy models: their `variance` between replicas, and the parts `noise_free`,
        `fine_loss` and `cheap_loss` of the estimate's variance, in units of noise-free Monte
        Carlo's on the same fine rows.
    refinement : Refinement or None
        From `estimate_refined`: the `level`, `bias`, `sampling_error`, `total_error` and `rate`,
        and whether the target was `met`.
    gains : tuple of Gain
        Each `part` of the default estimator, with its `factor` of the speedup and a `note`.
    dropped_rows : int
        The rows left out because the fine model failed.
    known_means : tuple of int
        The cheap models whose exact means were used.
    model_names, output_names : tuples of str
        A field has no output names.
    failed_inputs : (runs, d) array
        Where the fine model failed and its run was dropped.
    repeats : (models,) array
        The runs that were started beside `evaluations`: retries, and those in a call that failed.
    model_notes, notes : tuples of str
        Why a model went unused, and anything else that the reader should know.
    """

    covariance: Array
    known_means: tuple[int, ...]
    mean: Estimate | None = None
    variance: Estimate | None = None
    norm_error: float | None = None
    refinement: Refinement | None = None
    mean_point: Estimate | None = None
    importance: Array | None = None
    event: str | None = None
    _pilot: PilotRuns | None = None

    @property
    def standard_deviation(self) -> Estimate:
        """The root of the variance, with its error to first order."""
        if self.variance is None:
            raise InputError(
                f"This result of the {self.statistic} holds no variance: the fine model has too "
                "few runs, or is noisy and has too few replicas. Use estimate_variance."
            )
        return square_root(self.variance)

    @property
    def reliability_index(self) -> Estimate:
        """The generalised index of a probability: the normal score that leaves it in the tail."""
        if self.statistic != "probability":
            raise InputError(
                f"This is a result of the {self.statistic}, which has no reliability index. Use "
                "estimate_probability."
            )
        return reliability_index(self)

    def _parts(self) -> list[str | Table]:
        title = f"{self.statistic.capitalize()} of {self.model_names[0]}, by {self.plan.method}"
        if self.event is not None:
            parts = self._table("event", [self.event])
        elif self.norm_error is None:
            parts = self._table("output", self.output_names)
        else:
            parts = [
                f"A field of {self.value.size:,} values from {self.value.min():.4g} to "
                f"{self.value.max():.4g}. Error in the norm {self.norm_error:.3g}; largest "
                f"standard error at a node {self.standard_error.max():.3g}."
            ]
        if self.mean_point is not None and self.importance is not None:
            parts += of_regions(self.reliability_index, self.mean_point, self.importance)
        if self.refinement is not None:
            split = self.refinement
            parts.append(
                f"Finest level {split.level}: bias {split.bias.max():.2g}, sampling error "
                f"{split.sampling_error.max():.2g}, total error {split.total_error.max():.2g}. "
                "Intervals cover the sampling error only."
            )
        return [title, *parts, *self._cost_report()]


def make_result(
    ensemble: ResolvedEnsemble,
    *,
    figure: Figure,
    region: Region | None = None,
    pilot_runs: PilotRuns | None = None,
    **fields: Any,
) -> Result:
    event = fields.get("event")
    if region is not None:
        labels = (event,) if event else fields["output_names"], ensemble.input_names
        fields["mean_point"] = Estimate(**estimate_fields("mean", region.mean_point), labels=labels)
        fields["importance"] = frozen(region.importance)
    fields |= estimate_fields(fields["statistic"], figure)
    return Result(**fields, _mesh=None if event else ensemble.mesh, _pilot=pilot_runs)


def pilot_runs_of(result: Result) -> PilotRuns:
    if result._pilot is None:
        raise InputError(
            "This result holds no runs. Pass Runs, or the result of run_pilot itself: not a "
            "loaded copy, and not one of more than about 1 GB of outputs."
        )
    return result._pilot


def reliability_index(probability: Estimate) -> Estimate:
    """The index is infinite for a probability of 0 or 1. Its interval then gives the bound."""
    value = -special.ndtri(np.clip(probability.value, 0.0, 1.0))
    ends = tabulated(probability.confidence_interval)
    low, high = frozen(-special.ndtri(ends.high)), frozen(-special.ndtri(ends.low))
    density = normal_density(value)
    return Estimate(
        value=frozen(value),
        standard_error=frozen(divide(probability.standard_error, density, np.inf)),
        degrees_of_freedom=probability.degrees_of_freedom,
        ends=replace(ends, low=low, high=high),
    )


def of_regions(index: Estimate, mean_point: Estimate, importance: Array) -> list[str | Table]:
    """For each event that runs have met: its index, and its most important inputs."""
    (events, inputs), parts = mean_point.labels, list[str | Table]()
    if len(events) > MOST_SHOWN_EVENTS:
        return []
    for k, event in enumerate(events):
        if np.isfinite(importance[k]).all() and np.isfinite(index.value[k]):
            value, _, interval = cells_of(part_of(index, [k]))[0]
            whose = f" of {event}" if len(events) > 1 else ""
            parts.append(f"Reliability index{whose}: {value}, with the 95% interval {interval}.")
            means, errors = mean_point.value[k], mean_point.standard_error[k]
            rows = [
                [inputs[j], to_precision(means[j], errors[j]), f"{importance[k, j]:.1%}"]
                for j in np.argsort(-importance[k], kind="stable")[:MOST_SHOWN_INPUTS]
            ]
            parts.append(Table(["input", "mean in the event", "importance"], rows))
    return parts
