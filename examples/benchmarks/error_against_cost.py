"""The picture of error against cost, from the results that against_hosts.py has left in a folder.

python against_hosts.py --problems pybamm --budgets 32 64 128 256 --repeats 12 --first-seed 7000 \\
    --methods sobol chaos chaos_sized gaussian_process auto
python error_against_cost.py build/against_hosts error-against-cost.png
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from host_benchmark import catalogue
from host_benchmark.folder import Folder
from host_benchmark.scores import Score

BUDGETS, SEEDS = np.array([32, 64, 128, 256]), range(7000, 7012)
LINES = {
    "Sobol' points": (["sobol"], "C2s-"),
    "polynomial chaos (OpenTURNS)": (["chaos", "chaos_sized"], "C1^-"),
    "Gaussian process (OpenTURNS)": (["gaussian_process"], "C4v-"),
    "mfuq_ot": (["auto"], "C0o-"),
}

folder, reference = Folder(Path(sys.argv[1])), catalogue.stored_references()["pybamm"]


def errors(method):
    results = (folder.read(method, "pybamm", budget, SEEDS) for budget in BUDGETS)
    return [Score.of(one, reference).true_error for one in results]


figure, ax = plt.subplots(figsize=(8.6, 3.6), layout="constrained")
ax.loglog(BUDGETS, 1000 * np.sqrt(reference.variance / BUDGETS), "C7--", label="Monte Carlo")
for label, (methods, style) in LINES.items():
    best = np.min([errors(method) for method in methods], axis=0)
    ax.loglog(BUDGETS, 1000 * best, style, label=label, linewidth=3 if "auto" in methods else 1.2)
    print(label, (1000 * best).round(3))
ax.set_xticks(BUDGETS, map(str, BUDGETS))
ax.set_xticks([], minor=True)
ax.set(xlabel="cost, in runs of the full model", ylabel="root mean squared error (mAh)")
ax.set_title("The mean capacity of a PyBaMM battery")
figure.legend(loc="outside right center", frameon=False)
figure.savefig(sys.argv[2], dpi=90)
