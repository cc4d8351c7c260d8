"""Every picture of mfuq_ot.plot on one sheet, saved to the path in PICTURES if that is set."""

import os

import matplotlib.pyplot as plt
import numpy as np

import mfuq_ot as mf
from mfuq_ot import plot, problems

ishigami = problems.ishigami().ensemble
mean = mf.estimate_mean(ishigami, budget=500, rng=0)
print(mean)

figure, axes = plt.subplots(2, 4, figsize=(17, 7.5), layout="constrained")
plot.correlations(mean, axes[0, 0]).set_title("Cheap models")
plot.budget(mean, axes[0, 1]).set_title("Where the budget went")
plot.convergence(mean, axes[0, 2]).set_title("Error against cost")
front = mf.pareto_front(mean, budgets=[30, 100, 300, 1e3, 1e4, 1e5], max_evaluations={0: 20})
plot.pareto(front, axes[0, 3]).set_title("The front with at most 20 fine runs")
plot.sobol(mf.estimate_sobol(ishigami, budget=1000, rng=0), axes[1, 0]).set_title("Sobol' indices")
fall = mf.estimate_mean(problems.free_fall(), budget=15, method="mc", rng=0)
plot.field(fall, axes[1, 1]).set(title="A field", xlabel="time (s)", ylabel="altitude (m)")
plot.field(fall.standard_deviation, axes[1, 2]).set(title="Its deviation", xlabel="time (s)")
meshes = problems.diffusion((24, 7), field=True)
plate = mf.estimate_mean(meshes, budget=150, budget_unit="fine runs", rng=0)
nodes = np.linspace(0, 1, 25)[np.indices((25, 25)).reshape(2, -1).T]
plot.field(plate, axes[1, 3], coordinates=nodes).set_title("A field on a plane")
if "PICTURES" in os.environ:
    figure.savefig(os.environ["PICTURES"], dpi=80)
