"""Multifidelity Monte Carlo for OpenTURNS and Chaospy.

Give a fine model, any cheap ones and an input distribution to `Ensemble`, and pass it to
`propagate` for the whole report. `estimate_mean`, `estimate_variance`, `estimate_probability` and
`estimate_sobol` plan for one statistic. Drop-ins for existing scripts are in
`mfuq_ot.openturns` and `mfuq_ot.chaospy`.
"""

from .allocation.api import allocate
from .allocation.comparison import Comparison, compare_methods, pareto_front
from .allocation.extrapolation import extrapolate_covariance
from .allocation.plan import Plan
from .allocation.problem import Problem
from .allocation.registry import available_methods, register_method
from .core.event import Event
from .errors import (
    InputError,
    InputTypeError,
    MfuqError,
    MfuqWarning,
    MissingExtraError,
    ModelError,
    SolverError,
    StoreError,
)
from .models.ensemble import Ensemble
from .models.model import Model
from .models.runs import Runs
from .questions.distribution.propagation import Propagation
from .results.estimate import Estimate
from .results.result import Result
from .results.sobol import SobolResult
from .study.api import (
    estimate_mean,
    estimate_probability,
    estimate_sobol,
    estimate_variance,
    propagate,
    run_pilot,
)
from .study.external.files import read_runs
from .study.refinement import estimate_refined
from .study.study import Study

__version__ = "0.2.0"

__all__ = [
    "Comparison",
    "Ensemble",
    "Estimate",
    "Event",
    "InputError",
    "InputTypeError",
    "MfuqError",
    "MfuqWarning",
    "MissingExtraError",
    "Model",
    "ModelError",
    "Plan",
    "Problem",
    "Propagation",
    "Result",
    "Runs",
    "SobolResult",
    "SolverError",
    "StoreError",
    "Study",
    "allocate",
    "available_methods",
    "compare_methods",
    "estimate_mean",
    "estimate_probability",
    "estimate_refined",
    "estimate_sobol",
    "estimate_variance",
    "extrapolate_covariance",
    "pareto_front",
    "propagate",
    "read_runs",
    "register_method",
    "run_pilot",
]
