"""The default estimator's learners beside those of OpenTURNS and scikit-learn.

Usage: python examples/benchmarks/learners.py [runs] [seeds]

Each learner is fitted to the same scrambled Sobol' points. A cell gives the median, over the
seeds, of the squared error on fresh points as a share of the output's variance, and the seconds
of one fit and its predictions.
"""

import os
import sys
import time
import warnings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENTURNS_NUM_THREADS", "1")

import numpy as np
import openturns as ot
from scipy.stats import qmc
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from mfuq_ot.emulators.candidates import TrainingSet
from mfuq_ot.emulators.learners import LearningSetup, Search, fit_candidates

# Limit: the points on which each fit's error is measured.
FRESH_POINTS = 2048


def ishigami(x):
    a, b, c = np.pi * x.T
    return np.sin(a) * (1 + 0.1 * c**4) + 5 * np.sin(b) ** 2


def power_law(x):
    return np.prod((2.5 + x) ** np.linspace(-0.8, 1.0, 10), axis=1) + 0.2 * x[:, 0]


def peak(x):
    return 1 / (1 + (x - 0.2) ** 2 @ np.linspace(0.2, 1.5, 5)) - 0.5


def kink(x):
    return np.maximum(x @ np.linspace(1, 0.1, 20), 0)


def step(x):
    return x[:, 0] + (x[:, 0] + x[:, 1] * x[:, 2] > 0.3)


# Every input is uniform between -1 and 1.
PROBLEMS = {ishigami: 3, power_law: 10, peak: 5, kink: 20, step: 3}


def openturns_chaos(x, y, fresh):
    dimension = x.shape[1]
    order = ot.HyperbolicAnisotropicEnumerateFunction(dimension, 0.8 if dimension > 4 else 1.0)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * dimension, order)
    algorithm = ot.FunctionalChaosAlgorithm(
        x,
        y[:, None],
        ot.JointDistribution([ot.Uniform()] * dimension),
        ot.FixedStrategy(basis, 600 if dimension > 3 else 286),
        ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory()),
    )
    algorithm.run()
    return np.ravel(algorithm.getResult().getMetaModel()(fresh))


def openturns_process(x, y, fresh):
    dimension = x.shape[1]
    covariance = ot.MaternModel([1.0] * dimension, 2.5)
    trend = ot.ConstantBasisFactory(dimension).build()
    fitter = ot.GaussianProcessFitter(x, y[:, None], covariance, trend)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return np.ravel(regression.getResult().getMetaModel()(fresh))


def sklearn_process(x, y, fresh):
    kernel = 1.0 * kernels.RBF(np.ones(x.shape[1])) + kernels.WhiteKernel(1e-3, (1e-10, 1))
    return GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y).predict(fresh)


def sklearn_boosting(x, y, fresh):
    return GradientBoostingRegressor(random_state=0).fit(x, y).predict(fresh)


def ours(x, y, fresh):
    """The candidate of least held-out error, averaged over its eight folds."""
    fold = np.arange(len(y)) * 8 // len(y)
    data = TrainingSet(inputs=x, target=y, cheaper=np.zeros((0, len(y))), fold=fold, folds=8)
    tested = fit_candidates(LearningSetup(fresh), data, Search.THOROUGH)
    best = min(tested, key=lambda test: test.error).candidate
    return np.mean([best.combine(fold, best.trend(fold, fresh), []) for fold in range(8)], axis=0)


RIVALS = {
    "OpenTURNS LARS chaos": openturns_chaos,
    "OpenTURNS Gaussian process": openturns_process,
    "scikit-learn Gaussian process": sklearn_process,
    "scikit-learn boosting": sklearn_boosting,
    "mfuq_ot: every candidate, eight folds": ours,
}


def measure(learner, function, runs, seed):
    dimension = PROBLEMS[function]
    x = 2 * qmc.Sobol(dimension, seed=seed).random(runs) - 1
    fresh = np.random.default_rng(seed).uniform(-1, 1, (FRESH_POINTS, dimension))
    began = time.process_time()
    predicted = learner(x, function(x), fresh)
    seconds = time.process_time() - began
    return np.mean((predicted - function(fresh)) ** 2) / function(fresh).var(), seconds


def main(runs=128, seeds=5):
    ot.Log.Show(ot.Log.NONE)
    warnings.simplefilter("ignore")
    print("| learner |", " | ".join(f"{f.__name__} ({d})" for f, d in PROBLEMS.items()), "|")
    print("|---" * (len(PROBLEMS) + 1) + "|")
    for name, learner in RIVALS.items():
        cells = [
            np.median([measure(learner, function, runs, seed) for seed in range(seeds)], axis=0)
            for function in PROBLEMS
        ]
        row = " | ".join(f"{share:.0e}, {seconds:.3f} s" for share, seconds in cells)
        print(f"| {name} | {row} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
