"""Planning time beside the published SDP under CVXOPT, and beside a grid of replicas.

Usage: planning.py CASES.json [CASE:GROUP_SIZE...]   Needs `pip install cvxopt`.
The file maps a name to its `covariance`, `costs` and `tolerance`.
"""

import itertools
import json
import sys
import time
from pathlib import Path

import cvxopt
import numpy as np

import mfuq_ot as mf
from mfuq_ot import problems


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def published_sdp(covariance, costs, tolerance, size):
    """Croci et al., (31), on correlations and shares of Monte Carlo's cost. Nothing is rounded."""
    models = len(costs)
    groups = [g for k in range(1, size + 1) for g in itertools.combinations(range(models), k)]
    rows = np.diagonal(covariance, axis1=1, axis2=2)[:, 0] / np.square(tolerance)
    matrices, constants = [], []
    for own, needed in zip(covariance, rows):
        correlation = own / np.sqrt(np.outer(np.diag(own), np.diag(own)))
        blocks = np.zeros((len(groups), models + 1, models + 1))
        for block, group in zip(blocks, groups):
            block[np.ix_(group, group)] = np.linalg.inv(correlation[np.ix_(group, group)])
        scale = np.abs(blocks).sum(axis=0).mean() / len(groups)
        constant = np.zeros((models + 1, models + 1))
        constant[0, -1] = constant[-1, 0] = scale**-0.5
        constant[-1, -1] = rows.max() / needed
        matrices.append(cvxopt.sparse(cvxopt.matrix(-blocks.reshape(len(groups), -1).T / scale)))
        constants.append(cvxopt.matrix(constant))
    prices = np.array([costs[list(group)].sum() for group in groups]) / costs[0]
    signs = cvxopt.spmatrix(-1.0, range(len(groups)), range(len(groups)))
    zeros = cvxopt.matrix(0.0, (len(groups), 1))
    found = cvxopt.solvers.sdp(
        cvxopt.matrix(prices), signs, zeros, matrices, constants, options={"show_progress": False}
    )
    return (
        found["status"],
        found["iterations"],
        (found["primal objective"] or np.nan) * rows.max() * costs[0],
    )


def twenty_models():
    steps = (
        np.random.default_rng(0).normal(size=(6, 20, 60))
        * np.append(1, np.geomspace(0.02, 0.4, 19))[:, None]
    )
    factors = np.cumsum(steps, axis=1)
    for outputs in (1, 6):
        covariance = (factors @ factors.transpose(0, 2, 1))[:outputs]
        plan, seconds = timed(mf.allocate, covariance, 2.0 ** -np.arange(20), budget=1e5)
        print(
            f"20 models, {outputs} output(s), all groups: {seconds:.2f} s, gap {plan.gap:.1e}",
            flush=True,
        )


def replicas():
    problem, rng = problems.monomials(noise=0.1), np.random.default_rng(0)
    covariance, costs, noise = problem.covariance, problem.ensemble.costs, problem.noise
    for method in ("mlmc", "mlblue"):
        options = {"budget": 1e6, "method": method, "select_models": False}
        seconds = timed(mf.allocate, covariance, costs, noise=noise, max_replicas=10, **options)[1]
        sample = [
            timed(mf.allocate, covariance + np.diag(noise / r), costs * r, **options)[1]
            for r in rng.integers(1, 11, (50, 5))
        ]
        print(
            f"replicas by {method}: {seconds:.2f} s, 1/{1e5 * np.mean(sample) / seconds:.0f} of "
            "the grid",
            flush=True,
        )


if __name__ == "__main__":
    cases = json.loads(Path(sys.argv[1]).read_text())
    twenty_models()
    replicas()
    for name, size in (case.split(":") for case in sys.argv[2:]):
        covariance, costs, tolerance = (
            np.array(cases[name][key]) for key in ("covariance", "costs", "tolerance")
        )
        plan, ours = timed(
            mf.allocate, covariance, costs, tolerance=tolerance, max_group_size=int(size)
        )
        every = timed(mf.allocate, covariance, costs, tolerance=tolerance)[1]
        (status, steps, cost), theirs = timed(
            published_sdp, covariance, costs, tolerance, int(size)
        )
        print(
            f"{name}, groups of {size}: ours {ours:.2f} s (all groups {every:.2f} s), cost "
            f"{plan.cost:.0f}; SDP {theirs:.1f} s, cost {cost:.0f}, {status} in {steps} steps; "
            f"ratio {theirs / ours:.0f}",
            flush=True,
        )
