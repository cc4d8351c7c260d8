"""Running a cheap model that was added to a store, or changed, on the stored fine rows."""

from __future__ import annotations

import numpy as np

from ..._arrays import diagonal, divide
from ...core.cost_rules import mfmc_error_ratio
from ..inference.infer import PlanningCovariance
from .resources import LATE_MODEL_SHARE, Resources
from .situation import MoreModels

USEFUL_ERROR_RATIO = 0.97  # a cheap model that cuts the error by less does not pay for itself


def on_pilot_rows(resources: Resources) -> MoreModels | None:
    """The pilot's rows first, which show what the model is worth."""
    additions = [
        (rows, model, replicas)
        for model, replicas in zip(*resources.full_group)
        if model not in resources.now.pilot_models
        for rows in resources.open_rows(model, in_pilot=True)
    ]
    return MoreModels(tuple(additions)) if additions and resources.needs_pilot else None


def on_later_rows(resources: Resources, basis: PlanningCovariance) -> MoreModels | None:
    """Then as many of the other fine rows as the budget allows, for a model that pays."""
    variances = np.maximum(diagonal(basis.covariance), 0.0)
    correlations = divide(basis.covariance[:, 0], np.sqrt(variances * variances[:, :1]))
    best = np.minimum(np.abs(correlations).max(axis=0), 1.0)
    allowance, additions = LATE_MODEL_SHARE * resources.budget_left, []
    for model in resources.full_group[0][1:] if resources.needs_pilot else ():
        replicas = int(resources.rules.fewest_replicas[model])
        key, taken = ((model,), (replicas,)), 0
        for rows in resources.open_rows(model, in_pilot=False):
            fits = taken + rows.rows <= resources.affordable(key, allowance)
            error_ratio = mfmc_error_ratio(resources.now.costs, model, best[model])
            if fits and not error_ratio > USEFUL_ERROR_RATIO:
                additions.append((rows, model, replicas))
                taken += rows.rows
        allowance -= taken * resources.row_cost(key)
    return MoreModels(tuple(additions)) if additions else None
