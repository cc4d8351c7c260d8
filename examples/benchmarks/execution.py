"""Overhead, memory and parallel speed, each beside its baseline. Usage: execution.py PART..."""

import functools
import itertools
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import stats

import mfuq_ot as mf
from mfuq_ot import problems
from mfuq_ot.execution.scheduler import Scheduler

by_groups = functools.partial(mf.estimate_mean, method="mlblue")


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"


def overhead():
    built = problems.ishigami().ensemble
    models = [built.models[0], built.models[2]]
    for cost in (2e-6, 2e-7):
        ensemble = mf.Ensemble(models, built.distribution, costs=[1, cost])
        runs = round(20 / cost)
        result, seconds = timed(by_groups, ensemble, budget=50, max_evaluations={0: 30}, rng=0)
        rng = np.random.default_rng(0)
        start = time.perf_counter()
        for _ in range(100):
            models[1].function(
                np.column_stack([law.rvs(100_000, rng) for law in built.distribution])
            )
        bare = (time.perf_counter() - start) * runs / 1e7
        print(
            f"{result.evaluations[1]:.2e} runs: {seconds / bare:.2f} times the bare calls, peak "
            f"{peak()}"
        )


def large_budget():
    """Ishigami at a budget of 42,000, beside SciPy's `rvs` and the same calls. Processor time."""
    ensemble, ratios = problems.ishigami().ensemble, []
    by_groups(ensemble, budget=100, rng=0)  # imports
    for seed in range(7):
        start = time.process_time()
        runs = by_groups(ensemble, budget=42_000, rng=seed).evaluations
        middle, rng = time.process_time(), np.random.default_rng(seed)
        for first in range(0, runs.max(), 100_000):
            size = min(100_000, runs.max() - first)
            inputs = np.column_stack([law.rvs(size, rng) for law in ensemble.distribution])
            for model, count in zip(ensemble.models, runs):
                if count > first:
                    model.function(inputs[: count - first])
        ratios.append((middle - start) / (time.process_time() - middle))
    print(f"runs {runs}: {np.median(ratios):.2f} times the bare work; {np.sort(ratios).round(2)}")


def one_field(nodes, runs, models=2):
    t = np.linspace(0, 1, nodes)
    functions = [
        mf.Model(lambda x, e=e: (x + e * np.sin(3 * x) + e * e * x**2) * t, vectorized=True)
        for e in np.linspace(0.1, 0, models)
    ]
    costs = np.geomspace(1, 0.001, models)
    ensemble = mf.Ensemble(functions, stats.norm(), costs=costs, inner_product=np.ones(nodes))
    options = {"pilot": 30, "max_evaluations": {0: 30}, "rng": 0}
    result, seconds = timed(by_groups, ensemble, budget=30 * costs.sum() + runs / 1000, **options)
    print(f"{nodes} nodes, runs {result.evaluations}: {seconds:.2f} s, peak {peak()}", flush=True)


def field():
    """In one process, so that memory which a study fails to give back would show."""
    for sizes in ((10_000, 2000), (100_000, 2000), (100_000, 20_000), (100_000, 35_000, 4)):
        one_field(*sizes)


def busy(x):
    end = time.thread_time() + 0.05
    while time.thread_time() < end:
        pass
    return x[0] + 0.3 * x[0] ** 2


def two_workers():
    ensemble = mf.Ensemble(
        [busy, mf.Model(lambda x: x[:, 0], vectorized=True)], stats.norm(), costs=[1, 0.001]
    )
    seconds = [timed(by_groups, ensemble, budget=300, rng=0, workers=n)[1] for n in (1, 2)]
    print(f"two workers, start-up included: {seconds[0] / seconds[1]:.2f} times the speed")


def many_workers():
    def sleeper(seconds, bend):
        return lambda x: time.sleep(seconds) or x[0] + bend * x[0] ** 2

    ensemble = mf.Ensemble([sleeper(0.4, 0.3), sleeper(0.04, 0.1)], stats.norm(), costs=[0.4, 0.04])
    by_groups(ensemble, budget=40, rng=0, workers=32)  # starts the processes
    result, seconds = timed(by_groups, ensemble, budget=480, rng=0, workers=32)
    print(f"32 started workers: {result.cost / 32 / seconds:.0%} of the ideal")


def wide_pool():
    """A budget of 1,000 s on 200 threads of sleeping models, with a store.

    An emulator learns the smooth fine model, and only the cheap model can predict the rough one.
    """

    def sleeping(seconds, function):
        return lambda x: time.sleep(seconds) or function(x[0], x[1])

    def ridges(a, b):
        return abs(np.sin(40 * a + 30 * b))

    functions = {
        "smooth": (lambda a, b: np.exp(a) + 0.2 * np.sin(9 * a), lambda a, b: a),
        "rough": (lambda a, b: ridges(a, b) + 0.1 * np.sin(50 * b), ridges),
    }
    cases = itertools.product(functions, ("auto", "mlblue"), ([0.5, 0.01], None))
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(200) as pool:
        list(pool.map(time.sleep, [0.2] * 200))  # starts the threads
        for k, (name, method, costs) in enumerate(cases):
            models = list(map(sleeping, (0.5, 0.01), functions[name]))
            ensemble, running = mf.Ensemble(models, [stats.uniform()] * 2, costs=costs), []
            options = {"method": method, "executor": pool, "store": Path(folder, str(k))}
            with mock.patch.object(Scheduler, "run", timed_into(running, Scheduler.run)):
                result, whole = timed(mf.estimate_mean, ensemble, budget=1000, rng=k, **options)
            ideal = result.evaluations @ [0.5, 0.01] / 200
            bare = timed(in_one_wave, pool, models, result.evaluations)[1]
            print(
                f"{name}, {method}, costs {costs}, runs {result.evaluations}: "
                f"{sum(running) / ideal:.2f} times the ideal, {whole / ideal:.2f} with learning, "
                f"and {bare / ideal:.2f} for the bare pool"
            )


def in_one_wave(pool, models, runs):
    """The same calls with nothing around them, the cheap ones ten to a task."""
    x = np.full(2, 0.5)
    tasks = [pool.submit(models[0], x) for _ in range(runs[0])]
    tasks += [pool.submit(list, map(models[1], [x] * 10)) for _ in range(runs[1] // 10)]
    wait(tasks)


def timed_into(seconds, function):
    def wrapper(*arguments):
        seconds.append(timed(function, *arguments)[1])

    return wrapper


def import_time():
    times = [
        min(
            timed(subprocess.run, [sys.executable, "-c", f"import {names}"], check=True)[1]
            for _ in range(5)
        )
        for names in ("mfuq_ot", "numpy, scipy.linalg")
    ]
    print(f"import: {times[0] / times[1]:.2f} times numpy and scipy.linalg")


if __name__ == "__main__":
    for part in sys.argv[1:]:
        globals()[part]()
