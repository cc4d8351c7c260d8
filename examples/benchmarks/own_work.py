"""A study's own process time, beside one fit of OpenTURNS' LARS chaos, and how that time grows.

The models' time is taken out. The first case has 10 inputs and one output, and each other case has
ten times its budget, inputs or outputs. The chaos is fitted to as many runs as the budget buys of
the fine model. The cases take turns, so that a change in the machine's load affects them alike.
"""

import argparse
import os
import time
import warnings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENTURNS_NUM_THREADS", "1")

import numpy as np
import openturns as ot
from host_benchmark.chaos import chaos_mean, fixed_candidates
from host_benchmark.integration import sobol_points
from host_benchmark.tables import markdown, number

import mfuq_ot as mf

INPUTS = 10
COSTS = [1, 0.05, 0.005]


class TimedModel:
    """A smooth response of any size that counts its own seconds. Level 0 is the fine model."""

    def __init__(self, level, outputs):
        self.level, self.seconds = level, 0.0
        self.positions = np.arange(1, outputs + 1) / outputs

    def __call__(self, x):
        start = time.process_time()
        weights = 1 / np.arange(1, x.shape[1] + 1)
        growth, phase = (x @ weights)[:, None], (x @ weights[::-1])[:, None]
        outputs = np.exp(0.5 * growth * self.positions) + np.sin(
            (1 + 0.2 * self.level) * phase + self.positions
        )
        self.seconds += time.process_time() - start
        return outputs


def study_seconds(method, budget, inputs, outputs, seed):
    timed = [TimedModel(level, outputs) for level in range(len(COSTS))]
    models = [mf.Model(model, vectorized=True) for model in timed]
    ensemble = mf.Ensemble(models, ot.JointDistribution([ot.Uniform()] * inputs), costs=COSTS)
    start = time.process_time()
    mf.estimate_mean(ensemble, budget=budget, rng=seed, method=method, progress=False)
    seconds = time.process_time() - start
    assert timed[0].seconds > 0, "the study ran a copy of the model, whose time is not known"
    return seconds - sum(model.seconds for model in timed)


def chaos_seconds(runs, seed):
    inputs = 2 * sobol_points(INPUTS, runs, seed) - 1
    outputs = TimedModel(0, 1)(inputs)[:, 0]
    start = time.process_time()
    chaos_mean([ot.Uniform()] * INPUTS, inputs, outputs, fixed_candidates(INPUTS))
    return time.process_time() - start


def main(method, budget, repeats):
    cases = [(budget, INPUTS, 1), (10 * budget, INPUTS, 1)]
    cases += [(budget, 10 * INPUTS, 1), (budget, INPUTS, 10)]
    rounds = [
        [chaos_seconds(budget, seed), *(study_seconds(method, *case, seed) for case in cases)]
        for seed in range(repeats + 1)
    ]
    # The first round pays for imports, and is left out.
    fit, *studies = np.median(rounds[1:], axis=0)
    rows = [
        [*map(str, case), number(seconds), number(seconds / studies[0])]
        for case, seconds in zip(cases, studies)
    ]
    headings = ["budget", "inputs", "outputs", "own seconds", "over the first case"]
    print(markdown(f"Own work of `{method}`, median of {repeats} repeats", headings, rows))
    print(
        f"\nOne chaos fit on {budget} runs takes {number(fit)} s, so the first case's own work is "
        f"{number(studies[0] / fit)} fits.\n"
        "The targets are at most 30 fits, and at most about 10 times the first case in the others."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto", help="default: %(default)s")
    parser.add_argument("--budget", type=int, default=128, help="default: %(default)s")
    parser.add_argument("--repeats", type=int, default=5, help="default: %(default)s")
    warnings.simplefilter("ignore", mf.MfuqWarning)
    main(**vars(parser.parse_args()))
