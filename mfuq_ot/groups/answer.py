"""From the groups' runs and estimates to their answer."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array, divide, frozen, membership, quadratic
from ..allocation.objective import Objective
from ..allocation.plan import Plan
from ..core.answer import Answer, NoiseReport, correlations_of, cost_in_fine_runs, noise_report
from ..core.estimator import reported_names
from ..core.notes import (
    TOLERANCE_OUT_OF_REACH,
    Kind,
    Note,
    of_constant_outputs,
    of_contradiction,
    of_equal_replicas,
    of_set_aside,
    of_undefined_indices,
    why_unused,
)
from ..models.runs import PilotRuns
from ..results.result import make_result
from ..results.sobol import make_sobol_result
from .inference.infer import EXACT_AGREEMENT, Inference
from .planning.situation import GroupSituation
from .reader import GroupReader
from .statistics.base import Combination
from .statistics.sobol import ORDERS, Sobol


def groups_answer(
    runs: GroupReader, now: GroupSituation, inference: Inference, stop_reason: str
) -> Answer:
    figures, planned = inference.evaluation.figures, inference.evaluation.planned
    statistic, given = now.statistic, now.prior.covariance
    covariance = inference.basis.covariance if given is None else given
    correlations, is_field = correlations_of(covariance), statistic.product is not None
    if isinstance(statistic, Sobol):
        indices = {name: figure for name, figure in figures.items() if name.endswith(ORDERS)}
        fields: dict[str, Any] = {"indices": indices, "groups": statistic.groups}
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
        plan=_plan(now, inference),
        speedup=_speedup(now, planned),
        trusted=inference.trusted,
        cost=now.cost + now.cost_set_aside,
        costs=now.costs,
        evaluations=now.evaluations,
        reused=now.reused,
        dropped_rows=sum(now.asked_rows.values()) - sum(now.usable_rows.values()),
        correlations=correlations,
        noise=_noise(now, inference.evaluation.means or planned),
        model_notes=model_notes(now, inference, correlations),
        notes=list(notes_of(now, inference, stop_reason, reported_names(runs.runner))),
    )


def _plan(now: GroupSituation, inference: Inference) -> Plan:
    groups, planned = now.groups, inference.evaluation.planned
    replicas = now.rules.fewest_replicas.copy()
    for stage in now.stages:  # the latest choice stands for each model
        for request in sorted(stage.requests, key=lambda request: request.rows):
            replicas[list(request.group)] = request.replicas
    return Plan(
        groups=tuple(group for group, _ in groups),
        counts=np.array(list(groups.values())),
        weights=planned.weights,
        variance=planned.goal_variance,
        cost=now.cost + now.cost_set_aside,
        evaluations=now.evaluations,
        replicas=replicas,
        gap=None if inference.plan is None else inference.plan.gap,
        method=now.rules.method,
    )


def _speedup(now: GroupSituation, planned: Combination) -> float:
    replicas = now.statistic.fewest_replicas if now.prior.noisy[0] else 1
    single = planned.covariance[:, 0, 0] + planned.noise[:, 0] / replicas
    rows = cost_in_fine_runs(now.evaluations, now.costs) / (now.statistic.points * replicas)
    weights = divide(1.0, single) if now.statistic.relative else np.ones(len(single))
    objective = Objective.named(now.rules.objective, weights)
    if not objective.loss(single) or not now.evaluations[1:].any():
        return 1.0
    plain_loss = objective.loss(single) / rows
    return float(divide(plain_loss, objective.loss(planned.goal_variance), np.inf))


def _noise(now: GroupSituation, means: Combination) -> NoiseReport | None:
    if not now.prior.noisy.any():
        return None
    groups = now.groups
    rows = np.array(list(groups.values()))
    replicas = np.ones((len(groups), now.models))
    for row, (group, group_replicas) in zip(replicas, groups):
        row[list(group)] = group_replicas
    noise = np.where(now.prior.noisy & (replicas.max(axis=0) == 1), np.nan, means.noise)
    factors = np.einsum("skm,km->sm", means.weights**2, 1 / (replicas * rows[:, None]))
    losses = np.where(factors > 0, factors * noise, 0.0)
    noise_free = quadratic(means.weights, means.covariance[:, None]) @ (1 / rows)
    remainder = np.maximum(means.goal_variance - losses.sum(axis=1), 0)
    noise_free = np.where(np.isnan(noise_free + losses.sum(axis=1)), remainder, noise_free)
    unit = means.covariance[:, 0, 0] / now.fine_rows
    return noise_report(noise, noise_free, losses, unit)


def _pilot_runs(runs: GroupReader) -> PilotRuns | None:
    """The rows of the pilot in which no fine run failed, if they are all still at hand."""
    if not runs.in_pilot:
        return None
    inputs = np.concatenate([part.points for part in runs.pilot])
    models = sorted(set.intersection(*(set(part.values) for part in runs.pilot)))
    shapes, seconds = runs.runner.counts.shapes, runs.runner.counts.seconds_per_run()
    flat = {m: np.concatenate([part.values[m] for part in runs.pilot]) for m in models}
    values = {m: flat[m].reshape(len(inputs), -1, *shapes[m]) for m in models}
    kept = ~np.isnan(values[0]).reshape(len(inputs), -1).any(axis=1)
    return PilotRuns(
        inputs[kept],
        {m: values[m][kept, 0] for m in models},
        {m: float(seconds[m]) for m in models if np.isfinite(seconds[m])},
        {m: values[m][kept].reshape(-1, *shapes[m]) for m in models},
    )


def model_notes(now: GroupSituation, inference: Inference, correlations: Array) -> tuple[str, ...]:
    """Why a model went unused: it has no rows without the fine one, and no known mean."""
    member = membership([group for group, _ in now.groups], now.models)
    used: Any = member[~member[:, 0]].any(axis=0)
    only_pilot = now.in_pilot and now.needs_pilot
    notes = [""] * now.models
    has_rival = bool(used[1:].any() or inference.basis.known[:, 1:].any())
    for model in range(1, now.models):
        if model in now.left_out and not used[model]:
            notes[model] = f"unused: {now.left_out[model]}"
        elif inference.basis.known[:, model].any() and member[:, model].any():
            notes[model] = "exact moments used"
        elif not (used[model] or only_pilot):
            notes[model] = why_unused(now.costs, correlations, model, has_rival=has_rival)
    return tuple(notes)


def notes_of(
    now: GroupSituation, inference: Inference, stop_reason: str, names: tuple[str, ...]
) -> Iterator[Note]:
    evaluation, rows = inference.evaluation, now.fine_rows
    if inference.excess_scatter is not None:
        text = (
            f"The runs scatter {inference.excess_scatter:.2g} times as much as the given "
            "covariance says, so the error bar is taken from the runs. Check covariance, or leave "
            "it out."
        )
        yield Note(Kind.KNOWN_MOMENTS, text, is_warning=True)
    yield from (of_contradiction(now.labels[model]) for model in inference.contradicted)
    if stop_reason == "max_evaluations" and now.target.tolerances:
        yield TOLERANCE_OUT_OF_REACH
    for model, label in enumerate(now.labels):
        replicated = any(dict(zip(*key)).get(model, 1) > 1 for key in now.groups)
        if replicated and evaluation.means and not evaluation.means.noise[:, model].any():
            yield of_equal_replicas(label)
    if now.statistic.name == "sobol":
        undefined: Any = np.isnan(evaluation.figures["first_order"].value).any(axis=1)
        if undefined.any():
            yield of_undefined_indices(names, undefined)

    if now.prior.covariance is None and inference.basis.least_unexplained < EXACT_AGREEMENT:
        shared = sum(n for (group, _), n in now.groups.items() if group[0] == 0 < group[-1])
        yield Note(
            Kind.EXACT_AGREEMENT,
            "Together the cheap models reproduce an output of the fine one to four digits or more, "
            f"in all {shared} rows. The error bar does not allow for a regime in which they "
            f"differ, whose probability may still be {3 / max(shared, 3):.1%}. If there is "
            "one, set a larger pilot.",
        )
    elif not inference.trusted:
        yield Note(
            Kind.DOUBT,
            f"The error bar rests on {rows} rows of the fine model, which cannot show "
            "a rare disagreement with the cheap ones.",
        )
    if now.set_aside.any():
        yield of_set_aside(now.set_aside, now.costs)
    if now.statistic.design.sampling == "sobol":
        yield Note(
            Kind.METHOD,
            "The rows are scrambled Sobol' points. The error bar is that of independent draws, so "
            "it may be much wider than it need be.",
        )
    constant = evaluation.planned.covariance[:, 0, 0] + evaluation.planned.noise[:, 0] == 0
    if now.statistic.name in ("mean", "variance") and constant.any():
        yield of_constant_outputs(names, constant, rows)
