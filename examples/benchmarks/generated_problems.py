"""Count the trusted intervals that miss on generated problems, and list the far misses.

A seed composes a problem from an input law, a response, a shift, a scale, a cheap model and a
budget. `generated.problems.Problem.of(seed)` gives it back.
"""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from generated.checks import FAR, check, moves_that_fail
from host_benchmark.tables import markdown

MOVED_EVERY = 40  # each such seed takes four more studies


def main(first_seed, studies, workers):
    seeds = range(first_seed, first_seed + studies)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        checked = list(pool.map(check, seeds))
        moves = dict(zip(seeds[::MOVED_EVERY], pool.map(moves_that_fail, seeds[::MOVED_EVERY])))
    trusted, rows = [each for each in checked if each.trusted], []
    for name in checked[0].outcomes:
        covers, errors = np.transpose([each.outcomes[name] for each in trusted])
        rows.append([name, f"{covers.mean():.1%}", f"{np.mean(errors > FAR):.2%}"])
    title = f"{len(trusted):,} trusted studies of {studies:,}, from seed {first_seed}"
    print(markdown(title, ["statistic", "covers", f"misses by {FAR:g} standard errors"], rows))
    ample = [each.trusted for each in checked if each.fine_runs >= 64]
    print(
        f"\nOf {len(ample):,} studies with 64 fine runs or more, {np.mean(ample):.1%} are trusted."
    )
    failed = {seed: names for seed, names in moves.items() if names}
    print(f"Of {len(moves)} that were shifted, scaled and mirrored, these disagree: {failed}\n")
    for each in trusted:
        far = {name: f"{e:.3g}" for name, (_, e) in each.outcomes.items() if e > FAR}
        if far:
            print(each.problem, each.fine_runs, "fine runs", far)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--studies", type=int, default=2000, help="default: %(default)s")
    parser.add_argument("--workers", type=int, default=2, help="default: %(default)s")
    main(**vars(parser.parse_args()))
