"""From a study's runs and estimates to its result."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, diagonal, divide, frozen, quadratic
from ..allocation.objective import Objective
from ..allocation.plan import Plan
from ..execution.runner import ModelRunner
from ..models.runs import PilotRuns
from ..results.base import NoiseReport
from ..results.estimate import Estimate, estimate_fields, on_mesh
from ..results.result import Result, with_pilot_runs
from ..results.sobol import SobolResult, with_labels
from . import notes
from .inference.infer import Inference
from .planning.resources import Resources
from .planning.situation import GroupSituation
from .reader import GroupReader
from .statistics.base import Combination


def build_result(
    runs: GroupReader,
    resources: Resources,
    inference: Inference,
    stop_reason: str,
    more_notes: tuple[str, ...],
) -> tuple[Result | SobolResult, list[str]]:
    """The result, and those of its notes that deserve a warning."""
    now, runner = resources.now, runs.runner
    statistic, ensemble = now.statistic, runner.ensemble
    evaluation = inference.evaluation
    planned = evaluation.planned
    is_field = statistic.product is not None
    names = () if is_field else ensemble.output_names(now.outputs or 1)
    given = now.prior.covariance
    covariance = inference.basis.covariance if given is None else given
    correlations = correlations_of(covariance)
    warnings = notes.doubts(resources, inference, stop_reason, names)
    shared_fields: dict[str, Any] = {
        "statistic": statistic.name,
        "cost": now.cost + now.cost_set_aside,
        "evaluations": frozen(now.evaluations),
        "speedup": _speedup(resources, planned),
        "plan": _plan(runs, resources, inference),
        "stop_reason": stop_reason,
        "trusted": inference.trusted,
        "costs": frozen(now.costs),
        "costs_measured": ensemble.costs is None,
        "reused": frozen(now.reused),
        "correlations": frozen(correlations),
        "failures": frozen(runner.counts.failed),
        "dropped_rows": now.dropped_rows,
        "noise": _noise(now, evaluation.means or planned),
        "model_names": ensemble.names,
        "model_notes": notes.model_notes(resources, inference, correlations),
        "output_names": names,
        "output_shape": output_shape(runner),
        "notes": (*warnings, *notes.remarks(now, inference, names), *more_notes),
    }
    figures = {name: estimate_fields(name, one) for name, one in evaluation.figures.items()}
    estimates: dict[str, Any] = {
        name: on_mesh(Estimate(**one), None if name.endswith("_order") else ensemble.mesh)
        for name, one in figures.items()
    }
    if statistic.name == "sobol":
        labels = statistic.labels(ensemble.input_names)
        return with_labels(SobolResult(**shared_fields, **estimates, input_names=labels)), warnings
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
        result = with_pilot_runs(result, _pilot_runs(runs))
    return on_mesh(result, ensemble.mesh), warnings


def correlations_of(covariance: Array) -> Array:
    """``(goals, models)``: with the fine model."""
    deviation = np.sqrt(np.maximum(diagonal(covariance), 0.0))
    return np.clip(divide(covariance[:, 0], deviation * deviation[:, :1], np.nan), -1, 1)


def output_shape(runner: ModelRunner) -> tuple[int, ...]:
    flat = (runner.size or 1,)
    is_moved = runner.members[0].transfer is not None
    return flat if is_moved else runner.counts.shapes.get(0, flat)


def _plan(runs: GroupReader, resources: Resources, inference: Inference) -> Plan:
    now = resources.now
    groups, planned = now.groups, inference.evaluation.planned
    replicas = resources.rules.fewest_replicas.copy()
    for stage in runs.stages:  # the latest choice stands for each model
        for request in sorted(stage.requests, key=lambda request: request.rows):
            replicas[list(request.group)] = request.replicas
    return Plan(
        tuple(group for group, _ in groups),
        np.array(list(groups.values())),
        planned.weights,
        planned.goal_variance,
        now.cost + now.cost_set_aside,
        now.evaluations,
        replicas,
        None if inference.plan is None else inference.plan.gap,
        resources.rules.method,
    )


def _speedup(resources: Resources, planned: Combination) -> float:
    now = resources.now
    replicas = now.statistic.fewest_replicas if now.prior.noisy[0] else 1
    single = planned.covariance[:, 0, 0] + planned.noise[:, 0] / replicas
    rows = (
        now.evaluations
        @ np.nan_to_num(now.costs)
        / (now.costs[0] * now.statistic.points * replicas)
    )
    weights = divide(1.0, single) if now.statistic.relative else np.ones(len(single))
    objective = Objective.named(resources.rules.objective, weights)
    if not objective.loss(single) or not now.evaluations[1:].any():
        return 1.0
    return float(
        divide(objective.loss(single) / rows, objective.loss(planned.goal_variance), np.inf)
    )


def _noise(now: GroupSituation, found: Combination) -> NoiseReport | None:
    if not now.prior.noisy.any():
        return None
    groups = now.groups
    rows = np.array(list(groups.values()))
    replicas = np.ones((len(groups), now.models))
    for row, (group, own) in zip(replicas, groups):
        row[list(group)] = own
    noisy = now.prior.noisy
    noise = np.where(noisy & (replicas.max(axis=0) == 1), np.nan, found.noise)
    factors = np.einsum("skm,km->sm", found.weights**2, 1 / (replicas * rows[:, None]))
    losses = np.where(factors > 0, factors * noise, 0.0)
    noise_free = quadratic(found.weights, found.covariance[:, None]) @ (1 / rows)
    noise_free = np.where(
        np.isnan(noise_free + losses.sum(axis=1)),
        np.maximum(found.goal_variance - losses.sum(axis=1), 0),
        noise_free,
    )
    unit = found.covariance[:, 0, 0] / now.fine_rows
    parts = noise_free, losses[:, 0], losses[:, 1:].sum(axis=1)
    free, fine, cheap = (frozen(divide(part, unit, np.nan)) for part in parts)
    return NoiseReport(variance=frozen(noise), noise_free=free, fine_loss=fine, cheap_loss=cheap)


def _pilot_runs(runs: GroupReader) -> PilotRuns | None:
    """The rows of the pilot in which no fine run failed, if they are all still at hand."""
    if not runs.in_pilot:
        return None
    inputs = np.concatenate([part.points for part in runs.pilot])
    models = sorted(set.intersection(*(set(part.values) for part in runs.pilot)))
    shapes, seconds = runs.runner.counts.shapes, runs.runner.counts.seconds_per_run()
    values = {
        m: np.concatenate([part.values[m] for part in runs.pilot]).reshape(
            len(inputs), -1, *shapes[m]
        )
        for m in models
    }
    kept = ~np.isnan(values[0]).reshape(len(inputs), -1).any(axis=1)
    return PilotRuns(
        inputs[kept],
        {m: values[m][kept, 0] for m in models},
        {m: float(seconds[m]) for m in models if np.isfinite(seconds[m])},
        {m: values[m][kept].reshape(-1, *shapes[m]) for m in models},
    )
