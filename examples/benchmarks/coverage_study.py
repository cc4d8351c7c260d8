"""Coverage, bias and error over seeded repeats, with the pilot inside the budget.

Usage: coverage_study.py REPEATS CASE...   A case is STATISTIC:PROBLEM:BUDGET, as mean:ishigami:100.
"""

import functools
import multiprocessing
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import more_problems
import numpy as np
import openturns as ot
from scipy import stats

import mfuq_ot as mf
from mfuq_ot import problems

FIRST_SEED = 10**6  # far from the seeds on which the error bar was tuned


@functools.cache
def problem_of(name):
    return (getattr(more_problems, name, None) or getattr(problems, name))()


def repeat(statistic, name, budget, seed):
    """The errors, and whether the intervals cover."""
    problem, options = problem_of(name), {"budget": budget, "rng": seed}
    options["method"] = "mfmc" if statistic == "owen" else "mlblue"
    if statistic in ("sobol", "owen"):
        result = mf.estimate_sobol(
            problem.ensemble, recipe={"owen": "owen"}.get(statistic), **options
        )
        pairs = [
            (result.first_order, problem.first_order),
            (result.total_order, problem.total_order),
        ]
    elif statistic == "probability":  # of the lognormal problem, whose logarithm is normal
        threshold = np.exp(np.sqrt(2 * np.log(problem.mean)) * stats.norm.isf(0.02))
        pairs = [(mf.estimate_probability(problem.ensemble, threshold, **options), 0.02)]
    else:
        estimate = getattr(mf, f"estimate_{statistic}")(problem.ensemble, **options)
        pairs = [(estimate, getattr(problem, statistic))]
    errors = np.hstack([np.ravel(one.value - truth) for one, truth in pairs])
    reach = np.hstack([np.ravel(one.confidence_interval().high - one.value) for one, _ in pairs])
    return errors, np.abs(errors) <= reach


def rivals(problem, budget, repeats):
    """Each index's mean squared error from OpenTURNS' estimators, and from our terms alone."""
    law, size = ot.JointDistribution([ot.Uniform(-np.pi, np.pi)] * 3), int(budget / 5)
    truth, errors = np.append(problem.first_order, problem.total_order), {}
    ot.RandomGenerator.SetSeed(0)
    for seed in range(repeats):
        design = ot.SobolIndicesExperiment(law, size).generate()
        outputs = ot.Sample(problem.ensemble.models[0].function(np.array(design))[:, None])
        for name in ("Saltelli", "Jansen", "Martinez", "MauntzKucherenko"):
            found = getattr(ot, f"{name}SensitivityAlgorithm")(design, outputs, size)
            indices = [*found.getFirstOrderIndices(), *found.getTotalOrderIndices()]
            errors.setdefault(name, []).append(indices - truth)
        plain = mf.estimate_sobol(problem.ensemble, budget=budget, method="mc", rng=seed)
        errors.setdefault("mc", []).append(
            np.append(plain.first_order.value, plain.total_order.value) - truth
        )
    return {name: np.mean(np.square(values), axis=0) for name, values in errors.items()}


def main(repeats, cases):
    np.set_printoptions(precision=3, suppress=True)
    seeds = range(FIRST_SEED, FIRST_SEED + repeats)
    with multiprocessing.Pool() as pool:
        for case in cases:
            statistic, name, budget = case.split(":")
            budget, problem = float(budget), problem_of(name)
            runs = pool.map(functools.partial(repeat, statistic, name, budget), seeds)
            errors, covered = map(np.array, zip(*runs))
            squared = np.mean(errors**2, axis=0)
            line = f"{case:26} cover {covered.mean(axis=0)}"
            line += f" bias/error {errors.mean(axis=0) / squared**0.5} mse {squared.sum():.3g}"
            if statistic == "mean":
                options = {"budget": budget, "noise": problem.noise}
                for method in ("mlblue", "mc"):
                    plan = mf.allocate(
                        problem.covariance, problem.ensemble.costs, method=method, **options
                    )
                    line += f" mse/{method} {squared[0] / plan.variance[0]:.3g}"
            if (statistic, name) == ("sobol", "ishigami"):
                others = rivals(problem, budget, repeats)
                line += f" gain of each over mc {others.pop('mc') / squared}"
                best = min(map(np.sum, others.values()))
                line += f" gain over OpenTURNS' best {best / squared.sum():.3g}"
            print(line, flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
