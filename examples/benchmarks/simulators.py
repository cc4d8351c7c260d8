"""Score `mf.propagate` on real simulators at small budgets, beside three simple baselines.

    python simulators.py --label before
    python simulators.py --label after --against before

Simulator outputs and results are kept in --folder, so an interrupted command resumes, and the
baselines run once. Needs the `simulators` extra. docs/simulator-benchmark.md explains the tables.
"""

import argparse
import itertools
import os
import re
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENTURNS_NUM_THREADS", "1")

from simulator_benchmark import catalogue, references, studies, tables
from simulator_benchmark.cases import read_cases
from simulator_benchmark.catalogue import GROUPS
from simulator_benchmark.methods import METHODS

SECTIONS = {
    "Development simulators and rough formulas": GROUPS["development"] + GROUPS["rough"],
    "Smooth formulas": GROUPS["smooth"],
    "Set-aside simulators": GROUPS["set-aside"],
}


def at_least(least):
    def integer(text):
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"it must be at least {least}, not {text}")
        return int(text)

    return integer


def label(text):
    if not re.fullmatch(r"\w[\w.+-]*", text):
        raise argparse.ArgumentTypeError(f"use letters, digits and _ . + - only, not {text!r}")
    return text


def make_parser():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, default = parser.add_argument, "default: %(default)s"
    add("--folder", type=Path, default=Path("~/.cache/mfuq_ot/simulators"), help=default)
    add("--label", type=label, help="of the results of propagate; default: a hash of the library")
    add("--against", type=label, metavar="LABEL", help="compare with its stored results")
    add("--seeds", type=at_least(1), default=50, help="how many; " + default)
    add("--first-seed", type=at_least(0), default=7000, help=default)
    add("--budgets", type=at_least(4), nargs="+", default=[16, 32, 128], help=default)
    problems = [*GROUPS, *catalogue.NAMES]
    add("--problems", nargs="+", choices=problems, default=["development", "rough"], help=default)
    add("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    add("--workers", type=at_least(1), default=2, help="processes; " + default)
    add("--open-set-aside", action="store_true", help="allow the set-aside problems")
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--report-only", action="store_true", help="run nothing; report on what is stored")
    instead("--describe", action="store_true", help="print the problems' table, and stop")
    instead("--recompute-references", action="store_true", help="rewrite them, and stop")
    return parser


def main(arguments=None):
    parser = make_parser()
    options = parser.parse_args(arguments)
    asked = {name for word in options.problems for name in GROUPS.get(word, [word])}
    names, folder = [name for name in catalogue.NAMES if name in asked], options.folder.expanduser()
    if options.recompute_references:
        for name in names:
            references.recompute(name, catalogue.load(name, folder))
    if options.describe or options.recompute_references:
        print(tables.problem_table(names, folder))
        return
    if (set_aside := asked & set(GROUPS["set-aside"])) and not options.open_set_aside:
        parser.error(
            f"set aside, to be run only on a finished estimator: {', '.join(sorted(set_aside))}."
            " If it is finished, add --open-set-aside."
        )

    fingerprint = studies.library_fingerprint()
    archive = studies.Archive(folder, options.label or fingerprint)
    other = studies.Archive(folder, options.against) if options.against else None
    if other and not other.exists():
        parser.error(
            f"{folder} has no label {other.label!r}. Run with --label {other.label} first."
        )
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    budgets, methods = sorted(set(options.budgets)), list(dict.fromkeys(options.methods))
    if not options.report_only:
        if "propagate" in methods:
            try:
                archive.claim(fingerprint)
            except ValueError as error:
                parser.error(str(error))
        # Seed by seed, so that an interrupted command leaves a table with every row.
        grid = itertools.product(seeds, names, budgets, methods)
        wanted = [studies.Study(method, name, budget, seed) for seed, name, budget, method in grid]
        studies.run(archive, wanted, options.workers)
    print_report(archive, other, methods, names, budgets, seeds)


def print_report(archive, other, methods, names, budgets, seeds):
    print(f"# Label `{archive.label}`, seeds {seeds[0]} to {seeds[-1]}")
    for title, members in SECTIONS.items():
        chosen = [name for name in members if name in names]
        if not chosen:
            continue
        cases = read_cases(archive, methods, chosen, budgets, seeds)
        print(f"\n## {title}")
        if other:
            other_cases = read_cases(other, ["propagate"], chosen, budgets, seeds)
            print(tables.comparison(cases, other_cases, archive.label, other.label))
        print(tables.report(cases) or "\nNo results are stored.")


if __name__ == "__main__":
    main()
