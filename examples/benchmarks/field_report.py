"""The process time of a report on a large field, beside that of the field's mean.

The models' time is taken out. The two calls take turns, so that a change in the machine's load
affects them alike. The report's time includes its printout.
"""

import argparse
import time
import warnings

from own_work import COSTS, INPUTS, TimedModel  # first, since it sets the number of threads

# isort: split
import numpy as np
from scipy import stats

import mfuq_ot as mf


def own_seconds(estimate, values, budget, seed):
    timed = [TimedModel(level, values) for level in range(len(COSTS))]
    models = [mf.Model(model, vectorized=True) for model in timed]
    inputs = [stats.uniform(-1, 2)] * INPUTS
    ensemble = mf.Ensemble(models, inputs, costs=COSTS, inner_product=np.ones(values) / values)
    start = time.process_time()
    str(estimate(ensemble, budget=budget, rng=seed, progress=False))
    return time.process_time() - start - sum(model.seconds for model in timed)


def main(values, budget, repeats):
    calls = mf.estimate_mean, mf.propagate
    rounds = [
        [own_seconds(call, values, budget, seed) for call in calls] for seed in range(repeats)
    ]
    mean, report = np.median(rounds, axis=0)
    print(
        f"On {values:,} values at a budget of {budget}, the mean takes {mean:.3g} s and the report "
        f"{report:.3g} s, which is {report / mean:.2g} times as long. The target is at most 3."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", type=int, default=50_000, help="default: %(default)s")
    parser.add_argument("--budget", type=int, default=64, help="default: %(default)s")
    parser.add_argument("--repeats", type=int, default=3, help="default: %(default)s")
    warnings.simplefilter("ignore", mf.MfuqWarning)
    main(**vars(parser.parse_args()))
