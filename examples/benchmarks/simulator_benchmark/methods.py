"""`mf.propagate`, and the baselines that a user could write in a few lines.

Each takes a problem, a budget in fine runs and a seed, and returns what JSON can hold.
"""

import numpy as np

import mfuq_ot as mf
from mfuq_ot.models.distributions import make_sampler
from mfuq_ot.sampling.sequence import PointSequence

from .report_statistics import LEVELS, of_sample

MOST_TEXTBOOK_ROWS = 4096
MOST_COKRIGING_ROWS = 200
COKRIGING_PREDICTIONS = 8192


def propagate(problem, budget, seed):
    result = mf.propagate(
        problem.ensemble, quantiles=LEVELS, budget=budget, rng=seed, progress=False
    )
    if result.cost > budget * (1 + 1e-9):
        raise RuntimeError(f"The study cost {result.cost}, which is over its budget of {budget}.")
    estimates = [result.mean, result.standard_deviation, *map(result.quantile, LEVELS)]
    low, high = np.transpose([np.ravel(estimate.confidence_interval()) for estimate in estimates])
    return {
        "value": [estimate.value.item() for estimate in estimates],
        "low": low.tolist(),
        "high": high.tolist(),
        "trusted": bool(result.trusted),
        "runs": np.ravel(result.evaluations).tolist(),
    }


def sobol(problem, budget, seed):
    """The fine model alone, on scrambled Sobol' points."""
    outputs = problem.functions[0](_inputs(problem, budget, seed))
    return {"value": of_sample(outputs).tolist(), "runs": [budget]}


def textbook(problem, budget, seed):
    """A straight line from the first cheap model to the fine one, on one Sobol' sequence.

    The cheap model gets the largest power of two that half the budget pays for.
    """
    cheap_runs = min(2 ** int(np.log2(budget / 2 / problem.costs[1])), MOST_TEXTBOOK_ROWS)
    _, fine, cheap = _nested_runs(problem, budget, seed, cheap_runs)
    slope, intercept = np.polyfit(cheap[: len(fine)], fine, 1)
    line = intercept + slope * cheap
    statistics = of_sample(line, extra_variance=np.var(fine - line[: len(fine)]))
    return {"value": statistics.tolist(), "runs": [len(fine), len(cheap)]}


def cokriging(problem, budget, seed):
    """SMT's multifidelity kriging of the first two models, sampled on Sobol' points."""
    from smt.applications.mfk import MFK

    cheap_runs = min(int(budget / 2 / problem.costs[1]), MOST_COKRIGING_ROWS)
    x, fine, cheap = _nested_runs(problem, budget, seed, cheap_runs)
    kriging = MFK(
        theta0=[1e-2] * problem.dimension,
        theta_bounds=[1e-8, 1e2],
        nugget=1e-10,
        hyper_opt="Cobyla",
        n_start=5,
        seed=0,
        print_global=False,
    )
    kriging.set_training_values(x, cheap, name=0)
    kriging.set_training_values(x[: len(fine)], fine)
    kriging.train()
    blocks = np.split(_inputs(problem, COKRIGING_PREDICTIONS, seed), 16)
    predictions = np.concatenate([kriging.predict_values(block) for block in blocks], axis=None)
    return {"value": of_sample(predictions).tolist(), "runs": [len(fine), len(cheap)]}


def _inputs(problem, size, seed):
    """The rows on which `propagate` runs with this seed, so that all methods share their luck."""
    entropy = int.from_bytes(np.random.default_rng(seed).bytes(16), "little")
    return PointSequence(make_sampler(problem.distribution), entropy, is_even=True)(0, size)


def _nested_runs(problem, budget, seed, cheap_runs):
    """Inputs, and fine and cheap outputs. What is left of the budget goes to the first rows."""
    x = _inputs(problem, cheap_runs, seed)
    fine_runs = int(budget - cheap_runs * problem.costs[1])
    return x, problem.functions[0](x[:fine_runs]), problem.functions[1](x)


BASELINES = {"textbook": textbook, "sobol": sobol, "cokriging": cokriging}
METHODS = {"propagate": propagate, **BASELINES}
