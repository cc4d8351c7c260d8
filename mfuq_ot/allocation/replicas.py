"""Choosing each noisy model's replicas together with the plan (Reuter et al.).

For given replicas the problem is an ordinary one: noise over replicas joins the diagonal, and
costs multiply (their Corollary 1). For a given plan the best replicas have a closed form. The
search alternates between the two and then tries neighbours, in place of the paper's grid.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, divide
from ..errors import InfeasibleError
from .plan import Plan
from .problem import Problem
from .solving import solve


@dataclass(frozen=True, eq=False)
class Noise:
    """Variances between replicas ``(outputs, models)``, and the replicas allowed ``(models,)``."""

    variance: Array
    fewest: Array
    most: Array

    def added_to(self, covariance: Array, replicas: Array) -> Array:
        return covariance + (self.variance / replicas)[..., None] * np.eye(len(self.fewest))


def solve_with_noise(problem: Problem, method: str, noise: Noise | None) -> Plan:
    """As `solve`, where the problem holds the noise-free covariance and the cost of one run."""
    if noise is None:
        return solve(problem, method)
    most = np.where(noise.variance.any(axis=0), noise.most, noise.fewest)
    if np.array_equal(noise.fewest, most):
        return _plan_at(problem, method, noise, noise.fewest)
    search = _Search(problem, method, replace(noise, most=most))
    search.run()
    plans, refusal = [], None
    for profile in dict.fromkeys([*search.ranked()[:1], tuple(noise.fewest)]):
        try:
            plans.append(_plan_at(problem, method, noise, np.array(profile)))
        except InfeasibleError as error:
            refusal = error
        if plans and plans[0].counts.min(initial=99) > 20:
            break  # rounding cannot have changed the ranking
    if not plans:
        raise refusal or InfeasibleError
    return replace(min(plans, key=problem._score), gap=None)


def _plan_at(problem: Problem, method: str, noise: Noise, replicas: Array) -> Plan:
    averaged = replace(
        problem,
        covariance=noise.added_to(problem.covariance, replicas),
        costs=problem.costs * replicas,
        max_rows=np.floor(problem.max_rows / replicas),
    )
    plan = solve(averaged, method)
    used = np.where(plan.evaluations > 0, replicas, noise.fewest).astype(np.int64)
    return replace(plan, evaluations=plan.evaluations * used, replicas=used)


class _Search:
    def __init__(self, problem: Problem, method: str, noise: Noise) -> None:
        self._problem, self._method, self._noise = problem, method, noise
        self._tried: dict[tuple[int, ...], tuple[float, Plan | None]] = {}

    def ranked(self) -> list[tuple[int, ...]]:
        return sorted(self._tried, key=lambda profile: self._tried[profile][0])

    def run(self) -> None:
        costs = self._problem.costs
        thorough = self._problem._thorough
        for power in (0.0, 0.5, 0.8) if thorough else (0.0, 0.5):
            profile = self._clip((costs[0] / costs) ** power)
            for _ in range(8 if thorough else 2):
                plan = self._try(profile)[1]
                following = profile if plan is None else self._best_for(plan, np.array(profile))
                if following in self._tried:
                    break
                profile = following
        while thorough:
            best = self.ranked()[0]
            merit, plan = self._tried[best]
            if plan is None:
                return
            for profile in self._neighbours(np.array(best), plan):
                if self._try(profile, plan)[0] < merit * (1 - self._problem._precision):
                    break
            else:
                return

    def _clip(self, replicas: Array) -> tuple[int, ...]:
        clipped = np.clip(np.rint(replicas), self._noise.fewest, self._noise.most)
        return tuple(clipped.astype(int).tolist())

    def _try(self, profile: tuple[int, ...], hint: Plan | None = None) -> tuple[float, Plan | None]:
        if profile not in self._tried:
            relaxed = replace(self._problem, _relaxed=True, _hint=hint)
            try:
                plan = _plan_at(relaxed, self._method, self._noise, np.array(profile))
                self._tried[profile] = relaxed._score(plan), plan
            except InfeasibleError:
                self._tried[profile] = np.inf, None
        return self._tried[profile]

    def _best_for(self, plan: Plan, replicas: Array) -> tuple[int, ...]:
        """Scale each model's replicas until its noise has the same share as its cost."""
        objective = self._problem._objective
        output = np.argmax((objective.each + objective.pooled) * plan.variance)
        exposure = plan.weights[output].T ** 2 @ (1 / plan.counts)
        noise = self._noise.variance[output] / replicas * exposure
        noise_share = divide(noise, plan.variance[output])
        cost_share = divide(plan.evaluations * self._problem.costs, plan.cost)
        return self._clip(replicas * np.sqrt(divide(noise_share, cost_share, fill=1.0)))

    def _neighbours(self, replicas: Array, plan: Plan) -> Iterator[tuple[int, ...]]:
        used = np.flatnonzero((plan.evaluations > 0) & (self._noise.fewest < self._noise.most))
        steps = np.maximum(1, replicas // 6)
        sets = [[model] for model in used] + [list(pair) for pair in itertools.pairwise(used)]
        for models, sign in itertools.product([*sets, list(used[1:])], (1, -1)):
            moved = replicas.copy()
            moved[models] += sign * steps[models]
            yield self._clip(moved)
