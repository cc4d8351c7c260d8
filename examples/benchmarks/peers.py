"""Plans and planning times beside PyApprox and MXMCPy. Usage: peers.py

Run it in an environment of its own, with `pip install pyapprox mxmcpy` and this package.
"""

import time

import numpy as np
from mxmc import Optimizer
from pyapprox.statest.acv.search import ACVSearch
from pyapprox.statest.acv.strategies import ListRecursionStrategy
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


if __name__ == "__main__":
    plans()
