"""Ordering and selecting the models of a scheme."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..._arrays import Array, Group
from ...errors import InfeasibleError
from ..plan import Plan
from ..problem import Problem
from ..solver.rounding import round_counts
from .mc import mc
from .schemes import Scheme, Sets

# Policy: up to this many cheap models, every subset is tried.
EXHAUSTIVE = 4
# Policy: this many of the best schemes are solved again from other starting points.
FINALISTS = 3

Family = Callable[[Group], Sequence[Scheme]]
ClosedForm = Callable[[Problem, Group], Array | None]


def correlations_with_fine(problem: Problem) -> Array:
    """Each model's squared correlation with model 0, averaged over the outputs that count."""
    objective = problem._unit_objective
    weights = objective.each + objective.pooled
    return np.minimum(weights @ problem._correlation.matrix[:, 0] ** 2 / weights.sum(), 1.0)


def by_correlation(problem: Problem) -> Group:
    """The cheap models that can be of use, the most correlated first."""
    present = (problem._correlation.deviation > 0).any(axis=0) & (problem.max_rows >= 2)
    order = np.lexsort((-problem.costs, -correlations_with_fine(problem)))
    return tuple(model for model in order.tolist() if model and present[model])


def best_plan(
    problem: Problem,
    family: Family,
    *,
    ordered: bool = True,
    closed_form: ClosedForm | None = None,
    best_order: Callable[[Problem], Group] | None = None,
) -> Plan:
    """The best plan in a family of schemes.

    `family` gives the schemes on some models in order, and `ordered` says whether their order
    matters. `closed_form` gives counts, up to a factor, that are best for one output and no
    limits, and `best_order` the models that are best then.
    """
    if not problem._unit_objective.size:
        return mc(problem)
    search = _Search(problem, family, closed_form)
    hint = problem._hint._scheme if problem._hint else None
    if hint is not None:
        search.merit(hint)
    elif not problem.select_models:
        search.best_of(family(tuple(range(problem._models))))
    else:
        starts = [best_order(problem)] if best_order else []
        if starts:
            search.best_of(family(starts[0]))
        if not search.is_exact:
            search.explore(starts, ordered)
        search.best_of(family((0,)))
    return search.finish()


class _Search:
    def __init__(self, problem: Problem, family: Family, closed_form: ClosedForm | None) -> None:
        self._problem, self._family, self._closed_form = problem, family, closed_form
        self._tried: dict[Scheme, tuple[float, Array | None]] = {}
        self.is_exact = False  # whether a closed form gave the last merit

    def merit(self, scheme: Scheme) -> float:
        if scheme not in self._tried:
            self._tried[scheme] = np.inf, None
            if scheme.fits(self._problem):
                self._solve(scheme, slice(1))
        return self._tried[scheme][0]

    def _solve(self, scheme: Scheme, starts: slice) -> None:
        problem, sets = self._problem, Sets(self._problem, scheme)
        free = np.ones(len(scheme.models), dtype=bool)
        counts = self._closed_form(problem, scheme.models) if self._closed_form else None
        self.is_exact = False
        if counts is not None and len(problem.covariance) == 1 and not problem.known_means.any():
            counts = sets.rescale(counts, free)
            merit = sets.merit(counts, 1e-7)
            self.is_exact = merit < np.inf and not sets.capped.any()
            if self.is_exact:
                self._tried[scheme] = merit, counts
                return
        for start in sets.first_counts()[starts]:
            counts = sets.solve(start, free)
            merit = sets.merit(counts, 1e-7)
            if merit < self._tried[scheme][0]:
                self._tried[scheme] = merit, counts

    def best_of(self, schemes: Sequence[Scheme]) -> Scheme:
        return min(schemes, key=self.merit)

    def explore(self, starts: list[Group], ordered: bool) -> None:
        """Every subset of a few models, then a climb from the best and from all models."""
        cheap = by_correlation(self._problem)
        if len(cheap) <= EXHAUSTIVE:
            subsets = [
                (0, *subset)
                for size in range(len(cheap) + 1)
                for subset in itertools.combinations(cheap, size)
            ]
            schemes = [self.best_of(self._family(models)) for models in starts + subsets]
            self._climb(self.best_of(schemes), cheap, ordered)
        else:
            for models in [*starts, (0,), (0, *cheap)]:
                self._climb(self._family(models)[0], cheap, ordered)

    def _climb(self, scheme: Scheme, cheap: Group, ordered: bool) -> None:
        while True:
            near = [
                min(self._family(models), key=lambda other: _distance(scheme, other))
                for models in _neighbours(scheme.models, cheap, ordered)
            ]
            better = self.best_of([scheme, *near])
            if not self._gains(better, scheme):
                better = self.best_of(self._family(scheme.models))
            if not self._gains(better, scheme):
                return
            scheme = better

    def _gains(self, new: Scheme, old: Scheme) -> bool:
        return self.merit(new) < self.merit(old) * (1 - 10 * self._problem._precision)

    def finish(self) -> Plan:
        """Try the other starts on the best schemes, and round those that can still win."""
        problem = self._problem
        ranked = sorted(self._tried, key=self.merit)
        largest = max(ranked, key=lambda scheme: len(scheme.models))
        for scheme in dict.fromkeys([*ranked[:FINALISTS], largest]):
            if scheme.fits(problem) and not problem._relaxed:
                self._solve(scheme, slice(1, None))
        best, best_score = None, np.inf
        for rank, scheme in enumerate(sorted(self._tried, key=self.merit)):
            merit, counts = self._tried[scheme]
            hopeless = merit >= best_score * (1 - 10 * problem._precision)
            if counts is None or hopeless:
                break
            if best is not None and rank >= 2 * FINALISTS and len(scheme.models) > 1:
                continue
            sets = Sets(problem, scheme)
            counts = round_counts(sets, counts)
            if counts is not None and problem._score(plan := sets.plan(counts)) < best_score:
                best, best_score = plan, problem._score(plan)
        if best is None:
            raise InfeasibleError
        return best


def _neighbours(models: Group, cheap: Group, ordered: bool) -> Iterator[Group]:
    """The orders one model less, one more, or one exchange of neighbours away."""
    for i in range(1, len(models)):
        yield models[:i] + models[i + 1 :]
        if ordered and i + 1 < len(models):
            yield (*models[:i], models[i + 1], models[i], *models[i + 2 :])
    for model in cheap:
        if model not in models:
            place = 1 + sum(other in cheap[: cheap.index(model)] for other in models)
            for i in {place, len(models)} if ordered else {place}:
                yield (*models[:i], model, *models[i:])


def _distance(first: Scheme, second: Scheme) -> int:
    """How many models have another parent in the second scheme."""

    def links(scheme: Scheme) -> set[tuple[int, int]]:
        return {(m, scheme.models[p]) for m, p in zip(scheme.models[1:], scheme.parents)}

    return len(links(first) ^ links(second))
