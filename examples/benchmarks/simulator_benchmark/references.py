"""The true statistics of each problem, their own errors, and the models' correlations."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from host_benchmark import catalogue as host_catalogue
from host_benchmark import report_references
from host_benchmark.integration import sobol_points
from scipy import interpolate

from .report_statistics import of_sample

PATH = Path(__file__).with_name("references.json")
SEED = 10**9 + 200  # far from the seeds of the studies
SCRAMBLINGS = 8
MOST_TRAINING_RUNS = 1024
PAIRED_RUNS = 512  # for the correlations
BLOCK = 4096


class Effort(NamedTuple):
    """The runs on each scrambling, and which cheap model is the control variate."""

    fine_runs: int
    cheap_runs: int
    cheap_model: int = 1


EFFORTS = {
    "neuralfoil": Effort(16384, 65536),
    "floris": Effort(256, 16384),
    "frame": Effort(512, 4096),
    "water_network": Effort(256, 16384, cheap_model=2),
    "ignition": Effort(512, 8192),
    "contact": Effort(512, 4096),
    "power_grid": Effort(512, 32768),
}


class Reference(NamedTuple):
    """The five statistics, their standard errors, and each cheap model's correlation.

    An error is NaN where host_benchmark does not state it.
    """

    values: np.ndarray
    errors: np.ndarray
    correlations: np.ndarray

    @property
    def deviation(self):
        return self.values[1]


def stored(name):
    entry = json.loads(PATH.read_text())[name]
    if name not in EFFORTS:
        moments = host_catalogue.stored_references()[name]
        quantiles = report_references.stored()[name]["quantiles"]
        entry["values"] = [moments.mean, moments.variance**0.5, *quantiles]
        entry["errors"] = [moments.error, *[np.nan] * 4]
    return Reference(**{field: np.array(figures) for field, figures in entry.items()})


def recompute(name, problem):
    """Run a problem's models alone, and rewrite its entry in references.json."""
    x = problem.inputs(sobol_points(problem.dimension, PAIRED_RUNS, SEED))
    entry = {"correlations": np.corrcoef([function(x) for function in problem.functions])[0, 1:]}
    if name in EFFORTS:
        entry["values"], entry["errors"] = _integrate(problem, EFFORTS[name])
    entries = json.loads(PATH.read_text()) if PATH.exists() else {}
    entries[name] = {field: figures.tolist() for field, figures in entry.items()}
    lines = [f' "{key}": {json.dumps(entries[key])}' for key in sorted(entries)]
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def controlled_statistics(fine, control):
    """The control's statistics on all its points, corrected on those that the fine model shares.

    Both arrays have a row for each independent scrambling, and `fine` has the first columns.
    The standard errors are the jackknife's, which leaves out one scrambling at a time.
    """

    def estimate(rows):
        shared = control[rows, : fine.shape[1]]
        return of_sample(control[rows]) + (of_sample(fine[rows]) - of_sample(shared))

    rows = np.arange(len(fine))
    left_out = [estimate(rows[rows != row]) for row in rows]
    return estimate(rows), np.sqrt((len(rows) - 1) * np.var(left_out, axis=0))


def _integrate(problem, effort):
    control_variate = _fit_control_variate(problem, effort)
    fine, control = [], []
    for scrambling in range(1, SCRAMBLINGS + 1):
        x = problem.inputs(sobol_points(problem.dimension, effort.cheap_runs, SEED + scrambling))
        fine.append(problem.functions[0](x[: effort.fine_runs]))
        control.append(np.concatenate([control_variate(b) for b in np.split(x, len(x) // BLOCK)]))
    return controlled_statistics(np.array(fine), np.array(control))


def _fit_control_variate(problem, effort):
    """A spline in the inputs and a cheap model's output, through fine runs used for nothing else.

    It is cut to the range of those runs, so that it shares an atom at either end.
    """
    size = min(2 * effort.fine_runs, MOST_TRAINING_RUNS)
    training = problem.inputs(sobol_points(problem.dimension, size, SEED))
    outputs = problem.functions[0](training)

    def features(x):
        return np.column_stack([x, problem.functions[effort.cheap_model](x)])

    known = features(training)
    centre, spread = known.mean(axis=0), known.std(axis=0)
    spline = interpolate.RBFInterpolator((known - centre) / spread, outputs, kernel="cubic")
    return lambda x: spline((features(x) - centre) / spread).clip(outputs.min(), outputs.max())
