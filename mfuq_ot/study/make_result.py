"""From a study's record to its result."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import diagonal, divide, frozen, quadratic
from ..allocation.objective import Objective
from ..allocation.plan import Plan
from ..inference.infer import Inference
from ..models.runs import PilotRuns
from ..planning.resources import Resources
from ..results.base import NoiseReport
from ..results.estimate import Estimate, on_mesh
from ..results.result import Result, with_pilot_runs
from ..results.sobol import SobolResult
from ..statistics.base import Combination, Figures
from . import notes
from .record import Record

_BOUNDS = {"probability": (0.0, 1.0), "variance": (0.0, np.inf)}


def build_result(
    record: Record, resources: Resources, inference: Inference, stop_reason: str
) -> tuple[Result | SobolResult, list[str]]:
    """The result, and those of its notes that deserve a warning."""
    statistic, ensemble = record.statistic, record.ensemble
    evaluation = inference.evaluation
    planned = evaluation.planned
    is_field = statistic.product is not None
    names = () if is_field else ensemble.output_names(record.size)
    given = record.settings.covariance
    covariance = inference.basis.covariance if given is None else given
    deviation = np.sqrt(np.maximum(diagonal(covariance), 0.0))
    correlations = np.clip(divide(covariance[:, 0], deviation * deviation[:, :1], np.nan), -1, 1)
    warnings = notes.doubts(resources, inference, stop_reason, names)
    shared_fields: dict[str, Any] = {
        "statistic": statistic.name,
        "cost": record.cost,
        "evaluations": frozen(record.evaluations),
        "speedup": _speedup(record, planned),
        "plan": _plan(record, inference),
        "stop_reason": stop_reason,
        "trusted": inference.trusted,
        "costs": frozen(record.costs),
        "costs_measured": ensemble.costs is None,
        "reused": frozen(record.reused),
        "correlations": frozen(correlations),
        "failures": frozen(record.runner.counts.failed),
        "dropped_rows": resources.history.dropped_rows,
        "noise": _noise(record, evaluation.means or planned),
        "model_names": ensemble.names,
        "model_notes": notes.model_notes(resources, inference, correlations),
        "output_names": names,
        "output_shape": _output_shape(record),
        "notes": (*warnings, *notes.remarks(resources.history, inference, names)),
    }
    figures = {name: _estimate(name, one) for name, one in evaluation.figures.items()}
    estimates: dict[str, Any] = {
        name: on_mesh(Estimate(**one), None if name.endswith("_order") else ensemble.mesh)
        for name, one in figures.items()
    }
    if statistic.name == "sobol":
        labels = statistic.labels(ensemble.input_names)
        return SobolResult(**shared_fields, **estimates, input_names=labels), warnings
    result = Result(
        **shared_fields,
        **figures[statistic.name],
        covariance=frozen(covariance),
        known_means=tuple(np.flatnonzero(inference.basis.known.all(axis=0)).tolist()),
        mean=estimates.get("mean"),
        variance=estimates.get("variance"),
        norm_error=float(np.sqrt(planned.goal_variance[0])) if is_field else None,
    )
    if stop_reason == "pilot":
        result = with_pilot_runs(result, _pilot_runs(record))
    return on_mesh(result, ensemble.mesh), warnings


def _output_shape(record: Record) -> tuple[int, ...]:
    flat = (record.size,)
    is_moved = record.runner.members[0].transfer is not None
    return flat if is_moved else record.runner.counts.shapes.get(0, flat)


def _estimate(name: str, figures: Figures) -> dict[str, Any]:
    return {
        "value": frozen(figures.value),
        "standard_error": frozen(np.sqrt(figures.variance)),
        "degrees_of_freedom": frozen(figures.degrees_of_freedom),
        "bounds": _BOUNDS.get(name, (-np.inf, np.inf)),
    }


def _plan(record: Record, inference: Inference) -> Plan:
    groups, planned = record.summaries.groups, inference.evaluation.planned
    replicas = record.settings.rules.fewest_replicas.copy()
    for stage in record.stages:  # the latest choice stands for each model
        for request in sorted(stage.requests, key=lambda request: request.rows):
            replicas[list(request.group)] = request.replicas
    return Plan(
        tuple(group for group, _ in groups),
        np.array([summary.rows for summary in groups.values()]),
        planned.weights,
        planned.goal_variance,
        record.cost,
        record.evaluations,
        replicas,
        None if inference.plan is None else inference.plan.gap,
        record.settings.rules.method,
    )


def _speedup(record: Record, planned: Combination) -> float:
    replicas = record.statistic.fewest_replicas if record.ensemble.members[0].stochastic else 1
    single = planned.covariance[:, 0, 0] + planned.noise[:, 0] / replicas
    rows = (
        record.evaluations
        @ np.nan_to_num(record.costs)
        / (record.costs[0] * record.statistic.points * replicas)
    )
    weights = divide(1.0, single) if record.statistic.relative else np.ones(len(single))
    objective = Objective.named(record.settings.rules.objective, weights)
    if not objective.loss(single) or not record.evaluations[1:].any():
        return 1.0
    return float(
        divide(objective.loss(single) / rows, objective.loss(planned.goal_variance), np.inf)
    )


def _noise(record: Record, found: Combination) -> NoiseReport | None:
    if not record.prior.noisy.any():
        return None
    groups = record.summaries.groups
    rows = np.array([summary.rows for summary in groups.values()])
    replicas = np.ones((len(groups), record.models))
    for row, (group, own) in zip(replicas, groups):
        row[list(group)] = own
    noisy = np.array([member.stochastic for member in record.runner.members])
    noise = np.where(noisy & (replicas.max(axis=0) == 1), np.nan, found.noise)
    factors = np.einsum("skm,km->sm", found.weights**2, 1 / (replicas * rows[:, None]))
    losses = np.where(factors > 0, factors * noise, 0.0)
    noise_free = quadratic(found.weights, found.covariance[:, None]) @ (1 / rows)
    noise_free = np.where(
        np.isnan(noise_free + losses.sum(axis=1)),
        np.maximum(found.goal_variance - losses.sum(axis=1), 0),
        noise_free,
    )
    unit = found.covariance[:, 0, 0] / record.summaries.fine_rows
    parts = noise_free, losses[:, 0], losses[:, 1:].sum(axis=1)
    free, fine, cheap = (frozen(divide(part, unit, np.nan)) for part in parts)
    return NoiseReport(variance=frozen(noise), noise_free=free, fine_loss=fine, cheap_loss=cheap)


def _pilot_runs(record: Record) -> PilotRuns | None:
    """The rows of the pilot in which no run failed, if they are all still at hand."""
    if not all(stage.calibrates for stage in record.stages):
        return None
    batches = [batch for _, batch, _ in record.pilot]
    inputs = np.concatenate([batch.points for batch in batches])
    models = sorted(set.intersection(*(set(batch.values) for batch in batches)))
    shapes, seconds = record.runner.counts.shapes, record.runner.counts.seconds_per_run()
    values = {
        m: np.concatenate([batch.values[m] for batch in batches]).reshape(
            len(inputs), -1, *shapes[m]
        )
        for m in models
    }
    failed = [np.isnan(one).reshape(len(inputs), -1).any(axis=1) for one in values.values()]
    kept = ~np.any(failed, axis=0)
    return PilotRuns(
        inputs[kept],
        {m: values[m][kept, 0] for m in models},
        {m: float(seconds[m]) for m in models if np.isfinite(seconds[m])},
        {m: values[m][kept].reshape(-1, *shapes[m]) for m in models},
    )
