"""Asking before spending: the methods side by side, and the front of cost and error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array, divide
from .._report import Report, Table
from ..errors import InfeasibleError, InputError
from . import arguments
from .api import allocate
from .plan import Plan
from .registry import available_methods


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Report):
    """The plans of several methods for one target.

    Attributes
    ----------
    plans : dict
        The `Plan` of each method that has one.
    speedups : dict
        Each method's gain over Monte Carlo at equal error, for each output.
    limit : (outputs,) array
        The gain if the cheap models were free and their means known. No method can pass it.
    refusals : dict
        Why the other methods have no plan.
    """

    plans: dict[str, Plan]
    speedups: dict[str, Array]
    limit: Array
    refusals: dict[str, str]

    def _parts(self) -> list[str | Table]:
        rows = [
            [
                method,
                f"{np.sqrt(plan.variance.max()):.3g}",
                f"{plan.cost:.6g}",
                " / ".join(f"{runs:,}" for runs in plan.evaluations),
                _span(self.speedups[method]),
            ]
            for method, plan in self.plans.items()
        ]
        rows.append(["limit (cheap means known)", "", "", "", _span(self.limit)])
        error = "standard error" if len(self.limit) == 1 else "largest error"
        table = Table(["method", error, "cost", "runs of each model", "gain"], rows)
        return [table, *(f"{method}: {why}" for method, why in self.refusals.items())]


def _span(gains: Array) -> str:
    return " to ".join(dict.fromkeys(f"{gain:.3g}" for gain in (gains.min(), gains.max())))


def compare_methods(
    source: Any,
    costs: ArrayLike | None = None,
    *,
    methods: Sequence[str] | None = None,
    **options: Any,
) -> Comparison:
    """Plan with several methods, and run nothing.

    Parameters
    ----------
    source : array or Result
        A covariance, or the result of `run_pilot` or of an estimate.
    costs : (models,) array
        Needed with a covariance; a result brings its own.
    methods : list of str, optional
        By default all but ``"mlblue-sdp"``, which gives the plan of ``"mlblue"``.
    **options
        The ``budget`` or ``tolerance``, and any other keyword of `allocate`.
    """
    covariance, costs, options = _unpack(source, costs, options)
    if methods is None:
        methods = [name for name in available_methods() if name != "mlblue-sdp"]
    plans, refusals = {}, {}
    for method in _checks.listed("methods", methods):
        try:
            plans[method] = allocate(covariance, costs, method=method, **options)
        except InfeasibleError as error:
            refusals[method] = str(error)
    if not plans:
        raise InfeasibleError(next(iter(refusals.values()), "methods is empty. Name one or more."))

    noise_keywords = "noise", "min_replicas", "max_replicas"
    noise = {key: options[key] for key in noise_keywords if key in options}
    effort = allocate(covariance, costs, budget=1e9 * costs[0], method="mc", **noise).variance * 1e9
    speedups = {
        method: divide(effort * costs[0], plan.variance * plan.cost, fill=1.0)
        for method, plan in plans.items()
    }
    free, cheap = np.append(1.0, np.full(len(costs) - 1, 1e-11)), range(1, len(costs))
    noises = np.broadcast_to(noise.pop("noise", 0.0), covariance.shape[:2])
    least = [
        allocate(matrix, free, budget=1e6, known_means=cheap, noise=row, **noise).variance[0] * 1e6
        for matrix, row in zip(covariance, noises)
    ]
    limit = np.where(effort > 0, divide(effort, least, np.inf), 1.0)
    return Comparison(plans, speedups, limit, refusals)


def pareto_front(
    source: Any, costs: ArrayLike | None = None, *, budgets: ArrayLike | None = None, **options: Any
) -> tuple[Plan, ...]:
    """The plans that no other beats in both cost and error, from the cheapest up.

    Parameters
    ----------
    source, costs
        As for `compare_methods`.
    budgets : array, optional
        Where to sample the front; by default 13 budgets from 1 to 10,000 fine runs.
    **options
        Any other keyword of `allocate`, such as ``max_evaluations`` or ``objective``.
    """
    covariance, costs, options = _unpack(source, costs, options)
    if {"budget", "tolerance"} & options.keys():
        raise InputError("A front has no single budget or tolerance. Pass budgets=[...] instead.")
    spread = costs[0] * np.logspace(0, 4, 13) if budgets is None else budgets
    front: list[Plan] = []
    for budget in np.sort(_checks.floats("budgets", spread).ravel()):
        try:
            plan = allocate(covariance, costs, budget=budget, **options)
        except InfeasibleError:
            if budgets is not None:
                raise
            continue
        if not front or np.any(plan.variance < front[-1].variance * (1 - 1e-6)):
            front = [kept for kept in front if kept.cost < plan.cost] + [plan]
    return tuple(front)


def _unpack(
    source: Any, costs: Any, options: dict[str, Any]
) -> tuple[Array, Array, dict[str, Any]]:
    if hasattr(source, "covariance"):
        costs = source.costs if costs is None else costs
        # Noise that was not measured is still part of the covariance.
        noise = {"noise": np.nan_to_num(source.noise.variance)} if source.noise else {}
        options = {"known_means": source.known_means} | noise | options
        source = source.covariance
    elif costs is None:
        raise InputError("costs is missing. Give each model's cost, or pass a pilot's result.")
    covariance = arguments.check_covariance(source)
    costs = _checks.positive_each("costs", costs, covariance.shape[1], "model", spread=False)
    return covariance, costs, options
