"""Where a study stands: its estimates, and the covariance that further plans rest on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .. import _tuning
from .._arrays import Array, divide, membership, plan_rounding, plan_variance
from ..allocation.blue import Rows, best_weights
from ..allocation.correlation import Correlation
from ..allocation.plan import Plan
from ..errors import ModelError
from ..statistics.base import Combination, Evaluation, NoReplicas, Quantity
from ..statistics.reduction import Summary
from ..study.record import Record
from .combination import Combiner, GroupKey
from .covariance_fit import completed, unexplained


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
        own = self.covariance[:, 0, 0]
        return float(divide(unexplained(self.covariance), own, fill=1.0).min())


@dataclass(frozen=True, eq=False)
class Inference:
    """The statistic's evaluation, and how far it can be relied on."""

    evaluation: Evaluation
    basis: PlanningCovariance
    trusted: bool
    plan: Plan | None  # the plan made from a known covariance, if it was run as it stood
    warnings: list[str]


def plannable_means(record: Record) -> Array:
    """The known means that a plan from a given covariance can use: (outputs, models)."""
    assert record.settings.covariance is not None
    known = np.zeros(record.settings.covariance.shape[:2], dtype=bool)
    if record.statistic.is_linear and record.runner.size is not None:
        known |= ~np.isnan(record.exact.mean.T)
    return known


def infer(record: Record, first_plan: Plan | None) -> Inference:
    if record.reducer is None or not record.fine_rows:
        raise ModelError(
            "Too few rows of the fine model are left after dropping the failed ones. Mend the "
            "models, or raise the budget."
        )
    given, groups = record.settings.covariance, record.groups
    counts = np.array([summary.rows for summary in groups.values()], dtype=float)
    rows = dict(zip((group for group, _ in groups), counts))
    as_planned = first_plan is not None and rows == dict(zip(first_plan.groups, first_plan.counts))
    plan = first_plan if as_planned else None
    is_exact = (
        takes_given_error(record)
        and given is not None
        and (plan is not None or not np.isnan(given).any())
    )
    combiner = _combiner(record, groups, plan)
    noisy = {member.index for member in record.runner.members if member.stochastic}
    replicated = {
        key: summary
        for key, summary in groups.items()
        if not any(model in noisy and replicas == 1 for model, replicas in zip(*key))
    }
    warnings: list[str] = []

    def combine(quantity: Quantity) -> Combination:
        if quantity.needs_replicas and len(replicated) < len(groups):
            if not any(group[0] == 0 for group, _ in replicated):
                raise NoReplicas
            return _combiner(record, replicated, None)(quantity)
        found = combiner(quantity)
        if quantity.mix is None and is_exact and given is not None:
            return _with_given_error(found, given, counts, warnings)
        return found

    evaluation = record.statistic.evaluate(combine, record.reducer.calibration, record.exact)
    warnings += [
        f"The runs of {record.runner.members[model].label} are more than 8 standard errors from "
        "its known mean or moments, so the estimate may be biased. Check them."
        for model in sorted(combiner.contradicted)
    ]
    trusted = (is_exact and not warnings) or record.fine_rows >= _tuning.TRUSTED_ROWS
    return Inference(evaluation, _planning_covariance(record, evaluation), trusted, plan, warnings)


def _combiner(record: Record, groups: Mapping[GroupKey, Summary], plan: Plan | None) -> Combiner:
    """With a given covariance the weights are the plan's, or the best for that covariance."""
    given, guide = record.settings.covariance, None if plan is None else plan.weights
    if given is not None and guide is None:
        correlation = Correlation.of(completed(given))
        member = membership([group for group, _ in groups], record.models)
        present = correlation.deviation > 0
        whitened = Rows(member, correlation.matrix[:, None], present, plannable_means(record))
        counts = np.array([summary.rows for summary in groups.values()], dtype=float)
        guide = best_weights(whitened, counts, correlation.deviation)
    return Combiner(groups, record.models, guide=guide, follows_mean=record.statistic.follows_mean)


def _planning_covariance(record: Record, evaluation: Evaluation) -> PlanningCovariance:
    given, planned, means = record.settings.covariance, evaluation.planned, evaluation.means
    if given is not None:
        covariance, noise = completed(given), np.zeros(given.shape[:2])
        known = plannable_means(record)
    elif record.statistic.follows_mean and means is not None:
        covariance, noise, known = means.covariance, means.noise, np.zeros_like(means.known)
    else:
        own = np.arange(len(planned.outputs))
        return PlanningCovariance(
            planned.covariance, planned.noise, planned.known, planned.variance_inflation, own
        )
    return PlanningCovariance(covariance, noise, known, np.ones(len(known)), planned.outputs)


def takes_given_error(record: Record) -> bool:
    """Whether a given covariance is that of the statistic's terms, and so gives the error bar."""
    return record.statistic.name == "mean" and not record.settings.noisy


def _with_given_error(
    found: Combination, given: Array, counts: Array, warnings: list[str]
) -> Combination:
    """The error that the given covariance implies, unless the rows contradict it."""
    from scipy.special import chdtri

    promised = plan_variance(found.weights, given, counts)
    rounding = plan_rounding(found.weights, given, counts)
    degrees_of_freedom = np.clip(
        found.degrees_of_freedom
        if len(found.degrees_of_freedom) == len(promised)
        else np.median(found.degrees_of_freedom),
        1,
        1e9,
    )
    if np.any(
        found.goal_variance
        > (promised + rounding) * 1.5 * chdtri(degrees_of_freedom, 1e-5) / degrees_of_freedom
    ):
        ratio = np.max(np.sqrt(found.goal_variance / np.maximum(promised + rounding, 1e-300)))
        warnings.append(
            f"The runs scatter {ratio:.2g} times as much as the given covariance says, "
            "so the error bar is taken from the runs. Check covariance, or leave it out."
        )
        return found
    found = replace(found, goal_variance=promised, covariance=given)
    if len(found.variance) > len(promised):  # a field: its nodes keep the error of their own rows
        return found
    return replace(found, variance=promised, degrees_of_freedom=np.full(len(promised), np.inf))
