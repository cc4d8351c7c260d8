"""One estimate of a problem's mean by each method, as a dictionary that JSON can hold."""

import functools
import time
import warnings

import openturns as ot

import mfuq_ot as mf

from . import catalogue
from .chaos import candidates_for_runs, chaos_mean, fixed_candidates
from .gaussian_process import gaussian_process_mean
from .integration import sobol_points
from .problem import quantiles

HOSTS = {
    "sobol": "Sobol' points",
    "sobol_power_of_two": "Sobol' points, power of 2",
    "chaos": "LARS chaos, fixed basis",
    "chaos_sized": "LARS chaos, basis sized to the runs",
    "gaussian_process": "Gaussian process",
}
OURS = ["mlblue", "auto"]


def estimate(method, name, budget, seed, tolerance=None):
    if method in HOSTS:
        return _host_estimate(method, name, budget, seed)
    ensemble = catalogue.load(name).ensemble
    target = {} if tolerance is None else {"tolerance": tolerance}
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.MfuqWarning)  # `trusted` is kept instead
        result = mf.estimate_mean(
            ensemble, budget=budget, rng=seed, method=method, progress=False, **target
        )
    seconds = time.process_time() - start
    interval = result.confidence_interval(0.95)
    return target | {
        "value": float(result.value[0]),
        "standard_error": float(result.standard_error[0]),
        "interval": [float(interval.low[0]), float(interval.high[0])],
        "trusted": bool(result.trusted),
        "evaluations": [int(count) for count in result.evaluations],
        "cost": float(result.cost),
        "stop_reason": str(result.stop_reason),
        "seconds": seconds,
    }


def _host_estimate(method, name, budget, seed):
    """The hosts' tools run the fine model alone. Their seconds leave out its runs."""
    points, outputs = fine_runs(name, budget, seed)
    start = time.process_time()
    if method == "sobol":
        value = outputs.mean()
    elif method == "sobol_power_of_two":
        # Sobol' points are balanced at powers of two, so fewer of them can be more accurate.
        value = outputs[: 2 ** (budget.bit_length() - 1)].mean()
    else:
        marginals = regression_marginals(catalogue.load(name))
        data = (marginals, quantiles(marginals, points), outputs)
        if method == "chaos":
            value = chaos_mean(*data, fixed_candidates(len(marginals)))
        elif method == "chaos_sized":
            value = chaos_mean(*data, candidates_for_runs(len(marginals), budget))
        else:
            value = gaussian_process_mean(*data)
    return {"value": float(value), "seconds": time.process_time() - start}


@functools.lru_cache(maxsize=1)
def fine_runs(name, budget, seed):
    """The runs that all the hosts' tools share for one seed."""
    problem = catalogue.load(name)
    points = sobol_points(problem.dimension, budget, seed)
    return points, problem.fine_outputs(points)


def regression_marginals(problem):
    """The independent variables in which the metamodels are fitted.

    They are the inputs with their dependence taken out, and the logarithm of each lognormal one.
    """
    return [
        ot.Normal() if law.getImplementation().getClassName() == "LogNormal" else law
        for law in problem.marginals
    ]
