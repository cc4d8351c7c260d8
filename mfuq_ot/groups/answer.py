"""From the groups' runs and estimates to their answer."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import divide, frozen, quadratic
from ..allocation.objective import Objective
from ..allocation.plan import Plan
from ..core.answer import Answer, NoiseReport, correlations_of, cost_in_fine_runs, noise_report
from ..core.estimator import reported_names
from ..models.runs import PilotRuns
from ..results.result import make_result
from ..results.sobol import make_sobol_result
from .inference.infer import Inference
from .notes import model_notes, notes_of
from .planning.resources import Resources
from .planning.situation import GroupSituation
from .reader import GroupReader
from .statistics.base import Combination
from .statistics.sobol import ORDERS, Sobol


def groups_answer(
    runs: GroupReader, resources: Resources, inference: Inference, stop_reason: str
) -> Answer:
    now, figures, planned = (
        resources.now,
        inference.evaluation.figures,
        inference.evaluation.planned,
    )
    statistic, given = now.statistic, now.prior.covariance
    covariance = inference.basis.covariance if given is None else given
    correlations, is_field = correlations_of(covariance), statistic.product is not None
    fields: dict[str, Any]
    if isinstance(statistic, Sobol):
        indices = {name: figure for name, figure in figures.items() if name.endswith(ORDERS)}
        fields = {"indices": indices, "groups": statistic.groups}
    else:
        fields = {
            "figure": figures[statistic.name],
            "covariance": frozen(covariance),
            "known_means": tuple(np.flatnonzero(inference.basis.known.all(axis=0)).tolist()),
            "norm_error": float(np.sqrt(planned.goal_variance[0])) if is_field else None,
            "pilot_runs": _pilot_runs(runs) if stop_reason == "pilot" else None,
        }
    return Answer(
        make=make_sobol_result if isinstance(statistic, Sobol) else make_result,
        fields=fields,
        mean=figures.get("mean"),
        variance=figures.get("variance"),
        plan=_plan(runs, resources, inference),
        speedup=_speedup(resources, planned),
        trusted=inference.trusted,
        cost=now.cost + now.cost_set_aside,
        costs=now.costs,
        evaluations=now.evaluations,
        reused=now.reused,
        dropped_rows=now.dropped_rows,
        correlations=correlations,
        noise=_noise(now, inference.evaluation.means or planned),
        model_notes=model_notes(resources, inference, correlations),
        notes=list(notes_of(now, inference, stop_reason, reported_names(runs.runner))),
    )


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
    rows = cost_in_fine_runs(now.evaluations, now.costs) / (now.statistic.points * replicas)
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
    return noise_report(noise, noise_free, losses, unit)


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
