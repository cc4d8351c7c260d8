"""The variance, quantiles and Sobol' indices of a problem by each method, as JSON can hold them."""

import time
import warnings

import numpy as np
import openturns as ot

import mfuq_ot as mf

from . import catalogue
from .chaos import candidates_for_runs, fit_chaos, fixed_candidates
from .methods import fine_runs, regression_marginals
from .problem import quantiles
from .report_references import LEVELS, groups_of

OF_DISTRIBUTION = ["sample", "propagate"]
OF_INDICES = ["chaos", "chaos_sized", "mlblue", "estimate_sobol"]


def estimate(method, name, budget, seed, *, with_indices):
    """`value` holds the variance and quantiles, and `indices` the first-order and total ones."""
    if method == "sample":
        outputs = fine_runs(name, budget, seed)[1]
        return {"value": [outputs.var(), *np.quantile(outputs, LEVELS, method="hazen")]}
    if method.startswith("chaos"):
        return {"value": None, "indices": _chaos_indices(method, name, budget, seed)}
    ensemble, groups = catalogue.load(name).ensemble, groups_of(name)
    options, start = {"budget": budget, "rng": seed, "progress": False}, time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.MfuqWarning)  # `trusted` is kept instead
        if method == "propagate":
            result = mf.propagate(ensemble, quantiles=LEVELS, **options)
            found = _figures("value", result.variance, result.planned_quantiles)
            indices = result.sobol(groups=groups) if with_indices and groups else None
        else:
            options["method"] = "auto" if method == "estimate_sobol" else method
            result = indices = mf.estimate_sobol(ensemble, groups=groups, **options)
            found = {"value": None, "method": result.plan.method}
    if indices is not None:
        found |= _figures("indices", indices.first_order, indices.total_order)
    return found | {"trusted": result.trusted, "seconds": time.process_time() - start}


def _figures(key, *estimates):
    arrays = [[one.value, *one.confidence_interval()] for one in estimates]
    value, low, high = (np.concatenate(parts, axis=None).tolist() for parts in zip(*arrays))
    return {key: value, f"{key} interval": [low, high]}


def _chaos_indices(method, name, budget, seed):
    points, outputs = fine_runs(name, budget, seed)
    marginals = regression_marginals(catalogue.load(name))
    size = len(marginals)
    candidates = fixed_candidates(size) if method == "chaos" else candidates_for_runs(size, budget)
    chaos = fit_chaos(marginals, quantiles(marginals, points), outputs, candidates)
    shares, groups = ot.FunctionalChaosSobolIndices(chaos), groups_of(name)
    getters = shares.getSobolGroupedIndex, shares.getSobolGroupedTotalIndex
    return np.nan_to_num([getter(group) for getter in getters for group in groups]).tolist()
