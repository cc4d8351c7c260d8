"""From the default estimator's runs and estimates to its answer."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, divide, frozen, membership
from ..allocation.objective import Objective
from ..allocation.plan import Plan
from ..core.answer import Answer, NoiseReport, correlations_of, noise_report
from ..core.estimator import reported_names
from ..core.runs import replica_counts
from ..results.result import make_result
from .attribution import rung_slopes, term_covariance, variances_without
from .inference import LadderInference
from .notes import gains, model_note, notes_of
from .planning.situation import LadderSituation
from .question import GoalErrors
from .reader import SequenceReader
from .trust import doubt_of_constants


def ladder_answer(
    runs: SequenceReader, now: LadderSituation, inference: LadderInference, stop_reason: str
) -> Answer:
    findings, ensemble, product = inference.findings, runs.runner.ensemble, inference.runs.product
    noise, speedup = runs.noise(product), _speedup(now, inference.errors)
    covariance = term_covariance(inference.runs, findings.term, noise / now.replicas[:, None])
    correlations, plan = correlations_of(covariance), _plan(now, inference)
    fields = {
        "figure": findings.total.figure,
        "covariance": frozen(covariance),
        "known_means": tuple(sorted(findings.known_means)),
        "norm_error": None if product is None else float(np.sqrt(findings.goal_variance[0])),
    }
    names, doubt = reported_names(runs.runner), inference.doubt
    if doubt is None and now.question.describes_outputs:
        doubt = doubt_of_constants(inference.ladder, names)
    answer = Answer(
        make=make_result,
        fields=fields,
        mean=findings.mean.figure,
        variance=None if findings.variance is None else findings.variance.figure,
        plan=plan,
        speedup=speedup,
        trusted=doubt is None,
        cost=now.spent,
        costs=now.costs,
        evaluations=now.evaluations,
        reused=now.reused,
        dropped_rows=int(now.rows[0] + now.extra_rows - now.usable_rows),
        correlations=correlations,
        noise=_noise(now, inference, plan, noise.T),
        model_notes=tuple(model_note(now, inference, m, correlations) for m in range(now.models)),
        notes=list(notes_of(now, inference, stop_reason, names, doubt)),
        gains=gains(now, inference, ensemble.names, _gains(now, inference, speedup)),
    )
    return now.question.answer(answer, findings, ensemble)


def _loss(now: LadderSituation, variance: Array, single: Array) -> float:
    """The study's objective, in units of plain Monte Carlo's on one fine row."""
    objective = Objective.named(now.rules.objective, divide(1.0, single))
    return float(divide(objective.loss(variance), objective.loss(single), np.nan))


def _speedup(now: LadderSituation, errors: GoalErrors) -> float:
    replicas = now.question.fewest_replicas if now.is_noisy[0] else 1
    cost = now.evaluations @ np.nan_to_num(now.costs) + now.learning_seconds
    loss = _loss(now, errors.variance.ravel(), errors.single_run_variance.ravel())
    if np.isnan(loss):
        return 1.0
    return float(divide(now.costs[0] * replicas / cost, loss, np.inf))


def _gains(now: LadderSituation, inference: LadderInference, speedup: float) -> Array:
    """The factors that the points, the emulator and the cheap models each add to the speedup."""
    findings, used = inference.findings, inference.reliance
    variances = variances_without(findings, inference.ladder, now.question)
    single = inference.runs.of_goals(findings.single_run_variance)
    losses = [_loss(now, inference.runs.of_goals(variance), single) for variance in variances]
    steps = np.nan_to_num(divide(1 / now.usable_rows, losses, 1.0), nan=1.0)
    speedup = speedup if np.isfinite(speedup) else 1.0  # the fine model was never timed
    points = min(max(steps[0], 1.0), max(speedup, 1.0)) if inference.law.is_even else 1.0
    if not (used.models or findings.known_means):
        points = points if used.learner else speedup
        return np.array([points, speedup / points, 1.0])
    emulator = min(max(steps[1] / points, 1.0), max(speedup / points, 1.0)) if used.learner else 1.0
    return np.array([points, emulator, speedup / points / emulator])


def _plan(now: LadderSituation, inference: LadderInference) -> Plan:
    """The stretches of the sequence as groups, with the slopes of the predictions as weights."""
    rows, models = now.rows, len(now.rows)
    ends = np.unique(rows[rows > 0])
    groups = [tuple(np.flatnonzero(rows >= end).tolist()) for end in ends]
    counts, nested = np.diff(ends, prepend=0), len(ends)
    if now.extra_rows:
        groups, counts = [*groups, (0, *now.on_extra)], np.append(counts, now.extra_rows)
    member = membership(groups, models)
    failed = np.isnan(inference.runs.sequence.means(0)[:, 0])
    np.subtract.at(counts, np.searchsorted(ends, np.flatnonzero(failed), "right"), 1)
    counts[nested:] -= rows[0] + now.extra_rows - now.usable_rows - failed.sum()

    # Each rung's slopes less the next rung's are averaged over the rows of its model.
    findings = inference.findings
    variance, order = findings.goal_variance, [0, *findings.ladder.predictors.models]
    slopes = np.zeros((len(variance), len(order) + 1, models))
    slopes[:, 0, 0] = 1.0
    slopes[:, 1:-1, order[1:]] = rung_slopes(findings.ladder)
    if findings.known_means and inference.controlled and now.question.is_linear:
        known = inference.controlled.slopes
        known = known if now.question.product is None else known.mean(axis=1, keepdims=True)
        slopes[:, 0, list(findings.known_means)] = -known.T
    weights = np.zeros((len(variance), len(groups), models))
    for rung, model in enumerate(order):
        is_averaged = (np.arange(len(groups)) < nested) | (rung == 0)
        held = member * (member[:, model] & is_averaged)[:, None]
        shares = divide(held * counts[:, None], counts @ held)
        weights += (slopes[:, rung] - slopes[:, rung + 1])[:, None] * shares

    merged = sorted({group for group, count in zip(groups, counts) if count})
    same = np.array([[group == kept for group in groups] for kept in merged], dtype=int)
    return Plan(
        groups=tuple(merged),
        counts=same @ counts,
        weights=same @ weights,
        variance=variance,
        cost=now.spent,
        evaluations=now.evaluations,
        replicas=now.replicas,
        method="auto",
    )


def _noise(
    now: LadderSituation, inference: LadderInference, plan: Plan, noise: Array
) -> NoiseReport | None:
    if not now.is_noisy.any():
        return None
    factors = np.einsum("skm,k->sm", plan.weights**2, 1 / plan.counts) / now.replicas
    counts = replica_counts(inference.ladder.fine.replicas)
    factors[:, 0] = np.mean(1 / counts) / len(counts)
    losses = np.where(factors > 0, factors * noise, 0.0)
    total = inference.runs.of_goals(inference.findings.mean.figure.variance)
    # Both are estimates, so the noise's part may come out above the whole.
    losses *= np.minimum(divide(total, np.nansum(losses, axis=1), 1.0), 1.0)[:, None]
    spread = inference.runs.of_goals(inference.ladder.fine.outputs.var(axis=0, ddof=1))
    unit = np.maximum(spread / len(counts) - np.nan_to_num(factors[:, 0] * noise[:, 0]), 0.0)
    return noise_report(noise, np.maximum(total - losses.sum(axis=1), 0.0), losses, unit)
