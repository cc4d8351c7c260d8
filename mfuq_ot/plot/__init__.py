"""Pictures of results. Each draws on the matplotlib axes given, or on new ones, and returns them.

`cdf`, `histogram`, `fan`, `predictions` and `report` take what `propagate` returns, and `sobol`
takes that too. `report` draws a whole figure. All need the ``plot`` extra.
"""

from ._costs import budget, convergence, correlations, pareto
from ._distribution import cdf, fan, histogram, predictions, report
from ._fields import field
from ._indices import sobol

__all__ = [
    "budget",
    "cdf",
    "convergence",
    "correlations",
    "fan",
    "field",
    "histogram",
    "pareto",
    "predictions",
    "report",
    "sobol",
]
