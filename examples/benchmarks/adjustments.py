"""What each adjustment of the default estimator buys, on the simulator benchmark's problems.

Under a budget no adjustment changes the plan or the fits. So each study runs once, and its figures
are worked out again without each adjustment. Needs the `simulators` extra.
"""

import argparse
import itertools
import os
import warnings
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENTURNS_NUM_THREADS", "1")

import numpy as np
from host_benchmark.tables import markdown
from simulator_benchmark import catalogue, references, scores
from simulator_benchmark.report_statistics import LEVELS

import mfuq_ot as mf
from mfuq_ot.ladder.adjustments import DEFAULT, TEXTBOOK, Adjustment
from mfuq_ot.questions.distribution.outputs import OutputDistribution
from mfuq_ot.results.estimate import estimate_fields, square_root

# These act on independent draws, under a tolerance, or on Sobol' indices.
IDLE = "LEARNING_INFLATION", "REPEATED_LOOKS", "RESIDUAL_GUESS", "WORST_ROW"
VARIANTS = {
    "All": DEFAULT,
    **{f"Without `{one.name}`": DEFAULT & ~one for one in Adjustment if one.name not in IDLE},
    "None": TEXTBOOK,
}


def figures(telescope, adjustments):
    distribution = OutputDistribution(replace(telescope, adjustments=adjustments))
    parts = distribution.mean, distribution.variance, distribution.quantiles(np.array(LEVELS))
    mean, variance, quantiles = (
        mf.Estimate(**estimate_fields(name, part))
        for name, part in zip(("mean", "variance", "quantile"), parts)
    )
    estimates = mean, square_root(variance), quantiles
    rows = [np.reshape([each.value, *each.confidence_interval()], (3, -1)) for each in estimates]
    return dict(zip(("value", "low", "high"), np.hstack(rows)))


def main(folder, budgets, seeds, first_seed):
    cases = {variant: [] for variant in VARIANTS}
    names = catalogue.GROUPS["development"] + catalogue.GROUPS["rough"]
    for name, budget in itertools.product(names, budgets):
        ensemble, truth = (
            catalogue.load(name, folder.expanduser()).ensemble,
            references.stored(name),
        )
        telescopes = [
            mf.propagate(ensemble, budget=budget, rng=seed, progress=False)._distribution.telescope
            for seed in range(first_seed, first_seed + seeds)
        ]
        for variant, adjustments in VARIANTS.items():
            results = [figures(telescope, adjustments) for telescope in telescopes]
            cases[variant].append(scores.Repeats.from_results(results, truth.values))

    def error(variant):
        return scores.geometric_mean([case.error for case in cases[variant]])

    rows = [
        [
            variant,
            f"{scores.score(repeats) / scores.score(cases['All']):.3f}",
            f"{(error(variant) / error('All')) ** 2:.2f}",
            f"{np.mean([case.covers for case in repeats]):.1%}",
            f"{min(case.covers.mean() for case in repeats):.0%}",
        ]
        for variant, repeats in cases.items()
    ]
    headings = ["adjustments", "score", "squared error", "coverage", "worst problem and budget"]
    print(markdown(f"Over the default's, on {seeds} seeds", headings, rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add, default = parser.add_argument, "default: %(default)s"
    add("--folder", type=Path, default=Path("~/.cache/mfuq_ot/simulators"), help=default)
    add("--budgets", type=int, nargs="+", default=[16, 32, 128], help=default)
    add("--seeds", type=int, default=20, help="how many; " + default)
    add("--first-seed", type=int, default=7000, help=default)
    warnings.simplefilter("ignore", mf.MfuqWarning)
    main(**vars(parser.parse_args()))
