"""A rare event's probability by each method, at the same cost."""

import time
import warnings

import numpy as np
import openturns as ot

import mfuq_ot as mf

from .rare_problems import load

HOSTS = ["form_gradient", "form_cobyla", "subsets", "cross_entropy"]


def estimate(method, name, seed):
    """A host's method that gives no answer within the budget counts as an estimate of 0."""
    problem = load(name)
    if method == "auto":
        return _ours(problem, seed)
    ot.RandomGenerator.SetSeed(seed)
    try:
        return {"value": _by_host(method, problem)}
    except (RuntimeError, TypeError, ValueError) as error:
        return {"value": 0.0, "failure": str(error)[:200]}


def _ours(problem, seed):
    options, start = {"budget": problem.budget, "rng": seed, "progress": False}, time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.MfuqWarning)  # `trusted` is kept instead
        result = mf.estimate_probability(problem.ensemble, problem.threshold, **options)
    return {
        "value": result.value[0],
        "interval": np.ravel(result.confidence_interval()).tolist(),
        "error": result.standard_error[0],
        "trusted": result.trusted,
        "seconds": time.process_time() - start,
    }


def _by_host(method, problem):
    """In the standard space, with derivatives by finite differences, which cost runs too."""
    dimension = problem.distribution.getDimension()

    def margin(scores):
        if function.getEvaluationCallsNumber() > 2 * problem.budget:
            raise RuntimeError("It has spent twice the budget.")
        outputs = problem.at_scores(np.clip(scores, -7.5, 7.5))
        return (outputs[:, None] - problem.threshold) / max(abs(problem.threshold), 1.0)

    function = ot.PythonFunction(dimension, 1, func_sample=margin)
    function.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-3, function.getEvaluation()))
    vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension)))
    event = ot.ThresholdEvent(vector, ot.Greater(), 0.0)
    if method.startswith("form"):
        algorithm = ot.PostAnalyticalImportanceSampling(_design_point(method, event))
        size = problem.budget - function.getEvaluationCallsNumber()
        if size < 16:
            raise RuntimeError("FORM has spent the budget.")
    elif method == "subsets":  # told the true probability, to share the budget among its steps
        algorithm = ot.SubsetSampling(event)
        size = problem.budget // int(np.ceil(-np.log10(problem.probability))) // 10 * 10
    else:
        algorithm = ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.25)
        size = problem.budget // int(np.ceil(1 - np.log10(problem.probability) / 1.5))
    algorithm.setMaximumOuterSampling(1)
    algorithm.setBlockSize(size)
    algorithm.run()
    return float(np.nan_to_num(algorithm.getResult().getProbabilityEstimate()))


def _design_point(method, event):
    """The search starts a little off the origin, where a symmetric model has no slope."""
    solver = ot.AbdoRackwitz() if method == "form_gradient" else ot.Cobyla()
    solver.setStartingPoint(ot.Normal(event.getAntecedent().getDimension()).getRealization() * 0.1)
    for kind in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(solver, f"setMaximum{kind}Error")(0.02)
    solver.setMaximumCallsNumber(400)
    solver.setCheckStatus(False)
    form = ot.FORM(solver, event)
    form.run()
    return form.getResult()
