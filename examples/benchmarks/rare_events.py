"""Rare events by guided runs, beside OpenTURNS' methods at the same cost.

Those are FORM with importance sampling (from two solvers), subset sampling and cross-entropy. Each
result is a file in the folder. Run the same command again to resume, or twice at once to share the
work. After a change to a method, delete its subfolder. It needs the `benchmarks` extra, and
`pip install --no-deps otbenchmark==0.2.1`, since that package asks for an older NumPy.
"""

import argparse
import functools
import itertools
import os
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENTURNS_NUM_THREADS", "1")

import numpy as np
import openturns as ot
from host_benchmark import rare_problems
from host_benchmark.folder import Folder
from host_benchmark.rare_methods import HOSTS, estimate
from host_benchmark.tables import markdown, number


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, methods, names = parser.add_argument, [*HOSTS, "auto"], rare_problems.NAMES
    add("--folder", type=Path, default=Path("build/rare_events"), help="default: %(default)s")
    add("--repeats", type=int, default=50, help="default: %(default)s")
    add("--first-seed", type=int, default=0, help="default: %(default)s")
    add("--problems", nargs="+", choices=names, default=names)
    add("--methods", nargs="+", choices=methods, default=methods)
    add("--report-only", action="store_true", help="run nothing; report on what the folder has")
    add("--recompute-references", action="store_true", help="rewrite them, and stop")
    return parser.parse_args()


def row_of(name, read):
    """The cells of a problem, and our lead in squared error over the host's best method."""
    problem, ours = rare_problems.load(name), read("auto", name)
    truth = problem.probability

    def error(results):
        return np.sqrt(np.mean([(one["value"] / truth - 1) ** 2 for one in results] or np.nan))

    form, cobyla, *others = (error(read(method, name)) for method in HOSTS)
    theirs = [np.fmin(form, cobyla), *others]
    lead = (np.fmin.reduce(theirs) / error(ours)) ** 2
    covered = [one["interval"][0] <= truth <= one["interval"][1] for one in ours if one["trusted"]]
    return lead, [
        f"{name} ({problem.distribution.getDimension()})",
        f"{truth:.2g}",
        *(f"{one:.0%}" for one in theirs),
        f"{error(ours):.1%}",
        f"{np.median([one['error'] for one in ours]) / truth:.1%}",
        number(lead),
        number((1 - truth) / truth / problem.budget / error(ours) ** 2),
        f"{len(covered)} of {len(ours)}",
        f"{np.mean(covered or np.nan):.0%}",
    ]


def main():
    options = parse_arguments()
    ot.Log.Show(ot.Log.NONE)
    if options.recompute_references:
        for name in options.problems:
            rare_problems.recompute(name)
        return
    folder, seeds = (
        Folder(options.folder),
        range(options.first_seed, options.first_seed + options.repeats),
    )
    cases = itertools.product(seeds, options.problems, options.methods)
    for seed, name, method in () if options.report_only else cases:
        budget = rare_problems.load(name).budget
        folder.fill(method, name, budget, seed, functools.partial(estimate, method, name, seed))

    def read(method, name):
        return folder.read(method, name, rare_problems.load(name).budget, seeds)

    found = {name: row_of(name, read) for name in options.problems if read("auto", name)}
    headings = [
        "problem (inputs)",
        "probability",
        "FORM and IS",
        "subsets",
        "cross-entropy",
        "auto",
    ]
    headings += ["reported", "lead", "gain", "trusted", "trusted ones cover"]
    print(
        markdown("Relative root mean squared error", headings, [row for _, row in found.values()])
    )
    leads = [found[name][0] for name in rare_problems.PACKAGE if name in found]
    print(f"\nMedian lead on the problems of otbenchmark: {number(np.median(leads or np.nan))}")


if __name__ == "__main__":
    main()
