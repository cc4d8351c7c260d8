"""Approximate control variates as a tree of sample sets (Gorodetsky et al.).

MLMC, MFMC and the ACV estimators all read

    Q_0(z_0) + sum_i alpha_i (Q_i(z_parent(i)) - Q_i(z_i)),

and differ in the parents and in how the sets overlap:

- ``nested``: every set is the start of one stream of rows (MFMC, ACV-MF, ACV-KL);
- ``shared``: every set is z_0 and rows of its own (ACV-IS);
- ``disjoint``: the sets share nothing (MLMC and its weighted form).

The counts to choose are the rows that each set has beyond those it takes from its parent.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..._arrays import Array, Group, diagonal, divide, outer
from ..._scipy import optimize
from ..plan import Plan
from ..problem import Problem
from ..solver.rounding import Relaxation


@dataclass(frozen=True)
class Scheme:
    """Models in order, with each cheap one's parent as a position in that order."""

    models: Group
    parents: tuple[int, ...]
    overlap: Literal["nested", "shared", "disjoint"]
    weighted: bool = True

    @property
    def is_chain(self) -> bool:
        return self.parents == tuple(range(len(self.parents)))

    def fits(self, problem: Problem) -> bool:
        """Whether its groups are allowed and the covariances that it needs are known."""
        models = self.models
        neighbours = list(itertools.pairwise(models))
        groups = neighbours if self.overlap == "disjoint" else [models]
        if self.overlap == "disjoint":
            needed = neighbours
        elif self.overlap == "nested" and self.is_chain:
            needed = [(0, model) for model in models[1:]]
        else:
            needed = list(itertools.combinations(models, 2))
        unknown = problem._unknown_pairs
        return all(map(problem.allows, groups)) and not any(
            tuple(sorted(pair)) in unknown for pair in needed
        )


class Sets(Relaxation):
    """The variance of a scheme as a function of its counts, and its minimisation."""

    def __init__(self, problem: Problem, scheme: Scheme) -> None:
        self.scheme = scheme
        models, size = list(scheme.models), len(scheme.models)
        unit, parents = np.eye(size), [0, *scheme.parents]
        self._sizes = unit.copy()  # the sets' sizes are this times the counts
        if scheme.overlap != "disjoint":
            for i in range(1, size):
                self._sizes[i] += self._sizes[parents[i]]
        usage = np.zeros((size, problem._models))
        usage[:, models] = self._sizes.T
        if scheme.overlap == "disjoint":
            usage[parents[1:], models[1:]] = 1.0
        super().__init__(problem, usage, np.ones(size))

        correlation = problem._correlation
        self._correlation = correlation.matrix[:, models][:, :, models]
        self._deviation = correlation.deviation[:, models]
        self._known = problem.known_means[:, models]
        # signs[s, i, a]: how model i's mean on set a enters output s, before alpha.
        self._signs = unit[parents] - unit * ~self._known[:, :, None]
        self._signs[:, 0] = unit[0]

    def _overlaps(self, sizes: Array) -> Array:
        """The covariance of the means of one unit variable over each pair of sets."""
        if self.scheme.overlap == "nested":
            return 1 / np.maximum.outer(sizes, sizes)
        shared = sizes[0] if self.scheme.overlap == "shared" else 0.0
        return (shared + np.diag(sizes - shared)) / np.outer(sizes, sizes)

    def _alphas(self, overlaps: Array) -> tuple[Array, Array]:
        """The weights on standardised outputs, with 1 for model 0, and the variance."""
        matrix = self._signs @ overlaps @ self._signs.transpose(0, 2, 1) * self._correlation
        alphas = np.ones(matrix.shape[:2])
        if self.scheme.weighted:
            floor = 1e-14 * overlaps[0, 0] * (diagonal(matrix)[:, 1:] <= 0)
            controls = matrix[:, 1:, 1:] + floor[:, :, None] * np.eye(len(overlaps) - 1)
            alphas[:, 1:] = -np.linalg.solve(controls, matrix[:, 1:, :1])[:, :, 0]
        else:  # the telescope ends at the first level that lacks the output or has a known mean
            goes_on = np.cumprod((self._deviation[:, 1:] > 0) & ~self._known[:, :-1], axis=1)
            alphas[:, 1:] = -divide(self._deviation[:, 1:], self._deviation[:, :1]) * goes_on
        variance = np.einsum("si,sij,sj->s", alphas, matrix, alphas)
        return alphas, np.maximum(variance, 1e-16 * overlaps[0, 0])

    def loss(self, counts: Array) -> float:
        if counts.min() <= 0:
            return np.inf
        variance = self._alphas(self._overlaps(self._sizes @ counts))[1]
        return self.problem._unit_objective.loss(variance)

    def goals(self, counts: Array) -> tuple[Array, Array]:
        """The log goals and their gradients in the log counts, in which optimal alphas drop out."""
        sizes = self._sizes @ counts
        overlaps = self._overlaps(sizes)
        alphas, variance = self._alphas(overlaps)
        on_sets = self._signs * alphas[:, :, None]
        parts = on_sets.transpose(0, 2, 1) @ self._correlation @ on_sets * overlaps
        # Each part falls as one over the sizes that divide it.
        if self.scheme.overlap == "nested":
            larger = 1 + np.sign(sizes[:, None] - sizes)
            slopes = -(parts * larger).sum(axis=2)
        else:
            apart = parts.sum(axis=2) - diagonal(parts)
            slopes = -diagonal(parts) - 2 * apart
            slopes[:, 0] += apart.sum(axis=1)
        slopes = (slopes / sizes) @ self._sizes * counts / variance[:, None]
        objective = self.problem._unit_objective
        return np.log(objective.goals(variance)), objective.slopes(variance, slopes)

    def solve(self, counts: Array, free: Array) -> Array | None:
        problem, size = self.problem, int(free.sum())
        caps = np.isfinite(problem.max_rows) & self.usage.any(axis=0)
        limits = divide(self.usage.T[caps], problem.max_rows[caps, None], np.inf)
        if problem.budget is not None:
            limits = np.vstack([limits, self.costs / problem.budget])
        if not np.all(limits @ np.where(free, 1.0, counts) <= 1 + 1e-15):
            return None
        if not size:
            return counts
        last: dict[bytes, tuple[Array, Array]] = {}

        def expand(point: Array) -> Array:
            full = counts.copy()
            full[free] = np.exp(point[:-1])
            return full

        def constraints(point: Array) -> tuple[Array, Array]:
            """Values to keep >= 0, with slopes. The last variable bounds the log loss or cost."""
            if point.tobytes() not in last:
                full = expand(point)
                goals, slopes = self.goals(full)
                linear = limits if problem.budget is not None else np.vstack([limits, self.costs])
                used = linear @ full
                bounded = np.zeros(len(goals) + len(used))
                bounded[slice(len(goals)) if problem.budget is not None else -1] = 1.0
                values = bounded * point[-1] - np.concatenate([goals, np.log(used)])
                slopes = np.vstack([slopes, linear * full / used[:, None]])[:, free]
                last.clear()
                last[point.tobytes()] = values, np.column_stack([-slopes, bounded])
            return last[point.tobytes()]

        start = np.maximum(self.rescale(np.maximum(counts, 1.0), free), 1.0)
        level = self.cost(start) if problem.budget is None else self.loss(start)
        slope = np.eye(size + 1)[-1]
        optimum = optimize.minimize(
            lambda point: (point[-1], slope),
            np.log(np.append(start[free], level)),
            jac=True,
            method="SLSQP",
            bounds=[(0.0, 60.0)] * size + [(None, None)],
            constraints={
                "type": "ineq",
                "fun": lambda point: constraints(point)[0],
                "jac": lambda point: constraints(point)[1],
            },
            options={"ftol": problem._precision / 100, "maxiter": 100},
        )
        solved = expand(optimum.x)
        options = [self.rescale(solved, free & (solved > 1.01)), solved, start]
        return min(options, key=lambda option: self.merit(option, 1e-7))

    def first_counts(self) -> list[Array]:
        """Starting points: the square-root rule, then flatter and steeper forms of it.

        Nested sets have a local optimum for each order of their sizes, so there the rule is also
        shaken, in a fixed way.
        """
        costs = self.problem.costs[list(self.scheme.models)]
        starts = [100 * (costs.max() / costs) ** power for power in (0.5, 0.9, 0.2)]
        is_nested_tree = self.scheme.overlap == "nested" and not self.scheme.is_chain
        if is_nested_tree and len(costs) > 2 and self.problem._thorough:
            shakes = np.exp(np.random.default_rng(0).normal(0.0, 2.0, (8, len(costs))))
            # Few fine rows, and about as many rows of every cheap model, suit ACV-MF's far optimum.
            level = np.append(1.0, np.full(len(costs) - 1, 10 * costs[0] / costs[1:].sum()))
            starts += [level, *(level * shakes[:4]), *(starts[1] * shakes[4:])]
        return starts

    def plan(self, counts: Array) -> Plan:
        """Cut the sets into disjoint slices, which are the plan's groups."""
        scheme, sizes = self.scheme, self._sizes @ counts
        if scheme.overlap == "nested":
            ends = np.unique(sizes)
            inside, rows = sizes[:, None] >= ends, np.diff(ends, prepend=0.0)
        else:
            inside, rows = self._sizes > 0, counts
        alphas = self._alphas(self._overlaps(sizes))[0]
        alphas[:, 1:] *= divide(self._deviation[:, :1], self._deviation[:, 1:])
        if not scheme.weighted:
            alphas = np.rint(alphas)
        on_slices = self._signs @ (inside * rows / sizes[:, None])
        models = np.array(scheme.models)
        weights = np.zeros((len(alphas), len(rows), self.problem._models))
        weights[:, :, models] = (alphas[:, :, None] * on_slices).transpose(0, 2, 1)
        runs = (np.abs(self._signs).sum(axis=0) @ inside > 0) | (
            inside & ~self._known.all(axis=0, keepdims=True).T
        )
        groups = [tuple(models[column]) for column in runs.T]
        plan = self.problem.plan(groups, rows * runs.any(axis=0), weights)
        return replace(plan, _scheme=scheme)


def pair_variances(problem: Problem) -> Array:
    """The variance of the difference of every two models: (outputs, models, models)."""
    correlation = problem._correlation
    covariance = correlation.matrix * outer(correlation.deviation)
    variances = diagonal(covariance)
    return np.maximum(variances[:, :, None] + variances[:, None, :] - 2 * covariance, 0.0)
