"""Error at equal cost beside OpenTURNS' Monte Carlo and PyApprox, each paying for its pilot.

Usage: equal_cost.py REPEATS CASE...   A case is PROBLEM:BUDGET, as ishigami:100. The budget is in
fine runs, and for `diffusion` in seconds on the clock, planning included.

Run it in an environment of its own, with `pip install pyapprox cvxopt` and this package.
"""

import functools
import itertools
import os
import sys
import time
import warnings

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
import openturns as ot
from pyapprox.statest.acv.search import ACVSearch
from pyapprox.statest.acv.variants import MFMCEstimator
from pyapprox.statest.groupacv import (
    FittedGroupACVEstimator,
    MLBLUEEstimator,
    MLBLUESPDAllocationOptimizer,
)
from pyapprox.statest.statistics import MultiOutputMean
from pyapprox.util.backends.torch import TorchBkd
from scipy import stats

import mfuq_ot as mf
from mfuq_ot import problems

BACKEND = TorchBkd()
PILOT = 20


def outputs(model, inputs):
    return model.function(inputs) if model.vectorized else np.array([*map(model.function, inputs)])


def ours(ensemble, law, budget, seed):
    result = mf.estimate_mean(ensemble, budget=budget, method="mlblue", rng=seed)
    return result.value[0], (result.confidence_interval().high - result.value)[0]


def openturns(ensemble, law, budget, seed):
    fine = ot.PythonFunction(
        law.getDimension(),
        1,
        func_sample=lambda x: outputs(ensemble.models[0], np.array(x))[:, None],
    )
    algo = ot.ExpectationSimulationAlgorithm(ot.CompositeRandomVector(fine, ot.RandomVector(law)))
    algo.setMaximumCoefficientOfVariation(0.0)
    if ensemble.costs is None:
        algo.setMaximumOuterSampling(10**9)
        algo.setMaximumTimeDuration(budget)
    else:
        algo.setMaximumOuterSampling(1)
        algo.setBlockSize(int(budget))
    algo.run()
    result = algo.getResult()
    return result.getExpectationEstimate()[0], 1.96 * result.getStandardDeviation()[0]


def pyapprox(ensemble, law, budget, seed, *, solver, reuse):
    """MLBLUE by `solver`, or with None MFMC. The pilot is put back in, or else left out."""
    inputs, pilot, seconds = np.array(law.getSample(PILOT)), [], []
    for model in ensemble.models:
        start = time.perf_counter()
        pilot.append(outputs(model, inputs))
        seconds.append((time.perf_counter() - start) / PILOT)
    costs = np.array(seconds if ensemble.costs is None else ensemble.costs)
    # Its solvers work best on numbers near 1, so it is given those.
    scale, budget, costs = np.std(pilot[0]), budget / costs[0], costs / costs[0]
    statistic = MultiOutputMean(1, BACKEND)
    statistic.set_pilot_quantities(BACKEND.asarray(np.cov(pilot) / scale**2))
    left, kept = (budget, PILOT) if reuse else (budget - PILOT * costs.sum(), 0)
    if solver is None:
        search = ACVSearch(statistic, BACKEND.asarray(costs), estimator_classes=[MFMCEstimator])
        fitted = search.search(left, allow_failures=True).best
    else:
        template = MLBLUEEstimator(statistic, BACKEND.asarray(costs))
        optimizer = MLBLUESPDAllocationOptimizer(template, solver)
        fitted = FittedGroupACVEstimator(template, optimizer.optimize(left, kept + 1))
    samples = fitted.generate_samples_per_model(
        lambda rows: BACKEND.asarray(np.array(law.getSample(int(rows))).T), kept
    )
    values = [
        BACKEND.asarray(outputs(model, x.numpy().T)[None] / scale)
        for model, x in zip(ensemble.models, samples)
    ]
    if reuse:
        values = fitted.insert_pilot_values(
            [BACKEND.asarray(y[None] / scale) for y in pilot], values
        )
    return float(fitted(values)[0]) * scale, 1.96 * float(fitted.covariance()[0, 0]) ** 0.5 * scale


def estimators():
    found = {"OpenTURNS": openturns, "mfuq_ot": ours}
    for solver, reuse in itertools.product((None, "CLARABEL", "CVXOPT"), (False, True)):
        name = f"PyApprox {f'MLBLUE {solver}' if solver else 'MFMC'}{', pilot reused' * reuse}"
        found[name] = functools.partial(pyapprox, solver=solver, reuse=reuse)
    return found


def quadrature(model, points):
    """The mean over six standard normal inputs."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    grid = np.array(list(itertools.product(nodes, repeat=6)))
    mass = np.prod(list(itertools.product(weights, repeat=6)), axis=1)
    return np.average(outputs(model, grid), weights=mass)


def case_of(name):
    """The ensemble, its inputs as OpenTURNS has them, and the true mean."""
    if name == "diffusion":
        ensemble = problems.diffusion()
        fine, medium = ensemble.models[:2]
        # The meshes' difference is small and smooth, so a coarser rule will do for it.
        truth = quadrature(medium, 5) + quadrature(fine, 3) - quadrature(medium, 3)
        return ensemble, ot.Normal(6), truth
    problem = getattr(problems, name)()
    marginals = [ot.Uniform(*law.support()) for law in problem.ensemble.distribution]
    return problem.ensemble, ot.JointDistribution(marginals), problem.mean


def main(repeats, cases):
    for name, budget in (case.split(":") for case in cases):
        ensemble, law, truth = case_of(name)
        rows = {label: [] for label in estimators()}
        # A first round that is not counted loads what each imports. Then they take turns.
        for seed, (label, estimator) in itertools.product(range(repeats + 1), estimators().items()):
            ot.RandomGenerator.SetSeed(seed)
            start = time.perf_counter()
            try:
                value, reach = estimator(ensemble, law, float(budget), seed)
            except Exception:  # PyApprox's solvers fail in many ways; the repeats show how often
                if not label.startswith("PyApprox"):
                    raise
                continue
            if seed and np.isfinite(value):
                rows[label].append([value - truth, reach, time.perf_counter() - start])
        report(f"{name}:{budget}", rows, by_clock=ensemble.costs is None)


def report(title, rows, by_clock):
    """On the clock, the gain is in squared error times the seconds that were really taken."""
    print(title)
    plain = None
    for label, found in rows.items():
        if len(found) < 2:
            print(f"  {label:44} finished {len(found)}")
            continue
        error, reach, seconds = np.array(found).T
        price = np.mean(error**2) * (seconds.mean() if by_clock else 1.0)
        plain = plain or price
        print(
            f"  {label:44} finished {len(found)}  gain {plain / price:7.3g} "
            f"+-{stats.sem(error**2) / np.mean(error**2):4.0%}  covers "
            f"{np.mean(np.abs(error) <= reach):6.1%}  {seconds.mean():.3f} s",
            flush=True,
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="cvxpy|pyapprox")
    main(int(sys.argv[1]), sys.argv[2:])
