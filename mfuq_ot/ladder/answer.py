"""From the default estimator's runs and estimates to its result."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, divide, frozen, membership
from ..allocation.objective import Objective
from ..allocation.plan import Plan
from ..core.figure import Figure
from ..core.runs import replica_counts
from ..groups.answer import correlations_of, output_shape
from ..groups.statistics.sobol import check_variation
from ..questions.distribution.answer import distribution_result
from ..questions.distribution.question import DistributionInference
from ..questions.sobol.answer import index_result
from ..questions.sobol.question import IndexInference
from ..results.base import NoiseReport
from ..results.estimate import Estimate, estimate_fields, on_mesh
from ..results.result import Result
from . import attribution
from . import notes as ladder_notes
from .covariance import term_covariance
from .goals import Goals
from .inference import LadderInference
from .planning.situation import LadderSituation
from .reader import SequenceReader


def build_result(
    runs: SequenceReader,
    now: LadderSituation,
    inference: LadderInference,
    stop_reason: str,
    more_notes: tuple[str, ...],
    *,
    learning_seconds: float,
    regressor_failure: str | None,
) -> tuple[Any, list[str]]:
    """The result, and those of its notes that deserve a warning."""
    found, ensemble, name = inference.estimate, runs.runner.ensemble, now.statistic.name
    product = now.statistic.product
    names = () if product is not None else ensemble.output_names(inference.runs.outputs)
    variance = found.goal_variance
    noise = runs.noise(product)
    covariance = term_covariance(inference.runs, found.term, noise / now.replicas[:, None])
    correlations, plan = correlations_of(covariance), _plan(now, inference, variance)
    used = attribution.reliance(found)
    speedup = _speedup(now, inference.goals, learning_seconds)
    warnings = ladder_notes.doubts(now, inference, stop_reason, regressor_failure)
    remarks = ladder_notes.remarks(runs, now, inference, names, stop_reason, learning_seconds)

    def on_field(kind: str, average: Figure | None) -> Estimate | None:
        if average is None:
            return None
        return on_mesh(Estimate(**estimate_fields(kind, average)), ensemble.mesh)

    shared: dict[str, Any] = {
        "statistic": name,
        "cost": now.spent,
        "evaluations": frozen(now.evaluations),
        "speedup": speedup,
        "plan": plan,
        "stop_reason": stop_reason,
        "trusted": inference.doubt is None,
        "costs": frozen(now.costs),
        "costs_measured": now.costs_measured,
        "reused": frozen(runs.ledger.reused),
        "correlations": frozen(correlations),
        "failures": frozen(runs.runner.counts.failed),
        "dropped_rows": int(now.rows[0] + now.extra_rows - now.usable_rows),
        "noise": _noise(now, inference, plan, noise.T),
        "model_names": ensemble.names,
        "model_notes": ladder_notes.model_notes(now, inference, used, correlations),
        "output_names": names,
        "output_shape": output_shape(runs.runner),
        "notes": (*warnings, *remarks, *more_notes),
        "gains": ladder_notes.gains(
            now, inference, used, ensemble.names, _gains(now, inference, used, speedup)
        ),
    }
    if isinstance(inference, DistributionInference):
        whole, doubts = distribution_result(shared, inference, ensemble)
        return whole, warnings + doubts
    if isinstance(inference, IndexInference):
        check_variation(inference.indices.value, now.usable_rows)
        moments: Any = on_field("mean", found.mean), on_field("variance", found.variance)
        figures = inference.indices, inference.layout, ensemble.input_names, moments
        indices, doubts = index_result(shared, *figures)
        return indices, warnings + doubts
    result = Result(
        **shared,
        **estimate_fields(name, found.statistic),
        covariance=frozen(covariance),
        known_means=tuple(sorted(inference.known_means)),
        mean=on_field("mean", found.mean),
        variance=on_field("variance", found.variance),
        norm_error=None if product is None else float(np.sqrt(variance[0])),
    )
    return on_mesh(result, ensemble.mesh), warnings


def _loss(now: LadderSituation, variance: Array, single: Array) -> float:
    """The study's objective, in units of plain Monte Carlo's on one fine row."""
    objective = Objective.named(now.rules.objective, divide(1.0, single))
    return float(divide(objective.loss(variance), objective.loss(single), np.nan))


def _speedup(now: LadderSituation, goals: Goals, learning_seconds: float) -> float:
    replicas = now.statistic.fewest_replicas if now.is_noisy[0] else 1
    cost = now.evaluations @ np.nan_to_num(now.costs) + learning_seconds
    loss = _loss(now, goals.variance.ravel(), goals.single_run_variance.ravel())
    if np.isnan(loss):
        return 1.0
    return float(divide(now.costs[0] * replicas / cost, loss, np.inf))


def _gains(
    now: LadderSituation, inference: LadderInference, used: attribution.Reliance, speedup: float
) -> Array:
    """The factors that the points, the emulator and the cheap models each add to the speedup."""
    found = inference.estimate
    without = attribution.variances_without(found, inference.ladder, now.statistic)
    single = inference.runs.of_goals(found.single_run_variance)
    losses = [_loss(now, inference.runs.of_goals(one), single) for one in without]
    steps = np.nan_to_num(divide(1 / now.usable_rows, losses, 1.0), nan=1.0)
    speedup = speedup if np.isfinite(speedup) else 1.0  # the fine model was never timed
    points = min(max(steps[0], 1.0), max(speedup, 1.0)) if inference.law.is_even else 1.0
    if not (used.models or inference.known_means):
        points = points if used.learner else speedup
        return np.array([points, speedup / points, 1.0])
    emulator = min(max(steps[1] / points, 1.0), max(speedup / points, 1.0)) if used.learner else 1.0
    return np.array([points, emulator, speedup / points / emulator])


def _plan(now: LadderSituation, inference: LadderInference, variance: Array) -> Plan:
    """The stretches of the sequence as groups, with the slopes of the predictions as weights."""
    rows, models = now.rows, len(now.rows)
    ends = np.unique(rows[rows > 0])
    groups = [tuple(np.flatnonzero(rows >= end).tolist()) for end in ends]
    counts, own = np.diff(ends, prepend=0), len(ends)
    if now.extra_rows:
        groups, counts = [*groups, (0, *now.on_extra)], np.append(counts, now.extra_rows)
    member = membership(groups, models)
    failed = np.isnan(inference.runs.sequence.means(0)[:, 0])
    np.subtract.at(counts, np.searchsorted(ends, np.flatnonzero(failed), "right"), 1)
    counts[own:] -= rows[0] + now.extra_rows - now.usable_rows - failed.sum()

    # Level k is the fine model or the k-th rung. Its slopes less the next level's are averaged over
    # the rows of its model.
    found = inference.estimate
    order = [0, *found.ladder.predictors.models]
    slopes = np.zeros((len(variance), len(order) + 1, models))
    slopes[:, 0, 0] = 1.0
    weight = found.weight.mean() if len(variance) == 1 else found.weight[:, None, None]
    slopes[:, 1:-1, order[1:]] = weight * attribution.slopes(found.ladder)
    if inference.known_means and inference.controlled and now.statistic.name == "mean":
        known = inference.controlled.slopes
        known = known if now.statistic.product is None else known.mean(axis=1, keepdims=True)
        slopes[:, 0, list(inference.known_means)] = -known.T
    weights = np.zeros((len(variance), len(groups), models))
    for level, model in enumerate(order):
        held = member * (member[:, model] & ((np.arange(len(groups)) < own) | (not level)))[:, None]
        shares = divide(held * counts[:, None], counts @ held)
        weights += (slopes[:, level] - slopes[:, level + 1])[:, None] * shares

    merged = sorted({group for group, count in zip(groups, counts) if count})
    same = np.array([[one == group for one in groups] for group in merged], dtype=int)
    each = now.spent, now.evaluations, now.replicas
    return Plan(tuple(merged), same @ counts, same @ weights, variance, *each, None, "auto")


def _noise(
    now: LadderSituation, inference: LadderInference, plan: Plan, noise: Array
) -> NoiseReport | None:
    if not now.is_noisy.any():
        return None
    found = inference.estimate
    factors = np.einsum("skm,k->sm", plan.weights**2, 1 / plan.counts) / now.replicas
    counts = replica_counts(inference.ladder.fine.replicas)
    factors[:, 0] = np.mean(1 / counts) / len(counts)
    losses = np.where(factors > 0, factors * noise, 0.0)
    total = inference.runs.of_goals(found.mean.variance)
    # Both are estimates, so the noise's part may come out above the whole.
    losses *= np.minimum(divide(total, np.nansum(losses, axis=1), 1.0), 1.0)[:, None]
    spread = inference.runs.of_goals(inference.ladder.fine.outputs.var(axis=0, ddof=1))
    unit = np.maximum(spread / len(counts) - np.nan_to_num(factors[:, 0] * noise[:, 0]), 0.0)
    parts = np.maximum(total - losses.sum(axis=1), 0.0), losses[:, 0], losses[:, 1:].sum(axis=1)
    free, fine, cheap = (frozen(divide(part, unit, np.nan)) for part in parts)
    return NoiseReport(variance=frozen(noise), noise_free=free, fine_loss=fine, cheap_loss=cheap)
