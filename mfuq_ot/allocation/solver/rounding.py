"""From fractional counts to whole ones, for any method.

Counts are fixed one at a time, the dearest first, and the free ones make up the difference.
Where rescaling them is not enough, both neighbours are tried with a new solve for the rest.
Single moves and exchanges then take up what is left.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..._arrays import Array, divide
from ..problem import BUDGET_ROUNDING, Problem

# Limit: the largest count of rows, which must fit in a 64-bit integer.
MAX_ROWS = 2.0**62


class Relaxation:
    """Counts whose cost and use of each model are linear, with a loss and a solver."""

    def __init__(self, problem: Problem, usage: Array, least: Array) -> None:
        self.problem = problem
        self.usage = usage.astype(float)  # (counts, models)
        self.least = least
        self.costs = self.usage @ problem.costs
        self.capped = self.usage[:, np.isfinite(problem.max_rows)].any(axis=1)

    def loss(self, counts: Array) -> float:
        """The objective at these counts; infinite where they give no estimate."""
        raise NotImplementedError

    def solve(self, counts: Array, free: Array) -> Array | None:
        """The best fractional values of the `free` counts, or None if there are none."""
        raise NotImplementedError

    def cost(self, counts: Array) -> float:
        return float(counts @ self.usage @ self.problem.costs)

    def merit(self, counts: Array | None, slack: float = 0.0) -> float:
        if counts is None or np.any(counts < self.least * (1 - slack)):
            return np.inf
        if np.any(counts @ self.usage > self.problem.max_rows * (1 + slack)):
            return np.inf
        cost = self.cost(counts) / (1 + slack)
        if self.problem._merit(0.0, cost) == np.inf:
            return np.inf
        return self.problem._merit(self.loss(counts) / (1 + slack), cost)

    def rescale(self, counts: Array, free: Array) -> Array:
        """Scale the `free` counts together until the budget or the tolerance is just met."""
        if np.any(free & ~self.capped & (counts > 0)):
            free = free & ~self.capped
        moving, fixed = counts * free, counts * ~free
        if not moving.any():
            return counts
        most = divide(self.problem.max_rows - fixed @ self.usage, moving @ self.usage, np.inf).min()
        if self.problem.budget is not None:
            scale = (self.problem.budget - self.cost(fixed)) / self.cost(moving)
        else:
            scale = self._scale_to_tolerance(fixed, moving)
        return fixed + max(min(scale, most), 0.0) * moving

    def _scale_to_tolerance(self, fixed: Array, moving: Array) -> float:
        """Secant steps on the precision, which is close to linear in the scale."""
        aim = 1 + 1e-10
        before, reached = 1.0, 1 / self.loss(fixed + moving)
        scale = aim / reached if reached > 0 else 1.0
        for _ in range(12):
            now = 1 / self.loss(fixed + scale * moving)
            if 1 <= now < 1 + 1e-8 or (now - reached) * (scale - before) <= 0:
                break
            step = (aim - now) * (scale - before) / (now - reached)
            before, reached = scale, now
            scale = float(np.clip(scale + step, scale / 10, scale * 10))
        return scale


def round_counts(relaxation: Relaxation, counts: Array) -> Array | None:
    """Whole counts near fractional ones, within every limit; None if none is found."""
    problem = relaxation.problem
    if problem._relaxed:
        return counts
    ideal = relaxation.merit(counts, 1e-6)
    candidates = [_dive(relaxation, counts, ideal), np.floor(counts), np.ceil(counts)]
    best = min(candidates, key=relaxation.merit)
    merit = relaxation.merit(best)
    if best is None or merit == np.inf:
        return None
    return best if merit <= ideal * (1 + 20 * problem._precision) else improve(relaxation, best)


def _dive(relaxation: Relaxation, counts: Array, merit: float) -> Array | None:
    precision = relaxation.problem._precision
    free = np.ones(len(counts), dtype=bool)
    while True:
        open_ = free & (counts > 0)
        if not open_.any():
            return counts
        k = int(np.argmax(relaxation.costs * open_))
        free[k] = False
        low = max(np.floor(counts[k]), relaxation.least[k])
        options = [low, low + 1] if counts[k] - low < 0.5 else [low + 1, low]
        trials = [np.where(np.arange(len(counts)) == k, value, counts) for value in options]
        scored: list[tuple[float, Array | None]] = []
        for solver, trial in itertools.product((relaxation.rescale, relaxation.solve), trials):
            solved = solver(trial, free)
            settled = solved is None or not np.any(free & (solved > 0))
            scored.append((relaxation.merit(solved, 0.0 if settled else 1e-7), solved))
            if scored[-1][0] <= merit * (1 + 4 * precision) < np.inf:
                break
        merit, chosen = min(scored, key=lambda pair: pair[0])
        if chosen is None or merit == np.inf:
            return None
        counts = chosen


def improve(relaxation: Relaxation, counts: Array) -> Array:
    """Local search: change one small count, or move a row between two, and let others adjust."""
    precision = relaxation.problem._precision
    merit, unit = relaxation.merit(counts), np.eye(len(counts))
    for _ in range(50):
        used = np.flatnonzero(counts)
        small = [k for k in used if counts[k] < 50]
        moves = [sign * unit[k] for k in small for sign in (1, -1)]
        moves += [unit[k] for k in np.flatnonzero(counts == 0)]
        moves += [unit[j] - unit[k] for k in small for j in range(len(counts)) if j != k]
        before = merit
        for move in moves:
            trial = counts + move
            if np.any(trial < relaxation.least):
                continue
            trial = _settle(relaxation, trial, move == 0)
            trial_merit = relaxation.merit(trial)
            if trial_merit < merit * (1 - precision):
                counts, merit = trial, trial_merit
        if merit == before:
            break
    return counts


def _settle(relaxation: Relaxation, counts: Array, free: Array) -> Array:
    """Whole counts in which the `free` ones share out the difference to the target."""
    budget = relaxation.problem.budget
    if relaxation.loss(counts) == np.inf:
        return counts
    many = free & (counts >= 10)
    free = many if many.any() else free & (counts > 0)
    scaled = np.minimum(relaxation.rescale(counts, free), MAX_ROWS)
    if budget is None:
        return np.ceil(scaled)
    counts = np.maximum(np.floor(scaled), relaxation.least)
    for k in sorted(np.flatnonzero(free & ~relaxation.capped), key=lambda k: -relaxation.costs[k]):
        left = budget * (1 + BUDGET_ROUNDING) - relaxation.cost(counts)
        counts[k] += max(np.floor(left / relaxation.costs[k]), 0.0)
    return counts
