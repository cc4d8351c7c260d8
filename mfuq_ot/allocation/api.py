"""`allocate`: from covariances and costs to a plan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import divide
from ..errors import InfeasibleError, InputError
from . import arguments
from .objective import Objective
from .plan import Plan
from .problem import Problem
from .registry import find_method
from .replicas import Noise, solve_with_noise


def allocate(
    covariance: ArrayLike,
    costs: ArrayLike,
    *,
    budget: float | None = None,
    tolerance: ArrayLike | None = None,
    method: str = "mlblue",
    max_group_size: int | None = None,
    max_evaluations: Mapping[int, int] | None = None,
    noise: ArrayLike | None = None,
    min_replicas: ArrayLike = 1,
    max_replicas: ArrayLike | None = None,
    forbidden: Sequence[Sequence[int]] | None = None,
    known_means: Sequence[int] | None = None,
    objective: str = "worst",
    relative: bool = True,
    output_weights: ArrayLike | None = None,
    select_models: bool = True,
    solver: str | None = None,
) -> Plan:
    """Plan an estimate of the fine model's mean. No model is run.

    Parameters
    ----------
    covariance : (models, models) or (outputs, models, models) array
        Model 0 is the fine one. NaN marks an unknown entry, or on the diagonal an output that a
        model lacks. With `noise`, this is the covariance of the noise-free responses.
    costs : (models,) array
        The cost of one run of each model.
    budget : float, optional
        The most that the plan may cost.
    tolerance : float or (outputs,) array, optional
        The largest standard error. If the `budget` cannot buy it, the plan comes as near as it can.
    method : str
        One of `available_methods`.
    max_group_size : int, optional
        The most models that run on the same rows.
    max_evaluations : dict, optional
        ``{model index: most runs}``.
    noise : (models,) or (outputs, models) array, optional
        Each model's variance between replicas. The plan then chooses the replicas too.
    min_replicas, max_replicas : int or (models,) array
        Their range, by default 1 to 100.
    forbidden : list of tuples, optional
        Sets of models that may not run on the same rows.
    known_means : list of int, optional
        The cheap models whose means are known exactly.
    objective : {"worst", "sum", "norm"}
        What a budget makes least over the outputs' variances: the largest, the sum or the 2-norm.
    relative : bool
        Whether each variance is first divided by that of the fine model's output.
    output_weights : (outputs,) array, optional
        Factors on the variances in the objective.
    select_models : bool
        False makes MLMC, MFMC and the ACV methods keep all models, in their given order.
    solver : str, optional
        The cvxpy solver of ``"mlblue-sdp"``; Clarabel by default.

    Examples
    --------
    >>> plan = allocate([[1, 0.99], [0.99, 1]], [1, 0.001], budget=100)
    >>> plan.groups
    ((0, 1), (1,))
    >>> round(0.01 / plan.variance[0])  # the gain over 100 fine runs
    34
    """
    find_method(method)
    covariance = arguments.check_covariance(covariance)
    outputs, models = covariance.shape[:2]
    costs = _checks.positive_each("costs", costs, models, "model", spread=False)
    if budget is None and tolerance is None:
        raise InputError("There is neither a budget nor a tolerance. Give one, or both.")
    if solver is not None and method != "mlblue-sdp":
        raise InputError(f"solver is {solver!r}, but {method!r} takes none. Use 'mlblue-sdp'.")
    fewest, most = arguments.check_replicas(min_replicas, max_replicas, models)
    noisy = None
    fine_variance = covariance[:, 0, 0]
    if noise is not None:
        noisy = Noise(arguments.check_noise(noise, outputs, models), fewest, most)
        fine_variance = fine_variance + noisy.variance[:, 0]

    _checks.choice("objective", objective, ("worst", "sum", "norm"))
    if tolerance is None:
        weights = divide(1.0, fine_variance) if relative else np.ones(outputs)
        if output_weights is not None:
            weights *= _checks.positive_each("output_weights", output_weights, outputs, "output")
    elif objective != "worst" or output_weights is not None:
        raise InputError(
            "A tolerance bounds each output by itself, so objective and output_weights do not "
            "apply. Leave them out, or give only a budget."
        )
    else:
        weights = _checks.positive_each("tolerance", tolerance, outputs, "output") ** -2.0
    budget = None if budget is None else _checks.positive("budget", budget)
    max_rows = arguments.check_caps(max_evaluations, models)
    known = arguments.check_known(known_means, outputs, models)
    largest_group, forbidden_sets = arguments.check_groups(max_group_size, forbidden, models)
    problem = Problem(
        covariance,
        costs,
        budget,
        max_rows,
        known_means=known,
        select_models=bool(select_models),
        _objective=Objective.named(objective, weights),
        _max_group_size=largest_group,
        _forbidden=forbidden_sets,
        _solver=solver,
    )
    return first_reached(problem, method, noisy, has_tolerance=tolerance is not None)


def first_reached(
    problem: Problem, method: str, noise: Noise | None, *, has_tolerance: bool
) -> Plan:
    """The cheapest plan within the tolerance, or the best within the budget if that is less."""
    if problem.budget is None or not has_tolerance:
        return _ordered(solve_with_noise(problem, method, noise))
    spent = solve_with_noise(problem, method, noise)
    if problem.loss(spent.variance) < 1:
        try:
            enough = solve_with_noise(replace(problem, budget=None, _hint=spent), method, noise)
            spent = min(enough, spent, key=lambda plan: plan.cost)
        except InfeasibleError:
            pass
    return _ordered(spent)


def _ordered(plan: Plan) -> Plan:
    order: Any = sorted(range(len(plan.groups)), key=plan.groups.__getitem__)
    groups = tuple(plan.groups[k] for k in order)
    return replace(plan, groups=groups, counts=plan.counts[order], weights=plan.weights[:, order])
