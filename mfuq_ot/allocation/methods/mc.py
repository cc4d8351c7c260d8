"""Plain Monte Carlo on the fine model."""

from __future__ import annotations

import numpy as np

from ...errors import InfeasibleError
from ..plan import Plan
from ..problem import BUDGET_ROUNDING, Problem


def mc(problem: Problem) -> Plan:
    """As many fine runs as the budget buys or the tolerance needs."""
    if problem.budget is None:
        rows = problem.loss(problem._fine_variance)
        rows = max(rows if problem._relaxed else np.ceil(rows * (1 - 1e-14)), 1.0)
    else:
        rows = min(problem.budget * (1 + BUDGET_ROUNDING) / problem.costs[0], problem.max_rows[0])
        rows = rows if problem._relaxed else np.floor(rows)
    if not 1 <= rows <= problem.max_rows[0]:
        raise InfeasibleError
    return problem.plan([(0,)], [rows])
