"""Noisy monomials and Ornstein-Uhlenbeck signals: replicas are chosen with the plan."""

import mfuq_ot as mf
from mfuq_ot import problems

for problem in (problems.monomials(noise=0.1), problems.turbulent_signals(noise=0.05)):
    print(mf.estimate_mean(problem.ensemble, budget=500, rng=0))
    print(f"Exact mean: {problem.mean:.4f}\n")
