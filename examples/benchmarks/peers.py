"""Plans and errors beside PyApprox and MXMCPy. Usage: peers.py [REPEATS]

Run it in an environment of its own, with `pip install pyapprox mxmcpy` and this package.
"""

import sys
import time

import numpy as np
from mxmc import Optimizer
from pyapprox.statest.acv.search import ACVSearch
from pyapprox.statest.acv.strategies import ListRecursionStrategy
from pyapprox.statest.acv.variants import MFMCEstimator
from pyapprox.statest.statistics import MultiOutputMean
from pyapprox.util.backends.torch import TorchBkd

import mfuq_ot as mf
from mfuq_ot import problems

BACKEND = TorchBkd()


def pyapprox(covariance, costs, budget, **options):
    statistic = MultiOutputMean(1, BACKEND)
    statistic.set_pilot_quantities(BACKEND.asarray(np.array(covariance)))
    search = ACVSearch(statistic, BACKEND.asarray(np.array(costs)), **options)
    return search.search(budget, allow_failures=True).best


def plans():
    problem = problems.monomials()
    covariance, costs = problem.covariance, problem.ensemble.costs
    pairs = [(4, 0)] + [(k, target) for k in range(1, 4) for target in range(1, k + 1)]
    trees = ListRecursionStrategy(tuple((0,) * k + (target,) * (4 - k) for k, target in pairs))
    planners = {
        "PyApprox over K and L": lambda: float(
            pyapprox(covariance, costs, 100, recursion_strategy=trees).covariance()[0, 0]
        )
    }
    for name in ("mlmc", "mfmc"):
        optimizer = Optimizer(np.array(costs), covariance=covariance)
        planners[f"MXMCPy {name}"] = lambda o=optimizer, name=name: o.optimize(name, 100).variance
    for name in ("mlmc", "mfmc", "acv-kl", "mlblue"):
        planners[name] = lambda name=name: mf.allocate(
            covariance, costs, budget=100, method=name
        ).variance[0]
    mf.allocate(covariance, costs, budget=100, method="wrdiff")  # loads SciPy's optimiser
    for name, planner in planners.items():
        start = time.perf_counter()
        variance = planner()
        print(
            f"{name:24} variance {variance:.4g} in {time.perf_counter() - start:.3f} s", flush=True
        )


def errors(repeats, budget=100, pilot=20):
    """Each pays for its pilot. PyApprox plans MFMC on it, and then draws new rows."""
    for name in ("ishigami", "monomials", "tunable"):
        problem, found = getattr(problems, name)(), []
        ensemble = problem.ensemble
        for seed in range(repeats):
            rng = np.random.default_rng(seed)

            def draw(rows, laws=ensemble.distribution, rng=rng):
                return np.column_stack([law.rvs(rows, rng) for law in laws])

            inputs = draw(pilot)
            covariance = np.cov([model.function(inputs) for model in ensemble.models])
            left = budget - pilot * ensemble.costs.sum()
            try:
                fitted = pyapprox(
                    covariance, ensemble.costs, left, estimator_classes=[MFMCEstimator]
                )
            except (RuntimeError, ValueError):
                continue
            samples = fitted.generate_samples_per_model(
                lambda rows: BACKEND.asarray(draw(int(rows)).T)
            )
            values = [
                BACKEND.asarray(m.function(x.numpy().T)[None])
                for m, x in zip(ensemble.models, samples)
            ]
            ours = mf.estimate_mean(ensemble, budget=budget, rng=seed).value[0]
            found.append([float(fitted(values)[0]), ours])
        gains = problem.variance / budget / np.mean((np.array(found) - problem.mean) ** 2, axis=0)
        print(
            f"{name}: gain over Monte Carlo {gains[0]:.3g} (PyApprox), "
            f"{gains[1]:.3g} (ours), {len(found)} repeats",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        errors(int(sys.argv[1]))
    else:
        plans()
