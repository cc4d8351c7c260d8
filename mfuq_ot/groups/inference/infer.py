"""From the summaries of a study's rows to its estimates, and to the covariance for planning."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, GroupKey, divide, membership, plan_rounding, plan_variance
from ..._scipy import special
from ...allocation.blue import Rows, best_weights
from ...allocation.correlation import Correlation
from ...allocation.plan import Plan
from ...core.exact_moments import Exact
from ...errors import ModelError
from ..statistics.base import Combination, Evaluation, GroupStatistic, NoReplicas, Quantity
from ..statistics.reduction import Summaries, Summary
from .combination import TRUSTED_ROWS, Combiner
from .covariance_fit import completed, unexplained

# Policy: models agree to four digits at this unexplained share of variance, and are then watched.
EXACT_AGREEMENT = 1e-8


@dataclass(frozen=True, eq=False)
class PriorKnowledge:
    """What is known of the models without running them.

    Attributes
    ----------
    noisy : (models,) array of bool
    covariance : (outputs, models, models) array or None
        The covariance of the outputs, if the user gave it.
    exact : Exact or None
        The exact moments of cheap models. None while the number of outputs is unknown.
    has_stand_ins : bool
        Whether predictions replace failed runs, which the given covariance does not allow for.
    """

    noisy: Array
    covariance: Array | None
    exact: Exact | None
    has_stand_ins: bool = False

    def known_means(self, statistic: GroupStatistic) -> Array:
        """The exact means that a plan from the given covariance can use: (outputs, models)."""
        assert self.covariance is not None
        known = np.zeros(self.covariance.shape[:2], dtype=bool)
        if statistic.is_linear and self.exact is not None:
            known |= ~np.isnan(self.exact.mean.T)
        return known

    def gives_error_of(self, statistic: GroupStatistic) -> bool:
        """Whether the given covariance is that of the statistic's terms, and so gives its error."""
        return self.covariance is not None and statistic.name == "mean" and not self.noisy.any()


@dataclass(frozen=True, eq=False)
class PlanningCovariance:
    """The ``(goals, ...)`` arrays to plan with, as in `Combination`.

    Those goals are the statistic's own, or the outputs where the plan follows the mean;
    `goal_of` maps the former onto them.
    """

    covariance: Array
    noise: Array
    known: Array
    variance_inflation: Array
    goal_of: Array

    @property
    def least_unexplained(self) -> float:
        """The smallest share of a goal's variance that the cheap models miss."""
        if self.noise.any():  # two models cannot be seen to agree
            return 1.0
        return float(divide(unexplained(self.covariance), self.covariance[:, 0, 0], 1.0).min())


@dataclass(frozen=True, eq=False)
class Inference:
    """The statistic's evaluation, and how far it can be relied on.

    Attributes
    ----------
    plan : Plan or None
        The plan made from a known covariance, if exactly its rows were run.
    contradicted : tuple of int
        The models whose runs contradict their known mean or moments, which are then not used.
    excess_scatter : float or None
        The observed error over the one that a given covariance implies, if the runs contradict it.
    """

    evaluation: Evaluation
    basis: PlanningCovariance
    trusted: bool
    plan: Plan | None
    excess_scatter: float | None
    contradicted: tuple[int, ...] = ()


def infer(
    statistic: GroupStatistic, runs: Summaries, prior: PriorKnowledge, first_plan: Plan | None
) -> Inference:
    """`first_plan` is the plan made from a known covariance. Its weights serve if it was run."""
    given, groups = prior.covariance, runs.groups
    fine_rows = sum(summary.rows for (group, _), summary in groups.items() if group[0] == 0)
    if runs.reducer is None or prior.exact is None or not fine_rows:
        raise ModelError(
            "Too few rows of the fine model are left after dropping the failed ones. Mend the "
            "models, or raise the budget."
        )
    counts = np.array([summary.rows for summary in groups.values()], dtype=float)
    rows = dict(zip((group for group, _ in groups), counts))
    as_planned = first_plan is not None and rows == dict(zip(first_plan.groups, first_plan.counts))
    plan = first_plan if as_planned else None
    suffices = given is not None and (plan is not None or not np.isnan(given).any())
    is_exact = suffices and prior.gives_error_of(statistic) and not prior.has_stand_ins
    combiner = _combiner(statistic, groups, prior, plan)
    replicated = {
        key: summary
        for key, summary in groups.items()
        if not any(prior.noisy[model] and replicas == 1 for model, replicas in zip(*key))
    }
    excess_scatter = None

    def combine(quantity: Quantity) -> Combination:
        nonlocal excess_scatter
        if quantity.needs_replicas and len(replicated) < len(groups):
            if not any(group[0] == 0 for group, _ in replicated):
                raise NoReplicas
            return _combiner(statistic, replicated, prior, None)(quantity)
        combined = combiner(quantity)
        if quantity.mix is None and is_exact and given is not None:
            combined, excess_scatter = _with_given_error(combined, given, counts)
        return combined

    evaluation = statistic.evaluate(combine, runs.reducer.calibration, prior.exact)
    if contradicted := tuple(sorted(combiner.contradicted)):
        prior = replace(prior, exact=prior.exact.without(contradicted))
        sampled = infer(statistic, runs, prior, None)
        return replace(sampled, contradicted=tuple(sorted(contradicted + sampled.contradicted)))
    is_confirmed = is_exact and excess_scatter is None
    return Inference(
        evaluation=evaluation,
        basis=_planning_covariance(statistic, evaluation, prior),
        trusted=is_confirmed or fine_rows >= TRUSTED_ROWS,
        plan=plan,
        excess_scatter=excess_scatter,
    )


def _combiner(
    statistic: GroupStatistic,
    groups: Mapping[GroupKey, Summary],
    prior: PriorKnowledge,
    plan: Plan | None,
) -> Combiner:
    """With a given covariance the weights are the plan's, or the best for that covariance."""
    models, guide = len(prior.noisy), None if plan is None else plan.weights
    if prior.covariance is not None and guide is None:
        correlation = Correlation.of(completed(prior.covariance))
        member = membership([group for group, _ in groups], models)
        present = correlation.deviation > 0
        whitened = Rows(member, correlation.matrix[:, None], present, prior.known_means(statistic))
        counts = np.array([summary.rows for summary in groups.values()], dtype=float)
        guide = best_weights(whitened, counts, correlation.deviation)
    return Combiner(groups, models, guide=guide, follows_mean=statistic.follows_mean)


def _planning_covariance(
    statistic: GroupStatistic, evaluation: Evaluation, prior: PriorKnowledge
) -> PlanningCovariance:
    given, planned, means = prior.covariance, evaluation.planned, evaluation.means
    if given is not None:
        covariance, noise = completed(given), np.zeros(given.shape[:2])
        known = prior.known_means(statistic)
    elif statistic.follows_mean and means is not None:
        covariance, noise, known = means.covariance, means.noise, np.zeros_like(means.known)
    else:
        goals = np.arange(len(planned.outputs))
        return PlanningCovariance(
            planned.covariance, planned.noise, planned.known, planned.variance_inflation, goals
        )
    return PlanningCovariance(covariance, noise, known, np.ones(len(known)), planned.outputs)


def _with_given_error(
    combined: Combination, given: Array, counts: Array
) -> tuple[Combination, float | None]:
    """The error that the given covariance implies; or, if the rows contradict it, by how much."""
    promised = plan_variance(combined.weights, given, counts)
    allowed = promised + plan_rounding(combined.weights, given, counts)
    degrees = combined.degrees_of_freedom
    degrees = np.clip(degrees if len(degrees) == len(promised) else np.median(degrees), 1, 1e9)
    if np.any(combined.goal_variance > allowed * 1.5 * special.chdtri(degrees, 1e-5) / degrees):
        return combined, float(np.sqrt(combined.goal_variance / np.maximum(allowed, 1e-300)).max())
    combined = replace(combined, goal_variance=promised, covariance=given)
    if len(combined.variance) > len(
        promised
    ):  # a field: its nodes keep the error of their own rows
        return combined, None
    infinite = np.full(len(promised), np.inf)
    return replace(combined, variance=promised, degrees_of_freedom=infinite), None
