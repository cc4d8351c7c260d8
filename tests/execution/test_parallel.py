import json
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import openturns as ot
import pytest
import umbridge
from clocks import PATIENCE, wait_until
from distributed import Client, LocalCluster
from scipy import stats
from support import assert_near, assert_same, sobol_by_groups, straight, wavy

import mfuq_ot as mf
from mfuq_ot import problems

ISHIGAMI = problems.ishigami().ensemble


def mixed():
    """Models and a distribution of the kinds that are hard to send to a process."""
    law = ot.JointDistribution([ot.Distribution(ot.SciPyDistribution(stats.norm())), ot.Normal()])
    fine = mf.Model(lambda x: np.sin(x[0]) + x[1] + 0.1 * np.random.normal(), stochastic=True)
    middle = mf.Model(
        lambda x, rng: np.sin(x[:, 0]) + x[:, 1] + rng.normal(0, 0.1, len(x)),
        stochastic=True,
        vectorized=True,
    )
    return mf.Ensemble(
        [fine, middle, ot.SymbolicFunction(["a", "b"], ["a / 2 + b"])], law, costs=[1, 0.03, 0.002]
    )


@pytest.mark.parametrize("ensemble", [ISHIGAMI, mixed()], ids=["ishigami", "mixed"])
def test_the_result_does_not_depend_on_who_runs_it(ensemble):
    serial = mf.estimate_mean(ensemble, budget=100, rng=0)
    for workers in (2, 3):
        assert_same(serial, mf.estimate_mean(ensemble, budget=100, rng=0, workers=workers))
    for executor in (ThreadPoolExecutor(4), ProcessPoolExecutor(2, get_context("spawn"))):
        with executor:
            assert_same(serial, mf.estimate_mean(ensemble, budget=100, rng=0, executor=executor))


def test_indices_and_fields_run_on_workers():
    serial, parallel = (sobol_by_groups(ISHIGAMI, budget=1000, rng=0, workers=n) for n in (1, 2))
    np.testing.assert_array_equal(serial.total_order.value, parallel.total_order.value)
    assert_same(
        *(
            mf.estimate_mean(
                problems.free_fall((12, 4)), budget=40, emulator=None, rng=0, workers=n
            )
            for n in (1, 2)
        )
    )


def test_a_scripts_own_openturns_lambda_keeps_its_globals():
    script = """
import numpy as np, openturns as ot, mfuq_ot as mf
fine = ot.PythonFunction(1, 1, lambda x: [np.exp(x[0])])
ensemble = mf.Ensemble([fine, lambda x: np.sin(x[0])], ot.Uniform(0, 1), costs=[1, 0.05])
print(len({mf.estimate_mean(ensemble, budget=40, rng=0, workers=n).value[0] for n in (1, 2)}))
"""
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
        == "1\n"
    )


def test_dear_runs_start_first_and_few_tasks_wait(clock):
    class Watched(ThreadPoolExecutor):
        most = 0

        def submit(self, *arguments):
            Watched.most = max(Watched.most, self._work_queue.qsize())
            return super().submit(*arguments)

    order = []

    def model(index):
        return clock.taking(2e-4, lambda x: order.append(index) or x[0] + 0.1 * index * x[0] ** 2)

    with Watched(1) as executor:
        study = mf.Study(
            mf.Ensemble([model(0), model(1)], stats.norm(), costs=[1, 0.1]),
            budget=300,
            rng=0,
            executor=executor,
        )
        study.step()
        assert order[:2] == [1, 0]  # one cheap run checks the set-up
        while order.clear() or study.step():
            assert order == sorted(order)
    assert Watched.most <= 2


def test_a_wide_pool_gets_tasks_that_one_thread_can_keep_up_with(clock, tmp_path):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    def taking(seconds, function):
        return mf.Model(clock.taking(seconds, function), version=1)

    ensemble = mf.Ensemble([taking(0.5, wavy), taking(0.01, straight)], stats.norm(), costs=[50, 1])
    with Counting(200) as pool:
        options = {"method": "mlblue", "executor": pool, "store": tmp_path / "s"}
        result = mf.estimate_mean(ensemble, budget=100_000, rng=0, **options)
    assert_near(result, 2, max_error=0.015)
    fine, cheap = result.evaluations
    assert fine < pool.tasks < fine + cheap / 15


def test_a_model_that_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(mf.InputTypeError, match="model 0 cannot be sent.*ThreadPoolExecutor"):
        mf.estimate_mean(
            mf.Ensemble([lambda x: (lock, x[0])[1]], stats.norm(), costs=[1]), budget=20, workers=2
        )


def test_dask_gives_the_serial_result_even_if_a_worker_is_killed(tmp_path):
    marker, home = tmp_path / "killed", os.getpid()

    def fine(x):
        if x[0] > 1.5 and os.getpid() != home and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.sin(x[0])

    ensemble = mf.Ensemble(
        [fine, mf.Model(lambda x: x[:, 0], vectorized=True)], stats.norm(), costs=[1, 0.001]
    )
    serial = mf.estimate_mean(ensemble, budget=150, rng=0)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        assert_same(serial, mf.estimate_mean(ensemble, budget=150, rng=0, executor=client))
    assert marker.exists()


SERVER = """
import functools, math, sys, time, umbridge
from aiohttp import web
web.run_app = functools.partial(web.run_app, host="127.0.0.1", print=None)

class Series(umbridge.Model):
    def get_input_sizes(self, config): return [1, 1]
    def get_output_sizes(self, config): return [1]
    def supports_evaluate(self): return True
    def __call__(self, parameters, config):
        x = parameters[0][0] + parameters[1][0]
        if x > 1.5 and "trouble" in config:
            time.sleep(config["trouble"])  # which raises, unless that is a number
        terms = config.get("terms", 20 if self.name == "fine" else 2)
        return [[sum(x**k / math.factorial(k) for k in range(terms))]]

umbridge.serve_models([Series("fine"), Series("coarse")], int(sys.argv[1]))
"""


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def server():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    process = subprocess.Popen(
        [sys.executable, "-c", SERVER, json.dumps(port)], stderr=subprocess.DEVNULL
    )
    try:
        wait_until(lambda: is_listening(port) or process.poll() is not None)
        yield f"http://127.0.0.1:{port}"
    finally:
        process.kill()
        process.wait()


def test_umbridge_fidelities_by_name_and_by_config(server, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    fine, coarse = (umbridge.HTTPModel(server, name) for name in ("fine", "coarse"))
    law = [stats.uniform()] * 2
    by_name = mf.estimate_mean(mf.Ensemble([fine, coarse], law, costs=[1, 0.1]), budget=40, rng=0)
    assert_near(by_name, (np.e - 1) ** 2, max_error=0.001)
    ensemble = mf.Ensemble([fine, mf.Model(fine, config={"terms": 2})], law, costs=[1, 0.1])
    assert ensemble.names == ("fine", "fine terms=2")
    assert_same(by_name, mf.estimate_mean(ensemble, budget=40, rng=0, workers=2))
    with pytest.raises(mf.InputError, match="input dimension"):
        mf.Ensemble([fine], stats.uniform())


def test_a_umbridge_server_that_fails_or_is_stuck_is_named(server, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def run(trouble, **options):
        model = mf.Model(umbridge.HTTPModel(server, "fine"), config={"trouble": trouble})
        ensemble = mf.Ensemble([model], [stats.uniform()] * 2, costs=[1])
        return mf.estimate_mean(ensemble, budget=200, method="mc", rng=0, **options)

    with pytest.raises(mf.ModelError, match="its server failed") as caught:
        run("raise")
    assert caught.value.input.sum() > 1.5
    assert "vectorized" not in str(caught.value)
    with pytest.raises(mf.ModelError, match="only worker.*not blamed"):
        # Should a sound run be late too, it is dropped, and the study goes on to the stuck one.
        run(PATIENCE, timeout=0.5, on_failure="drop", max_failure_share=0.9)
